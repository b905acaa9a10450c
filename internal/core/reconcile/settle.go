package reconcile

import (
	"time"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/yang/tree"
)

// settle waits for the device to show a push: an acknowledgement is no proof (G1).
func (r *attempter) settle(now time.Time) Step {
	a := &r.attempt
	exact := r.settings.Traits.Exact
	switch {
	case a.linkLost:
		if !a.failure.Exists() && !r.isSettled() {
			a.fail("the link to the device was lost, so its state is unknown", false)
		}
	case !exact && !a.hasRead:
		// Not every device is as good as its word, so even a refusal is read back.
		return r.readBack(now)
	case a.failure.Exists():
	case r.isSettled():
		if now.Before(a.deadline) && r.mirrorsShowUndoneChange() {
			return Step{Wake: a.deadline}
		}
	case exact || a.overdue:
		r.judgeOverdue()
	case now.Before(a.readAt):
		return Step{Wake: a.readAt}
	default:
		return r.readBack(now)
	}
	r.finish()
	return Step{}
}

// mirrorsShowUndoneChange reports whether a rollback has put some leaves back, and their mirrors have
// yet to follow. If it ended now, the default view would show a change that was rolled back.
func (r *attempter) mirrorsShowUndoneChange() bool {
	c := &r.open
	k := &r.known
	if r.attempt.purpose != forUndo || k.settings.Traits.Exact {
		return false
	}
	// An unknown leaf may differ only by a sample that is older than the rollback.
	back := c.written.Union(c.removed).Minus(leafset.Differing(c.configBefore, k.config).Minus(k.unknown))
	return !back.Intersect(leafset.Differing(c.effectiveBefore, k.effective)).Filter(isValue).Empty()
}

func (r *attempter) readBack(now time.Time) Step {
	a := &r.attempt
	if a.hasRead {
		// Only a read that is newer than the last can tell more.
		r.known.invalidate(r.unexplained().Union(r.firstEntries(r.listsOutOfOrder())))
	}
	a.hasRead = true
	a.overdue = !now.Before(a.deadline)
	a.readAt = now
	touched := a.scope().Union(a.sent.rivals).Union(r.firstEntries(a.lists))
	return r.read(r.places(r.known.unknown.Intersect(touched)))
}

// readBackDone takes in a read that was made after the push.
func (r *attempter) readBackDone(now time.Time) {
	a := &r.attempt
	// A slow device gets as long a rest as its answer took.
	a.pause = max(min(2*a.pause, maxReread), firstReread, now.Sub(a.readAt))
	a.readAt = now.Add(a.pause)
	if a.readAt.After(a.deadline) {
		a.readAt = a.deadline
	}
	if !a.failure.Exists() {
		r.noteOmissions()
		r.resolveEmptiedEntries()
		a.seen = a.seen.Union(a.sent.writes.Intersect(r.ledger.PendingWrites).Like(r.known.config).Minus(r.known.unknown))
	}
}

// noteOmissions takes in which of the defaults that were sent the device has accepted, and does not show.
func (r *attempter) noteOmissions() {
	a := &r.attempt
	k := &r.known
	accepted := a.sent.writes.Union(a.sent.restores)
	readBack := accepted.Minus(a.verdicts.Leaves(accepted)).Minus(k.unknown).Outside(a.unread)
	if k.omitted.note(readBack, k.report.Config, k.report.Mirrors) {
		k.derive()
	}
}

// resolveEmptiedEntries counts an entry's removal as done if the device shows
// only defaults there now, as it does for a port that cannot be removed.
func (r *attempter) resolveEmptiedEntries() {
	a := &r.attempt
	k := &r.known
	var emptied []tree.Path
	for _, ed := range a.sent.edits {
		p := ed.Path
		if ed.Op != tree.Remove || p.AtValue() || k.unknown.Has(p) || a.verdicts.At(p).Exists() || !k.config.Contains(p) {
			continue
		}
		// An entry that never held more shows nothing by staying so.
		if !leafset.HoldsMore(k.config.At(p), nil, r.settings.Unset.has) && leafset.HoldsMore(a.before.config.At(p), nil, r.settings.Unset.has) {
			emptied = append(emptied, p)
		}
	}
	done := a.sent.deletes.Under(emptied)
	r.ledger.forget(done)
	r.ledger.PendingDeletes = r.ledger.PendingDeletes.Minus(done)
	k.withdrawn = k.withdrawn.Minus(done)
}

// unexplained returns what is outstanding, and has got no verdict in this attempt.
func (r *attempter) unexplained() leafset.Set {
	a := &r.attempt
	writes, withdrawals := r.outstanding()
	// A leaf that was applied may seem to have changed again since.
	doubted := a.covered.Intersect(r.known.unknown).Intersect(r.comparison.gap)
	return r.unjudgedWrites(writes.Union(doubted), a.verdicts).Union(unjudgedWithdrawals(withdrawals, a.verdicts))
}

func (r *attempter) isSettled() bool {
	return r.unexplained().Empty() && len(r.attempt.orderVerdicts.lacking(r.listsOutOfOrder())) == 0
}
