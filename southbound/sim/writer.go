package sim

import (
	"fmt"
	"slices"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

const (
	maxMTU = 9216
	// usualDepth is room for most paths, so that a walk extends one in place.
	usualDepth = 12
)

// A writer is one pass of the hardware over some edits. It decides on each
// leaf, and on each entry and presence container that comes or goes.
type writer struct {
	e     tree.Editor
	cards [slots]card
	rules rules
	stop  bool

	verdicts []device.Verdict
	waiting  map[string]bool // the entries among the verdicts, by path
	held     []tree.Edit     // to be tried again
	stopped  *device.Refusal
}

func newWriter(cards [slots]card, r rules, stop bool) *writer {
	return &writer{e: tree.NewEditor(), cards: cards, rules: r, stop: stop}
}

// write returns root after what the hardware takes of the edits of a push.
// It shares with goal, which may be nil, what turns out the same.
func (w *writer) write(root *tree.Node, edits []tree.Edit, goal *tree.Node) *tree.Node {
	p := make(tree.Path, 0, usualDepth)
	for _, ed := range edits {
		switch {
		case w.stopped != nil:
			return root
		case ed.Op == tree.Remove:
			root = w.removeAt(root, ed)
		case ed.Op == tree.Reorder:
			root = w.reorder(root, ed)
		default:
			// With its ancestors the edit is one tree, in which all is judged alike.
			data := tree.Patch(nil, ed)
			root = w.e.Graft(root, nil, w.merge(p, root, data, goal))
		}
	}
	return root
}

// merge returns old with what the hardware takes of data, a container or an entry at p.
func (w *writer) merge(p tree.Path, old, data, goal *tree.Node) *tree.Node {
	if data == nil || w.stopped != nil {
		return old
	}
	// What is shared with intended takes no memory, and comparisons skip it.
	if tree.MergesTo(old, data, goal) && w.takes(data, false) {
		return goal
	}
	out := old
	if old == nil {
		if w.takes(data, true) {
			return data
		}
		if data.IsEntryOrPresence() && !w.allow(tree.Edit{Op: tree.Merge, Path: p, Node: data}) {
			return nil
		}
		out = w.create(data)
	}
	for s, leaf := range data.Leaves() {
		if s.Same(out.Leaf(s).Value, leaf.Value) {
			continue
		}
		if s.Identifies || w.allow(tree.Edit{Op: tree.Merge, Path: append(p, tree.Step{Schema: s}), Value: leaf.Value}) {
			out = w.e.SetValue(w.e.DropRivals(out, s), s, leaf.Value, 0)
		}
	}
	for child := range data.Children() {
		s := child.Schema()
		merge := w.merge
		if child.IsList() {
			merge = w.mergeList
		}
		out = w.e.SetChild(out, s, merge(append(p, tree.Step{Schema: s}), out.Child(s), child, goal.Child(s)))
		if s.Case != nil && out.Has(s) {
			out = w.e.DropRivals(out, s)
		}
	}
	if old == nil && out.Twin(data) {
		return data // all of it was taken, so one copy in memory will do
	}
	return out
}

// takes reports whether the hardware has nothing against any of n. With
// whole, n must also be all that merging it into nothing would give.
func (w *writer) takes(n *tree.Node, whole bool) bool {
	if len(w.rules) > 0 || (whole && !n.IsList() && w.e.WithKeySources(n) != n) {
		return false
	}
	for s, leaf := range n.Leaves() {
		if tooLarge(s, leaf.Value) {
			return false
		}
	}
	for child := range n.Children() {
		if !w.takes(child, whole) {
			return false
		}
	}
	for key, entry := range n.Entries() {
		if _, missing := missingCard(w.cards, tree.Step{Schema: n.Schema(), Key: key, Keyed: true}); missing || !w.takes(entry, whole) {
			return false
		}
	}
	return true
}

// create returns an empty node like data, and gives an entry what identifies it.
func (w *writer) create(data *tree.Node) *tree.Node {
	n := w.e.New(data.Schema())
	for _, key := range data.Schema().Keys {
		n = w.e.SetValue(n, key, data.Leaf(key).Value, 0)
	}
	return w.e.WithKeySources(n)
}

func (w *writer) mergeList(p tree.Path, list, data, goal *tree.Node) *tree.Node {
	return w.e.Revise(data.Schema(), list, nil, data, func(c tree.NodeChange, entry *tree.Node) *tree.Node {
		at := append(p.Parent(), tree.Step{Schema: c.Schema, Key: c.Key, Keyed: true})
		if reason, missing := missingCard(w.cards, at.Last()); missing {
			w.wait(at, reason)
			return entry
		}
		return w.merge(at, entry, c.New, goal.Entry(c.Key))
	})
}

func (w *writer) removeAt(root *tree.Node, ed tree.Edit) *tree.Node {
	switch {
	case !root.Contains(ed.Path):
		return root
	case ed.Path.AtValue():
		if !w.allow(ed) {
			return root
		}
		return w.e.Remove(root, ed.Path)
	}
	before := len(w.held)
	left := w.remove(slices.Clone(ed.Path), root.At(ed.Path))
	if len(w.held) > before {
		// What is kept for the sake of a held leaf has to go with it.
		w.held = append(w.held[:before], ed)
	}
	return w.e.Graft(root, ed.Path, left)
}

// remove returns what the rules keep of n, which is at p.
func (w *writer) remove(p tree.Path, n *tree.Node) *tree.Node {
	if len(w.rules) == 0 {
		return nil
	}
	if w.stopped != nil || (n.IsEntryOrPresence() && !w.allow(tree.Edit{Op: tree.Remove, Path: p})) {
		return n
	}
	// An editor of its own leaves n as it is for the loops that read it.
	e := tree.NewEditor()
	left := n
	for s := range n.Leaves() {
		if !s.Identifies && w.allow(tree.Edit{Op: tree.Remove, Path: append(p, tree.Step{Schema: s})}) {
			left = e.SetLeaf(left, s, tree.Leaf{})
		}
	}
	for child := range n.Children() {
		left = e.SetChild(left, child.Schema(), w.remove(append(p, tree.Step{Schema: child.Schema()}), child))
	}
	if n.IsList() {
		for key, entry := range n.Entries() {
			left = e.SetEntry(left, key, w.remove(p.Entry(key), entry))
		}
	}
	if n.IsEntryOrPresence() && left.HasOnlyKeys() {
		return nil
	}
	return left
}

func (w *writer) reorder(root *tree.Node, ed tree.Edit) *tree.Node {
	before := len(w.held)
	if !w.allow(ed) {
		return root
	}
	if before > 0 {
		w.held = append(w.held, ed) // again, once the held entries are there
	}
	return tree.Patch(root, ed)
}

// allow reports whether the hardware does ed now, and otherwise notes why not.
func (w *writer) allow(ed tree.Edit) bool {
	r := w.rules.on(ed.Path)
	switch {
	case w.stopped != nil:
	case r != nil && r.hold:
		held := ed
		held.Path = slices.Clone(ed.Path)
		w.held = append(w.held, held)
	case r != nil:
		w.refuse(ed.Path, r.reason)
	case ed.Path.AtValue() && tooLarge(ed.Path.Last().Schema, ed.Value):
		w.refuse(ed.Path, fmt.Sprintf("The hardware supports an MTU of at most %d", maxMTU))
	default:
		return true
	}
	return false
}

func tooLarge(s *schema.Node, v schema.Value) bool {
	switch v.Kind {
	case schema.Uint, schema.Uint64:
		return v.Num > maxMTU && s.Name == "mtu"
	case schema.Int, schema.Int64:
		return int64(v.Num) > maxMTU && s.Name == "mtu"
	default:
		return false
	}
}

func (w *writer) refuse(p tree.Path, reason string) {
	w.verdicts = append(w.verdicts, device.Verdict{Path: slices.Clone(p), Reason: reason})
	if w.stop {
		w.stopped = &device.Refusal{Reason: fmt.Sprintf("Not tried, since %s was refused: %s", p, reason)}
	}
}

func (w *writer) wait(entry tree.Path, reason string) {
	if w.waiting == nil {
		w.waiting = map[string]bool{}
	}
	if name := entry.String(); !w.waiting[name] {
		w.waiting[name] = true
		w.verdicts = append(w.verdicts, device.Verdict{Path: slices.Clone(entry), Waiting: true, Reason: reason})
	}
}

// writeByHand returns root after edits made at the device itself. No rule
// governs those, but the hardware takes only what it can.
func writeByHand(root *tree.Node, edits []tree.Edit, cards [slots]card) (*tree.Node, error) {
	next, err := tree.Apply(root, edits...)
	if err != nil {
		return nil, err
	}
	w := newWriter(cards, nil, false)
	if w.write(root, tree.Diff(root, next), nil); len(w.verdicts) > 0 {
		v := w.verdicts[0]
		return nil, fault.New(fault.Invalid, "%s", v.Reason).At(v.Path.String())
	}
	return next, nil
}
