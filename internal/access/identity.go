// Package access owns who a caller is and what it may do, for every protocol:
// the users file, passwords, SSH keys, client certificates and roles.
package access

import (
	"context"
	"fmt"
	"net"
	"strings"

	"github.com/opstate/opstate/internal/fault"
)

// Role is what a user may do with a target.
type Role string

// The roles. Any other value, such as the zero Role, allows nothing.
const (
	None  Role = "none"
	Read  Role = "read"
	Write Role = "write"
)

func (r Role) allows(need Role) bool { return r == need || r == Write }

// ParseRole returns the role of that name.
func ParseRole(name string) (Role, error) {
	if r := Role(strings.ToLower(name)); r == None || r == Read || r == Write {
		return r, nil
	}
	return "", fmt.Errorf("%q is not a role; use read, write or none", name)
}

// Identity is an authenticated caller. The zero Identity may do nothing.
// It marshals to JSON, for a cluster node to pass on with a request.
type Identity struct {
	User    string          `json:"user"`
	Host    string          `json:"host,omitempty"`    // where it called from, without the port
	Role    Role            `json:"role,omitempty"`    // on targets that Targets does not name
	Targets map[string]Role `json:"targets,omitempty"` // shared: never modified
}

// unrestricted returns a caller who may write every target, as all may on a
// gateway without users.
func unrestricted(user, host string) Identity {
	return Identity{User: user, Host: host, Role: Write}
}

func (id Identity) roleOn(target string) Role {
	if r, ok := id.Targets[target]; ok {
		return r
	}
	return id.Role
}

// CheckRead returns a Denied fault unless the caller may read target.
func (id Identity) CheckRead(target string) error { return id.check(Read, target) }

// CheckWrite returns a Denied fault unless the caller may write target.
// Locks, dry runs and steering the simulator are writes.
func (id Identity) CheckWrite(target string) error { return id.check(Write, target) }

func (id Identity) check(need Role, target string) error {
	if id.roleOn(target).allows(need) {
		return nil
	}
	return id.denied(need, fmt.Sprintf("target %q", target))
}

// CheckReadAll returns a Denied fault unless the caller may read every target.
func (id Identity) CheckReadAll() error { return id.checkAll(Read) }

// CheckWriteAll returns a Denied fault unless the caller may write every
// target, also those that are stored but no longer served.
func (id Identity) CheckWriteAll() error { return id.checkAll(Write) }

func (id Identity) checkAll(need Role) error {
	all := id.Role.allows(need)
	for _, r := range id.Targets {
		all = all && r.allows(need)
	}
	if all {
		return nil
	}
	return id.denied(need, "every target")
}

// Masked reports whether the target's secret leaves are hidden from the caller.
func (id Identity) Masked(target string) bool { return id.roleOn(target) != Write }

func (id Identity) denied(need Role, what string) error {
	return fault.New(fault.Denied, "user %q may not %s %s", id.User, need, what).
		WithFix("that takes the %s role in the gateway's users file", need)
}

type contextKey struct{}

// NewContext returns a context that carries id.
func NewContext(ctx context.Context, id Identity) context.Context {
	return context.WithValue(ctx, contextKey{}, id)
}

// FromContext returns the caller, or the zero Identity if ctx has none.
func FromContext(ctx context.Context) Identity {
	id, _ := ctx.Value(contextKey{}).(Identity)
	return id
}

func hostOf(addr string) string {
	if host, _, err := net.SplitHostPort(addr); err == nil {
		return host
	}
	return addr
}
