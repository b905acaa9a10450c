package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

const reasonUnreported = "the device does not report it"

// wake starts a goroutine to drive the device, if there is work and none does.
func (t *Target) wake() {
	if t.working || !t.hasWork() {
		return
	}
	t.working = true
	t.tasks.Go(func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		defer t.rest()
		for t.hasWork() {
			if t.status.up && t.duties.due() {
				t.catchUp()
			} else {
				t.run(t.queue[0])
			}
		}
	})
}

func (t *Target) hasWork() bool {
	return t.ctx.Err() == nil && t.status.known && (len(t.queue) > 0 || t.status.up && t.duties.due())
}

// rest ends a goroutine's turn at driving the device.
func (t *Target) rest() {
	t.working = false
	t.wake()
	t.idle.Broadcast()
}

// run takes the first change of the queue to its end, unless the target stops.
func (t *Target) run(c *change) {
	failure := t.awaitDecision(c)
	if failure == nil && !c.record.RolledBack && t.ctx.Err() == nil {
		failure = t.apply(c)
	}
	t.conclude(c, failure)
}

// conclude rolls c back if its failure calls for that, and finishes it.
func (t *Target) conclude(c *change, failure *fault.Error) {
	switch {
	case t.ctx.Err() != nil:
		return
	case failure == nil:
	case c.record.OnError == RollbackOnError:
		t.rollBack(c, failure)
	default:
		t.amend(c, func(r *Record) { r.fail(failure) })
	}
	t.finish(c)
}

func (r *Record) fail(cause *fault.Error) {
	r.ErrorTag, r.ErrorPath, r.ErrorMessage = cause.ErrorTag(), cause.Path, cause.Message()
}

// apply sends c to the device, and returns the first refusal.
func (t *Target) apply(c *change) *fault.Error {
	st := &t.status
	if c.record.Async || c.recovered { // accept has surveyed any other
		t.survey(c)
	}
	if c.record.Phase == Queued {
		t.amend(c, func(r *Record) { r.Phase = Applying })
		if err := t.saveOverwritten(c); err != nil {
			t.amend(c, func(r *Record) { r.OnError = RollbackOnError })
			return fault.From(err)
		}
	}
	c.marks = st.marksOn(c.touched())
	st.goal = c.after.intended
	st.remnants = union(st.remnants, c.dropping)
	st.restore = without(union(st.restore, c.restore), st.goal)

	touched, failure := t.push(t.plan(c), c.covered, c.record.OnError != ContinueOnError)
	c.sum = t.count(st.marksOn(touched))
	c.result = c.sum.result(touched)
	if failure == nil && c.sum.failed != nil {
		failure = fault.New(fault.Refused, "%s", c.sum.failed.Reason)
	}
	if failure != nil && c.sum.failed != nil {
		failure = failure.At(c.sum.failed.Path)
	}
	return failure
}

// saveOverwritten stores the system values that a queued change is about to overwrite.
func (t *Target) saveOverwritten(c *change) error {
	if c.saved == nil {
		t.saveSoon(true)
		return nil
	}
	if t.confirm != nil && t.confirm.Seq <= c.record.Seq {
		t.confirm = t.confirm.overwriting(c.saved)
	}
	return t.save(false, savedPair(c))
}

// flight is a push that the device has not answered.
type flight struct {
	leaves  *tree.Node
	refusal *fault.Error // the first
}

