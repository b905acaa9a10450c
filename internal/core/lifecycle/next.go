package lifecycle

import (
	"fmt"
	"time"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/reconcile"
	"github.com/opstate/opstate/internal/core/txn"
	"github.com/opstate/opstate/internal/device"
)

// A Step is what the caller is to do next. At most one of the first four is set.
type Step struct {
	// Read is told of by Device.ReadDone, and Push by Device.PushDone or NotSent.
	Read *device.Query
	Push *device.Push
	// Ask is the transaction whose leader to ask. It is told of by AskDone, and other steps go on meanwhile.
	Ask *txn.Ref
	// Complete says to call Complete.
	Complete bool

	// Unstored says what becomes of Push if the Image cannot be stored.
	Unstored Unstored
	// Wake, if set, is when to call Next again at the latest.
	Wake time.Time
}

// Unstored is what becomes of a push that cannot be put on record.
type Unstored uint8

// The choices.
const (
	// SendAnyway is for what undoes something, or only sends stored intent again.
	SendAnyway Unstored = iota
	// WaitForStore is for an accepted change, or what a restart would have to know of. The caller goes
	// back to the state before Next, and calls Device.Postpone. A rollback might not be stored either.
	WaitForStore
	// TellNotSent is for a change whose client waits. The caller calls NotSent.
	TellNotSent
)

func (s *State) ifUnstored(work reconcile.Step) Unstored {
	switch {
	case work.ForChange && s.Intent.Queue[0].IsTrusted():
		return SendAnyway
	case work.ForChange && s.Held != nil:
		return TellNotSent
	case work.ForChange || work.NeedsRecord:
		return WaitForStore
	default:
		return SendAnyway
	}
}

// Next does all that is due and needs no I/O, and returns what does.
func (s *State) Next(now time.Time) Step {
	for {
		s.stopIfExpired(now)
		work := s.Device.Next(now, s.upcoming(now))
		s.logFindings(now)
		s.followHead()
		if work.Read != nil || work.Push != nil {
			return Step{Read: work.Read, Push: work.Push, Unstored: s.ifUnstored(work)}
		}
		var step Step
		var moved bool
		if len(s.Intent.Queue) > 0 {
			step, moved = s.advanceHead(now)
		} else {
			step, moved = s.acceptWhatIsDue(now)
		}
		if moved {
			continue
		}
		step.Wake = reconcile.Earlier(step.Wake, work.Wake)
		return step
	}
}

// acceptWhatIsDue makes a change that no client asks for, if one is due. The queue is empty,
// so a commit that expires has saved all that it overwrote, and drift is drift from intended.
func (s *State) acceptWhatIsDue(now time.Time) (step Step, accepted bool) {
	if s.prepared != (txn.Ref{}) {
		return Step{}, false
	}
	if p := s.Intent.Commit; p != nil {
		if now.Before(p.Deadline) {
			return Step{Wake: p.Deadline}, false
		}
		c := s.Intent.UndoCommit(change.OpConfirmTimeout, s.LastSeq())
		if err := s.Evaluate(c); err != nil {
			// Its edits are a difference from this very configuration, so they fit.
			panic(fmt.Sprintf("undoing a confirmed commit: %v", err))
		}
		s.acceptOwn(c, now)
		return Step{}, true
	}
	return Step{}, s.adoptDrift(now)
}

// adoptDrift writes drift into running as soon as nothing stands in the way (G6).
func (s *State) adoptDrift(now time.Time) bool {
	drift, exists := s.Device.Drift()
	if !exists || s.Admission.Len() > 0 || s.Admission.CheckLock(datastore.Running, change.Gateway) != nil {
		return false
	}
	if s.unadopted.drift == drift && s.unadopted.intended == s.Intent.Intended {
		return false
	}
	s.unadopted.drift = drift
	s.unadopted.intended = s.Intent.Intended
	c, err := s.Intent.Adopt(s.Device.Adoptions(), &s.Device)
	if c != nil {
		s.acceptOwn(c, now)
		return true
	}
	if err != nil && err.Error() != s.unadopted.reason {
		s.unadopted.reason = err.Error()
		s.notify("drift was not adopted", err.Error())
	}
	return false
}

// logFindings makes events of what the reconciler has done, or found, unasked.
func (s *State) logFindings(now time.Time) {
	for _, f := range s.Device.TakeFindings() {
		switch {
		case f.Pruned != nil:
			s.notePruned(f.Pruned)
			continue
		case f.Cause == reconcile.CauseDrift:
			s.notify("drift", fmt.Sprintf("%d leaves, the first %s", f.Tally.Unapplied, f.Tally.Objects[0].Path))
		case f.Refusal != nil:
			s.notify("the device refused", fmt.Sprintf("on %s: %v", f.Cause, f.Refusal))
		}
		s.logAttempt(&change.Attempt{Cause: f.Cause, Caller: change.Gateway, Source: datastore.Intended, Result: f.Tally.Result}, f.Tally, now)
	}
}

func (s *pipeline) logAttempt(a *change.Attempt, t reconcile.Tally, now time.Time) {
	a.Destination = datastore.Operational
	a.Objects = t.Objects
	a.Omitted = t.Unapplied - len(t.Objects)
	s.Log.Attempt(a, now)
}

// WaitsForLine reports whether Next may have something to do once no write is in line.
func (s *State) WaitsForLine() bool {
	_, drifted := s.Device.Drift()
	return drifted
}
