package tree

import (
	"iter"
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
)

// LeafChange is a child leaf whose value differs between two nodes.
type LeafChange struct {
	Schema   *schema.Node
	Old, New Leaf
}

// NodeChange is a child or an entry that two nodes do not share. The two
// sides may still turn out equal.
type NodeChange struct {
	Schema   *schema.Node
	Key      Key // of an entry
	Old, New *Node
}

// ChangedLeaves yields the child leaves that differ between a and b.
func ChangedLeaves(a, b *Node) iter.Seq[LeafChange] {
	return func(yield func(LeafChange) bool) {
		if a == b {
			return
		}
		parent := firstOf(a, b).schema
		for x, y := a.slots(), b.slots(); len(x)+len(y) > 0; {
			if len(x) > 0 && len(y) > 0 && x[0] == y[0] {
				x = x[1:]
				y = y[1:]
				continue
			}
			var c LeafChange
			pos := min(firstSlot(x), firstSlot(y))
			if firstSlot(x) == pos {
				c.Old = x[0].leaf()
				x = x[1:]
			}
			if firstSlot(y) == pos {
				c.New = y[0].leaf()
				y = y[1:]
			}
			if c.Schema = parent.At(pos); !c.Schema.Identical(c.Old.Value, c.New.Value) && !yield(c) {
				return
			}
		}
	}
}

// ChangedChildren yields the child containers and lists that a and b do not share.
func ChangedChildren(a, b *Node) iter.Seq[NodeChange] {
	return func(yield func(NodeChange) bool) {
		for x, y := a.branches(), b.branches(); len(x)+len(y) > 0; {
			var c NodeChange
			pos := min(firstBranch(x), firstBranch(y))
			if firstBranch(x) == pos {
				c.Old = x[0]
				x = x[1:]
			}
			if firstBranch(y) == pos {
				c.New = y[0]
				y = y[1:]
			}
			if c.Schema = firstOf(c.Old, c.New).schema; c.Old != c.New && !yield(c) {
				return
			}
		}
	}
}

// ChangedEntries yields, by key, the entries that the lists a and b do not
// share. It costs O(log n) for each.
func ChangedEntries(a, b *Node) iter.Seq[NodeChange] {
	return func(yield func(NodeChange) bool) {
		if a == b {
			return
		}
		s := firstOf(a, b).schema
		zipPair(a.top(), b.top(), func(key Key, x, y *treap) bool {
			c := NodeChange{s, key, x.node(), y.node()}
			return c.Old == c.New || yield(c)
		})
	}
}

// ChangedInOrder is ChangedEntries, but yields the new entries of a user-ordered list last, in its order.
func ChangedInOrder(a, b *Node) iter.Seq[NodeChange] {
	return func(yield func(NodeChange) bool) {
		var added []*treap
		for c := range ChangedEntries(a, b) {
			if c.Old == nil && c.Schema.UserOrdered {
				added = append(added, b.entries.find(c.Key))
			} else if !yield(c) {
				return
			}
		}
		slices.SortStableFunc(added, byRank)
		for _, t := range added {
			if !yield(NodeChange{Schema: b.schema, Key: t.key, New: t.entry}) {
				return
			}
		}
	}
}

// Twin reports whether two containers or entries have equal leaves and the very same children.
func (n *Node) Twin(other *Node) bool {
	for range ChangedLeaves(n, other) {
		return false
	}
	return identical(n.children, other.children)
}

// Reordered reports whether b's order is other than what removing entries
// from the user-ordered list a, and appending new ones, would give.
func Reordered(a, b *Node) bool {
	if a == nil || b == nil || !a.schema.UserOrdered {
		return false
	}
	ranksAgree := zipPair(a.entries, b.entries, func(_ Key, x, y *treap) bool {
		return y == nil || (x != nil && x.rank == y.rank) || (x == nil && y.rank >= a.nextRank)
	})
	if ranksAgree {
		return false
	}
	kept := slices.DeleteFunc(a.Keys(), func(key Key) bool { return b.Entry(key) == nil })
	return !slices.Equal(kept, b.Keys()[:len(kept)])
}

