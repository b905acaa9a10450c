package lifecycle

import (
	"cmp"
	"fmt"
	"time"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/intent"
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/reconcile"
	"github.com/opstate/opstate/internal/fault"
)

// A stage is how far the first change of the queue has come.
type stage uint8

const (
	notBegun stage = iota
	applying
	awaitingDecision // of its transaction
	undoing
	ended
)

// head is the first change of the queue, as far as that is not stored.
type head struct {
	stage stage
	// applied is how its attempt went.
	applied reconcile.Progress
	// storeFault is why it could not be sent, if the store has failed.
	storeFault *fault.Error
	// interrupted has its leaves, if a crash interrupted it, once that has been asked.
	interrupted leafset.Set

	branch branch
}

func impactOf(c *intent.Change) reconcile.Impact {
	r := c.Record
	paths := c.Paths()
	im := reconcile.Impact{
		Seq: r.Seq, Intended: c.After.Intended, Covered: c.Covered(),
		Cleared: paths.Cleared, Subtrees: paths.Subtrees, Moved: paths.Moved, Placing: c.Placing(),
		Restore: c.Restore, Undoes: r.Undoes,
		Prune: r.Prune, Adopts: r.Adopts, Stop: r.OnError != change.ContinueOnError,
	}
	if r.OnError == change.StopOnError && len(c.Running) > 1 {
		for _, ed := range c.Running {
			im.Sequence = append(im.Sequence, ed.Path)
		}
	}
	return im
}

func (s *pipeline) upcoming(now time.Time) reconcile.Upcoming {
	// No catch-up or repair is to send a commit that is about to be undone (G3).
	expiring := s.Intent.Expiring(now)
	if len(s.Intent.Queue) == 0 || s.head.stage != notBegun {
		return reconcile.Upcoming{Interrupted: expiring.Leaves, UndoesSince: expiring.Since}
	}
	c := s.Intent.Queue[0]
	if c.Recovered && c.Record.Phase == change.Applying && !c.Record.Early && s.head.interrupted.Empty() {
		s.head.interrupted = leafset.Differing(c.Before.Intended, c.After.Intended).Union(c.Covered()).Union(c.Saved.Values).Union(c.Restore.Values)
	}
	return reconcile.Upcoming{Exists: !s.head.branch.inDoubt, Interrupted: s.head.interrupted.Union(expiring.Leaves), UndoesSince: expiring.Since}
}

// followHead copies to the first change what has to be stored before it is sent.
func (s *pipeline) followHead() {
	if s.head.stage != applying {
		return
	}
	c := s.Intent.Queue[0]
	p := s.Device.Progress()
	if s.Held != nil && s.Held.Touched != p.Touched.Tree() {
		s.Held = &change.Held{Intended: s.Held.Intended, Effective: s.Held.Effective, Touched: p.Touched.Tree()}
	}
	if c.Record.Unsent != p.Sent && p.Saved == s.head.applied.Saved {
		return
	}
	s.head.applied.Saved = p.Saved
	s.Intent.Amend(0, func(c *intent.Change) {
		c.Record.Unsent = !p.Sent
		// What it found before a crash is what was there first.
		c.Saved = c.Saved.Else(p.Saved)
	})
}

// advanceHead takes the first change one stage on, or says what that waits for.
func (s *pipeline) advanceHead(now time.Time) (step Step, moved bool) {
	h := &s.head
	switch h.stage {
	case notBegun:
		return s.begin(now)
	case applying:
		if p := s.Device.Progress(); p.Done {
			h.applied = p
			s.conclude()
			return Step{}, true
		}
	case awaitingDecision:
		if step, decided := s.learnDecision(now); !decided {
			return step, false
		}
		return Step{}, s.endBranch()
	case undoing:
		if p := s.Device.Progress(); p.Done {
			s.reportRollback(p)
			return Step{}, true
		}
	case ended:
		return Step{Complete: true}, false
	}
	return Step{}, false
}

