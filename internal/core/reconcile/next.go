package reconcile

import (
	"slices"
	"time"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/device"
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
	// ForChange says that Push carries the open change.
	ForChange bool
	// NeedsRecord says that without Stored, a restart would not know whose values Push has replaced, or written.
	NeedsRecord bool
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
	// UndoesSince, if not 0, is the number of that commit's first change.
	UndoesSince uint64
}

// stillWanted returns the prunes that are not about to be undone.
func (u Upcoming) stillWanted(prunes []Prune) []Prune {
	if u.UndoesSince == 0 {
		return prunes
	}
	return slices.DeleteFunc(slices.Clone(prunes), func(p Prune) bool { return p.Seq >= u.UndoesSince })
}

// background is the state of the work that no change asks for.
type background struct {
	// returned says that the device had been away, which is an event even if it lacks nothing.
	returned bool
	// arrived says that hardware has come.
	arrived bool
	// isReady says that the device may take by now what it has refused.
	isReady bool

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
			r.spareExpiring(upcoming)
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

// spareExpiring takes out of a background attempt what belongs to a commit that has
// expired, or been cancelled, since the attempt began to read (G3).
func (r *Reconciler) spareExpiring(upcoming Upcoming) {
	a := &r.attempt
	if upcoming.UndoesSince == 0 || a.stage != preparing || r.open.isOpen {
		return
	}
	spared := upcoming.Interrupted
	a.covered = a.covered.Minus(spared)
	a.writes = a.writes.Minus(spared)
	a.withdrawals = a.withdrawals.Minus(spared)
	a.prunes = upcoming.stillWanted(a.prunes)
	r.chooseLists(slices.DeleteFunc(slices.Clone(a.lists), spared.Has))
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
		r.catchUp(upcoming)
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

// Postpone says that the next step has had to wait, so that what was read for it may be out of date.
func (r *Reconciler) Postpone() {
	if r.attempt.stage == preparing {
		r.attempt.hasRead = false
		r.doubtScope()
	}
}
