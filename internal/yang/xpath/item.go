package xpath

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Item is a node as XPath sees it: the root, a container, a list entry, a
// leaf, or one value of a leaf-list. Unlike a tree.Node it knows its parent.
type Item struct {
	Parent *Item
	Schema *schema.Node
	Node   *tree.Node // of a container or an entry; nil if it is only implied
	Key    tree.Key
	Value  schema.Value
	Depth  int
	// Implied says that the data does not hold the item: it is a default in
	// use, or a container without presence.
	Implied bool

	text  bool  // it is the text inside its parent, a leaf
	place int32 // among the entries or values around it, from 1; 0 if not known
	lent  *Item // the child that Lend uses again
}

// Root returns the item for a whole tree.
func Root(s *schema.Node, data *tree.Node) *Item { return &Item{Schema: s, Node: data} }

// Branch returns the item for a child container or entry.
func (it *Item) Branch(s *schema.Node, key tree.Key, n *tree.Node) *Item {
	return &Item{Parent: it, Schema: s, Node: n, Key: key, Depth: it.Depth + 1, Implied: n == nil}
}

// Leaf returns the item for a child leaf, or for a value of a child leaf-list.
func (it *Item) Leaf(s *schema.Node, v schema.Value) *Item {
	return &Item{Parent: it, Schema: s, Value: v, Depth: it.Depth + 1}
}

// Lend returns a copy of a child that is valid only until the next Lend from
// this item or an ancestor, unless it is kept. A walk then allocates one item a level.
func (it *Item) Lend(child *Item) *Item {
	if it.lent == nil {
		it.lent = new(Item)
	}
	below := it.lent.lent
	*it.lent = *child
	it.lent.lent = below
	return it.lent
}

// Keep makes an item valid for good, if it or its ancestors were lent.
func (it *Item) Keep() *Item {
	for at := it; at.Parent != nil; at = at.Parent {
		if at.Parent.lent == at {
			at.Parent.lent = nil
		}
	}
	return it
}

// Above returns the item's ancestor at a depth, or the item itself if it is no deeper.
func (it *Item) Above(depth int) *Item {
	for it.Depth > depth {
		it = it.Parent
	}
	return it
}

// Path returns the item's path. That of a leaf-list's value is the leaf-list's.
func (it *Item) Path() tree.Path {
	if it.text {
		it = it.Parent
	}
	p := make(tree.Path, it.Depth)
	for ; it.Parent != nil; it = it.Parent {
		p[it.Depth-1] = tree.Step{Schema: it.Schema, Key: it.Key, Keyed: it.Schema.Kind == schema.List}
	}
	return p
}

// Depth returns the depth of a schema node's items; the root's is 0.
func Depth(s *schema.Node) int {
	depth := 0
	for ; s.Parent != nil; s = s.Parent {
		depth++
	}
	return depth
}

// same reports whether two containers or entries are the same one.
func same(a, b *Item) bool {
	return a == b || (a.Schema == b.Schema && a.Key == b.Key && same(a.Parent, b.Parent))
}

// ordered puts items in document order, without repeats.
func (ev *Evaluator) ordered(items []*Item) []*Item {
	if len(items) < 2 {
		return items
	}
	if !ev.spend(len(items) * bits.Len(uint(len(items))) / 2) {
		return nil
	}
	slices.SortFunc(items, ev.compare)
	return slices.CompactFunc(items, func(a, b *Item) bool { return ev.compare(a, b) == 0 })
}

func (ev *Evaluator) compare(a, b *Item) int {
	switch {
	case a == b || (a.Parent == nil && b.Parent == nil):
		return 0
	case a.Depth != b.Depth:
		depth := min(a.Depth, b.Depth)
		return cmp.Or(ev.compare(a.Above(depth), b.Above(depth)), a.Depth-b.Depth)
	}
	if order := cmp.Or(ev.compare(a.Parent, b.Parent), a.Schema.Pos-b.Schema.Pos); order != 0 {
		return order
	}
	if a.Value == b.Value && (a.Key == b.Key || !a.Schema.UserOrdered) {
		return a.Key.Compare(b.Key)
	}
	return cmp.Compare(ev.placeOf(a), ev.placeOf(b))
}

// placeOf finds the place of an item that was not reached by counting.
func (ev *Evaluator) placeOf(it *Item) int32 {
	if it.place == 0 {
		for _, sibling := range ev.Children(nil, it.Parent, it.Schema) {
			if sibling.Key == it.Key && sibling.Value == it.Value {
				it.place = sibling.place
			}
		}
	}
	return it.place
}
