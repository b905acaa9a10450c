package access

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/crypto/ssh"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/testing/certtest"
)

var quiet = slog.New(slog.DiscardHandler)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func cheapHash(t testing.TB, password string) string {
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	must(t, err)
	return string(hash)
}

func guardOf(t testing.TB, users ...User) (*Guard, string) {
	path := filepath.Join(t.TempDir(), "users.yaml")
	for _, u := range users {
		must(t, PutUser(path, u))
	}
	g, err := NewGuard(path, quiet)
	must(t, err)
	return g, path
}

func certifying(name string) *tls.ConnectionState {
	return &tls.ConnectionState{VerifiedChains: [][]*x509.Certificate{{{Subject: pkix.Name{CommonName: name}}}}}
}

func TestRoles(t *testing.T) {
	id := Identity{User: "ann", Role: Read, Targets: map[string]Role{"lab": Write, "core": None}}
	for target, want := range map[string][3]bool{"lab": {true, true, false}, "core": {false, false, true}, "edge": {true, false, true}} {
		if got := [3]bool{id.CheckRead(target) == nil, id.CheckWrite(target) == nil, id.Masked(target)}; got != want {
			t.Errorf("%s: read, write, masked = %v, want %v", target, got, want)
		}
	}
	if err := (Identity{Role: Write, Targets: map[string]Role{"core": Read}}).CheckWriteAll(); !fault.Is(err, fault.Denied) {
		t.Errorf("a writer with an exception may write all: %v", err)
	}
	must(t, unrestricted("ann", "").CheckWriteAll())
	if err := FromContext(t.Context()).CheckRead("lab"); !fault.Is(err, fault.Denied) {
		t.Errorf("a context without an identity may read: %v", err)
	}

	text, err := json.Marshal(FromContext(NewContext(t.Context(), id)))
	must(t, err)
	var forwarded Identity
	must(t, json.Unmarshal(text, &forwarded))
	if !reflect.DeepEqual(forwarded, id) {
		t.Errorf("forwarded as %+v, want %+v", forwarded, id)
	}
}

func TestAuthenticate(t *testing.T) {
	long := strings.Repeat("x", maxPassword)
	guarded, _ := guardOf(t,
		User{Name: "ann", Role: Write, PasswordHash: cheapHash(t, "right")},
		User{Name: "max", Role: Read, PasswordHash: cheapHash(t, long)},
		User{Name: "robot", Role: Read})
	open := &Guard{}
	unverified := &tls.ConnectionState{PeerCertificates: certifying("ann").VerifiedChains[0]}
	for name, c := range map[string]struct {
		guard *Guard
		Credentials
		want string // empty: refused
	}{
		"right password":          {guarded, Credentials{User: "ann", Password: "right"}, "ann"},
		"wrong password":          {guarded, Credentials{User: "ann", Password: "wrong"}, ""},
		"another's password":      {guarded, Credentials{User: "max", Password: "right"}, ""},
		"password with a tail":    {guarded, Credentials{User: "max", Password: long + "y"}, ""},
		"unknown user":            {guarded, Credentials{User: "eve", Password: "right"}, ""},
		"user without a password": {guarded, Credentials{User: "robot", Password: "any"}, ""},
		"nothing":                 {guarded, Credentials{}, ""},
		"name alone":              {guarded, Credentials{User: "robot"}, ""},
		"certificate":             {guarded, Credentials{TLS: certifying("robot")}, "robot"},
		"certificate and name":    {guarded, Credentials{User: "robot", TLS: certifying("robot")}, "robot"},
		"certificate, other name": {guarded, Credentials{User: "ann", TLS: certifying("robot")}, ""},
		"certificate and login":   {guarded, Credentials{User: "ann", Password: "right", TLS: certifying("robot")}, "ann"},
		"certificate of no user":  {guarded, Credentials{TLS: certifying("eve")}, ""},
		"unverified certificate":  {guarded, Credentials{TLS: unverified}, ""},
		"open":                    {open, Credentials{}, "anonymous"},
		"open, named":             {open, Credentials{User: "bob", Password: "any"}, "bob"},
		"open, certified":         {open, Credentials{User: "bob", Password: "any", TLS: certifying("ann")}, "ann"},
	} {
		c.Addr = "192.0.2.1:4000"
		id, err := c.guard.Authenticate(t.Context(), c.Credentials)
		if id.User != c.want || fault.Is(err, fault.Unauthenticated) != (c.want == "") || (err == nil && id.Host != "192.0.2.1") {
			t.Errorf("%s: got %+v, %v; want user %q", name, id, err, c.want)
		}
	}
}

