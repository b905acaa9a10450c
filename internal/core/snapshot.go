package core

import (
	"github.com/opstate/opstate/internal/yang/tree"
)

// Snapshot is one consistent revision of a target. Nothing in it ever changes.
// Its trees hold what was written or reported, with no defaults filled in.
type Snapshot struct {
	Revision uint64 // counts up by one
	Time     int64  // Unix nanoseconds; strictly increasing
	Heard    int64  // when the device last spoke, or 0

	Reachable bool
	Reason    string // why it is not reachable

	Running, Ephemeral, Intended, Candidate, Startup *tree.Node
	// Effective is the configuration in effect: Applied and, bar what that overrides, System.
	Effective, Applied, System *tree.Node
	// Learned is the part of Effective that came from a protocol such as DHCP.
	// Builtin is the part that the hardware has whatever is written.
	Learned, Builtin *tree.Node
	// State is the derived state.
	State *tree.Node
	// Controls and Hardware are a simulator's.
	Controls, Hardware *tree.Node

	// Held is set while a synchronous change is under way.
	Held *Held
	// LastCommit is the last write that the default view shows.
	LastCommit LastCommit
	// Confirming is the confirmed commit that is pending, if any.
	Confirming *Confirming

	// Unfinished and Completed are the changes, oldest first. Their Seq has no gaps.
	Unfinished, Completed []*Record
	// Attempts are the attempts to apply, oldest first. Their Seq has no gaps.
	Attempts []*Attempt

	standing *standing
}

// Held is what the default view shows in place of a synchronous change's steps.
type Held struct {
	Intended, Effective *tree.Node // before the change
	Touched             *tree.Node // has the leaves that the change touches
}

// LastCommit identifies a write to intended.
type LastCommit struct {
	Count     uint64 // of such writes since the target was opened
	SyncID    string
	ConfirmID string // of the confirmed commit that it makes or undoes
}

// Written returns a datastore that operators write, or nil for any other.
func (s *Snapshot) Written(ds Datastore) *tree.Node {
	switch ds {
	case Running:
		return s.Running
	case Ephemeral:
		return s.Ephemeral
	case Intended:
		return s.Intended
	case Candidate:
		return s.Candidate
	case Startup:
		return s.Startup
	default:
		return nil
	}
}

// MissesEvents reports whether an event that came after the older snapshot is no longer in s.
func (s *Snapshot) MissesEvents(older *Snapshot) (completions, attempts bool) {
	var change, attempt uint64
	if n := len(older.Completed); n > 0 {
		change = older.Completed[n-1].Seq
	}
	if n := len(older.Attempts); n > 0 {
		attempt = older.Attempts[n-1].Seq
	}
	return len(s.Completed) > 0 && s.Completed[0].Seq > change+1, len(s.Attempts) > 0 && s.Attempts[0].Seq > attempt+1
}

// publish brings the status up to date and makes a new revision.
func (t *Target) publish() {
	st := &t.status
	st.settle(t.intent.intended)
	candidate := t.candidate.over(t.intent.running)
	unfinished := make([]*Record, len(t.queue))
	for i, c := range t.queue {
		unfinished[i] = c.record
	}
	t.feed.revise(true, func(s *Snapshot) {
		s.Reachable, s.Reason, s.Heard = st.up, st.reason, max(s.Heard, st.heard)
		s.Running, s.Ephemeral, s.Intended = t.intent.running, t.intent.ephemeral, t.intent.intended
		s.Candidate, s.Startup = candidate, t.startup
		s.Effective, s.Applied, s.System = st.effective, st.applied, st.system
		s.Learned, s.Builtin = st.learned, st.builtin
		s.standing = st.standing
		s.Held, s.LastCommit, s.Confirming = t.held, t.commit, t.confirm.public()
		s.Unfinished, s.Completed, s.Attempts = unfinished, t.log.completed, t.log.attempts
	})
}
