package subscribe

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/wire/gnmibytes"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// patterns is the trie of one subscription, which needs no owners.
type patterns = trie[struct{}]

// format is what a request says about all its paths.
type format struct {
	label    string // the target, as notifications name it
	encoding gnmi.Encoding
	depth    int // 0 is no limit
	models   gnmiwire.Models
	syncDone bool // commits are marked, as a config subscription asks
}

// clock gives leaves their timestamps: a leaf keeps its own if that is later
// than since, and otherwise gets now.
type clock struct{ since, now int64 }

func (c clock) of(leaf tree.Leaf) int64 {
	if leaf.Time > c.since {
		return leaf.Time
	}
	return c.now
}

// pass says what to report of the difference between two trees.
type pass struct {
	clock
	deletesOnly bool
	coalesced   bool // revisions were skipped, so count the values that were
}

// walker turns the subscribed part of the difference between two trees into
// notifications. All of a tree is its difference from the empty one.
type walker struct {
	format
	pass
	out gnmibytes.Batch

	// hasEvents says that the tree's atomic nodes are events, which wait for finish.
	hasEvents bool
	events    []event

	inAtomic bool
	// While probing, nothing is reported, and newest is the latest timestamp of what would be.
	probing bool
	newest  int64

	path        []byte // encoded, of the node that the walk is in
	branches    []*patterns
	run         []tree.LeafChange
	last, value []byte
}

type event struct {
	time  int64
	frame *gnmibytes.Frame
}

// scope is how the subscription bears on one node.
type scope struct {
	levels   int         // how many, from the node down, are subscribed
	branches []*patterns // the patterns that lead further
}

func (s scope) empty() bool { return s.levels == 0 && len(s.branches) == 0 }

// walk reports the difference between two roots.
func (w *walker) walk(root *patterns, old, now *tree.Node) {
	if old != now {
		w.branches = append(w.branches[:0], root)
		w.inside(w.scope(0, 0), tree.NodeChange{Old: old, New: now})
	}
}

// finish sends what is left: the last data, and then the events in the order in which they happened.
func (w *walker) finish() error {
	w.out.Flush()
	slices.SortStableFunc(w.events, func(a, b event) int { return cmp.Compare(a.time, b.time) })
	for _, e := range w.events {
		w.out.Send(e.frame)
	}
	w.events = nil
	return w.out.Finish()
}

// scope returns the scope of a node that inherits levels, and whose branches are on the stack from mark on.
func (w *walker) scope(levels, mark int) scope {
	s := scope{levels, w.branches[mark:]}
	for _, branch := range s.branches {
		switch {
		case len(branch.owners) == 0:
		case w.depth == 0:
			return scope{levels: math.MaxInt}
		default:
			s.levels = w.depth
		}
	}
	return s
}

// inside reports on the children of a container or an entry.
func (w *walker) inside(s scope, c tree.NodeChange) {
	w.leaves(s, c)
	mark := len(w.branches)
	for child := range tree.ChangedChildren(c.Old, c.New) {
		for _, branch := range s.branches {
			if next := branch.children[child.Schema]; next != nil {
				w.branches = append(w.branches, next)
			}
		}
		switch below := w.scope(max(s.levels-1, 0), mark); {
		case below.empty():
		case child.Schema.Kind == schema.List:
			w.list(below, child)
		default:
			w.node(below, child)
		}
		w.branches = w.branches[:mark]
	}
}

func (w *walker) list(s scope, c tree.NodeChange) {
	// No path can tell of a new order, or of one entry of a keyless list: the list is replaced.
	keyless := len(c.Schema.Keys) == 0
	if s.levels > 0 && c.Old != nil && (tree.Reordered(c.Old, c.New) || (keyless && tree.Distance(c.Old, c.New) > 0)) {
		w.remove(tree.Step{Schema: c.Schema})
		c.Old = nil
	}
	if c.Old == nil && w.deletesOnly {
		return
	}
	if keyless && s.levels > 0 && w.depth == 0 && w.models == nil && !w.probing {
		w.wholeList(s, c)
		return
	}
	mark := len(w.branches)
	for entry := range changedEntries(s, c) {
		for _, branch := range s.branches {
			w.branches = branch.appendEntries(w.branches, entry.Key)
		}
		if below := w.scope(s.levels, mark); !below.empty() {
			w.node(below, entry)
		}
		w.branches = w.branches[:mark]
		if keyless && !w.inAtomic && !w.probing {
			w.out.Flush() // its entries all have the same path
		}
		if w.out.Err() != nil {
			return
		}
	}
}

// wholeList reports a keyless list as one value. Its entries have one path, so a client would keep only the last.
func (w *walker) wholeList(s scope, c tree.NodeChange) {
	if c.Old != nil || c.New == nil {
		return
	}
	var time int64
	for entry := range changedEntries(s, c) {
		time = max(time, w.probe(s, entry))
	}
	json := jsonwire.Append(nil, c.New, jsonwire.Format{IETF: w.encoding != gnmi.Encoding_JSON})
	w.out.Under(w.path, cmp.Or(time, w.now), 1)
	w.leaf(&tree.LeafChange{Schema: c.Schema, New: tree.Leaf{Value: schema.AnydataValue(string(json), "")}})
}

