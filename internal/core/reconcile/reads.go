package reconcile

import (
	"slices"
	"time"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// doubts returns what is worth reading, and when.
func (r *Reconciler) doubts(upcoming Upcoming) (leafset.Set, time.Time) {
	k := &r.known
	b := &r.background
	switch {
	case k.settings.Traits.Exact:
		return leafset.Set{}, time.Time{}
	case k.hasNews && !k.unknown.Empty():
		return k.unknown, b.restUntil
	case upcoming.Exists && !r.known.justConnected:
		// A read that has failed before must not hold up a change.
		return leafset.Set{}, time.Time{}
	default:
		// No stream or poll will tell when the device takes these.
		return k.unknown.Union(r.comparison.pending.Outside(k.report.Complete)), b.rereadAt
	}
}

func (r *attempter) read(places []tree.Path) Step {
	r.waitsFor = readStep
	r.asked = places
	return Step{Read: r.known.beginRead(places)}
}

// ReadDone says that a step's Read is over. Its answers have come by Report.
func (r *Reconciler) ReadDone(now time.Time) {
	k := &r.known
	a := &r.attempt
	r.waitsFor = noStep
	if !k.link.Up || (a.stage != idle && a.linkLost) {
		return
	}
	contested := r.contestedDeletes()
	a.unread = k.endRead(r.asked)
	k.invalidate(contested)
	switch a.stage {
	case preparing:
		a.answered = slices.Concat(a.answered, k.answered)
		return
	case settling:
		r.readBackDone(now)
	case idle:
		r.backgroundReadDone(now)
	}
	if !a.failure.Exists() {
		r.believeMirrors(a.unread)
	}
}

// contestedDeletes returns the pending deletes that are still unknown after a read, and at which the
// stream shows someone else's value. That may be an old one, so only a read can call them off (G4).
func (r *account) contestedDeletes() leafset.Set {
	k := &r.known
	l := &r.ledger
	return k.unknown.Intersect(l.PendingDeletes).Filter(func(p tree.Path, _ schema.Value) bool {
		mayBeThere := l.Sent.Has(p) || l.Superseded.Has(p)
		if !mayBeThere || leafset.IsStructural(p) || r.settings.Secrets.IsWriteOnly(p) {
			return false
		}
		return r.settings.Unset.isTheirs(p, k.config.LeafAt(p), l.Sent.Tree().LeafAt(p), l.Superseded.Tree().LeafAt(p))
	})
}

// believeMirrors takes a mirror as proof of a write where the configuration cannot be read.
func (r *account) believeMirrors(unread []tree.Path) {
	l := &r.ledger
	k := &r.known
	// A value that has been deleted since it was sent may have left its mirror behind.
	sent := l.PendingWrites.Under(unread).Like(l.Sent.Tree()).Minus(k.withdrawn)
	mirrored := sent.Like(k.report.Mirrors).Like(k.effective)
	l.PendingWrites = l.PendingWrites.Minus(mirrored)
	l.Verdicts = l.Verdicts.Outside(mirrored)
}

func (r *Reconciler) backgroundReadDone(now time.Time) {
	b := &r.background
	k := &r.known
	l := &r.ledger
	b.restUntil = now.Add(max(readSpacing, now.Sub(b.readBegan)))
	r.compare()
	if !k.hasNews {
		due := r.comparison.pending.Union(r.firstEntries(l.OrdersToRestore.Lists()))
		k.unknown = k.unknown.Intersect(leafset.Of(r.dispatched)).Union(k.unknown.Intersect(due))
	}
	if len(r.attempt.unread) == 0 && r.comparison.pending.Outside(k.report.Complete).Empty() {
		b.readPause = 0
		b.rereadAt = b.restUntil
	} else {
		b.readPause = min(max(2*b.readPause, minReadPause), maxReadPause)
		b.rereadAt = now.Add(b.readPause)
	}

	// What could not be read before, and now has been, gets what it was due then.
	checked := withCause(l.Verdicts, status.Unchecked).Filter(func(p tree.Path, _ status.Verdict) bool { return !k.unknown.Has(p) })
	l.PendingWrites = l.PendingWrites.Union(checked.Leaves(r.comparison.gap).Minus(leafset.Of(k.config)))
	l.Verdicts = l.Verdicts.Minus(checked)
	r.unblock()

	// What cannot be read, and does not show as applied, has to have a reason (G6).
	unchecked := r.comparison.gap.Under(r.attempt.unread).Intersect(k.unknown).Minus(r.comparison.pending)
	verdicts := status.Fill(unchecked, verdictUnchecked).Revise(func(p tree.Path, v status.Verdict) status.Verdict {
		switch {
		case tree.Covered(r.settings.Ignore, p):
			return verdictIgnored
		case !leafset.IsStructural(p) && k.report.Mirrors.Contains(p):
			return verdictChanged
		default:
			return v
		}
	})
	l.Verdicts = verdicts.Merge(l.Verdicts)
}

// unblock drops the verdicts on what was not sent for want of a read, and has been read since. It is then sent (G6).
func (r *account) unblock() {
	k := &r.known
	l := &r.ledger
	blocked := status.MapOf(r.comparison.blocked.Of(blockedRule, l.Verdicts.Tree()))
	unblocked := blocked.Filter(func(p tree.Path, _ status.Verdict) bool { return !k.unknown.Has(p) })
	l.Verdicts = l.Verdicts.Minus(unblocked)
	// An entry is not tried again while something in it has failed for another reason.
	l.Verdicts = l.Verdicts.Merge(unblocked.Revise(func(p tree.Path, v status.Verdict) status.Verdict {
		inner := l.firstVerdictIn(leafset.EntryOf(p))
		switch {
		case !leafset.IsStructural(p) || !inner.Exists():
			return status.Verdict{}
		case v.Cause == status.InDoubt:
			// The doubt is over, so it fares as that does.
			return inner
		}
		return v
	}))
	for _, list := range l.Orders.where(func(v status.Verdict) bool { return v.Cause == status.Unreadable }) {
		if !k.unknown.Has(list) {
			l.Orders = l.Orders.with([]tree.Path{list}, status.Verdict{})
		}
	}
}

var blockedRule = &tree.Rule{Inputs: 1, Marks: true, Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
	cause := status.Of(in[0]).Cause
	return in[0].If(cause == status.Unreadable || cause == status.InDoubt)
}}
