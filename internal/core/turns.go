package core

import (
	"cmp"
	"time"

	"github.com/opstate/opstate/internal/core/admission"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/intent"
	"github.com/opstate/opstate/internal/core/lifecycle"
	"github.com/opstate/opstate/internal/fault"
)

// A turn is a write's place at the front of the line. While it lasts, no other client writes (G7).
type turn struct {
	*runner
	ticket admission.Ticket
	// shown says that the log has shown it as waiting.
	shown bool
}

// takeTurn waits until a write is first in line, and with drain, until the queue is empty.
// sub is what the log shows of it meanwhile (G5). Unless it fails, end must follow.
func (r *runner) takeTurn(sub lifecycle.Submission, drain bool) (*turn, error) {
	if err := cmp.Or(r.stopped(), r.state.CheckRoom(sub)); err != nil {
		return nil, err
	}
	if drain && r.heldByStore != nil && len(r.state.Intent.Queue) > 0 {
		// The queue will not drain until the store is mended.
		return nil, r.heldByStore
	}
	line := &r.state.Admission
	t := &turn{runner: r, ticket: line.Join(sub.Caller.Session)}
	if line.First() == t.ticket && r.state.MayProceed(drain) {
		return t, nil
	}
	t.show(sub)
	if line.First() != t.ticket {
		first := make(chan struct{})
		r.turns[t.ticket] = first
		r.mu.Unlock()
		select {
		case <-first:
		case <-r.ctx.Done():
		}
		r.mu.Lock()
	}
	r.await(func() bool { return r.state.MayProceed(drain) })
	if err := cmp.Or(r.stopped(), line.CheckFirst()); err != nil {
		t.end()
		return nil, err
	}
	return t, nil
}

// show has the log show the write as queued, until it is stored or its turn ends.
func (t *turn) show(sub lifecycle.Submission) {
	if !t.shown {
		t.shown = true
		t.state.Admission.Show(t.ticket, t.state.Waiting(sub, time.Now()))
		t.publish()
	}
}

// end lets the next write have its turn.
func (t *turn) end() {
	line := &t.state.Admission
	line.Leave(t.ticket)
	delete(t.turns, t.ticket)
	if next, waits := t.turns[line.First()]; waits {
		delete(t.turns, line.First())
		close(next)
	}
	if t.shown || t.state.WaitsForLine() {
		t.react()
	}
}

// A request is a submission, and how to make its change once its turn has come.
type request struct {
	lifecycle.Submission
	build func() (*intent.Change, error)
	// drain says that it waits for the queue even if it is async.
	drain bool
}

func newRequest(operation string, o change.Options, id change.Identity, build func() (*intent.Change, error)) request {
	if o.SyncID == "" {
		o.SyncID = change.NewID()
	}
	return request{Submission: lifecycle.Submission{Options: o, Identity: id, Operation: operation}, build: build}
}

// submit takes a request from the line to its reply. If its change stays
// part of intended, then, if set, is called before the turn ends.
func (r *runner) submit(req request, then func()) (change.Outcome, error) {
	if req.DryRun {
		return r.dryRun(req)
	}
	t, c, first, err := r.admit(req)
	switch {
	case err != nil:
		return change.Outcome{}, err
	case first != nil:
		return r.repeat(first, req.Async)
	}
	defer t.end()
	out, err := t.apply(c, req.Submission)
	if then != nil && (err == nil || fault.Is(err, fault.Refused)) {
		then()
	}
	return out, err
}

// admit waits for a request's turn, and builds and validates its change.
// If the request was made before, it returns only the record of that.
func (r *runner) admit(req request) (t *turn, c *intent.Change, first *change.Record, err error) {
	if first, err = r.precheck(req); first != nil || err != nil {
		return nil, nil, first, err
	}
	if t, err = r.takeTurn(req.Submission, req.drain || !req.Async); err != nil {
		return nil, nil, nil, err
	}
	// Much may have happened while it waited.
	if first, err = r.precheck(req); first == nil && err == nil {
		if c, err = r.evaluate(req); err == nil {
			return t, c, nil, nil
		}
	}
	t.end()
	return nil, nil, first, err
}

