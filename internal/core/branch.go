package core

import (
	"cmp"
	"context"

	"github.com/opstate/opstate/internal/core/admission"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/intent"
	"github.com/opstate/opstate/internal/core/lifecycle"
	"github.com/opstate/opstate/internal/core/txn"
	"github.com/opstate/opstate/internal/fault"
)

// A Part is one target's request in a transaction across targets.
type Part struct {
	change.Request
	Transaction txn.Ref
	// Whole digests the requests of all its targets.
	Whole string
}

// A Branch is one target's part of a transaction. It has the target's turn
// from Prepare until Commit, Abort or Abandon, one of which must follow.
type Branch struct {
	*runner
	ref        txn.Ref
	submission lifecycle.Submission
	// turn is nil once it has ended, and from the start for a dry run or a repeat.
	turn     *turn
	change   *intent.Change
	stored   bool
	repeated bool

	result change.Outcome
	err    error
}

// Prepare waits for the target's turn, and validates its part.
func (t *Target) Prepare(p Part) (*Branch, error) {
	if len(p.Candidate) > 0 || p.Confirm != nil {
		return nil, fault.New(fault.Invalid, "a transaction writes only to running and ephemeral, and is not confirmed later")
	}
	id := admission.Identify("transaction "+p.Transaction.Leader, p.Request, p.Whole)
	req := newRequest(change.OpTransaction, p.Options, id, func() (*intent.Change, error) {
		return intent.Edit(change.OpTransaction, p.Request), nil
	})
	req.Transaction = p.Transaction
	req.drain = true

	t.mu.Lock()
	defer t.mu.Unlock()
	b := &Branch{runner: t.runner, ref: p.Transaction, submission: req.Submission}
	if p.DryRun {
		b.result, b.err = t.dryRun(req)
		return b, b.err
	}
	turn, c, first, err := t.admit(req)
	switch {
	case err != nil:
		return nil, err
	case first != nil:
		b.repeated = true
		b.result, b.err = t.repeat(first, p.Async)
	default:
		b.turn = turn
		b.change = c
		t.state.Prepare(b.ref)
		t.state.Admission.Claim(datastore.Running)
		// It holds up this target for as long as it waits for the turns of the others (G5).
		turn.show(req.Submission)
	}
	return b, nil
}

// Repeated reports whether the target has had this request before.
func (b *Branch) Repeated() bool { return b.repeated }

// Store stores the change, if that is not done yet. The device is sent it from then on.
func (b *Branch) Store() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.turn == nil || b.stored {
		return nil
	}
	step, err := b.turn.accept(b.change, b.submission)
	b.stored = err == nil
	b.delegate(step)
	return err
}

// Apply stores the change, and waits for the device. It fails unless all of the change is applied.
func (b *Branch) Apply() error {
	if err := b.Store(); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	var against error
	b.await(func() (tried bool) {
		tried, against = b.state.Vote(b.ref)
		return tried || b.turn == nil
	})
	if against != nil {
		return against
	}
	return b.stopped()
}

// Commit ends a branch whose Apply succeeded. The leader's goes first, and is the decision.
func (b *Branch) Commit() (change.Outcome, error) {
	return b.end(func() {
		decide := func(s *lifecycle.State) error {
			s.Decide(b.ref, nil)
			return nil
		}
		if b.ref.Leader != b.settings.Name {
			b.state.Decide(b.ref, nil)
		} else if err := b.store(decide); err != nil {
			b.state.Decide(b.ref, fault.From(err))
		}
	})
}

// Abort ends a branch by restoring the target. One that has stored nothing needs no cause.
func (b *Branch) Abort(cause *fault.Error) (change.Outcome, error) {
	cause = cmp.Or(cause, fault.New(fault.Refused, "the transaction was aborted"))
	return b.end(func() { b.state.Decide(b.ref, cause) })
}

// Abandon ends a branch whose coordinator is gone, as its leader has decided.
func (b *Branch) Abandon() {
	_, _ = b.end(func() { b.state.Abandon(b.ref) }) // nobody is left to hear the outcome
}

func (b *Branch) end(decide func()) (change.Outcome, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	turn := b.turn
	if turn == nil {
		return b.result, b.err
	}
	b.turn = nil
	if b.stored {
		decide()
	}
	b.state.Prepare(txn.Ref{})
	b.react()
	if b.stored {
		b.result, b.err = b.outcome(b.change.Record)
	}
	turn.end()
	return b.result, b.err
}

// Committed reports whether a transaction that this target leads has committed. While that is open it waits.
func (t *Target) Committed(_ context.Context, ref txn.Ref) (bool, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var committed bool
	t.await(func() (known bool) {
		committed, known = t.state.Committed(ref)
		return known
	})
	return committed, t.stopped()
}

// Settle ends the transaction that the target is in doubt of, if leader led it, by that leader's stored decisions (G6).
// It reports whether there was one.
func (t *Target) Settle(leader string, decisions txn.Decisions) (bool, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, ref, inDoubt := t.state.Doubt()
	if !inDoubt || ref.Leader != leader {
		return false, t.stopped()
	}
	return true, t.store(func(s *lifecycle.State) error {
		s.Learn(ref, decisions.Committed(ref, nil))
		return nil
	})
}
