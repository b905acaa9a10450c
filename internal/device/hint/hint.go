// Package hint owns what the gateway and its own gNMI driver tell each other beside the public
// interface. It travels in a call's context, so any other driver is called as it always was,
// and a driver that wraps the gNMI one passes it on without knowing.
package hint

import (
	"context"
	"log/slog"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/southbound"
)

// ManyPaths is how many paths are few enough to ask a device about each of them on connecting.
const ManyPaths = 8

// A Hint comes with one call to a driver. In the zero Hint nothing is known.
type Hint struct {
	// Root is the target's model, whose paths those of the call are.
	Root *schema.Node
	Log  *slog.Logger

	// IsPoll says that nobody waits for the call, so that any other goes first.
	IsPoll bool
	// IsExact says that a Get of another type cannot stand in for this one.
	IsExact bool
	// Until, if set, is the last moment at which the call is worth making.
	Until time.Time
	// Waits, if set, is told when the call begins and ends to wait for its turn.
	Waits func(isWaiting bool)

	// Sampled is those of a Watch's paths that are not to be asked for ON_CHANGE.
	Sampled []*gnmi.Path
	// Offer, if set, is called by a Watch just before Synced.
	Offer func(Offer)
}

// An Offer is what the gNMI driver has found, and can do, on one connection.
type Offer struct {
	// IsUnsynced says that the device has not marked the end of its first values, so they may not be all.
	IsUnsynced bool
	// Present is those of the unwatched paths at which the device has shown data.
	Present []*gnmi.Path
	// Calls returns how many have been made on the connection.
	Calls func() int
	// Sample, if set, gives o samples of some paths, until ctx ends or the device ends them.
	Sample func(ctx context.Context, paths []*gnmi.Path, o southbound.Observer) error
}

type key struct{}

// With returns a context that carries h.
func With(ctx context.Context, h Hint) context.Context { return context.WithValue(ctx, key{}, h) }

// Of returns the Hint that ctx carries. Its Log is never nil.
func Of(ctx context.Context) Hint {
	h, _ := ctx.Value(key{}).(Hint)
	if h.Log == nil {
		h.Log = slog.New(slog.DiscardHandler)
	}
	return h
}