func (r *runner) precheck(req request) (first *change.Record, err error) {
	if err := cmp.Or(r.stopped(), admission.CheckLabels(req.Options), r.arbitrate(req.Election, req.DryRun)); err != nil {
		return nil, err
	}
	return r.state.Precheck(req.Submission, time.Now())
}

func (r *runner) evaluate(req request) (*intent.Change, error) {
	c, err := req.build()
	if err != nil {
		return nil, err
	}
	return c, r.state.Evaluate(c)
}

func (r *runner) dryRun(req request) (change.Outcome, error) {
	r.await(func() bool { return r.state.MayProceed(false) })
	if _, err := r.precheck(req); err != nil {
		return change.Outcome{}, err
	}
	c, err := r.evaluate(req)
	if err != nil {
		return change.Outcome{}, err
	}
	return change.Outcome{Result: change.ResultOK, Plan: r.state.Preview(c, req.Submission)}, nil
}

// accept stores a valid change. If the store fails, nothing has changed.
func (t *turn) accept(c *intent.Change, sub lifecycle.Submission) (lifecycle.Step, error) {
	step, err := t.commit(func(s *lifecycle.State) error {
		s.Admission.Show(t.ticket, nil)
		s.Accept(c, sub, time.Now())
		return nil
	})
	if err == nil {
		t.shown = false
	}
	return step, err
}

// apply accepts a valid change, and unless it is async, waits for it to complete.
func (t *turn) apply(c *intent.Change, sub lifecycle.Submission) (change.Outcome, error) {
	step, err := t.accept(c, sub)
	if err != nil {
		return change.Outcome{}, err
	}
	if sub.Async {
		t.delegate(step)
		return change.Outcome{SyncID: sub.SyncID, Result: change.ResultAccepted}, nil
	}
	// The caller has nothing else to do, so its own goroutine drives the device.
	for needsDevice(step) && t.state.Log.Find(sub.SyncID) == nil {
		step = t.perform(step)
	}
	t.delegate(step)
	return t.outcome(c.Record)
}

// repeat answers a request that was made before.
func (r *runner) repeat(first *change.Record, async bool) (change.Outcome, error) {
	if async {
		return change.Outcome{SyncID: first.SyncID, Result: change.ResultAccepted}, nil
	}
	return r.outcome(first)
}

// outcome waits for a change to complete, and returns the reply to it.
func (r *runner) outcome(record *change.Record) (change.Outcome, error) {
	// Only what has been published is known to be stored.
	isPublished := func() bool {
		completed := r.feed.Snapshot().Completed
		if len(completed) == 0 || completed[len(completed)-1].Seq < record.Seq {
			return false
		}
		if completed[0].Seq <= record.Seq {
			record = completed[record.Seq-completed[0].Seq]
		}
		return record.Phase == change.Complete
	}
	isUnstored := func() bool { return r.storeFault != nil && r.state.Log.Find(record.SyncID) != nil }
	r.await(func() bool { return isPublished() || isUnstored() })
	switch {
	case isPublished():
		return record.Outcome()
	case r.stopped() != nil:
		return change.Outcome{SyncID: record.SyncID}, fault.From(r.stopped()).
			WithFix("the change is stored and will be finished: look for its sync-id, %s", record.SyncID)
	default:
		return change.Outcome{SyncID: record.SyncID}, fault.New(fault.Unavailable, "the change has no outcome yet, because the store failed: %s", r.storeFault.Problem).
			WithFix("it gets one when the store works again: look for its sync-id, %s", record.SyncID)
	}
}

func (r *runner) arbitrate(claim *change.Election, dryRun bool) error {
	trial := r.state.Admission
	if elected, err := trial.Arbitrate(claim); !elected || dryRun {
		return err
	}
	return r.store(func(s *lifecycle.State) error {
		s.Admission = trial
		return nil
	})
}

// store is commit for an event that is no change.
func (r *runner) store(tell func(*lifecycle.State) error) error {
	step, err := r.commit(tell)
	r.delegate(step)
	return err
}
