package core

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
)

// maxDecisions is how many committed transactions a leader remembers, for
// targets that were cut off before they heard.
const maxDecisions = 10_000

// A Branch is one target's part of a transaction across targets. It holds the
// target's queue from Prepare until Commit, Abort or Abandon, one of which must follow.
//
// The transaction has committed if and only if its leader's branch has. After
// a crash the leader aborts what it had not committed, and the others ask it.
type Branch struct {
	t       *Target
	change  *change // nil if the transaction was made before, or is a dry run
	options Options
	stored  bool
	outcome Outcome
	err     error
}

// Prepare waits for the target's queue and validates r, which must have a sync-id.
func (t *Target) Prepare(r Request, leader string) (*Branch, error) {
	r.Async, r.OnError = false, RollbackOnError
	s := submission{Options: r.Options, identity: fingerprint("transaction "+leader, r), build: r.change("transaction"), joint: true}
	if len(r.Candidate) > 0 || r.Confirm != nil {
		return nil, fault.New(fault.Invalid, "a transaction writes only to running and ephemeral, and is not confirmed later")
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	b := &Branch{t: t, options: r.Options}
	if r.DryRun {
		b.outcome, b.err = t.dryRun(s)
		return b, b.err
	}
	c, first, err := t.admit(s)
	switch {
	case err != nil:
		return nil, err
	case first != nil:
		b.outcome, b.err = t.repeat(first, false)
	default:
		c.record.Leader = leader
		b.change, t.branch, t.working = c, b, true
	}
	return b, nil
}

// Store stores the change, if that is not done yet.
func (b *Branch) Store() error {
	b.t.mu.Lock()
	defer b.t.mu.Unlock()
	if b.change == nil || b.stored {
		return nil
	}
	err := b.t.accept(b.change, b.options)
	b.stored = err == nil
	return err
}

// Apply stores the change and sends it. It fails unless all of it is applied.
func (b *Branch) Apply() error {
	t, c := b.t, b.change
	if err := b.Store(); err != nil || c == nil {
		return cmp.Or(err, b.err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	failure := t.apply(c)
	switch waiting := c.sum.waiting; {
	case failure != nil:
		return failure
	case waiting != nil:
		return fault.New(fault.Refused, "%s", waiting.Reason).At(waiting.Path)
	case !t.status.up:
		return fault.New(fault.Refused, "%s", t.unreachable())
	}
	return t.stopped()
}

// Commit ends a branch whose Apply succeeded. The leader's goes first. If that
// fails, nothing is known but what Committed says, and the others are abandoned.
func (b *Branch) Commit() (Outcome, error) {
	return b.end(func(t *Target, c *change) *fault.Error {
		if c.record.Leader != t.Name() {
			return nil
		}
		if err := t.decide(c); err != nil {
			return fault.From(err)
		}
		return nil
	})
}

// Abort ends a branch by restoring the target.
func (b *Branch) Abort(cause *fault.Error) (Outcome, error) {
	return b.end(func(*Target, *change) *fault.Error { return cause })
}

// Abandon ends a branch whose coordinator is gone, as its leader decided.
func (b *Branch) Abandon() {
	_, _ = b.end((*Target).askLeader) // nobody is left to hear the outcome
}

func (b *Branch) end(verdict func(*Target, *change) *fault.Error) (Outcome, error) {
	t, c := b.t, b.change
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.branch != b {
		return b.outcome, b.err
	}
	if b.stored {
		t.conclude(c, verdict(t, c))
		b.outcome, b.err = t.outcome(c.record)
	}
	t.branch = nil
	t.leave()
	t.rest()
	return b.outcome, b.err
}

// decide commits the transaction that c leads.
func (t *Target) decide(c *change) error {
	d := decision{c.record.Seq, c.record.SyncID}
	if err := t.save(false, store.Pair{Key: seqKey(decisionKeys, d.seq), Value: []byte(d.syncID)}); err != nil {
		return err
	}
	if t.log.decisions = append(t.log.decisions, d); len(t.log.decisions) > maxDecisions {
		t.ledger.drop(seqKey(decisionKeys, t.log.decisions[0].seq))
		t.log.decisions = t.log.decisions[1:]
	}
	return nil
}

type decision struct {
	seq    uint64
	syncID string
}

func (t *Target) decided(syncID string) bool {
	return slices.ContainsFunc(t.log.decisions, func(d decision) bool { return d.syncID == syncID })
}

// Committed reports whether a transaction that this target leads has committed.
// While that is open it waits.
func (t *Target) Committed(_ context.Context, syncID string) (bool, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.await(func() bool {
		return t.decided(syncID) || t.branch == nil || t.branch.change.record.SyncID != syncID
	})
	return t.decided(syncID), t.stopped()
}

// awaitDecision settles the fate of a branch that a crash interrupted.
func (t *Target) awaitDecision(c *change) *fault.Error {
	if c.record.Leader == "" || c.record.RolledBack {
		return nil
	}
	failure := t.askLeader(c)
	if failure == nil {
		t.amend(c, func(r *Record) { r.OnError = ContinueOnError }) // too late to roll back
	} else {
		t.survey(c)
	}
	return failure
}

// askLeader returns nil if c's transaction committed, and otherwise why c is to be rolled back.
func (t *Target) askLeader(c *change) *fault.Error {
	leader, syncID := c.record.Leader, c.record.SyncID
	committed := t.decided(syncID)
	for asking := leader != t.Name(); asking && t.ctx.Err() == nil; {
		t.unlocked(func() {
			var err error
			committed, err = t.settings.Committed(t.ctx, leader, syncID)
			if asking = err != nil; asking {
				t.settings.Log.Warn("waiting for a transaction's leader", "sync-id", syncID, "leader", leader, "reason", err)
				select {
				case <-time.After(retryPause):
				case <-t.ctx.Done():
				}
			}
		})
	}
	if committed {
		return nil
	}
	return fault.New(fault.Refused, "the transaction was interrupted before it committed")
}