func TestDecoyCostsWhatARealHashDoes(t *testing.T) {
	if cost, _ := bcrypt.Cost([]byte(decoyHash)); cost != bcrypt.DefaultCost {
		t.Errorf("cost %d, want %d", cost, bcrypt.DefaultCost)
	}
	if err := bcrypt.CompareHashAndPassword([]byte(decoyHash), nil); !errors.Is(err, bcrypt.ErrMismatchedHashAndPassword) {
		t.Errorf("the decoy is not hashed: %v", err)
	}
}

func TestSSHKeys(t *testing.T) {
	var keys [2]ssh.PublicKey
	for i := range keys {
		public, _, err := ed25519.GenerateKey(nil)
		must(t, err)
		keys[i], err = ssh.NewPublicKey(public)
		must(t, err)
	}
	g, _ := guardOf(t, User{Name: "ann", Role: Write, SSHKeys: keys[:1]}, User{Name: "bob", Role: Write})
	id, err := g.AuthenticateKey("h:1", "ann", keys[0])
	must(t, errors.Join(err, id.CheckWrite("t")))
	if _, err := g.AuthenticateKey("h:1", "ann", keys[1]); err == nil {
		t.Error("an unknown key passed")
	}
	if _, err := g.AuthenticateKey("h:1", "bob", keys[0]); err == nil {
		t.Error("another's key passed")
	}
}

func TestAPasswordIsHashedOnce(t *testing.T) {
	g, _ := guardOf(t, User{Name: "ann", Role: Write, PasswordHash: cheapHash(t, "right")})
	_, err := g.Authenticate(t.Context(), Credentials{Addr: "h:1", User: "ann", Password: "right"})
	must(t, err)
	g.passwords.hashing = nil // no hash can start now
	for _, addr := range []string{"h:1", "h:2", "other:1"} {
		_, err := g.Authenticate(t.Context(), Credentials{Addr: addr, User: "ann", Password: "right"})
		must(t, err)
	}
}

func TestFailuresAreSlowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, _ := guardOf(t, User{Name: "ann", Role: Write, PasswordHash: cheapHash(t, "right")})
		took := func(addr, password string) time.Duration {
			start := time.Now()
			if _, err := g.Authenticate(context.Background(), Credentials{Addr: addr, User: "ann", Password: password}); (err == nil) != (password == "right") {
				t.Errorf("password %q: %v", password, err)
			}
			return time.Since(start)
		}
		took("h:1", "right")
		for i, want := range []int64{0, 0, 0, 100, 200, 400, 800, 1600, 2000, 2000} {
			if got := took("h:2", "wrong"); got.Milliseconds() != want {
				t.Errorf("failure %d took %v, want %d ms", i+1, got, want)
			}
		}
		if d := took("h:1", "right") + took("other:1", "right"); d != 0 {
			t.Errorf("a connection that had logged in, and another host, waited %v", d)
		}
		if d := took("h:2", "right"); d != maxPenalty {
			t.Errorf("a lucky guess was answered after %v, want %v", d, maxPenalty)
		}
		if d := took("h:3", "right"); d != 0 {
			t.Errorf("after a success, the next login waited %v", d)
		}
	})
}

func TestTheUsersFileIsFollowed(t *testing.T) {
	ann := User{Name: "ann", Role: Write, PasswordHash: cheapHash(t, "old")}
	g, path := guardOf(t, ann)
	passes := func(password string) bool {
		_, err := g.Authenticate(t.Context(), Credentials{Addr: "h:1", User: "ann", Password: password})
		return err == nil
	}
	if !passes("old") {
		t.Fatal("the first password fails")
	}
	ann.PasswordHash = cheapHash(t, "new")
	must(t, PutUser(path, ann))
	if passes("old") || !passes("new") {
		t.Error("a changed password did not take effect")
	}
	good, err := os.ReadFile(path)
	must(t, errors.Join(err, os.WriteFile(path, []byte("users: ["), 0o600)))
	if !passes("new") {
		t.Error("a broken file locked the user out")
	}
	must(t, errors.Join(os.WriteFile(path, good, 0o600), RemoveUser(path, "ann")))
	if passes("new") {
		t.Error("a removed user still passes")
	}
}

func TestTheUsersFileIsPrivate(t *testing.T) {
	_, path := guardOf(t, User{Name: "ann", Role: Read})
	info, err := os.Stat(path)
	if err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("made as %v, %v", info, err)
	}
	must(t, os.Chmod(path, 0o644))
	var log bytes.Buffer
	if _, err := NewGuard(path, slog.New(slog.NewTextHandler(&log, nil))); err != nil || !strings.Contains(log.String(), "chmod 600") {
		t.Errorf("a readable file: %v, log %q", err, &log)
	}
	must(t, os.Chmod(path, 0o666))
	if _, err := NewGuard(path, quiet); err == nil || !strings.Contains(err.Error(), "chmod 600") {
		t.Errorf("a writable file: %v", err)
	}
}