// changedEntries yields the changed entries that s may cover, new ones in the list's own order.
func changedEntries(s scope, list tree.NodeChange) iter.Seq[tree.NodeChange] {
	if s.levels == 0 && len(s.branches) == 1 && !list.Schema.UserOrdered {
		return s.branches[0].changedEntries(list)
	}
	return tree.ChangedInOrder(list.Old, list.New)
}

// node reports on a container or an entry.
func (w *walker) node(s scope, c tree.NodeChange) {
	step := tree.Step{Schema: c.Schema, Key: c.Key, Keyed: c.Schema.Kind == schema.List}
	atomic := c.Schema.Atomic && !w.inAtomic && !w.probing
	switch {
	case c.Old == nil && w.deletesOnly:
		return
	case c.New == nil && s.levels > 0 && deletedWhole(c.Old) && (!atomic || w.hasEvents):
		if w.models == nil || w.probe(s, c) > 0 {
			w.remove(step)
		}
		return
	}
	mark := len(w.path)
	w.path = gnmibytes.AppendElem(w.path, step)
	if atomic {
		w.atomic(s, c)
	} else {
		w.inside(s, c)
	}
	w.path = w.path[:mark]
}

// deletedWhole reports whether a client knows n as one thing: an entry, a
// presence container, or the node that stands for a leaf. Of any other
// container it is told what was in it.
func deletedWhole(n *tree.Node) bool {
	plain := n.Schema().Plain
	return n.IsEntryOrPresence() || (plain != nil && plain.HoldsValue())
}

// atomic reports all that is subscribed of an atomic node, if any of that changed.
func (w *walker) atomic(s scope, c tree.NodeChange) {
	time := w.probe(s, c)
	if time == 0 {
		return
	}
	whole := tree.NodeChange{Schema: c.Schema, New: c.New}
	outer := w.pass
	defer func() { w.pass = outer }()
	w.pass = pass{clock: clock{now: w.now}}
	own := w.probe(s, whole)
	switch {
	case own == 0 && w.hasEvents:
		w.inAtomicNode(s, c) // the subscribed leaves are deleted one by one
	case own == 0:
		w.out.DeleteAtomic(w.path, w.now)
	case outer.deletesOnly:
	case w.hasEvents:
		w.out.BeginAtomic(w.path, own)
		w.inAtomicNode(s, whole)
		w.events = append(w.events, event{own, w.out.Take()})
	default:
		w.out.BeginAtomic(w.path, time)
		w.inAtomicNode(s, whole)
		w.out.Flush()
	}
}

func (w *walker) inAtomicNode(s scope, c tree.NodeChange) {
	w.inAtomic = true
	w.inside(s, c)
	w.inAtomic = false
}

// probe returns the latest timestamp of what there is to report inside c, or 0 if there is nothing.
func (w *walker) probe(s scope, c tree.NodeChange) int64 {
	probing := w.probing
	newest := w.newest
	defer func() { w.probing, w.newest = probing, newest }()
	w.probing = true
	w.newest = 0
	w.inside(s, c)
	return w.newest
}

func (w *walker) remove(step tree.Step) {
	if w.probing {
		w.newest = max(w.newest, w.now)
		return
	}
	w.out.Under(w.path, w.now, 1)
	w.last = gnmibytes.AppendElem(w.last[:0], step)
	w.out.Add(w.last, nil, 0)
}

// leaves reports on the leaves of a container or an entry.
func (w *walker) leaves(s scope, c tree.NodeChange) {
	run := w.run[:0]
	for leaf := range tree.ChangedLeaves(c.Old, c.New) {
		if s.covers(leaf.Schema) && w.admit(&leaf) {
			leaf.New.Time = w.of(leaf.New)
			w.newest = max(w.newest, leaf.New.Time)
			run = append(run, leaf)
		}
	}
	if w.run = run; w.probing {
		return
	}
	if !w.inAtomic {
		slices.SortStableFunc(run, func(a, b tree.LeafChange) int { return cmp.Compare(a.New.Time, b.New.Time) })
	}
	for len(run) > 0 {
		n := 1
		for n < len(run) && run[n].New.Time == run[0].New.Time {
			n++
		}
		w.out.Under(w.path, run[0].New.Time, n)
		for i := range n {
			w.leaf(&run[i])
		}
		run = run[n:]
	}
}

func (s scope) covers(leaf *schema.Node) bool {
	return s.levels > 0 || slices.ContainsFunc(s.branches, func(b *patterns) bool { return b.children[leaf] != nil })
}

// admit narrows a change to what the client may see, and reports whether any of it is left.
func (w *walker) admit(c *tree.LeafChange) bool {
	if w.models != nil {
		c.Old.Value = w.models.Value(c.Schema, c.Old.Value)
		c.New.Value = w.models.Value(c.Schema, c.New.Value)
		if c.Schema.Same(c.Old.Value, c.New.Value) {
			return false
		}
	}
	return !w.deletesOnly || !c.New.Exists()
}

func (w *walker) leaf(c *tree.LeafChange) {
	w.last = gnmibytes.AppendElem(w.last[:0], tree.Step{Schema: c.Schema})
	w.value = w.value[:0]
	var duplicates uint32
	if c.New.Exists() {
		w.value = gnmibytes.AppendValue(w.value, c.Schema, c.New.Value, w.encoding)
		if w.coalesced && c.New.Version > c.Old.Version {
			duplicates = c.New.Version - c.Old.Version - 1
		}
	}
	w.out.Add(w.last, w.value, duplicates)
}