// Diff returns the edits that turn a into b: Remove for each topmost node that
// went, Replace for each that came and each leaf that changed, and Reorder.
func Diff(a, b *Node) (edits []Edit) {
	EachEdit(a, b, func(ed Edit) {
		ed.Path = slices.Clone(ed.Path)
		edits = append(edits, ed)
	})
	return edits
}

// EachEdit visits the edits of Diff, without keeping them.
func EachEdit(a, b *Node, visit func(Edit)) {
	if a != b {
		(&differ{visit}).nodes(make(Path, 0, usualDepth), a, b)
	}
}

type differ struct{ add func(Edit) }

func (d *differ) nodes(p Path, a, b *Node) {
	for c := range ChangedLeaves(a, b) {
		ed := Edit{Op: Replace, Path: append(p, Step{Schema: c.Schema}), Value: c.New.Value}
		if !c.New.Exists() {
			ed.Op = Remove
		}
		d.add(ed)
	}
	for c := range ChangedChildren(a, b) {
		if c.Schema.Kind == schema.List {
			d.lists(p, c)
		} else {
			d.child(append(p, Step{Schema: c.Schema}), c)
		}
	}
}

func (d *differ) child(p Path, c NodeChange) {
	switch {
	case c.New == nil:
		d.add(Edit{Op: Remove, Path: p})
	case c.Old == nil:
		d.add(Edit{Op: Replace, Path: p, Node: c.New})
	default:
		d.nodes(p, c.Old, c.New)
	}
}

func (d *differ) lists(p Path, list NodeChange) {
	for c := range ChangedInOrder(list.Old, list.New) {
		d.child(append(p, Step{c.Schema, c.Key, true}), c)
	}
	if Reordered(list.Old, list.New) {
		d.add(Edit{Op: Reorder, Path: append(p, Step{Schema: list.Schema}), Order: list.New.Keys()})
	}
}

// DiffLeaves visits every leaf that differs between a and b, by key order.
func DiffLeaves(a, b *Node, visit func(Path, LeafChange)) {
	if a != b {
		diffLeaves(make(Path, 0, usualDepth), a, b, visit)
	}
}

func diffLeaves(p Path, a, b *Node, visit func(Path, LeafChange)) {
	for c := range ChangedLeaves(a, b) {
		visit(append(p, Step{Schema: c.Schema}), c)
	}
	for c := range ChangedChildren(a, b) {
		if c.Schema.Kind != schema.List {
			diffLeaves(append(p, Step{Schema: c.Schema}), c.Old, c.New, visit)
			continue
		}
		for entry := range ChangedEntries(c.Old, c.New) {
			diffLeaves(append(p, Step{c.Schema, entry.Key, true}), entry.Old, entry.New, visit)
		}
	}
}

// Distance counts the leaves that differ between a and b.
func Distance(a, b *Node) int {
	if a == b {
		return 0
	}
	n := 0
	for range ChangedLeaves(a, b) {
		n++
	}
	for c := range ChangedChildren(a, b) {
		n += Distance(c.Old, c.New)
	}
	zipPair(a.top(), b.top(), func(_ Key, x, y *treap) bool {
		n += Distance(x.node(), y.node())
		return true
	})
	return n
}

// noPos sorts after every position.
const noPos = 1 << 16

func firstSlot(slots []slot) int {
	if len(slots) == 0 {
		return noPos
	}
	return int(slots[0].pos)
}

func firstBranch(nodes []*Node) int {
	if len(nodes) == 0 {
		return noPos
	}
	return nodes[0].schema.Pos
}

func (n *Node) slots() []slot {
	if n == nil {
		return nil
	}
	return n.leaves
}

func (n *Node) branches() []*Node {
	if n == nil {
		return nil
	}
	return n.children
}
