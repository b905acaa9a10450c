// Package lifecycle owns the life of a target's changes: it admits each, hands
// it to the reconciler in its turn, rolls it back if need be, and completes it
// with its events. It joins admission, intent, reconcile, txn and eventlog in one State.
//
// It has no locks, goroutines, clocks or I/O. Its caller tells the State each
// event, calls Next, stores the Image, and then does the step that Next returned.
package lifecycle

import (
	"maps"
	"slices"
	"time"

	"github.com/opstate/opstate/internal/core/admission"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/eventlog"
	"github.com/opstate/opstate/internal/core/intent"
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/core/reconcile"
	"github.com/opstate/opstate/internal/core/txn"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Settings describe a target.
type Settings struct {
	reconcile.Settings
	MaxQueued int

	BootStartup   bool // begin from startup in place of the stored running
	KeepEphemeral bool // this is a takeover, not a restart
}

// State is all that is known of one target. A copy can be tried out and dropped, as long as Complete is not called.
type State struct {
	pipeline
	Admission admission.Admission

	// unadopted is the drift that was last tried for adoption, the intended that it was tried on, and why that failed.
	unadopted struct {
		drift    reconcile.Drift
		intended *tree.Node
		reason   string
	}
	// pruned is a part of the Image that the store has yet to take.
	pruned map[uint64]original.Data
}

// A pipeline takes accepted changes to their end, one at a time.
type pipeline struct {
	Intent    intent.Intent
	Device    reconcile.Reconciler
	Log       eventlog.Log
	Decisions txn.Decisions

	// Held is set while a synchronous change is under way.
	Held *change.Held
	// LastCommit is the last write that the default view shows.
	LastCommit change.LastCommit

	settings *Settings
	head     head
	// prepared is the transaction that has this target's turn, if any.
	prepared txn.Ref
	// finished has the complete changes that the store has yet to take.
	finished []finishedChange
	notices  []Notice
}

// An Image is all that outlives the process.
type Image struct {
	Running, Ephemeral, Startup *tree.Node
	Commit                      *intent.PendingCommit
	Device                      reconcile.Stored
	Elections                   map[string]change.Election
	Completed                   []*change.Record
	Attempts                    []*change.Attempt
	Decisions                   txn.Decisions

	// Changes has those that are unfinished, after those that have finished since the last Stored.
	Changes []*intent.Change
	// Pruned has what prunes have removed after their changes had finished, by the change's number.
	Pruned map[uint64]original.Data
}

// Image returns what the store is to hold.
func (s *State) Image() Image {
	in := &s.Intent
	// The system configuration, which is stored, is derived with the view.
	s.View()
	changes := in.Queue
	for _, f := range slices.Backward(s.finished) {
		changes = slices.Concat([]*intent.Change{f.change}, changes)
	}
	return Image{
		Running: in.Running, Ephemeral: in.Ephemeral, Startup: in.Startup, Commit: in.Commit,
		Device: s.Device.Stored(), Elections: s.Admission.Elections,
		Completed: s.Log.Completed, Attempts: s.Log.Attempts, Decisions: s.Decisions,
		Changes: changes, Pruned: s.pruned,
	}
}

// View returns what readers see of the device.
func (s *State) View() reconcile.View { return s.Device.View(s.Intent.Intended) }

// Stored says that the store holds the last Image. It returns the changes whose end that has put on record.
func (s *State) Stored() (ended []*change.Record) {
	for _, f := range s.finished {
		ended = append(ended, f.change.Record)
	}
	s.finished = nil
	s.pruned = nil
	return ended
}

// A Loaded is what was read from the store.
type Loaded struct {
	Image      // less Changes and Pruned
	Unfinished []intent.Unfinished
	// Format1 says that the ledger has only what format 1 recorded.
	Format1 bool
}

// Start returns the state in which a target begins. Its Image has to be stored before its first step.
func Start(settings Settings, l Loaded, now time.Time) State {
	s := State{
		Admission: admission.Admission{Elections: l.Elections},
		pipeline: pipeline{
			settings:  &settings,
			Intent:    intent.New(settings.Model, settings.Secrets, l.Running, l.Ephemeral, l.Startup),
			Log:       eventlog.New(l.Completed, l.Attempts, now),
			Decisions: l.Decisions,
		},
	}
	in := &s.Intent
	in.Requeue(l.Unfinished)
	in.Commit = l.Commit
	in.EndAllSessions(now)
	dispatched := in.Dispatched().Intended
	if l.Format1 {
		l.Device.Ledger = reconcile.Format1Ledger(l.Device.Ledger, dispatched, settings.Secrets)
	}
	s.Device = reconcile.New(settings.Settings, dispatched, l.Device)
	s.recoverHead()
	s.handOverDisplaced(l.Device.Ledger.Displaced)

	// All that a start discards is taken out before the device can be sent anything (G3).
	var early *intent.Change
	switch {
	case settings.BootStartup:
		early = in.Boot(settings.KeepEphemeral)
	case !settings.KeepEphemeral:
		early = in.Restart()
	}
	if early != nil {
		s.acceptOwn(early, now)
	}
	s.Device.Retarget(in.Dispatched().Intended, settings.BootStartup)
	return s
}

// handOverDisplaced gives what late writes have displaced to the pending commit and the unfinished
// undoings that are to put it back. The ledger forgets it with the writes that a start discards.
func (s *State) handOverDisplaced(displaced reconcile.Displaced) {
	in := &s.Intent
	in.NoteSaved(s.LastSeq(), displaced.By(in.Unconfirmed()))
	for i, c := range in.Queue {
		if c.Record.Undoes[1] == 0 || c.Record.RolledBack {
			continue
		}
		if found := displaced.By(leafset.Removed(c.Before.Intended, c.After.Intended)); !found.Empty() {
			in.Amend(i, func(c *intent.Change) { c.Restore = found.Else(c.Restore) })
		}
	}
}

// recoverHead accounts for a change that was being sent when the process ended.
func (s *State) recoverHead() {
	if len(s.Intent.Queue) == 0 {
		return
	}
	c := s.Intent.Queue[0]
	if r := c.Record; r.Phase != change.Applying || r.Unsent || r.RolledBack {
		return
	}
	s.Device.Recover(impactOf(c), c.Saved)
}

// Find returns the record of the change that has a sync-id, or nil.
func (s *pipeline) Find(syncID string) *change.Record {
	if c := s.Intent.Find(syncID); c != nil {
		return c.Record
	}
	return s.Log.Find(syncID)
}

// LastSeq returns the number of the newest change.
func (s *State) LastSeq() uint64 {
	if queue := s.Intent.Queue; len(queue) > 0 {
		return queue[len(queue)-1].Record.Seq
	}
	if completed := s.Log.Completed; len(completed) > 0 {
		return completed[len(completed)-1].Seq
	}
	return 0
}

// A Notice is something for the operator's log.
type Notice struct {
	Message string
	Reason  string
}

func (s *pipeline) notify(message, reason string) {
	s.notices = append(slices.Clip(s.notices), Notice{message, reason})
}

// TakeNotices returns the notices since the last call.
func (s *State) TakeNotices() []Notice {
	notices := s.notices
	s.notices = nil
	return notices
}

// notePruned keeps what a late prune removes, so that undoing its change puts that back.
func (s *State) notePruned(pruned map[uint64]original.Data) {
	all := maps.Clone(pruned)
	maps.Copy(all, s.pruned)
	s.pruned = all
	for seq, found := range pruned {
		s.Intent.NoteSaved(seq, found)
		for i, c := range s.Intent.Queue {
			// Its undoing may be in the queue already.
			if undoes := c.Record.Undoes; undoes[0] <= seq && seq <= undoes[1] {
				s.Intent.Amend(i, func(c *intent.Change) { c.Restore = c.Restore.Else(found) })
			}
		}
	}
}
