package reconcile

import (
	"slices"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// DriftPolicy says what to do when an intended leaf changes on the device.
type DriftPolicy uint8

// The policies. Each also reports the leaf as failed, for as long as it differs.
const (
	ReportDrift DriftPolicy = iota
	RepairDrift
	AdoptDrift
)

var (
	verdictChanged   = status.Verdict{Cause: status.Changed, Reason: "changed on the device"}
	verdictRemoved   = status.Verdict{Cause: status.Removed, Reason: "changed on the device: it was removed there"}
	verdictReordered = status.Verdict{Cause: status.Changed, Reason: "changed on the device: it has another place in its list there"}
	verdictLapsed    = status.Verdict{Cause: status.Lapsed, Reason: "the device has it configured, but no longer in effect"}
	verdictUnchecked = status.Verdict{Cause: status.Unchecked, Reason: "the device does not answer a read of it"}
	verdictIgnored   = status.Verdict{Cause: status.Ignored}
)

// A driftWatch finds drift: a dispatched leaf that the device is known not to
// hold, with nothing pending to explain that. When that came about does not matter (G6).
type driftWatch struct {
	rule                   *tree.Rule
	pending, explained     leafset.Unifier
	undoing, news, drifted tree.Memo
}

func newDriftWatch(s *Settings) driftWatch {
	return driftWatch{rule: &tree.Rule{
		Inputs: 5, Within: 1, Marks: true,
		Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) { return nil, in[0] == in[3] },
		Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
			wanted, config, effective, explained, old := in[0], in[1], in[2], in[3], status.Of(in[4])
			onTheWay := leafset.IsStructural(p) && config.Exists() && effective.Exists()
			if !wanted.Exists() || explained.Exists() || onTheWay || !isAboutDrift(old.Cause) {
				return tree.Leaf{}
			}
			v := verdictChanged
			switch {
			case tree.Covered(s.Ignore, p) || (config.Exists() && s.Secrets.IsWriteOnly(p)):
				v = verdictIgnored
			case !config.Exists():
				v = verdictRemoved
			case !effective.Exists() && same(p, wanted, config):
				v = verdictLapsed
			}
			return v.Mark().If(v != old)
		},
	}}
}

// undoingRule finds the withdrawals at leaves that are dispatched and not held, which a rollback leaves.
var undoingRule = &tree.Rule{
	Inputs: 2, Within: 1,
	Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf { return in[0].If(in[1].Exists()) },
	Keep: func(in tree.Inputs) bool { return in[1] != nil && in[0].HasOnlyKeys() },
}

// isAboutDrift reports whether a verdict is one that the watch gives, and may revise.
func isAboutDrift(c status.Cause) bool {
	return c == status.None || c.IsDrift() || c == status.Ignored || c == status.Lapsed || c == status.Unchecked
}

// markDrift gives a verdict to the drift that has none, or an outdated one.
// The lists that an attempt is arranging are left to that.
func (r *account) markDrift(arranging []tree.Path) {
	k := &r.known
	l := &r.ledger
	c := &r.comparison
	if !k.link.Up || r.known.justConnected {
		// What a device lacks when it connects is sent, and is no drift.
		return
	}
	// A delete inside an entry does not explain why the device lacks the entry.
	undoing := c.drift.undoing.Of(undoingRule, c.withdrawing.Union(l.PendingDeletes, l.Restores).Tree(), c.gap.Tree())
	explained := c.drift.explained.Union(c.drift.pending.Union(l.PendingWrites, leafset.Of(undoing)), k.unknown)
	news := status.MapOf(c.drift.news.Of(c.drift.rule, c.gap.Tree(), k.config, k.effective, explained.Tree(), l.Verdicts.Tree()))

	var reordered []tree.Path
	for _, list := range l.Orders.with(arranging, status.Verdict{}).lacking(c.orders.misplaced.all()) {
		switch {
		case k.unknown.Has(list):
		case tree.Covered(r.settings.Ignore, list):
			l.Orders = l.Orders.with([]tree.Path{list}, verdictIgnored)
		default:
			reordered = append(reordered, list)
		}
	}
	if news.Empty() && len(reordered) == 0 {
		return
	}
	l.Orders = l.Orders.with(reordered, verdictReordered)
	l.Verdicts = l.Verdicts.Merge(news)
	if lost := withCause(news, status.Removed).Leaves(k.acknowledged); !lost.Empty() {
		// A write-only value does not come back with its entry.
		k.acknowledged = k.acknowledged.Minus(lost)
		k.derive()
	}
	if t := r.tally(news.Leaves(c.gap), leafset.Set{}, reordered); t.Unapplied > 0 {
		r.find(Finding{Cause: CauseDrift, Tally: t.among(leafset.Of(r.dispatched))})
	}
}

// drifted returns the verdicts on the leaves that have drifted, and the lists that have.
func (r *account) drifted() (status.Map, []tree.Path) {
	leaves := status.MapOf(r.comparison.drift.drifted.Of(driftedRule, r.ledger.Verdicts.Tree()))
	return leaves, r.ledger.Orders.where(func(v status.Verdict) bool { return v.Cause.IsDrift() })
}

var driftedRule = &tree.Rule{Inputs: 1, Marks: true, Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
	return in[0].If(status.Of(in[0]).Cause.IsDrift())
}}

// Drift stands for the drift at one moment. It is comparable.
type Drift struct{ verdicts, config, effective, unknown *tree.Node }

// Drift returns the drift that there is to adopt, and whether there is any.
func (r *account) Drift() (Drift, bool) {
	if r.settings.Drift != AdoptDrift || !r.known.link.Up {
		return Drift{}, false
	}
	verdicts, lists := r.drifted()
	return Drift{verdicts.Tree(), r.known.config, r.known.effective, r.known.unknown.Tree()}, !verdicts.Empty() || len(lists) > 0
}

// Adoptions returns the edits that make dispatched agree with what others have changed.
// An absence is never adopted, so a device that loses its configuration costs no intent.
func (r *account) Adoptions() []tree.Edit {
	k := &r.known
	verdicts, lists := r.drifted()
	var edits []tree.Edit
	for p, v := range verdicts.All() {
		if v.Cause != status.Changed || leafset.IsStructural(p) || k.unknown.Has(p) {
			continue
		}
		value := k.config.LeafAt(p).Value
		inEffect := leafset.Of(k.effective).Holds(p, value)
		if inEffect && !leafset.Of(r.dispatched).Holds(p, value) && !r.settings.Secrets.IsConcealed(p, value) {
			edits = append(edits, tree.Edit{Op: tree.Replace, Path: slices.Clone(p), Value: value})
		}
	}
	for _, p := range lists {
		if !k.unknown.Has(p) {
			edits = append(edits, tree.Edit{Op: tree.Reorder, Path: p, Order: tree.Arranged(r.dispatched.At(p).Keys(), k.config.At(p).Keys())})
		}
	}
	return edits
}
