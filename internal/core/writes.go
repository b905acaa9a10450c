package core

import (
	"cmp"
	"context"

	"github.com/opstate/opstate/internal/core/admission"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/eventlog"
	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/core/intent"
	"github.com/opstate/opstate/internal/core/lifecycle"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

// No write ends with its context: a client that hangs up finds the outcome by its sync-id.

// Set makes a client's edits. Edits to the candidate alone, or none, are no change.
func (t *Target) Set(ctx context.Context, r change.Request) (change.Outcome, error) {
	return t.SetIf(ctx, r, func(*feed.Snapshot) error { return nil })
}

// SetIf is Set, unless check refuses it. That is called when the write's turn has come, and must not call the Target.
func (t *Target) SetIf(_ context.Context, r change.Request, check func(*feed.Snapshot) error) (change.Outcome, error) {
	id := admission.Identify(change.OpSet, r, "")
	stage := func(s *lifecycle.State) error { return s.Stage(r.Candidate, r.Caller) }
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(r.Running)+len(r.Ephemeral) == 0 && r.Confirm == nil {
		if err := cmp.Or(t.stopped(), t.arbitrate(r.Election, r.DryRun)); err != nil || len(r.Candidate) == 0 {
			return okUnless(err)
		}
		return t.writeInTurn(change.OpSet, datastore.Candidate, r.Options, false, func(s *lifecycle.State) error {
			if err := check(t.Snapshot()); err != nil {
				return err
			}
			return stage(s)
		})
	}
	req := newRequest(change.OpSet, r.Options, id, func() (*intent.Change, error) {
		if len(r.Candidate) > 0 && !r.DryRun {
			t.state.Admission.Claim(datastore.Candidate)
		}
		trial := t.state
		return intent.Edit(change.OpSet, r), cmp.Or(check(t.Snapshot()), stage(&trial))
	})
	return t.submit(req, func() {
		// The candidate takes its part only if the rest has become, and stayed, part of intended.
		if len(r.Candidate) > 0 && stage(&t.state) == nil {
			t.react()
		}
	})
}

func okUnless(err error) (change.Outcome, error) {
	if err != nil {
		return change.Outcome{}, err
	}
	return change.Outcome{Result: change.ResultOK}, nil
}

// writeInTurn makes a write that is no change, once its turn has come, and with drain, once the queue is empty.
func (t *Target) writeInTurn(operation string, dst datastore.Name, o change.Options, drain bool, write func(*lifecycle.State) error) (change.Outcome, error) {
	if o.DryRun {
		t.await(func() bool { return t.state.MayProceed(false) })
		trial := t.state
		return okUnless(cmp.Or(t.stopped(), write(&trial)))
	}
	// Its sync-id and app-tag have no effect and are not checked, so the log shows it under an id of its own.
	shown := change.Options{Caller: o.Caller, SyncID: change.NewID()}
	turn, err := t.takeTurn(lifecycle.Submission{Options: shown, Operation: operation, Staging: dst}, drain)
	if err != nil {
		return change.Outcome{}, err
	}
	defer turn.end()
	if err := t.arbitrate(o.Election, false); err != nil {
		return change.Outcome{}, err
	}
	return okUnless(t.store(write))
}

// Commit makes the candidate's edits in running. If that is refused or rolled back, the candidate keeps them.
func (t *Target) Commit(_ context.Context, o change.Options) (change.Outcome, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	id := admission.Identify(change.OpCommit, change.Request{Options: o}, "")
	return t.submit(newRequest(change.OpCommit, o, id, func() (*intent.Change, error) {
		return t.state.Intent.CommitCandidate(), t.state.Admission.CheckLock(datastore.Candidate, o.Caller)
	}), nil)
}

// Discard drops the candidate's edits.
func (t *Target) Discard(caller change.Caller) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, err := t.writeInTurn(change.OpDiscard, datastore.Candidate, change.Options{Caller: caller}, false, func(s *lifecycle.State) error {
		s.Intent.Discard()
		return s.Admission.CheckLock(datastore.Candidate, caller)
	})
	return err
}

