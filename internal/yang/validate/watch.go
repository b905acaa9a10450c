package validate

import (
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/xpath"
)

// watchPlan leads from changed items to the rules that can read them.
type watchPlan struct {
	watches shadow[watchSet]
	indexes shadow[[]*indexSpec]
	tables  int
}

type watchSet struct {
	onAny, onLoss []watcher
	// summit is the least shared depth of the watchers at and beneath the node.
	summit int
}

// watcher says that a rule needs judging again at its items beneath the
// changed item's ancestor at the depth shared.
type watcher struct {
	rule   *rule
	shared int
	// If sources is set, only the rule's items near those of its leaves that equal the guard's Has.
	sources *indexSpec
	guard   xpath.Guard
}

func (p *watchPlan) add(r *rule, reads []xpath.Read) {
	for _, read := range reads {
		if read.Shared >= xpath.Depth(read.Node) {
			continue // the subject or its ancestor: whatever comes with those is judged anyway
		}
		w := watcher{rule: r, shared: read.Shared, guard: read.Guard}
		if g := read.Guard; g.Has != nil && slices.ContainsFunc(r.chain[read.Shared:g.Shared], isList) {
			w.sources = p.index(g.Source, read.Shared)
		}
		set := &p.watchSet(read.Node, read.Shared).data
		if read.OnlyLoss {
			set.onLoss = append(set.onLoss, w)
		} else {
			set.onAny = append(set.onAny, w)
		}
	}
}

func isList(s *schema.Node) bool { return s.Kind == schema.List }

// watchSet returns the set of s, and lowers the summits down to it.
func (p *watchPlan) watchSet(s *schema.Node, summit int) *shadow[watchSet] {
	if s.Parent == nil {
		return &p.watches
	}
	sh := p.watchSet(s.Parent, summit).child(s)
	if sh == nil {
		sh = p.watches.ensure(s)
		sh.data.summit = summit
	}
	sh.data.summit = min(sh.data.summit, summit)
	return sh
}

// index has the items of a leaf indexed beneath their ancestors at a depth.
func (p *watchPlan) index(leaf *schema.Node, scope int) *indexSpec {
	specs := &p.indexes.ensure(leaf).data
	for _, spec := range *specs {
		if spec.scope == scope {
			return spec
		}
	}
	spec := &indexSpec{id: p.tables, scope: scope, chain: chain(leaf.Schema().Root, leaf)[scope:]}
	p.tables++
	*specs = append(*specs, spec)
	return spec
}

// job says that a rule needs judging at its items at or beneath one item.
type job struct {
	rule  *rule
	under *xpath.Item
}

// tracker finds the jobs that a change makes.
type tracker struct {
	plan   *watchPlan
	index  index
	jobs   []job
	queued map[job]bool
}

func newTracker(plan *watchPlan) *tracker {
	return &tracker{plan: plan, index: index{specs: &plan.indexes, tables: make([]map[indexKey]placeSet, plan.tables)}}
}

// affected returns the jobs for the change from old to the tree at root. They
// leave out what lies within the items that came or went.
func (t *tracker) affected(old *tree.Node, root *xpath.Item) []job {
	t.index.follow(root)
	t.plan.watches.changes(root, old, func(sh *shadow[watchSet], it *xpath.Item, ev event) {
		t.fire(sh, it, ev, it.Depth)
	})
	jobs := t.jobs
	t.jobs = nil
	t.queued = nil
	return jobs
}

// fire alerts the watchers, at and beneath an item, that lie outside the changed item at the depth top.
func (t *tracker) fire(sh *shadow[watchSet], it *xpath.Item, ev event, top int) {
	t.alert(sh.data.onAny, it, ev, top)
	if ev == went {
		t.alert(sh.data.onLoss, it, ev, top)
	}
	sh.below(it, func(set *watchSet) bool { return set.summit < top }, func(sh *shadow[watchSet], it *xpath.Item) {
		t.fire(sh, it, ev, top)
	})
}

func (t *tracker) alert(watchers []watcher, it *xpath.Item, ev event, top int) {
	for i := range watchers {
		switch w := &watchers[i]; {
		case w.shared >= top:
		case w.sources == nil || (ev == shuffled && w.guard.Has.Parent == it.Schema):
			t.queue(job{w.rule, it.Above(w.shared).Keep()})
		case len(t.index.tables[w.sources.id]) > 0:
			t.alertNear(w, it)
		}
	}
}

func (t *tracker) alertNear(w *watcher, it *xpath.Item) {
	text := it.Value.String()
	if key := w.guard.Has; key.IsKey() {
		text = it.Above(xpath.Depth(key.Parent)).Key.Text(slices.Index(key.Parent.Keys, key))
	}
	way := w.sources.chain[:min(w.guard.Shared-w.shared, len(w.sources.chain)-1)]
	places, _ := t.index.find(w.sources, it, text)
	// Sorted, so that the first fault found is the same on every run.
	for _, p := range slices.Sorted(places) {
		t.jobs = append(t.jobs, job{w.rule, p.follow(it.Above(w.shared).Keep(), way)})
	}
}

func (t *tracker) queue(j job) {
	if t.queued == nil {
		t.queued = map[job]bool{}
	}
	if !t.queued[j] {
		t.queued[j] = true
		t.jobs = append(t.jobs, j)
	}
}
