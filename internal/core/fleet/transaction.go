package fleet

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/opstate/opstate/internal/core"
	"github.com/opstate/opstate/internal/fault"
)

// Branch is one target's part of a transaction, as core.Branch describes it.
type Branch interface {
	Store() error
	Apply() error
	Commit() (core.Outcome, error)
	Abort(cause *fault.Error) (core.Outcome, error)
	Abandon()
}

// Remote reaches the targets that other nodes have open. A node that loses its
// coordinator abandons the branch.
type Remote interface {
	Prepare(ctx context.Context, target string, r core.Request, leader string) (Branch, error)
	Committed(ctx context.Context, leader, syncID string) (bool, error)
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
func (f *Fleet) Committed(ctx context.Context, leader, syncID string) (bool, error) {
	switch t, remote, err := f.reach(leader); {
	case err != nil:
		return false, err
	case remote != nil:
		return remote.Committed(ctx, leader, syncID)
	default:
		return t.Committed(ctx, syncID)
	}
}

func (f *Fleet) prepare(ctx context.Context, name string, r core.Request, leader string) (Branch, error) {
	switch t, remote, err := f.reach(name); {
	case err != nil:
		return nil, err
	case remote != nil:
		return remote.Prepare(ctx, name, r, leader)
	default:
		return t.Prepare(r, leader)
	}
}

// Transact makes each target's edits, and ends with all of them changed or all
// restored. requests is by resolved target name; o stands for their own options.
// It returns the outcome on each target where it became a change, also beside an error.
func (f *Fleet) Transact(ctx context.Context, requests map[string]core.Request, o core.Options) (map[string]core.Outcome, error) {
	if len(requests) == 0 {
		return nil, fault.New(fault.Invalid, "the transaction names no target")
	}
	if o.OnError != core.RollbackOnError {
		return nil, fault.New(fault.Invalid, "a transaction is always rollback-on-error").WithFix("leave out the error option")
	}
	o.SyncID = cmp.Or(o.SyncID, core.NewSyncID())
	ctx = context.WithoutCancel(ctx)
	// Queues are taken in name order, so two transactions never wait for each other.
	tx := transaction{names: slices.Sorted(maps.Keys(requests))}
	for _, name := range tx.names {
		r := requests[name]
		r.Options = o
		b, err := f.prepare(ctx, name, r, tx.names[0])
		if err != nil {
			// Nothing is stored yet, so the others only let go of their queues.
			_, err = tx.abort(onTarget(name, err))
			return nil, err
		}
		tx.branches = append(tx.branches, b)
	}
	if !o.Async || o.DryRun {
		return tx.run()
	}
	return tx.start(o.SyncID)
}

type transaction struct {
	names    []string
	branches []Branch
}

func onTarget(name string, err error) *fault.Error {
	f := *fault.From(err)
	if !strings.Contains(f.Problem, "target "+name+" ") {
		f.Problem = fmt.Sprintf("on target %s: %s", name, f.Problem)
	}
	return &f
}

// each calls do for the branches from the first-th on, all at once.
func (tx *transaction) each(first int, do func(Branch) (core.Outcome, error)) (map[string]core.Outcome, []error) {
	outcomes, errs := make([]core.Outcome, len(tx.branches)), make([]error, len(tx.branches))
	var wg sync.WaitGroup
	for i := first; i < len(tx.branches); i++ {
		wg.Go(func() { outcomes[i], errs[i] = do(tx.branches[i]) })
	}
	wg.Wait()
	byName := map[string]core.Outcome{}
	for i, out := range outcomes {
		if out.Result != "" || out.SyncID != "" {
			byName[tx.names[i]] = out
		}
	}
	return byName, errs
}

// all takes one step on every branch, and aborts if any fails.
func (tx *transaction) all(step func(Branch) error) (map[string]core.Outcome, error) {
	_, errs := tx.each(0, func(b Branch) (core.Outcome, error) { return core.Outcome{}, step(b) })
	for i, err := range errs {
		if err != nil {
			return tx.abort(onTarget(tx.names[i], err))
		}
	}
	return nil, nil
}

// start returns once every branch is stored, and finishes in the background.
func (tx *transaction) start(syncID string) (map[string]core.Outcome, error) {
	if outcomes, err := tx.all(Branch.Store); err != nil {
		return outcomes, err
	}
	go tx.run() //nolint:errcheck // each target's sync-complete carries the outcome
	outcomes := map[string]core.Outcome{}
	for _, name := range tx.names {
		outcomes[name] = core.Outcome{SyncID: syncID, Result: core.Accepted}
	}
	return outcomes, nil
}

func (tx *transaction) run() (map[string]core.Outcome, error) {
	if outcomes, err := tx.all(Branch.Apply); err != nil {
		return outcomes, err
	}
	led, err := tx.branches[0].Commit()
	finish := Branch.Commit
	if err != nil {
		finish = func(b Branch) (core.Outcome, error) {
			b.Abandon()
			return core.Outcome{}, nil
		}
	}
	// Once the leader has committed, a branch that fails to hear it finds out by itself.
	outcomes, _ := tx.each(1, finish)
	outcomes[tx.names[0]] = led
	if err != nil {
		return outcomes, onTarget(tx.names[0], err)
	}
	return outcomes, nil
}

func (tx *transaction) abort(cause *fault.Error) (map[string]core.Outcome, error) {
	outcomes, errs := tx.each(0, func(b Branch) (core.Outcome, error) { return b.Abort(cause) })
	if cause.Code != fault.Refused && cause.Code != fault.RolledBack {
		return outcomes, cause
	}
	var unrestored []string
	for i, err := range errs {
		if err != nil && (!fault.Is(err, fault.RolledBack) || fault.From(err).Tag == core.NotRestored) {
			unrestored = append(unrestored, tx.names[i])
		}
	}
	failure := *cause
	failure.Code, failure.Fix = fault.RolledBack, "all targets were restored"
	if len(unrestored) > 0 {
		failure.Fix = "not restored yet, and to be restored on reconnect: " + strings.Join(unrestored, ", ")
	}
	return outcomes, &failure
}
