// Package eventlog owns the events that a target retains: its complete changes, and its attempts to apply.
package eventlog

import (
	"time"

	"github.com/opstate/opstate/internal/core/change"
)

// Retained is how many complete changes, and how many attempts, are kept.
const Retained = 1000

// A Log holds events oldest first, numbered without gaps. Snapshots share its
// slices, so they are only ever appended to, and cut at the front.
//
// A copy can be dropped, unless Complete has been called on it.
type Log struct {
	Completed []*change.Record
	Attempts  []*change.Attempt

	bySyncID  map[string]*change.Record
	lastStamp int64
}

// New returns the log that holds some stored events.
func New(completed []*change.Record, attempts []*change.Attempt, now time.Time) Log {
	l := Log{Completed: completed, Attempts: attempts, bySyncID: make(map[string]*change.Record, len(completed))}
	for _, r := range completed {
		l.bySyncID[r.SyncID] = r
		l.lastStamp = max(l.lastStamp, min(r.Completed, now.UnixNano()))
	}
	return l
}

// Stamp returns the time of an event in Unix nanoseconds: never the same twice, and never backwards.
func (l *Log) Stamp(now time.Time) int64 {
	l.lastStamp = max(l.lastStamp+1, now.UnixNano())
	return l.lastStamp
}

// LastStamp returns the time of the newest event.
func (l *Log) LastStamp() int64 { return l.lastStamp }

// Find returns the complete change that has a sync-id, or nil.
func (l *Log) Find(syncID string) *change.Record { return l.bySyncID[syncID] }

// Complete adds the record of a complete change.
func (l *Log) Complete(r *change.Record) {
	l.Completed = append(l.Completed, r)
	l.bySyncID[r.SyncID] = r
	if len(l.Completed) > Retained {
		delete(l.bySyncID, l.Completed[0].SyncID)
		l.Completed = l.Completed[1:]
	}
}

// Attempt numbers an attempt, and adds it.
func (l *Log) Attempt(a *change.Attempt, now time.Time) {
	a.Seq = 1
	if n := len(l.Attempts); n > 0 {
		a.Seq = l.Attempts[n-1].Seq + 1
	}
	a.Time = l.Stamp(now)
	l.Attempts = append(l.Attempts, a)
	if len(l.Attempts) > Retained {
		l.Attempts = l.Attempts[1:]
	}
}
