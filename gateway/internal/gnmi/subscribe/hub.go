package subscribe

import (
	"log/slog"
	"slices"
	"sync"

	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/yang/tree"
)

// inboxRevisions is how far a hub may fall behind its target before it skips revisions.
const inboxRevisions = 1024

// hub follows one target for all its ON_CHANGE subscribers. It never waits for
// one: it only adds to their backlogs.
type hub struct {
	target *fleet.Target
	log    *slog.Logger
	users  int // guarded by the Service's lock

	inbox   inbox
	unwatch func()
	done    chan struct{}

	// mu guards the fields below, the groups, and what feeds say is the hub's.
	mu       sync.Mutex
	snapshot *feed.Snapshot // the last that was handled
	views    map[view.Spec]*watchedView
	groups   map[groupKey]*group
	touched  []*group
	owing    map[*group]struct{} // those that have sent data since their last sync_done
	spare    []*feed.Snapshot
}

// watchedView is a view at the hub's last two revisions, and who watches what in it.
type watchedView struct {
	old, now *tree.Node
	index    trie[*group]
}

// groupKey is equal for the subscribers of a target that are sent the same bytes.
type groupKey struct {
	request fingerprint
	masked  bool
	private *targetFeed // one whose paths depend on when it came
}

// group is the subscribers who asked the same.
type group struct {
	key       groupKey
	selection selection
	feeds     map[*targetFeed]struct{}
	touched   bool
}

func startHub(target *fleet.Target, log *slog.Logger) *hub {
	h := &hub{
		target: target,
		log:    log,
		inbox:  inbox{wake: make(chan struct{}, 1)},
		done:   make(chan struct{}),
		views:  map[view.Spec]*watchedView{},
		groups: map[groupKey]*group{},
		owing:  map[*group]struct{}{},
	}
	h.unwatch = target.Watch(h.inbox.put)
	go h.run()
	return h
}

func (h *hub) run() {
	defer close(h.done)
	for range h.inbox.wake {
		h.mu.Lock()
		h.advance()
		h.mu.Unlock()
	}
}

func (h *hub) stop() {
	h.unwatch()
	close(h.inbox.wake)
	<-h.done
}

// join starts f's steps at the newest revision, and returns that.
func (h *hub) join(f *targetFeed) position {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.advance()
	g := h.groups[f.key]
	if g == nil {
		g = h.addGroup(f.key, f.of(f.onChange))
	}
	g.feeds[f] = struct{}{}
	f.group = g
	return h.now(g)
}

func (h *hub) addGroup(key groupKey, sel selection) *group {
	// The views are read first, so that a panic in one leaves the hub as it was.
	at := sel.at(h.target.Views, h.snapshot)
	g := &group{key: key, selection: sel, feeds: map[*targetFeed]struct{}{}}
	h.groups[key] = g
	for i, part := range sel.parts {
		v := h.views[part.spec]
		if v == nil {
			v = &watchedView{now: at.roots[i]}
			h.views[part.spec] = v
		}
		for _, p := range part.paths {
			v.index.add(p, g)
		}
	}
	return g
}

// leave adds no more steps to f's backlog, and returns where those in it end.
func (h *hub) leave(f *targetFeed) position {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.advance()
	g := f.group
	if g == nil {
		return position{} // a panic has put it out already
	}
	last := h.now(g)
	if f.stopped != nil {
		last = *f.stopped
	}
	f.group = nil
	delete(g.feeds, f)
	if len(g.feeds) == 0 {
		h.removeGroup(g)
	}
	return last
}

func (h *hub) removeGroup(g *group) {
	delete(h.groups, g.key)
	delete(h.owing, g)
	for _, part := range g.selection.parts {
		if v := h.views[part.spec]; v != nil {
			for _, p := range part.paths {
				v.index.remove(p, g)
			}
			if v.index.empty() {
				delete(h.views, part.spec)
			}
		}
	}
}

// resume ends f's being behind: it returns where its steps stopped, and where they go on.
func (h *hub) resume(f *targetFeed) (from, to position, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.advance()
	if f.group == nil {
		return from, to, errPanicked
	}
	from = *f.stopped
	f.stopped = nil
	return from, h.now(f.group), nil
}

