// Package datastore owns the names of a target's datastores.
package datastore

import (
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/fault"
)

// Name names a datastore.
type Name string

// The datastores.
const (
	Running     Name = "running"
	Ephemeral   Name = "ephemeral"
	Intended    Name = "intended"
	Candidate   Name = "candidate"
	Startup     Name = "startup"
	Applied     Name = "applied"
	System      Name = "system"
	Derived     Name = "derived"
	Operational Name = "operational"
)

// Reported reports whether the datastore holds what the device says, and not what operators wrote.
func (n Name) Reported() bool {
	return n == Applied || n == System || n == Derived || n == Operational
}

// Names lists every name that Parse takes.
var Names = []string{
	string(Running), "persistent", string(Ephemeral), string(Intended), string(Candidate),
	string(Startup), string(Applied), string(System), string(Derived), string(Operational),
}

// Parse returns the datastore of that name.
func Parse(name string) (Name, error) {
	if name == "persistent" {
		return Running, nil
	}
	if slices.Contains(Names, name) {
		return Name(name), nil
	}
	return "", fault.New(fault.Invalid, "there is no datastore %q", name).
		WithFix("use one of %s", strings.Join(Names, ", "))
}

// ErrReadOnly refuses a write to a datastore that takes none.
func ErrReadOnly(n Name) error {
	return fault.New(fault.Invalid, "%s is read-only", n).WithFix("write to running")
}