func (s *pipeline) begin(now time.Time) (step Step, moved bool) {
	h := &s.head
	c := s.Intent.Queue[0]
	r := c.Record
	if s.Intent.HasExpired(now) {
		s.Intent.WithdrawExpired()
		s.show(r)
		return Step{}, true
	}
	if r.RolledBack && r.Phase == change.Queued {
		h.stage = ended
		return Step{}, true
	}
	if r.Leader != "" && c.Recovered && !r.RolledBack && !r.Committed {
		h.branch.abandoned = true
		if step, decided := s.learnDecision(now); !decided {
			return step, false
		}
		s.resumeBranch()
		return Step{}, true
	}
	if !s.Device.Ready() {
		return Step{}, false
	}
	if r.RolledBack {
		s.Device.Reopen(h.interrupted, c.Saved)
		h.stage = undoing
		return Step{}, true
	}
	if s.Held != nil {
		s.Held = &change.Held{Intended: s.Held.Intended, Effective: s.Device.Effective()}
	}
	im := impactOf(c)
	if r.Early {
		// Dispatched has had it since the start, and a later start may have overtaken it.
		im.Intended = s.Intent.Dispatched().Intended
		im.Covered = im.Covered.ValuesIn(im.Intended)
		im.Withdrawn = leafset.Removed(c.Before.Intended, c.After.Intended)
	}
	s.Device.Begin(im)
	s.Intent.Amend(0, func(c *intent.Change) {
		c.Record.Phase = change.Applying
		c.Record.Unsent = true
	})
	h.stage = applying
	return Step{}, true
}

// NotSent says that a Push was not sent, because the store has failed.
func (s *pipeline) NotSent(now time.Time, cause error) {
	s.head.storeFault = fault.From(cause)
	s.Device.PushDone(now, fmt.Errorf("%w, because the store failed", reconcile.ErrNotSent))
}

// failure returns why the first change has failed, if it has.
func (s *pipeline) failure() *fault.Error {
	c := s.Intent.Queue[0]
	p := s.head.applied
	if failure := cmp.Or(s.head.storeFault, p.Refusal); failure != nil {
		return failure
	}
	// It was accepted on the word that the device was there.
	needsDevice := c.Record.OnError == change.RollbackOnError && !c.Record.Async && !c.Recovered
	if needsDevice && !p.Reached && (p.Tally.Unapplied > 0 || !p.Sent) {
		return fault.New(fault.Refused, "%s", s.Device.Unreachable())
	}
	return nil
}

// conclude acts on how the first change's attempt went.
func (s *pipeline) conclude() {
	h := &s.head
	r := s.Intent.Queue[0].Record
	failure := s.failure()
	switch {
	case r.Leader != "" && !r.Committed:
		h.stage = awaitingDecision
	case failure == nil:
		h.stage = ended
	case r.OnError == change.RollbackOnError || h.storeFault != nil:
		s.rollBack(failure)
	default:
		s.Intent.Amend(0, func(c *intent.Change) { c.Record.Fail(failure) })
		h.stage = ended
	}
}

// stopIfExpired rolls the first change back if its commit has expired while it waited to be sent, as for a read (G3).
func (s *pipeline) stopIfExpired(now time.Time) {
	if s.head.stage != applying || !s.Device.IsPreparing() || !s.Intent.HasExpired(now) {
		return
	}
	s.Intent.WithdrawExpired()
	s.show(s.Intent.Queue[0].Record)
	s.Device.RollBack()
	s.head.stage = undoing
}

// rollBack restores intended, and then the device.
func (s *pipeline) rollBack(cause *fault.Error) {
	s.withdrawHead(cause)
	s.Device.RollBack()
	s.head.stage = undoing
}

func (s *pipeline) withdrawHead(cause *fault.Error) {
	s.Intent.RollBack(cause, &s.Device)
	if s.Held == nil {
		s.show(s.Intent.Queue[0].Record)
	}
}
