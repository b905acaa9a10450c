// Package cluster owns which node drives which target: membership and
// ownership under etcd leases, and authenticated links between the nodes.
//
// It knows nothing of what a target is, or of what travels over a link; the
// package beneath it forwards requests. Its keys, beside the store's owners:
//
//	cluster/nodes/ADDRESS  a member, under its lease
//	started                written by a process that finds no other node
//	opened/TARGET          written once the target has been opened since then
package cluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/opstate/opstate/internal/store/etcd"
)

// DefaultLease is how long the targets of a node that died stay unserved.
const DefaultLease = 6 * time.Second

const retryDelay = 100 * time.Millisecond

// Config describes one node.
type Config struct {
	Store   *etcd.Store
	Address string        // where other nodes reach the listener given to Share
	Lease   time.Duration // in whole seconds; by default, DefaultLease
	// Open starts to drive a target. Calls for one target never overlap,
	// and come only after the last Running of that target has been closed.
	Open func(context.Context, Grant) (Running, error)
	Log  *slog.Logger
}

// A Grant is this node's right to drive a target.
type Grant struct {
	Target string
	// Election is higher than in any earlier grant of the target, on any node.
	Election uint64
	// Takeover is false until the target has been opened once since the whole cluster started.
	Takeover bool
	// Valid reports whether the lease certainly holds now. Ask before touching the
	// device: a process that was paused runs on for a moment before it is told.
	Valid func() bool
}

// Running is a target that this node drives.
type Running struct {
	Done  <-chan struct{} // closed if it stops by itself; it is then closed, and opened again
	Close func()          // returns once it touches neither store nor device
}

// A Node is this process's part in a cluster.
type Node struct {
	config      Config
	certificate tls.Certificate
	opening     chan struct{} // bounds how many targets load at once
	links       map[Protocol]*queue

	stop    context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	changed chan struct{} // closed and replaced when anything below changes
	targets []string      // sorted; replaced, never modified
	digest  string        // of targets
	session *session      // nil while this node is no member
	peers   map[string]*Peer
	owners  map[string]*tenure
	held    map[string]*holding
	// These last while the owners, and the targets that are open here, stay the same.
	sameOwners, sameOpen era
}

// An era is a context that is ended, and replaced, when something changes.
type era struct {
	ctx    context.Context
	cancel context.CancelFunc
}

func (e *era) current() context.Context {
	if e.ctx == nil {
		e.ctx, e.cancel = context.WithCancel(context.Background())
	}
	return e.ctx
}

func (e *era) end() {
	if e.ctx != nil {
		e.cancel()
		e.ctx = nil
	}
}

// New returns a node that has not joined yet.
func New(c Config) (*Node, error) {
	c.Lease = cmp.Or(c.Lease, DefaultLease)
	if c.Lease < 2*time.Second || c.Lease%time.Second != 0 {
		return nil, errors.New("the lease must be a whole number of seconds, and at least 2s")
	}
	certificate, err := newCertificate()
	return &Node{
		config:      c,
		certificate: certificate,
		opening:     make(chan struct{}, 8),
		links:       map[Protocol]*queue{GRPC: newQueue(), HTTP: newQueue(), NETCONF: newQueue(), Transaction: newQueue()},
		stop:        func() {},
		changed:     make(chan struct{}),
		digest:      digest(nil),
		peers:       map[string]*Peer{},
		owners:      map[string]*tenure{},
		held:        map[string]*holding{},
	}, err
}

// Join makes the node a member, which it stays, or becomes again, until Leave.
// If a process that died still has its address, it waits for that one's lease.
func (n *Node) Join(ctx context.Context) error {
	s, err := n.registerFirst(ctx)
	if err != nil {
		return err
	}
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	n.stop = stop
	n.running.Go(func() {
		for ; s != nil; s = n.registerAgain(life, s) {
			s.serve(life)
		}
	})
	return n.await(ctx, func() bool { return n.session != nil })
}

// Leave closes this node's targets, and hands them over at once.
func (n *Node) Leave() {
	n.stop()
	n.running.Wait()
}

// SetTargets names the targets that this node can drive. Nodes share the
// work evenly with those that name the same ones.
func (n *Node) SetTargets(names []string) {
	names = slices.Sorted(slices.Values(names))
	sum := digest(names)
	n.update(func() { n.targets, n.digest = names, sum })
}

// Reopen has a target closed and opened again, if this node drives it.
func (n *Node) Reopen(target string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if h := n.held[target]; h != nil {
		h.reopen()
	}
}

// Address is what this node advertises.
func (n *Node) Address() string { return n.config.Address }

// Owners returns the address of each owned target's node.
func (n *Node) Owners() map[string]string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.ownerAddresses()
}

func (n *Node) ownerAddresses() map[string]string {
	owners := make(map[string]string, len(n.owners))
	for target, t := range n.owners {
		owners[target] = t.address
	}
	return owners
}

// update runs change under the lock, and wakes all who wait.
func (n *Node) update(change func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
	close(n.changed)
	n.changed = make(chan struct{})
}

// await returns once ready, which runs under the lock, is true.
func (n *Node) await(ctx context.Context, ready func() bool) error {
	for {
		n.mu.Lock()
		ok := ready()
		changed := n.changed
		n.mu.Unlock()
		if ok {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// pause waits, and reports whether ctx is still live.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
