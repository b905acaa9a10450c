package cluster

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/opstate/opstate/internal/fault"
)

// Patience is how long a request waits for its target to get an owner.
const Patience = 2 * time.Second

// A Route says where a target is served, or one node's share of all targets.
type Route struct {
	// Peer is the owner, or nil to serve the request here.
	Peer *Peer
	// Share stands for the targets that Peer should have, in a route from RouteAll.
	Share string
	// Until ends when the route is no longer right.
	Until context.Context

	done func()
}

// Done must be called once for a route that is served here. Until then, the target puts off moving for a moment.
func (r Route) Done() {
	if r.done != nil {
		r.done()
	}
}

// ErrMoved says that a request was forwarded to the wrong node, which did nothing.
var ErrMoved = fault.New(fault.Unavailable, "the target is moving to another node").WithFix("try again")

var errNoMember = fault.New(fault.Unavailable, "this node has no lease in etcd, and so serves no target").
	WithFix("try again, or ask another node")

// unserved is the answer for a target that may have an owner in a moment.
type unserved string

func (u unserved) Error() string { return "no node serves target " + string(u) + " at the moment" }

// Route finds a target's owner, and waits a little if it is between two.
// Like those below, it fails only with fault.Unavailable.
func (n *Node) Route(ctx context.Context, target string) (r Route, err error) {
	err = n.find(ctx, func() (err error) {
		if t := n.owners[target]; t != nil && t.address != n.config.Address && n.peers[t.address] != nil {
			r = Route{Peer: n.peers[t.address], Until: t.current()}
			return nil
		}
		r, err = n.here(target)
		return err
	})
	return r, err
}

// Local is Route for a request that another node has forwarded already.
func (n *Node) Local(ctx context.Context, target string) (r Route, err error) {
	err = n.find(ctx, func() (err error) {
		if n.held[target] == nil {
			return ErrMoved
		}
		r, err = n.here(target)
		return err
	})
	return r, asMoved(err)
}

// RouteAll returns a route to each node that owns a wanted target, this one included.
func (n *Node) RouteAll(ctx context.Context, wanted func(target string) bool) (routes []Route, err error) {
	err = n.find(ctx, func() error {
		shares := map[string][]string{}
		needed := map[string]bool{}
		for _, target := range n.targets {
			if t := n.owners[target]; t != nil && n.peers[t.address] != nil {
				shares[t.address] = append(shares[t.address], target)
				if wanted(target) {
					needed[t.address] = true
				}
			} else if wanted(target) {
				return unserved(target)
			}
		}
		for _, address := range slices.Sorted(maps.Keys(needed)) {
			routes = append(routes, Route{Peer: n.peers[address], Share: digest(shares[address]), Until: n.sameOwners.current()})
		}
		return nil
	})
	return routes, err
}

// LocalAll is Local for one of the routes of RouteAll. It makes sure that the
// targets open here are those that the other node counts on.
func (n *Node) LocalAll(ctx context.Context, share string) (r Route, err error) {
	err = n.find(ctx, func() error {
		targets := slices.Sorted(maps.Keys(n.held))
		if digest(targets) != share {
			return ErrMoved
		}
		for _, target := range targets {
			if err := n.checkOpen(target); err != nil {
				return err
			}
		}
		r = Route{Until: n.sameOpen.current()}
		return nil
	})
	return r, asMoved(err)
}

// Peers returns the members, this node included, in the order of their addresses.
func (n *Node) Peers(ctx context.Context) (peers []*Peer, err error) {
	err = n.find(ctx, func() error {
		for _, address := range slices.Sorted(maps.Keys(n.peers)) {
			peers = append(peers, n.peers[address])
		}
		return nil
	})
	return peers, err
}

// Ready returns why this node serves no target, if it has no lease.
func (n *Node) Ready() error { return n.find(context.Background(), func() error { return nil }) }

func asMoved(err error) error {
	if errors.Is(err, errNoMember) {
		return ErrMoved
	}
	return err
}

// here and checkOpen are called under n.mu.
func (n *Node) here(target string) (Route, error) {
	if err := n.checkOpen(target); err != nil {
		return Route{}, err
	}
	h := n.held[target]
	h.requests.Add(1)
	return Route{Until: h.open, done: h.requests.Done}, nil
}

func (n *Node) checkOpen(target string) error {
	switch h := n.held[target]; {
	case h != nil && h.open != nil:
		return nil
	case h != nil && h.failure != nil:
		return fault.New(fault.Unavailable, "node %s cannot open target %s: %v", n.config.Address, target, h.failure)
	}
	return unserved(target)
}

// find calls look under n.mu, and again after each change for as long as it finds a target unserved.
func (n *Node) find(ctx context.Context, look func() error) (err error) {
	settled := func() bool {
		// Reading the clock keeps a node that was paused from answering with what it knew then.
		if err = errNoMember; n.session != nil && n.session.valid() {
			err = look()
		}
		_, waiting := errors.AsType[unserved](err)
		return !waiting
	}
	n.mu.Lock()
	atOnce := settled()
	n.mu.Unlock()
	if atOnce {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	if n.await(ctx, settled) != nil {
		return fault.New(fault.Unavailable, "%v", err).WithFix("try again")
	}
	return err
}
