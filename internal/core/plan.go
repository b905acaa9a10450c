package core

import (
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// plan is what a push is to bring about.
type plan struct {
	writes   *tree.Node  // data that the device lacks
	dropping *tree.Node  // remnants to remove
	lists    []tree.Path // user-ordered lists whose order changed
	first    []tree.Path // parts of writes to send ahead of the rest, in order
}

// edits returns the push that carries out p on a device that is to have goal.
func (s *status) edits(p plan, goal, remnants, restore *tree.Node) []tree.Edit {
	var edits []tree.Edit
	r := remover{foreign: foreign, emit: func(path tree.Path) {
		edits = append(edits, tree.Edit{Op: tree.Remove, Path: slices.Clone(path)})
	}}
	r.descend(nil, removal{p.dropping, remnants, s.configured, goal, restore})

	rest := p.writes
	for _, path := range p.first {
		if part := rest.Select(path); part != nil {
			edits = append(edits, tree.Edit{Op: tree.Merge, Node: part})
			rest = tree.Onto(tree.Without, rest, part)
		}
	}
	for child := range rest.Children() {
		edits = append(edits, tree.Edit{Op: tree.Merge, Path: tree.Path{{Schema: child.Schema()}}, Node: child})
	}
	for leaf, value := range rest.Leaves() {
		edits = append(edits, tree.Edit{Op: tree.Merge, Path: tree.Path{{Schema: leaf}}, Value: value.Value})
	}
	return append(edits, s.reorders(p, goal)...)
}

// reorders returns an edit for each user-ordered list that the writes alone would leave out of order.
func (s *status) reorders(p plan, goal *tree.Node) []tree.Edit {
	lists := p.lists
	eachOrderedList(nil, p.writes, func(path tree.Path, list *tree.Node) {
		present := s.configured.At(path)
		if slices.ContainsFunc(list.Keys(), func(key tree.Key) bool { return present.Entry(key) == nil }) {
			lists = append(lists, slices.Clone(path))
		}
	})
	var edits []tree.Edit
	seen := map[string]bool{}
	for _, path := range lists {
		want, present, written := goal.At(path), s.configured.At(path), p.writes.At(path)
		got := slices.DeleteFunc(present.Keys(), func(key tree.Key) bool { return want.Entry(key) == nil })
		got = append(got, slices.DeleteFunc(written.Keys(), func(key tree.Key) bool {
			return present.Entry(key) != nil || want.Entry(key) == nil
		})...)
		order := slices.DeleteFunc(want.Keys(), func(key tree.Key) bool {
			return present.Entry(key) == nil && written.Entry(key) == nil
		})
		if name := path.String(); !seen[name] && !slices.Equal(got, order) {
			seen[name] = true
			edits = append(edits, tree.Edit{Op: tree.Reorder, Path: path, Order: order})
		}
	}
	return edits
}

func eachOrderedList(p tree.Path, n *tree.Node, visit func(tree.Path, *tree.Node)) {
	for child := range n.Children() {
		s := child.Schema()
		if !child.IsList() {
			eachOrderedList(append(p, tree.Step{Schema: s}), child, visit)
			continue
		}
		if s.UserOrdered {
			visit(append(p, tree.Step{Schema: s}), child)
		}
		at := append(slices.Grow(p, 4), tree.Step{Schema: s, Keyed: true})
		for key, entry := range child.Entries() {
			at[len(p)].Key = key
			eachOrderedList(at, entry, visit)
		}
	}
}

// reordered returns the user-ordered lists whose order differs between two trees.
func reordered(a, b *tree.Node) []tree.Path {
	var lists []tree.Path
	tree.EachEdit(a, b, func(ed tree.Edit) {
		if ed.Op == tree.Reorder {
			lists = append(lists, slices.Clone(ed.Path))
		}
	})
	return lists
}

// removal is what several trees have at one path.
type removal struct {
	drop          *tree.Node // what is to go
	ours          *tree.Node // all that may go with it
	present       *tree.Node // what is there
	goal, restore *tree.Node // what must stay
}

func (r removal) step(to func(*tree.Node) *tree.Node) removal {
	return removal{to(r.drop), to(r.ours), to(r.present), to(r.goal), to(r.restore)}
}

// remover finds the paths whose removal takes away what is to go and nothing else.
type remover struct {
	foreign func(present, ours *tree.Node) bool
	emit    func(tree.Path)
}

func (m remover) node(p tree.Path, r removal) {
	switch {
	case r.present == nil:
	case r.drop.IsEntryOrPresence() && r.goal == nil && r.restore == nil && !m.foreign(r.present, r.ours):
		m.emit(p)
	case r.drop.IsList():
		for key := range r.drop.Entries() {
			m.node(p.Entry(key), r.step(func(n *tree.Node) *tree.Node { return n.Entry(key) }))
		}
	default:
		m.descend(p, r)
	}
}

func (m remover) descend(p tree.Path, r removal) {
	for s := range r.drop.Leaves() {
		if !s.Identifies && r.present.Has(s) && !r.goal.Has(s) && !r.restore.Has(s) {
			m.emit(p.Child(s))
		}
	}
	for child := range r.drop.Children() {
		s := child.Schema()
		m.node(p.Child(s), r.step(func(n *tree.Node) *tree.Node { return n.Child(s) }))
	}
}

// foreign reports whether a device's node holds something that someone else
// wrote. A default that the device spells out is nobody's.
func foreign(present, ours *tree.Node) bool {
	return holdsMore(present, ours, func(s *schema.Node, v schema.Value) bool { return s.Same(v, s.Default) })
}

// holdsMore reports whether present has anything that ours lacks, keys and what is excused aside.
func holdsMore(present, ours *tree.Node, excused func(*schema.Node, schema.Value) bool) bool {
	for c := range tree.ChangedLeaves(ours, present) {
		if !c.Old.Exists() && !c.Schema.Identifies && !excused(c.Schema, c.New.Value) {
			return true
		}
	}
	changes := tree.ChangedChildren(ours, present)
	if present.IsList() {
		changes = tree.ChangedEntries(ours, present)
	}
	for c := range changes {
		if c.New != nil && (c.Old == nil && c.New.IsEntryOrPresence() || holdsMore(c.New, c.Old, excused)) {
			return true
		}
	}
	return false
}

// unheld returns the part of want that the device does not hold.
func (s *status) unheld(want *tree.Node) *tree.Node {
	return unsentRule.Of(want, s.effective, s.configured, want)
}

// unsentRule keeps the part of its first input that has to be sent, given
// effective, configured, and what was ours already. A value that the device has
// without anyone having written it is written, so that it stays.
var unsentRule = &tree.Rule{
	Inputs: 4, Within: 1,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) {
		if in[1] == nil {
			return in[0], true
		}
		return nil, in[0] == in[1] && in[0] == in[2]
	},
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		want, effective, configured, ours := in[0], in[1], in[2], in[3]
		return want.If(!holds(p, want, effective, configured) || !configured.Exists() && !same(p, want, ours))
	},
	Keep: func(in tree.Inputs) bool { return in[2] == nil && in[3] == nil },
}
