// Package tree owns the immutable data tree that every datastore is made of:
// reading, editing, comparing, and deriving one tree from others.
//
// An edit copies only the path to the root, so versions share all they did not
// change, and every comparison skips what two trees share. A nil *Node is the
// empty tree, and all reads accept it. Lists and containers without presence
// are never empty: they are nil instead.
//
// It may import schema, and knows no protocol.
package tree

import (
	"cmp"
	"iter"
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
)

// Node is a container, a list, or one entry of a list.
type Node struct {
	schema   *schema.Node
	leaves   []slot  // by position in the schema
	children []*Node // likewise
	entries  *treap
	editor   Editor // who may still change it in place
	// nextRank is above the rank of every entry of a list, and 0 on any other node.
	nextRank uint64
}

// Leaf is the value of a leaf, leaf-list or anydata node. The zero Leaf is absent.
type Leaf struct {
	schema.Value
	// Time is when the device saw the value, in Unix nanoseconds, or 0.
	Time int64
	// Version counts the leaf's changes, so that a reader can tell how many it skipped.
	Version uint32
}

// slot is a Leaf and its position, packed into 40 bytes.
type slot struct {
	str     string
	num     uint64
	time    int64
	version uint32
	pos     uint16
	kind    schema.ValueKind
	scale   uint8
}

func (l Leaf) slot(pos int) slot {
	return slot{l.Str, l.Num, l.Time, l.Version, uint16(pos), l.Kind, l.Scale}
}

func (s *slot) leaf() Leaf {
	if s == nil {
		return Leaf{}
	}
	return Leaf{schema.Value{Kind: s.kind, Scale: s.scale, Num: s.num, Str: s.str}, s.time, s.version}
}

// Schema returns the node's schema; a list and its entries share one.
func (n *Node) Schema() *schema.Node { return n.schema }

// IsList reports whether n is a whole list, and not an entry or a container.
func (n *Node) IsList() bool { return n != nil && n.nextRank > 0 }

// Leaf returns the child leaf s.
func (n *Node) Leaf(s *schema.Node) Leaf {
	if n != nil {
		if i, ok := n.findLeaf(s.Pos); ok {
			return n.leaves[i].leaf()
		}
	}
	return Leaf{}
}

// Child returns the child container or list s.
func (n *Node) Child(s *schema.Node) *Node {
	if n != nil {
		if i, ok := n.findChild(s.Pos); ok {
			return n.children[i]
		}
	}
	return nil
}

// Has reports whether n has the child s, of whatever kind.
func (n *Node) Has(s *schema.Node) bool {
	if s.HoldsValue() {
		return n.Leaf(s).Exists()
	}
	return n.Child(s) != nil
}

// Entry returns a list's entry.
func (n *Node) Entry(key Key) *Node {
	if t := n.top().find(key); t != nil {
		return t.entry
	}
	return nil
}

// Len returns the number of a list's entries.
func (n *Node) Len() int { return int(n.top().count()) }

// Leaves yields the child leaves in schema order.
func (n *Node) Leaves() iter.Seq2[*schema.Node, Leaf] {
	return func(yield func(*schema.Node, Leaf) bool) {
		if n == nil {
			return
		}
		for i := range n.leaves {
			if s := &n.leaves[i]; !yield(n.schema.At(int(s.pos)), s.leaf()) {
				return
			}
		}
	}
}

// Children yields the child containers and lists in schema order.
func (n *Node) Children() iter.Seq[*Node] {
	return func(yield func(*Node) bool) {
		if n == nil {
			return
		}
		for _, child := range n.children {
			if !yield(child) {
				return
			}
		}
	}
}

// Entries yields a list's entries: in the user's order where the schema asks
// for that, else by key.
func (n *Node) Entries() iter.Seq2[Key, *Node] {
	return func(yield func(Key, *Node) bool) {
		if n == nil || !n.schema.UserOrdered {
			n.top().walk(func(t *treap) bool { return yield(t.key, t.entry) })
			return
		}
		all := make([]*treap, 0, n.Len())
		n.entries.walk(func(t *treap) bool { all = append(all, t); return true })
		slices.SortStableFunc(all, byRank)
		for _, t := range all {
			if !yield(t.key, t.entry) {
				return
			}
		}
	}
}

// Keys returns a list's keys in the order of Entries.
func (n *Node) Keys() []Key {
	keys := make([]Key, 0, n.Len())
	for key := range n.Entries() {
		keys = append(keys, key)
	}
	return keys
}

// HasOnlyKeys reports whether n holds nothing but what identifies a list entry.
func (n *Node) HasOnlyKeys() bool {
	if n == nil {
		return true
	}
	for s := range n.Leaves() {
		if !s.Identifies {
			return false
		}
	}
	for _, child := range n.children {
		if child.schema.Presence || !child.HasOnlyKeys() {
			return false
		}
	}
	return n.entries == nil
}

// IsEntryOrPresence reports whether n means something even when it holds nothing,
// as a list entry and a presence container do.
func (n *Node) IsEntryOrPresence() bool { return n != nil && isEntryOrPresence(n.schema, n.IsList()) }

func isEntryOrPresence(s *schema.Node, list bool) bool {
	return s.Presence || (s.Kind == schema.List && !list)
}

func (n *Node) empty() bool {
	return n == nil || (len(n.leaves) == 0 && len(n.children) == 0 && n.entries == nil)
}

// pruned returns nil for a node that means nothing.
func (n *Node) pruned() *Node {
	if n.empty() && !n.IsEntryOrPresence() {
		return nil
	}
	return n
}

func (n *Node) top() *treap {
	if n == nil {
		return nil
	}
	return n.entries
}

// Nodes have few children, so a scan beats a binary search.
func (n *Node) findLeaf(pos int) (int, bool) {
	for i := range n.leaves {
		if p := int(n.leaves[i].pos); p >= pos {
			return i, p == pos
		}
	}
	return len(n.leaves), false
}

func (n *Node) findChild(pos int) (int, bool) {
	for i, child := range n.children {
		if p := child.schema.Pos; p >= pos {
			return i, p == pos
		}
	}
	return len(n.children), false
}

func byRank(a, b *treap) int { return cmp.Compare(a.rank, b.rank) }