func TestEditsKeepCommentsAndOneAnother(t *testing.T) {
	path := filepath.Join(t.TempDir(), "users.yaml")
	must(t, os.WriteFile(path, []byte("\ufeff# the lab\r\n\r\nusers:\r\n  ann:\r\n    role: read # on leave\r\n"), 0o600))
	var wg sync.WaitGroup
	for _, name := range []string{"007", "null", "<<", "a b", "zoë"} {
		wg.Go(func() {
			if err := PutUser(path, User{Name: name, Targets: map[string]Role{"lab": Write}}); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	users, err := ReadUsers(path)
	must(t, err)
	text, _ := os.ReadFile(path)
	if len(users) != 6 || users["007"].Targets["lab"] != Write || !bytes.Contains(text, []byte("# the lab")) || !bytes.Contains(text, []byte("# on leave")) {
		t.Errorf("read %d users from:\n%s", len(users), text)
	}
}

func TestBadUsersFiles(t *testing.T) {
	for text, want := range map[string]string{
		"users:\n  ann:\n    password: hunter2\n":                   `line 3: unknown key "password"`,
		"users:\n  ann:\n    password-hash: hunter2\n":              "line 3: password-hash: this is not a bcrypt hash",
		"users:\n  ann: hunter2\n":                                  "line 2: expected entries",
		"users:\n  ann:\n    role: admin\n":                         `line 3: role: "admin" is not a role`,
		"users:\n  ann:\n":                                          `line 2: user "ann" has no role`,
		"users:\n  ann: {role: read}\n  ann: {role: write}\n":       `line 3: "ann" was already given on line 2`,
		"users:\n  ann:\n    targets: {\"*\": read}\n":              "line 3",
		"users:\n  ann:\n    role: read\n    ssh-keys: [hunter2]\n": "line 4: ssh-keys: this is not an SSH public key",
		"users:\n\tann: {role: read}\n":                             "not tabs",
		"users:\n  ann:\n    role:\u00a0read\n    targets: {}\n":    "no-break space",
	} {
		path := filepath.Join(t.TempDir(), "users.yaml")
		must(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := ReadUsers(path)
		if got := fmt.Sprint(err); !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%q: got %v, want %q and no secret", text, err, want)
		}
	}
}

// handshake returns the names that the two ends saw, or an error from either.
func handshake(t *testing.T, server *tls.Config, files TLSFiles) (serverName, clientName string, err error) {
	config, err := files.Client()
	must(t, err)
	config.ServerName = "localhost"
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	a, err := net.Dial("tcp", listener.Addr().String())
	must(t, err)
	defer a.Close()
	b, err := listener.Accept()
	must(t, err)
	defer b.Close()

	c, s := tls.Client(a, config), tls.Server(b, server)
	done := make(chan error)
	go func() { done <- s.Handshake() }()
	err = errors.Join(c.Handshake(), <-done)
	cs, ss := c.ConnectionState(), s.ConnectionState()
	return certifiedName(&cs), certifiedName(&ss), err
}

func TestCertificatesAreReloaded(t *testing.T) {
	issue := func(ca *certtest.CA, name string) TLSFiles {
		cert, key := ca.Issue(name)
		return TLSFiles{cert, key, ca.File}
	}
	oldCA, newCA := certtest.New(t), certtest.New(t)
	files, next := issue(oldCA, "first"), issue(newCA, "second")
	server, err := files.Server(quiet)
	must(t, err)
	if _, _, err := handshake(t, server, TLSFiles{CA: oldCA.File}); err == nil {
		t.Error("a client without a certificate passed")
	}

	must(t, os.Rename(next.Cert, files.Cert)) // its key is still to come
	if s, c, err := handshake(t, server, issue(oldCA, "ann")); s != "first" || c != "ann" || err != nil {
		t.Errorf("midway: server %q, client %q, %v", s, c, err)
	}
	pem, err := os.ReadFile(newCA.File)
	must(t, errors.Join(err, os.Rename(next.Key, files.Key), os.Remove(files.CA), os.WriteFile(files.CA, append([]byte("\ufeff"), pem...), 0o600)))
	if s, c, err := handshake(t, server, issue(newCA, "bob")); s != "second" || c != "bob" || err != nil {
		t.Errorf("rotated: server %q, client %q, %v", s, c, err)
	}
	if _, _, err := handshake(t, server, issue(oldCA, "ann")); err == nil {
		t.Error("a client of the old CA passed")
	}
}

func BenchmarkAuthenticate(b *testing.B) {
	hash, err := HashPassword("right")
	must(b, err)
	g, _ := guardOf(b, User{Name: "ann", Role: Write, PasswordHash: hash})
	c := Credentials{Addr: "h:1", User: "ann", Password: "right"}
	for _, name := range []string{"first", "again"} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if name == "first" {
					g.passwords = newPasswords()
				}
				_, err := g.Authenticate(b.Context(), c)
				must(b, err)
			}
		})
	}
}