// flush takes from f's backlog the steps up to the newest revision, which is to.
// If f is behind, it also resumes it, and from is where its steps stopped.
func (h *hub) flush(f *targetFeed) (steps []*step, from *position, to position, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.advance()
	if f.group == nil {
		return nil, nil, to, errPanicked
	}
	from = f.stopped
	f.stopped = nil
	steps = slices.DeleteFunc(f.backlog.take(nil), func(s *step) bool { return s.behind == f })
	return steps, from, h.now(f.group), nil
}

func (h *hub) now(g *group) position {
	return h.position(g, h.snapshot, func(v *watchedView) *tree.Node { return v.now })
}

func (h *hub) position(g *group, s *feed.Snapshot, root func(*watchedView) *tree.Node) position {
	roots := make([]*tree.Node, len(g.selection.parts))
	for i, part := range g.selection.parts {
		roots[i] = root(h.views[part.spec])
	}
	return position{s, roots}
}

// advance handles the revisions in the inbox. It does not panic, whichever goroutine calls it.
func (h *hub) advance() {
	h.spare = h.inbox.take(h.spare)
	for i, s := range h.spare {
		if h.panics(func() { h.handle(s) }) {
			h.failAll()
		}
		h.spare[i] = nil
	}
}

func (h *hub) handle(s *feed.Snapshot) {
	before := h.snapshot
	h.snapshot = s
	for spec, v := range h.views {
		if h.panics(func() { h.advanceView(spec, v) }) {
			h.failView(spec)
		}
	}
	if len(h.owing) > 0 && s.LastCommit != before.LastCommit {
		for g := range h.owing {
			h.touch(g)
		}
	}
	for _, g := range h.touched {
		g.touched = false
		if len(g.feeds) == 0 {
			continue // it has failed with one of its views
		}
		from := h.position(g, before, func(v *watchedView) *tree.Node { return v.old })
		if h.panics(func() { h.publish(g, from) }) {
			h.failGroup(g)
		}
	}
	clear(h.touched)
	h.touched = h.touched[:0]
	for _, v := range h.views {
		v.old = nil
	}
}

// advanceView brings a view to the hub's revision, and touches the groups whose paths changed in it.
func (h *hub) advanceView(spec view.Spec, v *watchedView) {
	v.old = v.now
	v.now = h.target.Views.Read(h.snapshot, spec)
	if v.old != v.now {
		v.index.touched(tree.NodeChange{Old: v.old, New: v.now}, h.touch)
	}
}

func (h *hub) touch(g *group) {
	if !g.touched {
		g.touched = true
		h.touched = append(h.touched, g)
	}
}

// publish encodes a group's step once, for all its feeds. A feed that has no
// room for it stops at from.
func (h *hub) publish(g *group, from position) {
	var s *step
	for f := range g.feeds {
		if f.stopped != nil {
			continue
		}
		if s == nil {
			s = h.encode(g, from)
		}
		if (len(s.frames) > 0 || s.err != nil) && !f.backlog.offer(s) {
			f.stopped = new(from)
			f.backlog.force(&step{behind: f})
		}
	}
}

func (h *hub) encode(g *group, from position) *step {
	s := &step{time: h.snapshot.Time}
	s.err = g.selection.changes(s.add, from, h.now(g), false)
	if !g.selection.syncDone {
		return s
	}
	// A named origin shows a write before it is a commit, so its sync_done can be a later step.
	if len(s.frames) > 0 {
		h.owing[g] = struct{}{}
	}
	if _, owing := h.owing[g]; owing && h.snapshot.LastCommit != from.LastCommit {
		delete(h.owing, g)
		if s.err == nil {
			s.err = sendSyncDone(s.add, h.snapshot)
		}
	}
	return s
}

// inbox holds the revisions that a hub has yet to handle.
type inbox struct {
	wake chan struct{} // capacity 1, so the core never waits

	mu        sync.Mutex
	revisions []*feed.Snapshot
}

func (in *inbox) put(s *feed.Snapshot) {
	in.mu.Lock()
	in.revisions = append(in.revisions[:min(len(in.revisions), inboxRevisions-1)], s)
	in.mu.Unlock()
	signal(in.wake)
}

// take returns the revisions, and goes on in spare.
func (in *inbox) take(spare []*feed.Snapshot) []*feed.Snapshot {
	in.mu.Lock()
	defer in.mu.Unlock()
	revisions := in.revisions
	in.revisions = spare[:0]
	return revisions
}

func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
