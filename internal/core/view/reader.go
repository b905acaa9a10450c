package view

import (
	"maps"
	"sync"
	"time"

	"github.com/opstate/opstate/internal/core"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/validate"
)

// forgetAfter is how long an unread view may keep old trees alive, while others are read.
const forgetAfter = 10 * time.Minute

// A Reader reads the views of one target. It is safe for concurrent use.
type Reader struct {
	target *core.Target

	mu    sync.Mutex
	views map[Spec]*view
	swept time.Time
}

// NewReader returns a Reader that has derived nothing yet.
func NewReader(t *core.Target) *Reader { return &Reader{target: t, views: map[Spec]*view{}} }

// Read returns what spec shows of a snapshot, which may be of any age. The cost
// follows its difference from the snapshot last read, and the two results share the rest.
func (r *Reader) Read(s *feed.Snapshot, spec Spec) *tree.Node {
	v := r.view(spec)
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.derivedFrom != s {
		v.snapshot = s
		v.memos.used = 0
		v.fillers.used = 0
		v.root = v.derive()
		// Only now, so that a panic leaves no old tree standing for this snapshot.
		v.derivedFrom = s
	}
	return v.root
}

func (r *Reader) view(spec Spec) *view {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	v := r.views[spec]
	if v == nil {
		v = &view{Spec: spec, target: r.target, masking: r.target.Masking()}
		r.views[spec] = v
	}
	v.read = now
	if now.Sub(r.swept) > forgetAfter {
		r.swept = now
		maps.DeleteFunc(r.views, func(_ Spec, v *view) bool { return now.Sub(v.read) > forgetAfter })
	}
	return v
}

// view derives one Spec's tree. Which steps that takes depends on the Spec
// alone, so the n-th step always finds its own memo in the n-th place.
type view struct {
	Spec
	target  *core.Target
	masking *tree.Rule
	read    time.Time // guarded by the Reader's lock

	mu          sync.Mutex // guards the fields below
	snapshot    *feed.Snapshot
	derivedFrom *feed.Snapshot
	root        *tree.Node
	memos       steps[tree.Memo]
	fillers     steps[validate.Filler]
	status      statusTree
	events      eventTree
}

type steps[T any] struct {
	all  []*T
	used int
}

func (s *steps[T]) next(create func() *T) *T {
	if s.used == len(s.all) {
		s.all = append(s.all, create())
	}
	s.used++
	return s.all[s.used-1]
}

func (v *view) step(r *tree.Rule, inputs ...*tree.Node) *tree.Node {
	return v.memos.next(func() *tree.Memo { return &tree.Memo{} }).Of(r, inputs...)
}

func (v *view) derive() *tree.Node {
	s := v.snapshot
	switch {
	case v.Origin == Events:
		return v.only(State, v.events.of(s))
	case v.Origin == Sim:
		return v.only(Config, s.Controls)
	case v.Origin.ConfigState():
		return v.configState()
	}
	root := v.data()
	if v.Defaults == Trim {
		root = v.step(trimRule, root)
	}
	return v.masked(root)
}

// only returns a tree that has one kind of node, if that kind is asked for.
func (v *view) only(kind Content, root *tree.Node) *tree.Node {
	if v.Content == All || (v.Content == Config) == (kind == Config) {
		return root
	}
	return nil
}

func (v *view) masked(root *tree.Node) *tree.Node {
	if v.Masked {
		return v.step(v.masking, root)
	}
	return root
}

func (v *view) data() *tree.Node {
	s := v.snapshot
	switch ds := datastore.Name(v.Origin); ds {
	case datastore.Name(Default):
		return v.defaultView()
	case datastore.Operational:
		return v.both(s.Effective, s.Effective)
	case datastore.Derived:
		return v.only(State, v.derived())
	case datastore.Applied:
		return v.only(Config, v.partOfEffective(s.Applied))
	case datastore.System:
		return v.only(Config, v.partOfEffective(s.System))
	case datastore.Name(SimHardware):
		return v.only(Config, v.fill(s.Hardware))
	default:
		return v.only(Config, v.fill(s.Written(ds)))
	}
}

// defaultView is intended beside the state, less what a synchronous change has done so far.
func (v *view) defaultView() *tree.Node {
	s := v.snapshot
	held := change.Held{Intended: s.Intended}
	if s.Held != nil {
		held = *s.Held
	}
	var effective *tree.Node
	if v.Content == All || v.Content == State {
		effective = v.step(holdRule, s.Effective, v.step(tree.Pick, held.Touched, held.Effective), held.Touched)
	}
	return v.both(held.Intended, effective)
}

// both returns as much of config and the state as is asked for. The mirrors show effective.
func (v *view) both(config, effective *tree.Node) *tree.Node {
	switch v.Content {
	case Config:
		return v.fill(config)
	case State:
		return v.join(nil, effective)
	case Derived:
		return v.derived()
	default:
		return v.join(v.fill(config), effective)
	}
}

func (v *view) join(config, effective *tree.Node) *tree.Node {
	return v.step(joinRule, config, v.fill(effective), v.derived())
}

func (v *view) derived() *tree.Node {
	root := v.target.Schema().Root
	if !v.filled() || !root.HasStateDefault {
		return v.snapshot.State
	}
	effective := v.snapshot.Effective
	if effective == nil {
		effective = tree.NewEditor().New(root)
	}
	return v.step(stateDefaultsRule, v.snapshot.State, effective)
}

func (v *view) fill(config *tree.Node) *tree.Node {
	if !v.filled() {
		return config
	}
	return v.fillers.next(v.newFiller).Fill(config)
}

// newFiller begins effective where intended is, since the two are mostly one tree.
func (v *view) newFiller() *validate.Filler {
	if all := v.fillers.all; len(all) > 0 {
		return all[0].Fork()
	}
	return v.target.Model().NewFiller()
}

// partOfEffective fills in applied or system. A default is in use only where
// the device has no value from either.
func (v *view) partOfEffective(part *tree.Node) *tree.Node {
	if !v.filled() {
		return part
	}
	effective := v.snapshot.Effective
	return v.step(partDefaultsRule, part, v.fill(effective), effective)
}
