package fleet

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/opstate/opstate/internal/core"
	"github.com/opstate/opstate/internal/core/admission"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/txn"
	"github.com/opstate/opstate/internal/fault"
)

// Branch is one target's part of a transaction, as core.Branch describes it.
type Branch interface {
	Repeated() bool
	Store() error
	Apply() error
	Commit() (change.Outcome, error)
	Abort(cause *fault.Error) (change.Outcome, error)
	Abandon()
}

// Remote reaches the targets that other nodes have open. A node that loses its
// coordinator abandons the branch.
type Remote interface {
	Prepare(ctx context.Context, target string, p core.Part) (Branch, error)
	Committed(ctx context.Context, ref txn.Ref) (bool, error)
	Settle(ctx context.Context, target, leader string, decisions txn.Decisions) (bool, error)
}

// SetRemote makes the fleet part of a cluster.
func (f *Fleet) SetRemote(r Remote) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.remote = r
}

// reach returns the target if it is open here, or else the way to it.
func (f *Fleet) reach(name string) (*Target, Remote, error) {
	t, err := f.Lookup(name)
	f.mu.RLock()
	defer f.mu.RUnlock()
	if f.remote != nil && fault.Is(err, fault.Unavailable) {
		return nil, f.remote, nil
	}
	return t, nil, err
}

// Committed asks a transaction's leader, wherever it is, whether it committed.
func (f *Fleet) Committed(ctx context.Context, ref txn.Ref) (bool, error) {
	switch t, remote, err := f.reach(ref.Leader); {
	case fault.Is(err, fault.NotFound):
		return false, fault.New(fault.NotFound, "target %s is not served", ref.Leader)
	case err != nil:
		return false, err
	case remote != nil:
		return remote.Committed(ctx, ref)
	default:
		return t.Committed(ctx, ref)
	}
}

// Settle ends, on every target, the transaction that a retired leader has left in doubt.
// It returns the targets that had one.
func (f *Fleet) Settle(ctx context.Context, leader string, decisions txn.Decisions) (settled []string, err error) {
	for _, name := range f.Names() {
		var inDoubt bool
		t, remote, err := f.reach(name)
		switch {
		case remote != nil:
			inDoubt, err = remote.Settle(ctx, name, leader, decisions)
		case err == nil:
			inDoubt, err = t.Settle(leader, decisions)
		}
		if err != nil {
			return settled, fault.From(err).WithFix("it may wait for a decision of %s, so try again when target %s is served", leader, name)
		}
		if inDoubt {
			settled = append(settled, name)
		}
	}
	return settled, nil
}

func (f *Fleet) prepare(ctx context.Context, name string, p core.Part) (Branch, error) {
	switch t, remote, err := f.reach(name); {
	case err != nil:
		return nil, err
	case remote != nil:
		return remote.Prepare(ctx, name, p)
	default:
		return t.Prepare(p)
	}
}

// Transact makes each target's edits, and ends with all of them changed or all
// restored. requests is by resolved target name; o stands for their own options.
// It returns the outcome on each target where it became a change, also beside an error.
func (f *Fleet) Transact(ctx context.Context, requests map[string]change.Request, o change.Options) (map[string]change.Outcome, error) {
	if len(requests) == 0 {
		return nil, fault.New(fault.Invalid, "the transaction names no target")
	}
	if o.OnError != change.RollbackOnError {
		return nil, fault.New(fault.Invalid, "a transaction is always rollback-on-error").WithFix("leave out the error option")
	}
	o.SyncID = cmp.Or(o.SyncID, change.NewID())
	names := slices.Sorted(maps.Keys(requests))
	var whole strings.Builder
	for _, name := range names {
		whole.WriteString(admission.Fingerprint(name, requests[name]))
	}
	ref := txn.Ref{Leader: names[0], SyncID: o.SyncID, ID: change.NewID()}
	ctx = context.WithoutCancel(ctx)
	tx := &transaction{
		Coordinator: txn.Coordinator{Targets: names, Async: o.Async && !o.DryRun},
		branches:    make([]Branch, len(names)),
		outcomes:    make([]change.Outcome, len(names)),
		prepare: func(name string) (Branch, error) {
			r := requests[name]
			r.Options = o
			return f.prepare(ctx, name, core.Part{Request: r, Transaction: ref, Whole: whole.String()})
		},
	}

	step := tx.First()
	for step.Action != txn.Done && !step.Accepted {
		step = tx.do(step)
	}
	outcomes := map[string]change.Outcome{}
	for i, name := range names {
		if step.Accepted {
			outcomes[name] = change.Outcome{SyncID: o.SyncID, Result: change.ResultAccepted}
		} else if out := tx.outcomes[i]; out.Result != "" || out.SyncID != "" {
			outcomes[name] = out
		}
	}
	if step.Accepted {
		// Each target's sync-complete carries the outcome.
		go tx.finish(step)
	} else if step.Cause != nil {
		return outcomes, step.Cause
	}
	return outcomes, nil
}

// A transaction does the steps that its coordinator calls for.
type transaction struct {
	txn.Coordinator
	prepare  func(target string) (Branch, error)
	branches []Branch
	outcomes []change.Outcome
}

func (tx *transaction) finish(step txn.Step) {
	for step.Action != txn.Done {
		step = tx.do(step)
	}
}

// do has a step's branches take it, all at once, and returns the next.
func (tx *transaction) do(step txn.Step) txn.Step {
	answers := make([]txn.Answer, step.End-step.First)
	var wg sync.WaitGroup
	for i := step.First; i < step.End; i++ {
		wg.Go(func() { answers[i-step.First] = tx.doBranch(step, i) })
	}
	wg.Wait()
	return tx.Next(answers)
}

func (tx *transaction) doBranch(step txn.Step, i int) (answer txn.Answer) {
	switch b := tx.branches[i]; step.Action {
	case txn.Prepare:
		tx.branches[i], answer.Err = tx.prepare(tx.Targets[i])
		answer.Repeated = answer.Err == nil && tx.branches[i].Repeated()
	case txn.Store:
		answer.Err = b.Store()
	case txn.Apply:
		answer.Err = b.Apply()
	case txn.Commit:
		tx.outcomes[i], answer.Err = b.Commit()
	case txn.Abort:
		tx.outcomes[i], answer.Err = b.Abort(step.Cause)
	case txn.Abandon:
		b.Abandon()
	case txn.Done:
	}
	return answer
}
