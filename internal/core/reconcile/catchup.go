package reconcile

import (
	"time"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// catchUp starts to send a device that has just connected what it lacks. Where
// it holds another value than was applied before, that is drift.
func (r *Reconciler) catchUp(upcoming Upcoming) {
	spared := upcoming.Interrupted
	b := &r.background
	k := &r.known
	l := &r.ledger
	lacking := r.comparison.gap.Minus(leafset.Of(k.config)).Minus(k.unknown)
	// So is another case of the same choice.
	lacking = lacking.Minus(leafset.Of(k.config).Rivals(lacking.Tree()))
	lacking = lacking.Union(r.lostToDefaults(lacking))
	firstWrites := l.notOnTheirWay(l.PendingWrites)
	l.PendingWrites = l.PendingWrites.Union(lacking)
	l.Verdicts = l.Verdicts.Minus(l.Verdicts.Within(lacking).Filter(func(_ tree.Path, v status.Verdict) bool { return isAboutDrift(v.Cause) }))

	// The device has these already, and sending them again would change nothing.
	taken := withCause(l.Verdicts, status.NotInEffect, status.Substituted).Leaves(l.PendingWrites).Filter(func(p tree.Path, _ schema.Value) bool {
		return k.config.Contains(leafset.DataPath(p)) && (l.Superseded.Has(p) || leafset.Of(k.config).Holds(p, leafset.ValueAt(r.dispatched, p)))
	})
	writes := l.PendingWrites.Minus(taken).Minus(spared)
	// What had failed is tried again, also where that has to wait for an interrupted change.
	l.Verdicts = l.Verdicts.Minus(withCause(l.Verdicts, status.Refused, status.Unreported, status.Lingering).Within(spared.Intersect(l.PendingWrites)))
	a := attempt{
		purpose: forCatchUp, cause: causeReconnect, announce: b.returned,
		covered: writes.Union(taken), writes: writes, withdrawals: l.PendingDeletes.Union(l.Restores).Minus(spared),
		firstWrites: firstWrites, prunes: upcoming.stillWanted(l.Prunes),
	}
	for _, list := range l.Orders.where(func(v status.Verdict) bool { return !v.Exists() || !isAboutDrift(v.Cause) }) {
		if !spared.Has(list) {
			a.lists = append(a.lists, list)
		}
	}
	r.known.justConnected = false
	b.returned = false
	b.arrived = false
	r.start(a)
}

// lostToDefaults returns the leaves that show their default on a device that seems to have restarted
// without its configuration. Some devices show the default of a leaf that is not set, so those are absent too.
func (r *account) lostToDefaults(lacking leafset.Set) leafset.Set {
	k := &r.known
	l := &r.ledger
	if k.settings.Traits.Exact {
		return leafset.Set{}
	}
	differing := r.comparison.gap.Minus(l.PendingWrites).Minus(k.unknown)
	atDefault := differing.Minus(l.Verdicts.Leaves(differing)).Filter(func(p tree.Path, _ schema.Value) bool {
		return isValue(p, schema.Value{}) && r.settings.Unset.isShown(p, k.config.LeafAt(p))
	})
	if atDefault.Empty() {
		return atDefault
	}
	lost := lacking.Minus(l.PendingWrites)
	kept := leafset.Of(r.dispatched).Like(k.config).Filter(func(p tree.Path, v schema.Value) bool {
		return isValue(p, v) && !r.settings.Unset.has(p.Last().Schema, v)
	})
	if lost.Minus(l.Verdicts.Leaves(lost)).Empty() && !kept.Empty() {
		// Nothing else is missing, so someone has set these.
		return leafset.Set{}
	}
	return atDefault
}

// sendPending starts to send what is pending and has no verdict, or returns when it will.
func (r *Reconciler) sendPending(now time.Time, upcoming Upcoming) (wake time.Time) {
	b := &r.background
	l := &r.ledger
	a := attempt{purpose: forCatchUp, cause: causeRetry, prunes: upcoming.stillWanted(l.Prunes)}
	if b.arrived {
		a.cause = causeHardwareArrived
		b.retryAt = time.Time{}
		b.arrived = false
	}
	if b.isReady {
		// With no verdict, they are sent again, as after a reconnection.
		b.isReady = false
		l.Verdicts = l.Verdicts.Minus(withCause(l.Verdicts, status.Refused).Within(r.comparison.pending))
		l.Orders = l.Orders.with(l.Orders.where(func(v status.Verdict) bool { return v.Cause == status.Refused }), status.Verdict{})
		b.retryAt = time.Time{}
	}
	if upcoming.Interrupted.Empty() {
		a.lists = l.Orders.unjudged()
	}
	a.writes = r.comparison.unsentWrites(l, r.known.effective).Minus(upcoming.Interrupted)
	a.withdrawals = r.comparison.unsentWithdrawals(l).Minus(upcoming.Interrupted)
	a.covered = a.writes
	a.firstWrites = l.notOnTheirWay(a.writes)
	if a.scope().Empty() && len(a.lists) == 0 && len(a.prunes) == 0 {
		return time.Time{}
	}
	if now.Before(b.retryAt) {
		return b.retryAt
	}
	b.retryAt = now.Add(retrySpacing)
	if a.scope().Empty() && len(a.lists) == 0 {
		// A prune that cannot be read is tried as seldom as any other read.
		b.retryAt = now.Add(maxReadPause)
	}
	r.start(a)
	return time.Time{}
}
