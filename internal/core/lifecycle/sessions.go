package lifecycle

import (
	"cmp"
	"time"

	"github.com/opstate/opstate/internal/core/admission"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
)

// Lock gives a session a lock, unless others have work in that datastore.
func (s *State) Lock(ds datastore.Name, caller change.Caller, now time.Time) error {
	locked := s.Admission
	err := locked.Lock(ds, caller, now)
	switch commit := s.Intent.Commit; {
	case ds == datastore.Candidate && s.Intent.CandidateHasEdits():
		err = cmp.Or(err, admission.ErrLockDenied(0, "the candidate has edits that are neither committed nor discarded"))
	case ds == datastore.Running && commit != nil && commit.Session != caller.Session:
		err = cmp.Or(err, admission.ErrLockDenied(commit.Session, "another session's confirmed commit is pending"))
	}
	if err == nil {
		s.Admission = locked
	}
	return err
}

// Unlock releases a session's lock. The candidate's edits go with it.
func (s *State) Unlock(ds datastore.Name, session uint32) error {
	err := s.Admission.Unlock(ds, session)
	if err == nil && ds == datastore.Candidate {
		s.Intent.Discard()
	}
	return err
}

// EndSession releases a session's locks, drops its writes that wait, and has its confirmed commit expire unless that persists.
func (s *State) EndSession(session uint32, now time.Time) {
	s.Admission.Abandon(session)
	for ds := range s.Admission.Locks {
		_ = s.Unlock(ds, session) // it fails for the locks of others
	}
	s.Intent.EndSession(session, now)
}

// CheckCanKeep refuses a caller who may not confirm the pending commit, or move its deadline.
// Either decides what running will be, so a lock on that counts (G7).
func (s *State) CheckCanKeep(caller change.Caller, id string, now time.Time) error {
	return cmp.Or(s.Intent.CheckCanKeep(caller, id, now), s.Admission.CheckLock(datastore.Running, caller))
}
