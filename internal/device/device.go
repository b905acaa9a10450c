// Package device owns the contract between the engine and whatever carries
// out its changes: the simulator, or a driver behind its adapter.
//
// A device keeps its own immutable trees and reports their roots, so a report
// costs only what changed since the last one.
package device

import (
	"context"

	"github.com/opstate/opstate/internal/yang/tree"
)

// A Device is one target's hardware. The engine holds no lock while it calls one.
type Device interface {
	// Run reports to sink until ctx ends, reconnecting as needed. Its first
	// Report comes as soon as it knows whether the link is up.
	Run(ctx context.Context, sink Sink)

	// Apply sends p, and returns once every leaf of it is reported in effect
	// or has a verdict. Calls never overlap, and come only after a Report.
	//
	// A *Refusal fails every leaf of p that is neither in effect nor has a
	// verdict. Any other error means that the device's state is unknown.
	// When ctx ends, Apply gives up at once: nothing more of p may take effect,
	// or, where that can't be promised, the link is first reported down.
	Apply(ctx context.Context, p Push) error
}

// A Steerable device has controls, and configuration that can be changed
// behind the engine's back. Both act at once, wholly or not at all.
type Steerable interface {
	Steer(controls, hardware []tree.Edit) error
}

// Push is what a device is sent: Remove edits, then Merge edits, then Reorder
// edits. No path has a wildcard; a leaf-list's value is the whole new value.
type Push struct {
	Edits []tree.Edit
	// Stop says to leave the rest untried after the first refusal.
	Stop bool
	// Goal, if set, is the intended configuration. It asks for nothing: a device
	// may only use its nodes in place of equal ones of its own.
	Goal *tree.Node
}

// Refusal is a device's "no" to a whole Push, in its own words.
type Refusal struct{ Reason string }

func (r *Refusal) Error() string { return r.Reason }

// A Sink takes what a device has to say. Calls of one method never overlap.
type Sink interface {
	// Report may wait for the engine.
	Report(Report)
	// State gives the derived state: config false nodes, less the mirrors.
	// It never waits for the engine. heard is when the device last spoke, in Unix nanoseconds.
	State(root *tree.Node, heard int64)
	// Panel gives a Steerable device's controls and what it really holds,
	// whether or not the link is up. It never waits for the engine.
	Panel(controls, hardware *tree.Node)
}

// Report is a device's link and, while that is up, all its configuration.
type Report struct {
	Up     bool
	Reason string // why the link is down

	// Effective is the configuration in effect, whoever caused it.
	Effective *tree.Node
	// Configured is the configuration read back: what someone wrote, and can remove.
	Configured *tree.Node
	// Builtin is what the hardware has whatever is written, such as its ports.
	Builtin *tree.Node
	// Learned is the part of Effective that came from a protocol such as DHCP.
	Learned *tree.Node

	// Verdicts are new since the last report. They may come outside a Push,
	// as when a card is pulled.
	Verdicts []Verdict
	// Arrived says that hardware came, so that what waits is worth sending again.
	Arrived bool
}

// Verdict says why what is at or under Path is not in effect.
type Verdict struct {
	Path    tree.Path
	Waiting bool // for hardware; otherwise it is refused
	Reason  string
}
