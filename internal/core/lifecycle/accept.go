package lifecycle

import (
	"fmt"
	"time"

	"github.com/opstate/opstate/internal/core/admission"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/intent"
	"github.com/opstate/opstate/internal/core/txn"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A Submission is a request for a change, less its edits. Its SyncID is set.
type Submission struct {
	change.Options
	Identity  change.Identity
	Operation string
	// Transaction is set if it is part of one across targets.
	Transaction txn.Ref
	// Staging is the candidate or startup, for a write that goes only there and so never becomes a change.
	Staging datastore.Name
}

// Precheck refuses what can be refused without looking at the edits. If the
// request was made before, it returns the record of that.
func (s *State) Precheck(sub Submission, now time.Time) (first *change.Record, err error) {
	if first = s.Find(sub.SyncID); first != nil && !sub.DryRun {
		if err := admission.CheckRepeat(first, sub.Identity); err != nil {
			return nil, err
		}
		return first, nil
	}
	if err := s.Admission.CheckLock(datastore.Running, sub.Caller); err != nil {
		return nil, err
	}
	if sub.Operation == change.OpCancelCommit {
		return nil, nil
	}
	if err := s.Intent.CheckCommit(sub.Options, now); err != nil {
		return nil, err
	}
	link := s.Device.Link()
	if link.Up || !link.Known || sub.DryRun || sub.OnError != change.RollbackOnError {
		return nil, nil
	}
	away := fault.New(fault.Unavailable, "%s", s.Device.Unreachable())
	switch {
	case sub.Operation == change.OpTransaction:
		return nil, away.WithFix("try again when every target is reachable")
	case sub.Async:
		return nil, nil
	default:
		return nil, away.WithFix("try again, or make the change async or continue-on-error to have it applied when the target returns")
	}
}

// CheckRoom refuses a write for which there is no room in the line.
func (s *State) CheckRoom(sub Submission) error {
	if sub.Operation == change.OpCancelCommit {
		// It is the way out of a commit, and one is pending at most.
		return nil
	}
	unfinished := len(s.Intent.Queue) + s.Admission.Len()
	if s.Held != nil {
		// A synchronous change is in both.
		unfinished--
	}
	if most := s.settings.MaxQueued; unfinished >= most {
		return fault.New(fault.Exhausted, "target %s is at its limit of %d queued changes", s.settings.Target, most).
			WithFix("wait for some to complete, or raise max-queued-changes")
	}
	return nil
}

// MayProceed reports whether the write that is first in line can go on. drain says that it waits for the queue.
func (s *State) MayProceed(drain bool) bool {
	// Validation needs the system configuration, so every write waits for the device's first word.
	return s.Device.Link().Known && (!drain || len(s.Intent.Queue) == 0)
}

// Waiting returns what the log shows of a submission that waits for its turn.
func (s *State) Waiting(sub Submission, now time.Time) *change.Record {
	r := &change.Record{Operation: sub.Operation, Destination: sub.Staging}
	s.fillIn(r, sub, now)
	return r
}

func (s *State) fillIn(r *change.Record, sub Submission, now time.Time) {
	r.SyncID = sub.SyncID
	r.Identity = sub.Identity
	r.Phase = change.Queued
	r.Received = s.Log.Stamp(now)
	r.Caller = sub.Caller
	r.AppTag = sub.AppTag
	r.Async = sub.Async && sub.Operation != change.OpTransaction
	r.OnError = sub.OnError
	r.Prune = sub.Prune
	r.Leader = sub.Transaction.Leader
	r.Transaction = sub.Transaction.ID
	if c := sub.Confirm; c != nil {
		r.ConfirmID = c.ID
		r.Confirmable = !c.Final
		r.Confirms = c.Final
	}
}

// Evaluate works out what a change would do, and whether that is valid.
func (s *State) Evaluate(c *intent.Change) error { return s.Intent.Evaluate(c, &s.Device) }

// Preview returns what the device would be sent for an evaluated change, with secrets masked.
func (s *State) Preview(c *intent.Change, sub Submission) []tree.Edit {
	c.Record.Prune = sub.Prune
	return s.settings.Secrets.MaskEdits(s.Device.Preview(c.Before.Intended, impactOf(c)))
}

// Accept lets an evaluated change into intended, and queues it.
func (s *State) Accept(c *intent.Change, sub Submission, now time.Time) {
	s.fillIn(c.Record, sub, now)
	c.Record.Seq = s.LastSeq() + 1
	s.Intent.Accept(c, sub.Confirm, now)
	if c.Record.Async {
		s.show(c.Record)
	} else {
		s.Held = &change.Held{Intended: c.Before.Intended}
	}
}

// acceptOwn accepts a change that no client asked for. There is nothing safer to roll back to.
func (s *State) acceptOwn(c *intent.Change, now time.Time) {
	// The number makes the id unique here, and the time among the stores that a target may have had.
	syncID := fmt.Sprintf("%s-%d-%x", c.Record.Operation, s.LastSeq()+1, now.UnixNano())
	options := change.Options{Caller: change.Gateway, Async: true, OnError: change.ContinueOnError, SyncID: syncID}
	s.Accept(c, Submission{Options: options, Operation: c.Record.Operation}, now)
}

// show notes that the default view now shows a change, or its undoing.
func (s *pipeline) show(r *change.Record) {
	s.LastCommit = change.LastCommit{Count: s.LastCommit.Count + 1, SyncID: r.SyncID, ConfirmID: r.ConfirmID}
}
