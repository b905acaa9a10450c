package core

import (
	"cmp"
	"context"
	"time"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/intent"
	"github.com/opstate/opstate/internal/core/lifecycle"
	"github.com/opstate/opstate/internal/fault"
)

// Lock keeps all but the caller's session from writing to running (and the overlay
// on it), the candidate or startup, in every protocol.
func (t *Target) Lock(ds datastore.Name, caller change.Caller) error {
	return t.note(func(s *lifecycle.State) error { return s.Lock(ds, caller, time.Now()) })
}

// Unlock releases a session's lock. The candidate's edits go with it.
func (t *Target) Unlock(ds datastore.Name, session uint32) error {
	return t.note(func(s *lifecycle.State) error { return s.Unlock(ds, session) })
}

// EndSession releases a session's locks, and undoes its confirmed commit unless that persists.
func (t *Target) EndSession(session uint32) {
	t.event(func() { t.state.EndSession(session, time.Now()) })
}

// note is event for one that may be refused, and that need not be stored.
func (t *Target) note(tell func(*lifecycle.State) error) error {
	var err error
	t.event(func() { err = tell(&t.state) })
	return cmp.Or(err, t.stopped())
}

// Arbitrate refuses a claim that a higher one has beaten, and remembers any other. Nil is no claim.
func (t *Target) Arbitrate(claim *change.Election) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.arbitrate(claim, false)
}

// Confirm keeps the pending commit.
func (t *Target) Confirm(caller change.Caller, id string) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.store(func(s *lifecycle.State) error {
		err := s.CheckCanKeep(caller, id, time.Now())
		s.Intent.Commit = nil
		return err
	})
}

// Extend restarts the pending commit's timer.
func (t *Target) Extend(caller change.Caller, id string, timeout time.Duration) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.store(func(s *lifecycle.State) error {
		if err := s.CheckCanKeep(caller, id, time.Now()); err != nil {
			return err
		}
		if timeout <= 0 {
			return fault.New(fault.Invalid, "the rollback duration must be positive")
		}
		s.Intent.SetDeadline(time.Now().Add(timeout))
		return nil
	})
}

// Cancel undoes the pending commit now, as a change.
func (t *Target) Cancel(_ context.Context, caller change.Caller, id string) (change.Outcome, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := cmp.Or(t.stopped(), t.state.Intent.CheckCommitID(caller, id)); err != nil {
		return change.Outcome{}, err
	}
	// There is nothing safer to roll back to.
	options := change.Options{Caller: caller, OnError: change.ContinueOnError}
	return t.submit(newRequest(change.OpCancelCommit, options, change.Identity{}, func() (*intent.Change, error) {
		if err := t.state.Intent.CheckCommitID(caller, id); err != nil {
			return nil, err
		}
		return t.state.Intent.UndoCommit(change.OpCancelCommit, t.state.LastSeq()), nil
	}), nil)
}
