// Package southbound is what a driver implements, to put a kind of device
// behind the gateway.
//
// A driver only carries gNMI's messages to and from one device. The gateway
// does the rest: it reconnects, polls what is not streamed, decides what is
// applied, and outlives a driver that hangs or panics.
//
// Paths are those of the target's model. A driver's methods are called from
// several goroutines at once, and should return when their context ends.
package southbound

import (
	"context"

	"github.com/openconfig/gnmi/proto/gnmi"
)

// A Driver speaks to one device. From either method, a *Refusal says that the
// device answered no; any other error, that it did not answer.
type Driver interface {
	// Get returns all that the device has at and under path: as leaves or as
	// JSON subtrees, and no notification if it has nothing there. It may return
	// more than path and kind ask for.
	Get(ctx context.Context, path *gnmi.Path, kind gnmi.GetRequest_DataType) ([]*gnmi.Notification, error)

	// Set sends the deletes, replaces and updates of req, in that order. It
	// need not wait for them to take effect. The same request may come again.
	Set(ctx context.Context, req *gnmi.SetRequest) error
}

// A Watcher is a Driver that holds a connection, or learns of changes as they
// happen. Any other Driver is polled.
type Watcher interface {
	// Watch connects, gives o all that the device has at paths, calls o.Synced,
	// and then gives it each change, until ctx ends or the connection is lost.
	// Get and Set are called only between Synced and the end of Watch. After
	// its end, the gateway waits a little and calls Watch again.
	Watch(ctx context.Context, paths []*gnmi.Path, o Observer) error
}

// An Observer takes what a Watcher learns. Calls to it must not overlap.
type Observer interface {
	// Update takes deletes and updates. It keeps no part of n.
	Update(n *gnmi.Notification)
	// Synced says that all has been given once, apart from the gaps.
	Synced(gaps Gaps)
}

// Gaps are those of the paths given to Watch that the gateway has to poll.
type Gaps struct {
	// Unwatched paths get no Update.
	Unwatched []*gnmi.Path
	// Sampled paths get their values, but may get no delete. They are polled less often.
	Sampled []*gnmi.Path
}

// An Encoder is a Driver that chooses how the values of a Set are encoded.
// Any other Driver gets PROTO.
type Encoder interface {
	// Encoding returns PROTO for one typed value a leaf. With JSON or JSON_IETF,
	// a new list entry comes as one subtree. It is called before each Set.
	Encoding() gnmi.Encoding
}

// An Arbiter is a Driver whose device can shut out a node of a cluster that no longer owns it.
type Arbiter interface {
	// Elect is called when a gateway takes the target on, before any other
	// method. A later owner has a higher id; outside a cluster it is 0.
	Elect(id uint64)
}

// Refusal is a device's no. Clients see its Reason.
type Refusal struct{ Reason string }

func (r *Refusal) Error() string { return r.Reason }

// Busy is a Refusal for now: the device is throttling its clients, or someone else holds a lock.
// Nothing was done, and the gateway tries again, within the apply timeout.
type Busy struct{ Refusal }

// Unwrap returns the Refusal.
func (b *Busy) Unwrap() error { return &b.Refusal }

// Aborted is a Refusal that may not last, as from a device that is still starting. It refuses
// a client's change. What the gateway sends of its own accord, it sends again later.
type Aborted struct{ Refusal }

// Unwrap returns the Refusal.
func (a *Aborted) Unwrap() error { return &a.Refusal }
