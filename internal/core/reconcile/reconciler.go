// Package reconcile owns the gap between what is intended and what a device
// has: what is known of the device, whose each value is, what to read or send
// next, and why a leaf is not applied.
//
// It has no locks, goroutines, clocks or I/O. Its caller tells it each event,
// calls Next, and does the step that Next returns. Next compares wanted with
// known afresh every time, so no event has to be handled at the right moment (G6).
package reconcile

import (
	"fmt"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/secrets"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/validate"
)

// maxReason bounds, in bytes, what a device says about a leaf.
const maxReason = 2048

// Settings describe one target.
type Settings struct {
	Target     string
	Model      *validate.Model
	Traits     device.Traits
	Secrets    secrets.Policy
	Drift      DriftPolicy
	Ignore     []tree.Path // never drifts, and is never pruned or adopted
	Unmirrored []tree.Path // applied when read back, though the model has a mirror
	Unset      UnsetValues
}

// Stored is what a Reconciler needs to go on after a restart.
type Stored struct {
	Ledger Ledger
	Habits *Habits
	// System is the system configuration as last known, by which changes are validated while the device is away.
	System *tree.Node
}

// A Reconciler is one target's state. A copy shares nothing that changes, so it can be tried out and dropped.
//
// It is built in layers, each of which sees only those beneath it. This one
// opens and rolls back changes, and chooses the work that no change asks for.
type Reconciler struct {
	attempter
	background background
}

// An attempter takes one attempt from its first read to its verdicts.
type attempter struct {
	planner
	// waitsFor is the step that the caller is doing, and asked its places if it is a read.
	waitsFor stepKind
	asked    []tree.Path
}

// A planner works out what an attempt is to read and to send.
type planner struct {
	account
	attempt attempt
	open    openChange
}

// An account is what is wanted, what is known and whose it is, and how those compare.
type account struct {
	settings *Settings
	// dispatched is intended as of the last change that began. Queued changes are not in it.
	dispatched *tree.Node
	known      knowledge
	ledger     Ledger
	comparison comparison
	conditions *validate.Checker // remembers its last trees only to be quick
	lastSystem *tree.Node
	findings   []Finding
}

// New returns a Reconciler that has not heard from its device.
func New(s Settings, dispatched *tree.Node, stored Stored) Reconciler {
	var r Reconciler
	r.account = account{
		settings:   &s,
		dispatched: dispatched,
		known:      newKnowledge(&s, stored.Habits),
		ledger:     stored.Ledger,
		lastSystem: stored.System,
		comparison: newComparison(&s),
		conditions: s.Model.NewChecker(),
	}
	return r
}

// Stored returns what has to be in the store before the next push.
func (r *Reconciler) Stored() Stored {
	s := Stored{Ledger: r.ledger, Habits: r.known.effect.habits, System: r.lastSystem}
	if r.open.isOpen && !r.open.rolledBack {
		// Recover works out the rest from the change, which saves most changes any write of the ledger.
		s.Ledger = r.open.ledgerBefore
	}
	return s
}

// Link is whether the device can be reached.
type Link struct {
	Known  bool // the device has said whether it can
	Up     bool
	Reason string // why not
}

// Link returns the state of the link.
func (r *account) Link() Link { return r.known.link }

// Unreachable says that the target cannot be reached, and why.
func (r *account) Unreachable() string {
	return strings.TrimSuffix(fmt.Sprintf("target %s is unreachable: %s", r.settings.Target, r.known.link.Reason), ": ")
}

// LastSystem returns the system configuration as last known.
func (r *account) LastSystem() *tree.Node { return r.lastSystem }

// Report takes in what the device says.
func (r *Reconciler) Report(report device.Report) {
	was := r.known.link
	r.known.link = Link{Known: true, Up: report.Up, Reason: printable(report.Reason)}
	if !report.Up {
		r.attempt.linkLost = true
		return
	}
	if was.Up {
		r.known.update(report, r.dispatched, r.comparison.pending, r.open.Touched)
		r.doubtStreamedOrder(report)
	} else {
		r.known.connect(report, r.dispatched, r.ledger)
		r.known.invalidate(r.firstEntries(r.ledger.OrdersToRestore.Lists()))
		r.background.connected(was.Known)
	}
	if report.Arrived {
		r.retryWaiting()
	}
	r.background.isReady = r.background.isReady || report.Ready
	r.takeVerdicts(report.Verdicts)
}

// retryWaiting drops the verdicts on what waits for hardware, so that it is sent again.
func (r *Reconciler) retryWaiting() {
	r.background.arrived = true
	// A rollback must not bring them back either.
	for _, l := range []*Ledger{&r.ledger, &r.open.ledgerBefore} {
		l.Verdicts = l.Verdicts.Minus(withCause(l.Verdicts, status.NoHardware))
	}
}

// takeVerdicts notes what the device says is refused or waits.
func (r *attempter) takeVerdicts(verdicts []device.Verdict) {
	var unasked leafset.Set
	for len(verdicts) > 0 {
		// A missing card gives thousands with one reason.
		first := verdicts[0]
		var paths []tree.Path
		for len(verdicts) > 0 && verdicts[0].Waiting == first.Waiting && verdicts[0].Reason == first.Reason {
			paths = append(paths, verdicts[0].Path)
			verdicts = verdicts[1:]
		}
		v := status.Verdict{Cause: status.Refused, Reason: printable(first.Reason)}
		if first.Waiting {
			v.Cause = status.NoHardware
		}
		written := leafset.Of(r.dispatched).Under(paths)
		subjects := written.Union(r.comparison.pending.Under(paths))
		if r.waitsFor == pushStep {
			r.attempt.explain(paths, subjects, v)
			if !first.Waiting {
				// A refusal says nothing of the leaves beside those that were sent.
				subjects = subjects.Intersect(r.attempt.scope())
				written = leafset.Set{}
			}
		}
		unasked = unasked.Union(written.Minus(r.comparison.pending).Minus(r.attempt.scope()))
		r.ledger.keepOwning(written.Like(r.known.config))
		// The device has said why it lacks these, so that is no drift.
		r.ledger.PendingWrites = r.ledger.PendingWrites.Union(written)
		r.ledger.Verdicts = r.ledger.Verdicts.Merge(status.Fill(subjects, v))
	}
	if unasked.Empty() {
		return
	}
	r.compare()
	if t := r.tally(unasked, leafset.Set{}, nil); t.Unapplied > 0 {
		r.find(Finding{Cause: causeHardwareLeft, Tally: t.among(leafset.Of(r.dispatched))})
	}
}

// printable makes a device's words fit for a YANG string.
func printable(text string) string {
	if len(text) > maxReason {
		text = text[:maxReason] + "…"
	}
	return strings.Map(func(r rune) rune {
		if change.IllegalRune(r) {
			return ' '
		}
		return r
	}, text)
}

func same(p tree.Path, a, b tree.Leaf) bool { return p.Last().Schema.Same(a.Value, b.Value) }

func isDefault(p tree.Path, leaf tree.Leaf) bool {
	s := p.Last().Schema
	return leaf.Exists() && s.Same(leaf.Value, s.Default)
}

func withCause(verdicts status.Map, causes ...status.Cause) status.Map {
	return verdicts.Filter(func(_ tree.Path, v status.Verdict) bool { return slices.Contains(causes, v.Cause) })
}

// Effective returns the configuration that the device has in effect.
func (r *account) Effective() *tree.Node { return r.known.effective }
