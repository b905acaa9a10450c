package feed

import (
	"slices"
	"sync"
	"time"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Snapshot is one consistent revision of a target. Nothing in it ever changes.
// Its trees hold what was written or reported, with no defaults filled in.
type Snapshot struct {
	Revision uint64 // counts up by one
	Time     int64  // Unix nanoseconds; strictly increasing
	Heard    int64  // when the device last spoke, or 0

	Configuration
	// State is the derived state.
	State *tree.Node
	// Controls and Hardware are a simulator's.
	Controls, Hardware *tree.Node

	comparison *comparison
}

// Configuration is all of a snapshot that telemetry leaves as it is.
type Configuration struct {
	Reachable bool
	Reason    string    // why it is not reachable
	DownSince time.Time // since when, if it is not and has said so
	Reported  int64     // when the device last told of its configuration, or 0

	Running, Ephemeral, Intended, Candidate, Startup *tree.Node
	// Effective is the configuration in effect: Applied and, bar what that overrides, System.
	Effective, Applied, System *tree.Node
	// Learned is the part of Effective that came from a protocol such as DHCP.
	// Builtin is the part that the hardware has whatever is written.
	Learned, Builtin *tree.Node
	// Sent and Superseded have the gateway's values that may be on the device, intended or not.
	Sent, Superseded leafset.Set

	// Held is set while a synchronous change is under way.
	Held *change.Held
	// LastCommit is the last write that the default view shows.
	LastCommit change.LastCommit
	*Blockers

	// Unfinished and Completed are the changes, oldest first. Their Seq has no gaps.
	Unfinished, Completed []*change.Record
	// Attempts are the attempts to apply, oldest first. Their Seq has no gaps.
	Attempts []*change.Attempt
}

// Blockers is all else that will act later, or holds others up (G5).
type Blockers struct {
	// Waiting has the writes that wait for their turn. They are not stored yet, and have no Seq.
	Waiting []*change.Record
	// Confirming is the confirmed commit that is pending, if any.
	Confirming *change.Confirming
	Locks      map[datastore.Name]change.Lock
	// InDoubt is the transaction whose leader has yet to say how it ended, if any.
	InDoubt *change.Doubt
	Prunes  []Prune
}

// A Prune is a change's removal of others' configuration, which waits until the device can be read.
type Prune struct {
	Seq   uint64      // of the change
	Scope []tree.Path // patterns
}

// Paths returns the scope in gNMI's string form.
func (p Prune) Paths() []string {
	var paths []string
	for _, path := range p.Scope {
		paths = append(paths, path.String())
	}
	return paths
}

// Change returns the record that has a number, or nil if the log no longer has it.
func (s *Snapshot) Change(seq uint64) *change.Record {
	for _, records := range [][]*change.Record{s.Unfinished, s.Completed} {
		if n := len(records); n > 0 && records[0].Seq <= seq && seq <= records[n-1].Seq {
			return records[seq-records[0].Seq]
		}
	}
	return nil
}

// Line returns the writes that wait for their turn, first in line first. It leaves out one whose
// sync-id a change or an earlier write has: that is a retry, or is going to be refused.
func (s *Snapshot) Line() []*change.Record {
	if len(s.Waiting) == 0 {
		return nil
	}
	first := make(map[string]*change.Record, len(s.Waiting))
	for _, r := range slices.Backward(s.Waiting) {
		first[r.SyncID] = r
	}
	for _, r := range slices.Concat(s.Completed, s.Unfinished) {
		delete(first, r.SyncID)
	}
	return slices.DeleteFunc(slices.Clone(s.Waiting), func(r *change.Record) bool { return first[r.SyncID] != r })
}

// Written returns a datastore that operators write, or nil for any other.
func (s *Snapshot) Written(ds datastore.Name) *tree.Node {
	switch ds {
	case datastore.Running:
		return s.Running
	case datastore.Ephemeral:
		return s.Ephemeral
	case datastore.Intended:
		return s.Intended
	case datastore.Candidate:
		return s.Candidate
	case datastore.Startup:
		return s.Startup
	default:
		return nil
	}
}

// IsFromIntent reports whether what is applied at p is there because the gateway wrote it. That goes by value (G1).
func (s *Snapshot) IsFromIntent(p tree.Path) bool {
	if !p.AtValue() {
		return s.Applied.Contains(p)
	}
	if s.comparison.sides.Verdicts.At(p).Cause == status.Substituted {
		// The value is the gateway's to remove, but it is the device that chose it.
		return false
	}
	v := s.Applied.LeafAt(p).Value
	return leafset.Of(s.Intended).Holds(p, v) || leafset.Of(s.comparison.sides.Dispatched).Holds(p, v) ||
		s.Sent.Holds(p, v) || s.Superseded.Holds(p, v)
}

// MissesEvents reports whether an event that came after the older snapshot is no longer in s.
func (s *Snapshot) MissesEvents(older *Snapshot) (completions, attempts bool) {
	var lastChange, lastAttempt uint64
	if n := len(older.Completed); n > 0 {
		lastChange = older.Completed[n-1].Seq
	}
	if n := len(older.Attempts); n > 0 {
		lastAttempt = older.Attempts[n-1].Seq
	}
	return len(s.Completed) > 0 && s.Completed[0].Seq > lastChange+1, len(s.Attempts) > 0 && s.Attempts[0].Seq > lastAttempt+1
}

// Unapplied has a verdict on all that is not applied.
func (s *Snapshot) Unapplied() status.Map { return s.comparison.result().unapplied }

// Counts counts the verdicts of Unapplied.
func (s *Snapshot) Counts() status.Counts { return s.comparison.result().counts }

// Converged reports whether all that is intended is applied, and no change is under way or waiting.
func (s *Snapshot) Converged() bool {
	return len(s.Unfinished)+len(s.Waiting)+len(s.Prunes) == 0 && s.Unapplied().Empty()
}

// A comparison is how far one revision is from being applied. It is made when it is first
// read: a change marks every leaf in progress and clears each again, and mostly nobody is looking.
type comparison struct {
	comparer *comparer
	sides    status.Sides

	once      sync.Once
	unapplied status.Map
	counts    status.Counts
}

// comparer makes a target's comparisons, each from the one that was read before it.
type comparer struct {
	mu sync.Mutex
	status.Comparer
}

func (c *comparison) result() *comparison {
	c.once.Do(func() {
		c.comparer.mu.Lock()
		defer c.comparer.mu.Unlock()
		c.unapplied, c.counts = c.comparer.Compare(c.sides)
	})
	return c
}
