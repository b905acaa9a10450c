package simulation

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// flushDelay is how long a lazy write stays unflushed, as in the embedded store.
const flushDelay = 50 * time.Millisecond

var errDiskFull = errors.New("no space left on device")

// A streak is a fault that spares some calls and then hits a few.
type streak struct{ skip, count int }

func streakOf(s step) streak { return streak{s.number("skip"), max(s.number("count"), 1)} }

// hits counts one call.
func (s *streak) hits() bool {
	switch {
	case s.count == 0:
		return false
	case s.skip > 0:
		s.skip--
		return false
	}
	s.count--
	return true
}

// A disk is one target's store, in memory. It outlives the gateway's processes.
type disk struct {
	mu        sync.Mutex // guards all below
	flushed   map[string][]byte
	unflushed map[string][]byte // a nil value is a deletion
	failing   streak
	// Since behindSince, the gateway has had something to store that is not flushed. It is 0 if it has not.
	behindSince moment
	failed      bool   // a write since then has failed
	failedAt    moment // of the last write that did
}

func newDisk() *disk { return &disk{flushed: map[string][]byte{}, unflushed: map[string][]byte{}} }

func (d *disk) write(pairs map[string][]byte, lazy bool, now moment) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.age(now)
	if d.behindSince == 0 {
		d.behindSince = now
	}
	if d.failing.hits() {
		d.failed = true
		d.failedAt = now
		return errDiskFull
	}
	maps.Copy(d.unflushed, pairs)
	d.failed = false // the gateway writes all that it is behind with
	if !lazy {
		d.flush()
	}
	return nil
}

func (d *disk) flush() {
	maps.Copy(d.flushed, d.unflushed)
	clear(d.unflushed)
	d.behindSince = 0
	d.failed = false
}

// age flushes what has waited for long enough.
func (d *disk) age(now moment) {
	if d.behindSince != 0 && !d.failed && now > d.behindSince+flushDelay {
		d.flush()
	}
}

func (d *disk) lastFailure() moment {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.failedAt
}

// scan returns the keys that start with prefix, in order, and their values.
func (d *disk) scan(prefix string) ([]string, map[string][]byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	found := map[string][]byte{}
	for _, layer := range []map[string][]byte{d.flushed, d.unflushed} {
		for key, value := range layer {
			if value == nil {
				delete(found, key)
			} else if strings.HasPrefix(key, prefix) {
				found[key] = value
			}
		}
	}
	return slices.Sorted(maps.Keys(found)), found
}

func (d *disk) fail(s streak) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.failing = s
}

// survive ends a process's use of the disk. It returns the moment from which
// what that process knew may be lost, or 0 if nothing is.
func (d *disk) survive(powerCut bool, now moment) (lostSince moment) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.failing = streak{}
	d.age(now)
	if powerCut {
		clear(d.unflushed)
	}
	if powerCut || d.failed {
		lostSince = d.behindSince
	}
	d.flush()
	return lostSince
}
