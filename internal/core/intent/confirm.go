package intent

import (
	"cmp"
	"slices"
	"time"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

const defaultConfirmTimeout = 10 * time.Minute

// A PendingCommit is a confirmed commit, and what it returns to unless it is confirmed.
// It is replaced, and never altered.
type PendingCommit struct {
	change.Confirming
	Running, Ephemeral *tree.Node
	// Saved has what its changes have overwritten, removed or moved of others'.
	Saved original.Data

	// Replaced has the terms that unfinished follow-ups have replaced, oldest first.
	Replaced []ReplacedTerms
}

// ReplacedTerms is what holds again if the change numbered By is rolled back. Its JSON is part of the store's format.
type ReplacedTerms struct {
	change.Confirming
	By uint64 `json:"by"`
}

// after returns what is pending once c is accepted.
func (p *PendingCommit) after(c *Change, want *change.Confirmation, now time.Time) *PendingCommit {
	var next PendingCommit
	switch {
	case undoesCommit(c.Record):
		return nil
	case want == nil:
		return p
	case p == nil:
		next = *beganBy(c)
	default:
		next = *p
		next.Replaced = append(slices.Clip(p.Replaced), ReplacedTerms{p.Confirming, c.Record.Seq})
	}
	caller := c.Record.Caller
	next.ID = want.ID
	next.User = caller.User
	next.Session = caller.Session
	next.Persist = want.Persist || caller.Session == 0
	next.Deadline = now.Add(cmp.Or(want.Timeout, defaultConfirmTimeout))
	return &next
}

func beganBy(c *Change) *PendingCommit {
	return &PendingCommit{Confirming: change.Confirming{Seq: c.Record.Seq}, Running: c.Before.Running, Ephemeral: c.Before.Ephemeral}
}

// withoutVoidTerms returns p less the ids and deadlines that were given by changes of the queue that are rolled back.
func (p *PendingCommit) withoutVoidTerms(queue []*Change) *PendingCommit {
	if p == nil || len(p.Replaced) == 0 {
		return p
	}
	next := *p
	next.Replaced = slices.Clone(p.Replaced)
	for i, terms := range slices.Backward(p.Replaced) {
		if terms.By < queue[0].Record.Seq {
			// That change is complete, and so are those before it.
			next.Replaced = next.Replaced[i+1:]
			break
		}
		if !queue[terms.By-queue[0].Record.Seq].Record.RolledBack {
			continue
		}
		next.Replaced = slices.Delete(next.Replaced, i, i+1)
		if i < len(next.Replaced) {
			next.Replaced[i].Confirming = terms.Confirming
		} else {
			next.Confirming = terms.Confirming
		}
	}
	next.Seq = p.Seq
	return &next
}

// afterReplay returns what is pending once the queue has been replayed. If the commit that
// began it was rolled back, the next confirmed one takes its place: each of them has to expire (G7).
func (p *PendingCommit) afterReplay(queue []*Change) *PendingCommit {
	if p == nil || p.Seq < queue[0].Record.Seq {
		return p
	}
	return p.begunAnew(queue)
}

// ConfirmUpTo keeps the pending commit, as far as the complete change seq. A confirmed one behind that has still to expire (G7).
func (in *Intent) ConfirmUpTo(seq uint64) {
	if p := in.Commit; p != nil && p.Seq <= seq {
		in.Commit = p.begunAnew(in.Queue)
	}
}

// begunAnew returns p as if the first confirmed commit of the queue had begun it, or nil if there is none.
func (p *PendingCommit) begunAnew(queue []*Change) *PendingCommit {
	for _, c := range queue {
		r := c.Record
		if !r.RolledBack && (r.Seq == p.Seq || (r.Seq > p.Seq && (r.Confirmable || r.ConfirmID != ""))) {
			next := beganBy(c)
			next.Confirming = p.Confirming
			next.Seq = r.Seq
			next.Replaced = p.Replaced
			return next
		}
	}
	return nil
}

// NoteSaved has the pending commit put back what change seq has found, if that is one of its own.
func (in *Intent) NoteSaved(seq uint64, saved original.Data) {
	if p := in.Commit; p != nil && p.Seq <= seq && !saved.Empty() {
		next := *p
		next.Saved = p.Saved.Else(saved)
		in.Commit = &next
	}
}

// CheckCommit refuses a change that would be lost with a pending commit that is not its own.
func (in *Intent) CheckCommit(o change.Options, now time.Time) error {
	if o.Confirm != nil && o.Confirm.Timeout < 0 {
		return fault.New(fault.Invalid, "the rollback duration is negative")
	}
	p := in.Commit
	if p == nil {
		if c := o.Confirm; c != nil && (c.Final || (c.Follows != nil && *c.Follows != "")) {
			// It has ended while this waited for its turn, and what this was to add to may be gone.
			return fault.New(fault.Precondition, "the confirmed commit that this one follows is no longer pending")
		}
		return nil
	}
	own := p.Session != 0 && p.Session == o.Caller.Session
	if o.Confirm != nil {
		own = o.Confirm.Follows != nil && *o.Confirm.Follows == p.ID && (p.Persist || p.Session == o.Caller.Session)
	}
	// Past its deadline it takes no more, or the queue that its undoing waits for might never drain.
	if own && now.Before(p.Deadline) {
		return nil
	}
	err := fault.New(fault.Precondition, "a confirmed commit is pending until %s", p.Deadline.UTC().Format(time.RFC3339))
	err.Tag = "in-use"
	return err.WithFix("confirm or cancel it first")
}

// CheckCommitID returns an error unless id names the pending commit, and the caller may settle it.
func (in *Intent) CheckCommitID(caller change.Caller, id string) error {
	switch p := in.Commit; {
	case p == nil:
		return fault.New(fault.Precondition, "no confirmed commit is pending")
	case p.ID != id:
		return fault.New(fault.Invalid, "%q is not the id of the pending commit", id)
	case !p.Persist && p.Session != caller.Session:
		return fault.New(fault.Precondition, "the pending commit belongs to session %d", p.Session)
	default:
		return nil
	}
}

// CheckCanKeep is CheckCommitID for one who would keep the commit. Past its deadline that
// is too late, even if its undoing still waits for the queue (G7).
func (in *Intent) CheckCanKeep(caller change.Caller, id string, now time.Time) error {
	if err := in.CheckCommitID(caller, id); err != nil {
		return err
	}
	if deadline := in.Commit.Deadline; !now.Before(deadline) {
		return fault.New(fault.Precondition, "the confirmed commit expired at %s, and is being undone", deadline.UTC().Format(time.RFC3339))
	}
	return nil
}

// SetDeadline moves the pending commit's deadline.
func (in *Intent) SetDeadline(deadline time.Time) {
	next := *in.Commit
	next.Deadline = deadline
	// This is newer than any follow-up, so no rollback takes it back.
	next.Replaced = nil
	in.Commit = &next
}

// EndSession has the pending commit expire if it is a session's, unless it persists.
func (in *Intent) EndSession(session uint32, now time.Time) {
	isOver := func(terms change.Confirming) bool { return !terms.Persist && terms.Session == session }
	switch p := in.Commit; {
	case p == nil:
	case isOver(p.Confirming):
		in.SetDeadline(now)
	case slices.ContainsFunc(p.Replaced, func(terms ReplacedTerms) bool { return isOver(terms.Confirming) }):
		in.reviseTerms(func(terms *change.Confirming) {
			if isOver(*terms) {
				terms.Deadline = now
			}
		})
	}
}

// EndAllSessions is for a commit that an earlier process has stored. This one gives the sessions' numbers out again.
func (in *Intent) EndAllSessions(now time.Time) {
	if in.Commit == nil {
		return
	}
	in.reviseTerms(func(terms *change.Confirming) {
		terms.Session = 0
		if !terms.Persist {
			terms.Deadline = now
		}
	})
}

// reviseTerms revises those of the pending commit, and those that a rollback may bring back (G7).
func (in *Intent) reviseTerms(revise func(*change.Confirming)) {
	next := *in.Commit
	next.Replaced = slices.Clone(next.Replaced)
	revise(&next.Confirming)
	for i := range next.Replaced {
		revise(&next.Replaced[i].Confirming)
	}
	in.Commit = &next
}

// Unconfirmed returns the leaves that the pending commit has altered, if there is one.
func (in *Intent) Unconfirmed() leafset.Set {
	p := in.Commit
	if p == nil {
		return leafset.Set{}
	}
	return leafset.Differing(in.Running, p.Running).Union(leafset.Differing(in.Ephemeral, p.Ephemeral))
}

// An Expiry is a commit that has expired or been cancelled, and whose undoing has yet to end.
type Expiry struct {
	// Leaves has what it has altered, and the entries of the lists that it has reordered.
	Leaves leafset.Set
	// Since is the number of its first change, or 0 if there is no such commit.
	Since uint64
}

// Expiring returns the commit that is about to be undone.
func (in *Intent) Expiring(now time.Time) Expiry {
	if p := in.Commit; in.isOverdue(now) {
		moved := reorderedEntries(in.Running, p.Running).Union(reorderedEntries(in.Ephemeral, p.Ephemeral))
		return Expiry{in.Unconfirmed().Union(moved), p.Seq}
	}
	// An undoing is accepted only into an empty queue.
	if len(in.Queue) > 0 && undoesCommit(in.Queue[0].Record) {
		c := in.Queue[0]
		altered := leafset.Differing(c.Before.Intended, c.After.Intended)
		return Expiry{altered.Union(reorderedEntries(c.Before.Intended, c.After.Intended)), c.Record.Undoes[0]}
	}
	return Expiry{}
}

// reorderedEntries returns the first entry of each list that a has in another order than b.
func reorderedEntries(a, b *tree.Node) leafset.Set {
	e := tree.NewEditor()
	var entries *tree.Node
	tree.ChangedOrderedLists(a, b, func(list tree.Path, inA, inB *tree.Node) {
		if shared := tree.CommonKeys(inA.Keys(), inB.Keys()); !slices.Equal(shared, tree.CommonKeys(inB.Keys(), shared)) {
			entries = e.Graft(entries, list.Entry(shared[0]), e.NewEntry(list.Last().Schema, shared[0]))
		}
	})
	return leafset.Of(entries)
}

// isOverdue reports whether the pending commit is past its deadline, with no confirmation on its way.
// One that has been accepted stands, even if its session or the gateway has ended since.
func (in *Intent) isOverdue(now time.Time) bool {
	confirms := func(c *Change) bool { return c.Record.Confirms && !c.Record.RolledBack }
	return in.Commit != nil && !now.Before(in.Commit.Deadline) && !slices.ContainsFunc(in.Queue, confirms)
}

// HasExpired reports whether the first change belongs to a commit that has expired. One whose client
// waits does not count: it is begun in the instant of its acceptance, however short its commit is.
func (in *Intent) HasExpired(now time.Time) bool {
	c := in.Queue[0]
	r := c.Record
	return (r.Async || c.Recovered) && !r.RolledBack && !r.Early && in.isOverdue(now) && in.Commit.Seq <= r.Seq
}

// WithdrawExpired rolls back the whole queue, whose first change HasExpired. To send
// those changes only to undo them could cost what cannot be put back (G2, G3).
func (in *Intent) WithdrawExpired() {
	in.Config = in.Dispatched()
	in.Queue = slices.Clone(in.Queue)
	for i, c := range in.Queue {
		if !c.Record.RolledBack && !c.Record.Early {
			in.void(i, fault.New(fault.Refused, "the confirmed commit expired before the change had been applied"))
		}
	}
	// The deadline stands, even if it is one of these changes that has set it.
	in.SetDeadline(in.Commit.Deadline)
	in.Commit = in.Commit.afterReplay(in.Queue)
}

func undoesCommit(r *change.Record) bool {
	return r.Operation == change.OpCancelCommit || r.Operation == change.OpConfirmTimeout
}

// UndoCommit returns the change that goes back to what was before the pending commit. lastSeq is that of the newest change.
func (in *Intent) UndoCommit(operation string, lastSeq uint64) *Change {
	p := in.Commit
	c := newChange(operation, datastore.Running)
	c.Running = tree.Diff(in.Running, p.Running)
	c.Ephemeral = tree.Diff(in.Ephemeral, p.Ephemeral)
	c.Restore = p.Saved
	c.Record.ConfirmID = p.ID
	c.Record.Undoes = [2]uint64{p.Seq, lastSeq}
	return c
}
