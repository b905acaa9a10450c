package core

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

// historyLeaves bounds the leaves that only the history keeps alive.
const historyLeaves = 500_000

// feed hands out a target's revisions. It has its own lock, so that telemetry
// does not wait for a change.
type feed struct {
	current atomic.Pointer[Snapshot]
	clock   atomic.Int64

	mu       sync.Mutex // guards the fields below, and orders revisions
	watchers []*watcher
	history  []past
	leaves   int // the sum of history's weights
	window   time.Duration
	most     int
}

type watcher struct{ notify func(*Snapshot) }

type past struct {
	*Snapshot
	weight int // the leaves in which it differs from the one before
}

func (f *feed) init(window time.Duration, most int) {
	f.window, f.most = window, most
	f.current.Store(&Snapshot{})
}

// now returns the time in Unix nanoseconds, never the same twice and never backwards.
func (f *feed) now() int64 {
	for {
		last := f.clock.Load()
		if now := max(last+1, time.Now().UnixNano()); f.clock.CompareAndSwap(last, now) {
			return now
		}
	}
}

func (f *feed) revise(remember bool, change func(*Snapshot)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	last := f.current.Load()
	next := *last
	next.Revision, next.Time = last.Revision+1, f.now()
	change(&next)
	f.current.Store(&next)
	for _, w := range f.watchers {
		w.notify(&next)
	}
	if remember {
		f.remember(next, tree.Distance(last.Intended, next.Intended)+tree.Distance(last.Effective, next.Effective)+
			tree.Distance(last.Candidate, next.Candidate)/2)
	}
}

func (f *feed) remember(s Snapshot, weight int) {
	// Each revision of the counters would keep a whole tree alive.
	s.State, s.Controls, s.Hardware = nil, nil, nil
	f.history = append(f.history, past{&s, weight})
	f.leaves += weight
	// The oldest revision stays for as long as it describes a moment in the window.
	for len(f.history) > 1 && (len(f.history) > f.most || f.leaves-f.history[0].weight > historyLeaves ||
		s.Time-f.history[1].Time > int64(f.window)) {
		f.leaves -= f.history[0].weight
		f.history[0] = past{}
		f.history = f.history[1:]
	}
}

// Snapshot returns the newest revision.
func (t *Target) Snapshot() *Snapshot { return t.feed.current.Load() }

// Watch calls notify with the newest revision and then with each later one, in
// order, until stop is called. notify must not block, nor call Watch, stop or History.
func (t *Target) Watch(notify func(*Snapshot)) (stop func()) {
	f, w := &t.feed, &watcher{notify}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.watchers = append(f.watchers, w)
	notify(f.current.Load())
	return func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.watchers = slices.DeleteFunc(f.watchers, func(other *watcher) bool { return other == w })
	}
}

// History returns the revision that was current at from, and the later ones
// before to. They have no derived state.
func (t *Target) History(from, to int64) ([]*Snapshot, error) {
	f := &t.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	if oldest := max(f.history[0].Time, time.Now().Add(-f.window).UnixNano()); from < oldest {
		return nil, fault.New(fault.OutOfRange, "the history of target %s does not reach back that far", t.Name()).
			WithFix("ask for %s or later", time.Unix(0, oldest).UTC().Format(time.RFC3339Nano))
	}
	i, exact := slices.BinarySearchFunc(f.history, from, func(p past, at int64) int { return cmp.Compare(p.Time, at) })
	if !exact {
		i--
	}
	revisions := []*Snapshot{f.history[i].Snapshot}
	for _, p := range f.history[i+1:] {
		if p.Time >= to {
			break
		}
		revisions = append(revisions, p.Snapshot)
	}
	return revisions, nil
}
