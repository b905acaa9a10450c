package access

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"runtime"

	"golang.org/x/crypto/ssh"

	"github.com/opstate/opstate/internal/fault"
)

// maxUserName bounds a name, which is stored with each of its changes.
const maxUserName = 256

// Credentials are what a caller presented.
type Credentials struct {
	Addr     string // the remote end of the connection, as host:port
	User     string
	Password string
	TLS      *tls.ConnectionState // nil in plain text and over SSH
}

// A Guard turns credentials into identities. The zero Guard has no users file:
// it lets everyone write, under the name that they give.
type Guard struct {
	users     *watched[map[string]User]
	passwords *passwords
	log       *slog.Logger
}

// NewGuard returns a Guard that follows a users file as it changes.
// With no path it returns the zero Guard.
func NewGuard(path string, log *slog.Logger) (*Guard, error) {
	if path == "" {
		return &Guard{}, nil
	}
	users, err := watch(log, func() (map[string]User, error) {
		if err := checkPrivate(path, log); err != nil {
			return nil, err
		}
		return ReadUsers(path)
	}, path)
	if err != nil {
		return nil, err
	}
	return &Guard{users: users, passwords: newPasswords(), log: log}, nil
}

func checkPrivate(path string, log *slog.Logger) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return fmt.Errorf("the users file: %w; make it with: opstate user add NAME --users %s", err, path)
	case runtime.GOOS == "windows": // modes say nothing there
	case info.Mode()&0o022 != 0:
		return fmt.Errorf("%s: others may write the users file; run: chmod 600 %[1]s", path)
	case info.Mode()&0o044 != 0:
		log.Warn("others may read the users file; chmod 600 it", "file", path)
	}
	return nil
}

// Authenticate returns who presented c, or an Unauthenticated fault.
// A password proves a user; without one, a verified client certificate does.
// After repeated failures it takes its time.
func (g *Guard) Authenticate(ctx context.Context, c Credentials) (Identity, error) {
	certified := certifiedName(c.TLS)
	switch {
	case len(c.User) > maxUserName:
		return Identity{}, fault.New(fault.Unauthenticated, "the username is longer than %d bytes", maxUserName)
	case certified != "" && c.User != "" && c.User != certified && c.Password == "":
		return Identity{}, fault.New(fault.Unauthenticated, "the client certificate names %q, not %q", certified, c.User).
			WithFix("send no username, or its password too")
	case g.users == nil:
		return unrestricted(cmp.Or(certified, c.User, "anonymous"), hostOf(c.Addr)), nil
	case c.Password != "":
		return g.byPassword(ctx, c)
	case certified == "":
		return Identity{}, fault.New(fault.Unauthenticated, "this gateway needs a username and a password")
	}
	user, ok := g.users.current()[certified]
	if !ok {
		return Identity{}, fault.New(fault.Unauthenticated, "the client certificate names %q, who is not a user", certified).
			WithFix("add that user, or send a username and a password")
	}
	return user.identity(c.Addr), nil
}

func (g *Guard) byPassword(ctx context.Context, c Credentials) (Identity, error) {
	user := g.users.current()[c.User]
	if err := g.passwords.check(ctx, c, user.PasswordHash); err != nil {
		// A name that is no user's may be a password typed in the wrong place.
		g.log.Warn("authentication failed", "user", cmp.Or(user.Name, "(unknown)"), "host", hostOf(c.Addr))
		return Identity{}, err
	}
	return user.identity(c.Addr), nil
}

// AuthenticateKey returns the user if key is one of its SSH keys. That the
// caller holds the private key is for the SSH handshake to prove.
func (g *Guard) AuthenticateKey(addr, name string, key ssh.PublicKey) (Identity, error) {
	if g.users == nil {
		return g.Authenticate(context.Background(), Credentials{Addr: addr, User: name})
	}
	user := g.users.current()[name]
	for _, k := range user.SSHKeys {
		if bytes.Equal(k.Marshal(), key.Marshal()) {
			return user.identity(addr), nil
		}
	}
	return Identity{}, fault.New(fault.Unauthenticated, "wrong username or key")
}

func certifiedName(state *tls.ConnectionState) string {
	if state == nil || len(state.VerifiedChains) == 0 {
		return ""
	}
	cert := state.VerifiedChains[0][0]
	if cert.Subject.CommonName == "" && len(cert.DNSNames) > 0 {
		return cert.DNSNames[0]
	}
	return cert.Subject.CommonName
}
