package reconcile

import (
	"time"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A read that leaves something unknown is made again after minReadPause. The pause doubles.
const (
	minReadPause = time.Second
	maxReadPause = 30 * time.Second
	// readSpacing is the least rest that a device gets between two reads that no change asked for.
	readSpacing = 50 * time.Millisecond
	// retrySpacing is the same between two pushes.
	retrySpacing = time.Second
)

// A Step is what the caller is to do next: a Read or a Push, of which it then
// tells by ReadDone or PushDone, or else nothing until the next event.
type Step struct {
	Read *device.Query
	// Push may be sent only once Stored is durable.
	Push *device.Push
	// ForChange says that Push carries the open change, and TakesTheirs that it overwrites or removes others' values later.
	ForChange, TakesTheirs bool
	// Wake, if set, is when to call Next again at the latest.
	Wake time.Time
}

type stepKind uint8

const (
	noStep stepKind = iota
	readStep
	pushStep
)

// Upcoming tells of the change that waits to begin, if any.
type Upcoming struct {
	Exists bool
	// Interrupted has its leaves, if a crash interrupted it, and those of a commit that is about to be undone. They are left to it.
	Interrupted leafset.Set
}

// background is the state of the work that no change asks for.
type background struct {
	// returned says that the device had been away, which is an event even if it lacks nothing.
	returned bool
	// arrived says that hardware has come.
	arrived bool

	readBegan, restUntil, rereadAt time.Time
	readPause                      time.Duration
	retryAt                        time.Time
	repairs                        repairs
}

func (b *background) connected(returned bool) {
	*b = background{returned: b.returned || returned, repairs: b.repairs}
}

// Next compares what is wanted with what is known, and returns what to do about it.
func (r *Reconciler) Next(now time.Time, upcoming Upcoming) Step {
	for {
		r.review()
		var step Step
		switch {
		case r.waitsFor != noStep:
			return Step{}
		case r.attempt.stage != idle:
			if step = r.advance(now); r.attempt.stage == idle {
				continue
			}
		case r.known.link.Up:
			if step = r.backgroundWork(now, upcoming); r.attempt.stage != idle {
				continue
			}
		}
		return step
	}
}

// review takes in all that has happened since the last one.
func (r *Reconciler) review() {
	before := r.ledger.Verdicts
	r.compare()
	if r.attempt.stage == idle && !r.known.justConnected && !r.background.arrived {
		appliedLate := false
		tree.DiffLeaves(before.Tree(), r.ledger.Verdicts.Tree(), func(_ tree.Path, c tree.LeafChange) {
			appliedLate = appliedLate || (status.Of(c.Old).Cause.Status() == status.Waiting && !c.New.Exists())
		})
		if appliedLate {
			r.find(Finding{Cause: causeAppliedLate, Tally: Tally{}.among(leafset.Set{})})
		}
	}
	r.markDrift(r.attempt.lists)
}

// backgroundWork returns a read, starts an attempt, or says when there will be either to do.
func (r *Reconciler) backgroundWork(now time.Time, upcoming Upcoming) Step {
	b := &r.background
	var wake time.Time
	if doubts, due := r.doubts(upcoming); !doubts.Empty() {
		if !now.Before(due) {
			b.readBegan = now
			r.known.hasNews = false
			r.known.invalidate(doubts)
			return r.read(r.places(doubts))
		}
		wake = due
	}
	switch {
	case r.open.isOpen:
	case r.known.justConnected:
		r.catchUp(upcoming.Interrupted)
	default:
		if wake = Earlier(wake, r.sendPending(now, upcoming)); r.attempt.stage == idle {
			wake = Earlier(wake, r.repair(now, upcoming.Interrupted))
		}
	}
	return Step{Wake: wake}
}

// Earlier returns the first of two times, either of which may be none.
func Earlier(a, b time.Time) time.Time {
	if a.IsZero() || (!b.IsZero() && b.Before(a)) {
		return b
	}
	return a
}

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

// Postpone says that the next step has had to wait, so that what was read for it may be out of date.
func (r *Reconciler) Postpone() {
	if r.attempt.stage == preparing {
		r.attempt.hasRead = false
		r.doubtScope()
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
	a.unread = k.endRead(r.asked)
	switch a.stage {
	case preparing:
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

// believeMirrors takes a mirror as proof of a write where the configuration cannot be read.
func (r *account) believeMirrors(unread []tree.Path) {
	l := &r.ledger
	k := &r.known
	mirrored := l.PendingWrites.Under(unread).Like(l.Sent.Tree()).Like(k.report.Mirrors).Like(k.effective)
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
		k.unknown = k.unknown.Intersect(leafset.Of(r.dispatched)).Union(k.unknown.Intersect(r.comparison.pending))
	}
	if len(r.attempt.unread) == 0 && r.comparison.pending.Outside(k.report.Complete).Empty() {
		b.readPause = 0
		b.rereadAt = b.restUntil
	} else {
		b.readPause = min(max(2*b.readPause, minReadPause), maxReadPause)
		b.rereadAt = now.Add(b.readPause)
	}

	// What could not be read before, and now has been, gets what it was due then.
	known := func(p tree.Path, _ status.Verdict) bool { return !k.unknown.Has(p) }
	checked := withCause(l.Verdicts, status.Unchecked).Filter(known)
	l.PendingWrites = l.PendingWrites.Union(checked.Leaves(r.comparison.gap).Minus(leafset.Of(k.config)))
	unblocked := withCause(l.Verdicts, status.Unreadable, status.InDoubt).Filter(known)
	l.Verdicts = l.Verdicts.Minus(checked).Minus(unblocked)
	// An entry is not tried again while something in it has failed for another reason.
	l.Verdicts = l.Verdicts.Merge(unblocked.Filter(func(p tree.Path, _ status.Verdict) bool {
		return leafset.IsStructural(p) && l.Verdicts.Tree().Contains(leafset.EntryOf(p))
	}))
	for _, list := range l.Orders.where(func(v status.Verdict) bool { return v.Cause == status.Unreadable }) {
		if !k.unknown.Has(list) {
			l.Orders = l.Orders.with([]tree.Path{list}, status.Verdict{})
		}
	}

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

// catchUp starts to send a device that has just connected what it lacks. Where
// it holds another value than was applied before, that is drift.
func (r *Reconciler) catchUp(spared leafset.Set) {
	b := &r.background
	k := &r.known
	l := &r.ledger
	lacking := r.comparison.gap.Minus(leafset.Of(k.config)).Minus(k.unknown)
	lacking = lacking.Union(r.lostToDefaults(lacking))
	l.PendingWrites = l.PendingWrites.Union(lacking)
	l.Verdicts = l.Verdicts.Minus(l.Verdicts.Within(lacking).Filter(func(_ tree.Path, v status.Verdict) bool { return isAboutDrift(v.Cause) }))

	// The device has these already, and sending them again would change nothing.
	taken := withCause(l.Verdicts, status.NotInEffect, status.Substituted).Leaves(l.PendingWrites).Filter(func(p tree.Path, _ schema.Value) bool {
		return k.config.Contains(leafset.DataPath(p)) && (l.Superseded.Has(p) || leafset.Of(k.config).Holds(p, leafset.ValueAt(r.dispatched, p)))
	})
	writes := l.PendingWrites.Minus(taken).Minus(spared)
	a := attempt{
		purpose: forCatchUp, cause: causeReconnect, announce: b.returned,
		covered: writes.Union(taken), writes: writes, withdrawals: l.PendingDeletes.Union(l.Restores).Minus(spared),
		prunes: l.Prunes,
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
		return isValue(p, schema.Value{}) && isDefault(p, k.config.LeafAt(p))
	})
	if atDefault.Empty() {
		return atDefault
	}
	lost := lacking.Minus(l.PendingWrites)
	kept := leafset.Of(r.dispatched).Like(k.config).Filter(func(p tree.Path, v schema.Value) bool {
		return isValue(p, v) && !isUnset(p.Last().Schema, v)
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
	a := attempt{purpose: forCatchUp, cause: causeRetry, prunes: l.Prunes}
	if b.arrived {
		a.cause = causeHardwareArrived
		b.retryAt = time.Time{}
		b.arrived = false
	}
	if upcoming.Interrupted.Empty() {
		a.lists = l.Orders.unjudged()
	}
	a.writes = r.comparison.unsentWrites(l, r.known.effective).Minus(upcoming.Interrupted)
	a.withdrawals = r.comparison.unsentWithdrawals(l).Minus(upcoming.Interrupted)
	a.covered = a.writes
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
