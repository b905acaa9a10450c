package lifecycle

import (
	"time"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/intent"
	"github.com/opstate/opstate/internal/core/txn"
	"github.com/opstate/opstate/internal/fault"
)

// askAgainAfter is the pause before a leader that has not answered is asked again.
const askAgainAfter = time.Second

// branch is what the first change knows of its transaction, if it is part of one.
type branch struct {
	decided bool
	// abort is why it is to be rolled back, if it is.
	abort *fault.Error

	// abandoned says that no coordinator will tell, and inDoubt that the leader has yet to.
	abandoned, inDoubt bool
	doubt              change.Doubt
	asking             bool
	askAt              time.Time
}

// Prepare notes that a transaction has the target's turn, or with the zero Ref, that it has no longer.
func (s *pipeline) Prepare(ref txn.Ref) { s.prepared = ref }

// isHead reports whether the first change is a transaction's.
func (s *pipeline) isHead(ref txn.Ref) bool {
	return len(s.Intent.Queue) > 0 && txn.RefOf(s.Intent.Queue[0].Record) == ref
}

// Vote says whether a transaction's change has been tried, and if not all of it is applied, why.
func (s *pipeline) Vote(ref txn.Ref) (tried bool, against error) {
	if !s.isHead(ref) || s.head.stage != awaitingDecision {
		return false, nil
	}
	if failure := s.failure(); failure != nil {
		return true, failure
	}
	if waiting := s.head.applied.Tally.Waiting; waiting != nil {
		return true, fault.New(fault.Refused, "%s", waiting.Reason).At(waiting.Path)
	}
	return true, nil
}

// Decide tells a transaction's change how that has ended: committed, or aborted for a cause.
// On the leader, the transaction has committed once the Image is stored.
func (s *pipeline) Decide(ref txn.Ref, abort *fault.Error) {
	b := &s.head.branch
	if !s.isHead(ref) || b.decided {
		return
	}
	b.decided = true
	b.abort = abort
	b.inDoubt = false
	if abort == nil && ref.Leader == s.settings.Target && !s.hasCommitted(ref) {
		s.Decisions = s.Decisions.With(txn.Decision{Seq: s.Intent.Queue[0].Record.Seq, SyncID: ref.SyncID, ID: ref.ID})
	}
}

// Abandon has a transaction's change end as the leader has decided.
func (s *pipeline) Abandon(ref txn.Ref) {
	if s.isHead(ref) {
		s.head.branch.abandoned = true
	}
}

func (s *pipeline) hasCommitted(ref txn.Ref) bool {
	return s.Decisions.Committed(ref, s.Find(ref.SyncID))
}

// Committed answers for a transaction that this target leads. It is not known while its coordinator can still commit it.
func (s *pipeline) Committed(ref txn.Ref) (committed, known bool) {
	committed = s.hasCommitted(ref)
	return committed, committed || s.prepared != ref
}

// Doubt returns the transaction that the target waits to hear of from its leader, if any (G5).
func (s *pipeline) Doubt() (change.Doubt, txn.Ref, bool) {
	if !s.head.branch.inDoubt {
		return change.Doubt{}, txn.Ref{}, false
	}
	return s.head.branch.doubt, txn.RefOf(s.Intent.Queue[0].Record), true
}

// Learn tells an abandoned change what its leader has stored.
func (s *pipeline) Learn(ref txn.Ref, committed bool) {
	if committed {
		s.Decide(ref, nil)
	} else {
		s.Decide(ref, fault.New(fault.Refused, "the transaction was interrupted before it committed"))
	}
}

// AskDone takes in the result of a step's Ask.
func (s *pipeline) AskDone(now time.Time, ref txn.Ref, committed bool, err error) {
	if !s.isHead(ref) {
		return
	}
	b := &s.head.branch
	b.asking = false
	if err == nil {
		s.Learn(ref, committed)
		return
	}
	b.askAt = now.Add(askAgainAfter)
	// The error's own fix is for a client, such as to try again.
	if reason := fault.From(err).Problem; b.doubt.Reason != reason {
		b.doubt.Reason = reason
		s.notify("waiting for the leader "+ref.Leader+" of transaction "+ref.SyncID, reason+"; "+b.doubt.WayOut())
	}
}

// learnDecision reports whether the first change's transaction is decided, and if not, what to do about that.
func (s *pipeline) learnDecision(now time.Time) (step Step, decided bool) {
	b := &s.head.branch
	ref := txn.RefOf(s.Intent.Queue[0].Record)
	switch {
	case b.decided || !b.abandoned:
		return Step{}, b.decided
	case ref.Leader == s.settings.Target:
		s.Learn(ref, s.hasCommitted(ref))
		return Step{}, true
	case !b.inDoubt:
		b.inDoubt = true
		b.doubt = change.Doubt{SyncID: ref.SyncID, Leader: ref.Leader, User: s.Intent.Queue[0].Record.Caller.User, Since: now}
	}
	if b.asking {
		return Step{}, false
	}
	if now.Before(b.askAt) {
		return Step{Wake: b.askAt}, false
	}
	b.asking = true
	return Step{Ask: &ref}, false
}

// endBranch acts on the decision, for a change that has been tried, and reports whether it could.
func (s *pipeline) endBranch() bool {
	if abort := s.head.branch.abort; abort != nil {
		s.rollBack(abort)
		return true
	}
	if !s.Intent.Queue[0].Record.Committed {
		s.noteCommitted()
	}
	// The device has had time to change while the others were waited for (G1).
	tally, isKnown := s.Device.Recount()
	if isKnown {
		s.head.applied.Tally = tally
		s.head.stage = ended
	}
	return isKnown
}

// resumeBranch acts on the decision, for a change that a crash interrupted.
func (s *pipeline) resumeBranch() {
	if abort := s.head.branch.abort; abort != nil {
		s.withdrawHead(abort)
		return
	}
	s.noteCommitted()
}

func (s *pipeline) noteCommitted() {
	s.Intent.Amend(0, func(c *intent.Change) {
		c.Record.Committed = true
		// It is too late to roll back.
		c.Record.OnError = change.ContinueOnError
	})
}
