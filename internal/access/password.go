package access

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/opstate/opstate/internal/fault"
)

const (
	maxPassword = 72 // bcrypt ignores what follows

	freeFailures = 3 // typing errors cost nothing
	firstPenalty = 100 * time.Millisecond
	maxPenalty   = 2 * time.Second
	maxWait      = 10 * time.Second // for a turn to be checked

	maxRemembered = 20_000 // entries in each of the tables of passwords

	// decoyHash is checked for a name without a password, so that the time
	// taken does not tell which names are users. Its result is ignored.
	decoyHash = "$2a$10$AAAAAAAAAAAAAAAAAAAAAOAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"
)

// HashPassword returns the form of a password that the users file holds.
func HashPassword(password string) (string, error) {
	switch {
	case password == "":
		return "", errors.New("the password is empty")
	case len(password) > maxPassword:
		return "", fmt.Errorf("the password is longer than %d bytes; use a shorter one", maxPassword)
	}
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.DefaultCost)
	return string(hash), err
}

// A proof stands for a password together with the hash that it was checked
// against, so changing the hash makes it worthless.
type proof [sha256.Size]byte

type login struct{ user, addr string }

// passwords checks passwords: a right one once, and wrong ones ever more slowly.
type passwords struct {
	salt    string
	hashing chan struct{} // a slot for each hash in progress

	mu       sync.Mutex
	verified map[proof]struct{}
	trusted  map[login]proof // by connection: these skip the gates, so a guesser cannot hold them up
	gates    map[login]*gate // by host
}

// A gate lets one host try one user's password once at a time. Right
// passwords pass through it too, or a quick answer would give them away.
type gate struct {
	turn chan struct{} // holding its one slot guards the fields below

	failures int
	opens    time.Time
}

func newPasswords() *passwords {
	return &passwords{
		salt:     rand.Text(),
		hashing:  make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/2)),
		verified: map[proof]struct{}{},
		trusted:  map[login]proof{},
		gates:    map[login]*gate{},
	}
}

func (p *passwords) check(ctx context.Context, c Credentials, hash string) error {
	given := proof(sha256.Sum256([]byte(p.salt + hash + "\x00" + c.Password)))
	g := p.gateFor(c, given)
	if g == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, maxWait)
	defer cancel()
	if !acquire(ctx, g.turn) {
		return errBusy
	}
	defer func() { <-g.turn }()
	select {
	case <-time.After(time.Until(g.opens)):
	case <-ctx.Done():
		return errBusy
	}

	if err := p.verify(ctx, c.Password, hash, given); err != nil {
		g.fail()
		return err
	}
	g.failures = 0
	p.mu.Lock()
	defer p.mu.Unlock()
	remember(p.verified, given, struct{}{})
	remember(p.trusted, login{c.User, c.Addr}, given)
	return nil
}

var (
	errWrong = fault.New(fault.Unauthenticated, "wrong username or password")
	errBusy  = fault.New(fault.Unauthenticated, "too many attempts to log in").WithFix("wait, and try again")
)

// gateFor returns nil if this connection has already proved this password.
func (p *passwords) gateFor(c Credentials, given proof) *gate {
	p.mu.Lock()
	defer p.mu.Unlock()
	conn := login{c.User, c.Addr}
	if p.trusted[conn] == given {
		return nil
	}
	delete(p.trusted, conn)
	host := login{c.User, hostOf(c.Addr)}
	g := p.gates[host]
	if g == nil {
		g = &gate{turn: make(chan struct{}, 1)}
		remember(p.gates, host, g)
	}
	return g
}

func (p *passwords) verify(ctx context.Context, password, hash string, given proof) error {
	p.mu.Lock()
	_, known := p.verified[given]
	p.mu.Unlock()
	if known {
		return nil
	}
	if !acquire(ctx, p.hashing) {
		return errBusy
	}
	defer func() { <-p.hashing }()
	err := bcrypt.CompareHashAndPassword([]byte(cmp.Or(hash, decoyHash)), []byte(password))
	if err != nil || hash == "" || len(password) > maxPassword {
		return errWrong
	}
	return nil
}

func (g *gate) fail() {
	g.failures++
	if past := g.failures - freeFailures; past >= 0 {
		g.opens = time.Now().Add(min(firstPenalty<<min(past, 16), maxPenalty))
	}
}

func acquire(ctx context.Context, slots chan<- struct{}) bool {
	select {
	case slots <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

// remember stores a pair, in a full table at the cost of an arbitrary other.
func remember[K comparable, V any](table map[K]V, key K, value V) {
	for old := range table {
		if len(table) < maxRemembered {
			break
		}
		delete(table, old)
	}
	table[key] = value
}
