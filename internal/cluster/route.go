package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/opstate/opstate/internal/fault"
)

// Patience is how long a request waits for its target to get an owner.
const Patience = 2 * time.Second

// A Route says where a target is served.
type Route struct {
	// Peer is the owner, or nil if that is this node.
	Peer *Peer
	// Until ends when the target is no longer served there.
	Until context.Context
	// Done must be called, once. Until then, a target here puts off moving for a moment.
	Done func()
}

// ErrMoved is the answer of Local for a target that this node is not to drive.
var ErrMoved = fault.New(fault.Unavailable, "the target is moving to another node").WithFix("try again")

var errNoMember = fault.New(fault.Unavailable, "this node has no lease in etcd, and so serves no target").
	WithFix("try again, or ask another node")

// Route finds a target's owner, and waits a little if it is between two.
// Its errors are fault.Unavailable.
func (n *Node) Route(ctx context.Context, target string) (Route, error) {
	return n.find(ctx, target, func() (Route, bool, error) {
		if t := n.owners[target]; t != nil && t.address != n.config.Address && n.peers[t.address] != nil {
			return Route{n.peers[t.address], t.ctx, func() {}}, true, nil
		}
		return n.here(target)
	})
}

// Local is Route for a request that another node has forwarded already.
func (n *Node) Local(ctx context.Context, target string) (Route, error) {
	r, err := n.find(ctx, target, func() (Route, bool, error) {
		if n.held[target] == nil {
			return Route{}, true, ErrMoved
		}
		return n.here(target)
	})
	if errors.Is(err, errNoMember) {
		err = ErrMoved
	}
	return r, err
}

// here is called under n.mu, and reports whether the answer is final.
func (n *Node) here(target string) (Route, bool, error) {
	switch h := n.held[target]; {
	case h != nil && h.open != nil:
		h.requests.Add(1)
		return Route{nil, h.open, h.requests.Done}, true, nil
	case h != nil && h.failure != nil:
		return Route{}, true, fault.New(fault.Unavailable, "node %s cannot open target %s: %v", n.config.Address, target, h.failure)
	}
	return Route{}, false, nil
}

func (n *Node) find(ctx context.Context, target string, look func() (Route, bool, error)) (r Route, err error) {
	ready := func() (final bool) {
		// Checking the clock keeps a node that was paused from answering with what it knew then.
		if n.session == nil || !n.session.valid() {
			err = errNoMember
			return true
		}
		r, final, err = look()
		return final
	}
	n.mu.Lock()
	final := ready()
	n.mu.Unlock()
	if final {
		return r, err
	}
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	if n.await(ctx, ready) != nil {
		err = fault.New(fault.Unavailable, "no node serves target %s at the moment", target).WithFix("try again")
	}
	return r, err
}
