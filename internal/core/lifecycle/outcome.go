package lifecycle

import (
	"cmp"
	"fmt"
	"time"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/intent"
	"github.com/opstate/opstate/internal/core/reconcile"
)

// reportRollback adds to the first change's error how far its rollback has come.
func (s *pipeline) reportRollback(p reconcile.Progress) {
	var shortfall string
	switch waiting := p.Tally.Waiting; {
	case !p.Reached && waiting != nil:
		shortfall = fmt.Sprintf("intended is rolled back, and target %s will be on reconnect", s.settings.Target)
	case p.Refusal != nil:
		shortfall = fmt.Sprintf("the rollback failed too: %s", p.Refusal)
	case waiting != nil:
		shortfall = fmt.Sprintf("intended is rolled back, but %s is waiting: %s", waiting.Path, waiting.Reason)
	case p.Unrestorable != nil:
		shortfall = "the change was rolled back, but " + unrestorable(p)
	}
	s.Intent.Amend(0, func(c *intent.Change) {
		c.Record.ErrorMessage += "; " + cmp.Or(shortfall, "the change was rolled back")
		if shortfall != "" {
			c.Record.ErrorTag = change.TagNotRestored
		}
	})
	s.head.stage = ended
}

func unrestorable(p reconcile.Progress) string {
	return fmt.Sprintf("the device's own value of %s cannot be restored whole, since the gateway cannot read all of it", p.Unrestorable)
}

// A finishedChange is complete, and not yet stored as such.
type finishedChange struct {
	change *intent.Change
	// lastShown is its record, and the other two are the log, as they were just before.
	lastShown       *change.Record
	completedBefore []*change.Record
	attemptsBefore  []*change.Attempt
}

// Shown returns the log as clients may see it. A change whose end is not stored would be
// made again after a crash, perhaps with another result. So until then it shows as unfinished.
func (s *pipeline) Shown() (unfinished, completed []*change.Record, attempts []*change.Attempt) {
	unfinished = make([]*change.Record, 0, len(s.finished)+len(s.Intent.Queue))
	for _, f := range s.finished {
		unfinished = append(unfinished, f.lastShown)
	}
	for _, c := range s.Intent.Queue {
		unfinished = append(unfinished, c.Record)
	}
	if len(s.finished) > 0 {
		return unfinished, s.finished[0].completedBefore, s.finished[0].attemptsBefore
	}
	return unfinished, s.Log.Completed, s.Log.Attempts
}

// Complete completes the first change, with its two events, and returns its record.
func (s *pipeline) Complete(now time.Time) *change.Record {
	p := s.head.applied
	r := s.Intent.Queue[0].Record
	finished := finishedChange{lastShown: r, completedBefore: s.Log.Completed, attemptsBefore: s.Log.Attempts}
	result := cmp.Or(p.Tally.Result, change.ApplyFailed)
	if r.RolledBack || (r.ErrorMessage != "" && result == change.ApplySucceeded) {
		result = change.ApplyFailed
	}
	s.logAttempt(&change.Attempt{SyncID: r.SyncID, Cause: r.Operation, Caller: r.Caller, AppTag: r.AppTag, Source: r.Source, Result: result}, p.Tally, now)

	warning := s.warning()
	s.Intent.Amend(0, func(c *intent.Change) {
		r = c.Record
		r.Phase = change.Complete
		r.Completed = s.Log.Stamp(now)
		r.Unsent = false
		r.Warning = ""
		if !r.RolledBack {
			// To undo a delete of a late write is to displace again what that had.
			c.Saved = c.Saved.Else(p.Forgotten)
			c.Saved.Intact = p.Intact
		}
		switch {
		case r.ErrorMessage != "":
			r.Result = change.ResultError
		case warning != "":
			r.Result = change.ResultWarning
			r.Warning = warning
		default:
			r.Result = change.ResultOK
		}
	})
	if !r.RolledBack {
		// A rollback has put its saved values back already.
		s.Intent.NoteSaved(r.Seq, s.Intent.Queue[0].Saved)
	}
	s.Log.Complete(r)
	finished.change = s.Intent.Queue[0]
	s.finished = append(s.finished, finished)
	s.Intent.Pop()
	if r.Confirms && r.Result != change.ResultError {
		s.Intent.ConfirmUpTo(r.Seq)
	}
	if s.Held != nil && !r.RolledBack {
		s.show(r)
	}
	s.Held = nil
	s.Device.End()
	s.head = head{}
	return r
}

// warning says why the first change is not all applied though nothing refused it, or returns "" (G1).
func (s *pipeline) warning() string {
	c := s.Intent.Queue[0]
	p := s.head.applied
	t := p.Tally
	switch first := t.Waiting; {
	case t.Failed != nil:
		return fmt.Sprintf("%s is no longer applied: %s", t.Failed.Path, t.Failed.Reason)
	case first != nil && t.Unapplied == 1:
		return fmt.Sprintf("%s is waiting: %s", first.Path, first.Reason)
	case first != nil && t.MixedReasons:
		return fmt.Sprintf("%s is waiting: %s; so are %d more, not all for that reason", first.Path, first.Reason, t.Unapplied-1)
	case first != nil:
		return fmt.Sprintf("%s and %d more are waiting: %s", first.Path, t.Unapplied-1, first.Reason)
	case !p.Reached && !p.Sent:
		return s.Device.Unreachable()
	case p.Unrestorable != nil:
		return unrestorable(p)
	}
	return cmp.Or(c.Masked(), c.Record.Warning)
}