// Validate reports whether config could become running.
func (t *Target) Validate(config *tree.Node) error {
	c := &intent.Change{Running: intent.ReplaceAll(config)}
	t.mu.Lock()
	err := t.state.Evaluate(c)
	system := t.state.Device.LastSystem()
	t.mu.Unlock()
	if err != nil {
		return err
	}
	// A change answers only for the faults that it brings, and running may be older than a constraint.
	if faults := t.Model().ErrorsOver(c.After.Running, system); len(faults) > 0 {
		return faults[0]
	}
	return nil
}

// Copy makes dst equal to src. From system it adds and does not replace, since
// that is how a device's own configuration is adopted.
func (t *Target) Copy(_ context.Context, src, dst datastore.Name, o change.Options) (change.Outcome, error) {
	if dst == datastore.Intended {
		dst = datastore.Running
	}
	if src == datastore.Derived {
		return change.Outcome{}, fault.New(fault.Invalid, "derived holds no configuration").WithFix("copy from applied, system or operational")
	}
	if src == dst {
		return change.Outcome{}, fault.New(fault.Invalid, "%s can't be copied to itself", src)
	}
	id := admission.Identify("copy "+string(src)+" "+string(dst), change.Request{Options: o}, "")
	return t.overwrite(src, dst, o, id, func(s *lifecycle.State) ([]tree.Edit, error) { return s.CopyEdits(src) })
}

// Load makes config the content of dst.
func (t *Target) Load(_ context.Context, config *tree.Node, dst datastore.Name, o change.Options) (change.Outcome, error) {
	edits := intent.ReplaceAll(config)
	id := admission.Identify("load "+string(dst), change.Request{Options: o, Running: edits}, "")
	if dst == datastore.Intended {
		dst = datastore.Running
	}
	return t.overwrite(dst, dst, o, id, func(*lifecycle.State) ([]tree.Edit, error) { return edits, nil })
}

func (t *Target) overwrite(src, dst datastore.Name, o change.Options, id change.Identity, content func(*lifecycle.State) ([]tree.Edit, error)) (change.Outcome, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch dst {
	case datastore.Running, datastore.Ephemeral:
		req := newRequest(change.OpCopy, o, id, func() (*intent.Change, error) {
			edits, err := content(&t.state)
			return t.state.Intent.Copy(src, dst, edits), err
		})
		// What the device has is not settled while changes are on their way to it.
		req.drain = src.Reported()
		return t.submit(req, nil)
	case datastore.Candidate, datastore.Startup:
		// A copy must not keep a change that may yet be rolled back (G7).
		drain := dst == datastore.Startup || (src != datastore.Running && src != dst)
		return t.writeInTurn(change.OpCopy, dst, o, drain, func(s *lifecycle.State) error {
			edits, err := content(s)
			if err = cmp.Or(s.Admission.CheckLock(dst, o.Caller), err); err != nil {
				return err
			}
			return s.Overwrite(src, dst, edits)
		})
	default:
		return change.Outcome{}, datastore.ErrReadOnly(dst)
	}
}

// Revert undoes one change as a new change, unless later ones have overwritten it.
func (t *Target) Revert(_ context.Context, syncID string, o change.Options) (change.Outcome, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	id := admission.Identify("revert "+syncID, change.Request{Options: o}, "")
	return t.submit(newRequest(change.OpRevert, o, id, func() (*intent.Change, error) {
		r := t.state.Find(syncID)
		switch {
		case r == nil:
			return nil, fault.New(fault.NotFound, "target %s has no change %q", t.Name(), syncID).
				WithFix("see its log, which keeps the last %d", eventlog.Retained)
		case r.Phase != change.Complete:
			return nil, fault.New(fault.Precondition, "change %s is not complete", syncID).WithFix("wait for its sync-complete")
		case r.RolledBack:
			return nil, fault.New(fault.Precondition, "change %s was rolled back, so there is nothing to revert", syncID)
		}
		// The store may be behind with what the change has overwritten.
		if err := t.save(false); err != nil {
			return nil, err
		}
		body, err := t.journal.BodyToRevert(t.ctx, r.Seq)
		if err != nil {
			return nil, fault.New(fault.Precondition, "change %s can no longer be reverted: %v", syncID, err)
		}
		return t.state.Intent.Revert(r, body, t.state.Log.Completed)
	}), nil)
}
