// Package forward owns taking a request to the node that drives its target,
// in every protocol, with the caller's identity.
//
// The node that a client reaches authenticates it; the owner trusts that node's
// word, which comes over a cluster link, and decides what the caller may do.
// A request is forwarded once at most.
package forward

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/gateway/internal/cluster"
	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/fault"
)

// retryDelay lets the watch catch up, after a request went to the wrong node.
const retryDelay = 20 * time.Millisecond

// A Forwarder is one node's end of the forwarding, in both directions.
type Forwarder struct {
	node  *cluster.Node
	fleet *fleet.Fleet
	http  *http.Transport

	mu    sync.Mutex
	conns map[*cluster.Peer]*grpc.ClientConn
}

// New returns a Forwarder for a node and the fleet in which it opens its targets.
func New(node *cluster.Node, targets *fleet.Fleet) *Forwarder {
	return &Forwarder{node: node, fleet: targets, http: newTransport(), conns: map[*cluster.Peer]*grpc.ClientConn{}}
}

// An envelope is what one node tells another about a request that it forwards.
type envelope struct {
	Caller access.Identity `json:"caller"`
	Target string          `json:"target,omitempty"`
	Share  string          `json:"share,omitempty"` // with all targets: those that the receiver should have
	TLS    bool            `json:"tls,omitempty"`   // the client used it
}

func (e envelope) encode() []byte {
	data, _ := json.Marshal(e) // strings always marshal
	return data
}

type envelopeKey struct{}

// open returns the context of the request that came with an encoded envelope.
// If that cannot be read, its caller is no one, and may do nothing.
func open(ctx context.Context, data []byte) (context.Context, envelope) {
	var e envelope
	if json.Unmarshal(data, &e) != nil {
		e = envelope{}
	}
	return context.WithValue(access.NewContext(ctx, e.Caller), envelopeKey{}, e), e
}

// envelopeTo leaves out the caller's roles on other targets, which may be very many.
func envelopeTo(ctx context.Context, target string) envelope {
	caller := access.FromContext(ctx)
	role, special := caller.Targets[target]
	if caller.Targets = nil; special {
		caller.Targets = map[string]access.Role{target: role}
	}
	return envelope{Caller: caller, Target: target}
}

func forwarded(ctx context.Context) (envelope, bool) {
	e, ok := ctx.Value(envelopeKey{}).(envelope)
	return e, ok
}

var errEnded = fault.New(fault.Unavailable, "the target has moved to another node, or its node has left the cluster").
	WithFix("try again, a write with the same sync-id")

// along calls f with a context that ends with a route, and reports that ending as such.
func along(ctx, until context.Context, f func(context.Context) error) error {
	bounded, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(until, cancel)()
	err := f(bounded)
	if ctx.Err() == nil && (errors.Is(err, context.Canceled) || status.Code(err) == codes.Canceled) {
		return errEnded
	}
	return err
}

// persist repeats attempt for a little while, as long as it reaches the wrong node.
func persist(ctx context.Context, attempt func() error) error {
	_, second := forwarded(ctx)
	for start := time.Now(); ; {
		err := attempt()
		if !errors.Is(err, cluster.ErrMoved) || second || time.Since(start) > cluster.Patience {
			return err
		}
		select {
		case <-time.After(retryDelay):
		case <-ctx.Done():
			return err
		}
	}
}

// dispatch calls here, or there with the owner, for a request to one target.
func (f *Forwarder) dispatch(ctx context.Context, target string, here func(cluster.Route) error, there func(cluster.Route, envelope) error) error {
	find := f.node.Route
	if _, ok := forwarded(ctx); ok {
		find = f.node.Local
	}
	return persist(ctx, func() error {
		route, err := find(ctx, target)
		switch {
		case err != nil:
			return err
		case route.Peer == nil:
			return here(route)
		}
		return there(route, envelopeTo(ctx, target))
	})
}
