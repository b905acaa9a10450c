// Package device owns the contract between the core and whatever carries out
// its changes: the simulator, or a driver behind its adapter.
//
// A device only tells what it has heard. What is applied, and what to send or
// read next, is decided by package reconcile, in the same way for all devices.
//
// A device keeps its own immutable trees and reports their roots, so a report
// costs only what changed since the last one.
package device

import (
	"context"
	"time"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A Device is one target's hardware. The core holds no lock while it calls one.
// Calls of Apply and Read never overlap, and come only after a Report.
type Device interface {
	// Traits never change.
	Traits() Traits

	// Run reports to sink until ctx ends, reconnecting as needed. Its first
	// Report comes as soon as it knows whether the link is up.
	Run(ctx context.Context, sink Sink)

	// Apply sends p, and returns once the device has answered. What the device
	// turns down leaf by leaf is reported first, as verdicts.
	//
	// A *Refusal turns down all of p that has no verdict. Any other error means
	// that the device's state is unknown. When ctx ends, Apply gives up at once:
	// nothing more of p may take effect, or, where that cannot be promised,
	// the link is first reported down.
	Apply(ctx context.Context, p Push) error

	// Read asks the device afresh, and reports before it returns. The report's
	// Read says which of the paths were answered.
	Read(ctx context.Context, q Query)
}

// Traits are what the core has to know of a kind of device.
type Traits struct {
	// Exact says that reports are never behind the device, and that their Mirrors
	// hold all that is in effect. Such a device is never asked to Read.
	Exact bool
	// MirrorsAll says that Mirrors has every leaf that is in effect, and not only those with a state leaf in the model.
	MirrorsAll bool
	// MovesEntries says that it takes Reorder edits.
	MovesEntries bool
	// SettleTime is how long it may take to report what it has accepted.
	SettleTime time.Duration
}

// A Steerable device has controls, and configuration that can be changed
// behind the core's back.
type Steerable interface {
	// Controls returns the schema of the controls.
	Controls() *schema.Schema
	// Steer acts at once, wholly or not at all.
	Steer(controls, hardware []tree.Edit) error
}

// Push is what a device is sent: Remove edits, then Merge edits, then Reorder
// edits. No path has a wildcard; a leaf-list's value is the whole new value.
// A device takes the removal of an entry that is written again only together with that write.
type Push struct {
	Edits []tree.Edit
	// Stop says to leave the rest untried after the first refusal.
	Stop bool
	// IsResend says that no client waits for it: the device lacks it, or has drifted, or is being restored.
	IsResend bool
	// Intended, if set, asks for nothing: a device may only use its nodes in
	// place of equal ones of its own.
	Intended *tree.Node
	// Redact takes the secrets of this push out of the device's words.
	Redact func(string) string
}

// Query asks for the configuration at and under some paths.
type Query struct {
	Paths   []tree.Path
	Mirrors bool // and for its mirrors
}

// Refusal is a device's "no" to a whole Push, in its own words.
type Refusal struct{ Reason string }

func (r *Refusal) Error() string { return r.Reason }

// A Sink takes what a device has to say. Calls of one method never overlap.
type Sink interface {
	// Report may wait for the core.
	Report(Report)
	// State gives the derived state: config false nodes, less the mirrors.
	// It never waits for the core. heard is when the device last spoke, in Unix nanoseconds.
	State(root *tree.Node, heard int64)
	// Panel gives a Steerable device's controls and what it really holds,
	// whether or not the link is up. It never waits for the core.
	Panel(controls, hardware *tree.Node)
}

// Report is a device's link and, while that is up, all that is known of its configuration.
type Report struct {
	Up     bool
	Reason string // why the link is down

	// Config is the configuration read back: what someone wrote, and can remove.
	Config *tree.Node
	// Mirrors has the values that the device says are in effect, at their config paths.
	Mirrors *tree.Node
	// MayLackMirrors says that the device has yet to give all its mirrors.
	MayLackMirrors bool
	// Builtin is what the hardware has whatever is written, such as its ports.
	Builtin *tree.Node
	// Learned is the part of Mirrors that came from a protocol such as DHCP.
	Learned *tree.Node
	// Partial has the entries that hold more than the model has a place for.
	Partial *tree.Node

	// Complete is where the device has given all its configuration on this link.
	// Elsewhere, what Config lacks is unknown and not absent.
	Complete []tree.Path
	// Expected is where the device is taken to have configuration, given or not: the
	// user has said so, or it has accepted a subscription there.
	Expected []tree.Path
	// Followed is where the device also tells of each change to it, unasked.
	Followed []tree.Path
	// Checked is the part of Followed where a read has shown that the stream leaves nothing out.
	Checked []tree.Path
	// Read is where this very report answers a Query.
	Read []tree.Path

	// Verdicts are new since the last report. They may come outside a Push,
	// as when a card is pulled.
	Verdicts []Verdict
	// Arrived says that hardware came, so that what waits is worth sending again.
	Arrived bool
	// Ready says that the device may take by now what it has refused in a resend.
	Ready bool
}

// Everywhere is the paths of a device that is Complete or Followed throughout.
var Everywhere = []tree.Path{{}}

// Verdict says why what is at or under Path is not in effect.
type Verdict struct {
	Path    tree.Path
	Waiting bool // for hardware; otherwise it is refused
	Reason  string
}