// push carries out p. It returns the leaves that it answers for, which are
// covered and the remnants that it drops, and the first refusal. Afterwards each
// of those leaves is applied or has a verdict.
func (t *Target) push(p plan, covered *tree.Node, stop bool) (*tree.Node, *fault.Error) {
	st := &t.status
	st.sift()
	p.dropping = tree.Pick.Of(p.dropping, st.remnants)
	f := &flight{leaves: union(covered, p.dropping)}
	if !st.up {
		st.owed = union(st.owed, covered)
		st.mark(f.leaves, Waiting, t.unreachable())
		st.sift()
		return f.leaves, nil
	}
	st.unmark(f.leaves)
	t.duties.flight = f
	t.publish()
	err := t.send(device.Push{Edits: st.edits(p, st.goal, st.remnants, st.restore), Stop: stop, Goal: st.goal})
	t.duties.flight = nil

	status, reason := Waiting, reasonUnreported
	switch {
	case err != nil:
		status, reason = Refused, refusalText(err)
		f.refusal = cmp.Or(f.refusal, fault.New(fault.Refused, "%s", reason))
	case p.dropping != nil:
		st.dropDefaults(p.dropping)
	}
	left := tree.Pick.Of(f.leaves, st.goal)
	if st.up {
		left, st.restore = st.unheld(left), tree.Unlike.Of(st.restore, st.configured)
	}
	st.owed = union(st.owed, left)
	st.markRest(union(left, tree.Pick.Of(p.dropping, st.remnants)), status, reason)
	st.sift()
	return f.leaves, f.refusal
}

func (t *Target) send(p device.Push) (err error) {
	if len(p.Edits) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(t.ctx, t.settings.ApplyTimeout)
	defer cancel()
	t.unlocked(func() { err = t.settings.Device.Apply(ctx, p) })
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("the device gave no answer within the apply timeout of %s", t.settings.ApplyTimeout)
	}
	return err
}

func refusalText(err error) string {
	if refusal, ok := errors.AsType[*device.Refusal](err); ok {
		return printable(refusal.Reason)
	}
	return printable(err.Error()) + ", so its state is unknown"
}

// dropDefaults counts a removal as done where the device shows the default in its place.
func (s *status) dropDefaults(dropping *tree.Node) {
	done := sieve(func(p tree.Path, in *tree.Leaves) bool {
		leaf := p.Last().Schema
		return leaf.Default.Exists() && leaf.Same(in[1].Value, leaf.Default) && !isMark(in[2])
	}, tree.Pick.Of(dropping, s.remnants), s.configured, s.verdicts)
	done.Walk(nil, func(p tree.Path, _ tree.Leaf) bool {
		s.remnants = tree.NewEditor().Remove(s.remnants, p)
		return true
	})
	s.sift()
}

// finish completes the first change of the queue, with its two events.
func (t *Target) finish(c *change) {
	if t.ctx.Err() != nil {
		return
	}
	was := c.record
	if was.RolledBack || was.ErrorMessage != "" && c.result == Success {
		c.result = Fail
	}
	t.logAttempt(&Attempt{
		SyncID: was.SyncID, Cause: was.Operation, Caller: was.Caller, AppTag: was.AppTag, Source: was.Source, Result: c.result,
	}, c.sum)
	t.amend(c, func(r *Record) {
		r.Phase, r.Completed, r.Result = Complete, t.feed.now(), Failed
		if r.ErrorMessage == "" {
			if r.Result, r.Warning = OK, t.warning(c); r.Warning != "" {
				r.Result = Warning
			}
		}
	})
	t.logCompleted(c.record)
	// Losing this write to a power cut only has the change finished again.
	t.saveSoon(true)
	if t.ctx.Err() != nil {
		c.record = was
		return
	}
	t.queue[0], t.queue = nil, t.queue[1:]
	if t.held != nil && !was.RolledBack {
		t.show(c)
	}
	t.held = nil
	t.publish()
	t.idle.Broadcast()
	if t.settings.Finished != nil {
		t.settings.Finished(c.record)
	}
}

// warning says why a change that nothing refused is not all applied, or returns "".
func (t *Target) warning(c *change) string {
	switch first := cmp.Or(c.sum.waiting, &Object{}); {
	case c.sum.unapplied == 1:
		return fmt.Sprintf("%s is waiting: %s", first.Path, first.Reason)
	case c.sum.unapplied > 1:
		return fmt.Sprintf("%s and %d more are waiting: %s", first.Path, c.sum.unapplied-1, first.Reason)
	case !t.status.up:
		return t.unreachable()
	}
	if path := c.maskedWrite(); path != nil {
		return path.String() + " is masked by the ephemeral overlay"
	}
	return ""
}
