// Package feed owns a target's revisions: the snapshots that readers get without
// ever waiting for a writer, those who watch for them, and their history.
package feed

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

// historyLeaves bounds the leaves that only the history keeps alive.
const historyLeaves = 500_000

// A Feed hands out a target's revisions. It has its own lock, so that telemetry
// does not wait for a change. It is safe for concurrent use.
type Feed struct {
	target   string
	current  atomic.Pointer[Snapshot]
	comparer comparer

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

// New returns a feed that remembers so many revisions at most, for so long.
func New(target string, window time.Duration, most int) *Feed {
	f := &Feed{target: target, window: window, most: most}
	f.current.Store(&Snapshot{})
	return f
}

// Publish makes a revision in which the configuration, its status or the events are new.
// Its time is no earlier than that of its newest event.
func (f *Feed) Publish(c Configuration, sides status.Sides, lastEvent int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	last := f.current.Load()
	next := *last
	next.Configuration = c
	next.Heard = max(last.Heard, c.Reported)
	if last.comparison == nil || last.comparison.sides != sides {
		next.comparison = &comparison{comparer: &f.comparer, sides: sides}
	}
	f.release(&next, lastEvent)
	f.remember(next, tree.Distance(last.Intended, next.Intended)+tree.Distance(last.Effective, next.Effective)+
		tree.Distance(last.Candidate, next.Candidate)/2)
}

// PublishState makes a revision in which only the derived state is new.
func (f *Feed) PublishState(root *tree.Node, heard int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := *f.current.Load()
	next.State = root
	next.Heard = max(next.Heard, heard)
	f.release(&next, 0)
}

// PublishPanel makes a revision in which only a simulator's controls and hardware are new.
func (f *Feed) PublishPanel(controls, hardware *tree.Node) {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := *f.current.Load()
	next.Controls = controls
	next.Hardware = hardware
	f.release(&next, 0)
}

// release makes next, which is an altered copy of the current revision, the current one.
func (f *Feed) release(next *Snapshot, notBefore int64) {
	next.Revision++
	next.Time = max(next.Time+1, notBefore+1, time.Now().UnixNano())
	f.current.Store(next)
	for _, w := range f.watchers {
		w.notify(next)
	}
}

func (f *Feed) remember(s Snapshot, weight int) {
	// Each revision of the counters would keep a whole tree alive.
	s.State = nil
	s.Controls = nil
	s.Hardware = nil
	f.history = append(f.history, past{&s, weight})
	f.leaves += weight
	for len(f.history) > 1 {
		// The oldest revision stays for as long as it describes a moment in the window.
		expired := s.Time-f.history[1].Time > int64(f.window)
		if !expired && len(f.history) <= f.most && f.leaves-f.history[0].weight <= historyLeaves {
			break
		}
		f.leaves -= f.history[0].weight
		f.history[0] = past{}
		f.history = f.history[1:]
	}
}

// Snapshot returns the newest revision.
func (f *Feed) Snapshot() *Snapshot { return f.current.Load() }

// Watch calls notify with the newest revision and then with each later one, in
// order, until stop is called. notify must not block, nor call Watch, stop or History.
func (f *Feed) Watch(notify func(*Snapshot)) (stop func()) {
	w := &watcher{notify}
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
func (f *Feed) History(from, to int64) ([]*Snapshot, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if oldest := max(f.history[0].Time, time.Now().Add(-f.window).UnixNano()); from < oldest {
		return nil, fault.New(fault.OutOfRange, "the history of target %s does not reach back that far", f.target).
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
