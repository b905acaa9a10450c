package validate

import (
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/xpath"
)

// shadow holds data about some schema nodes, in the shape of the schema. It
// has only those nodes and their ancestors, so a walk that follows it skips the rest.
type shadow[T any] struct {
	data     T
	children []*shadow[T] // by position
}

func (sh *shadow[T]) child(s *schema.Node) *shadow[T] {
	if sh == nil || s.Pos >= len(sh.children) {
		return nil
	}
	return sh.children[s.Pos]
}

func (sh *shadow[T]) get() (data T) {
	if sh != nil {
		data = sh.data
	}
	return data
}

// find returns, from the root's shadow, that of s or nil.
func (sh *shadow[T]) find(s *schema.Node) *shadow[T] {
	if s.Parent == nil {
		return sh
	}
	return sh.find(s.Parent).child(s)
}

// ensure is find that adds what is missing.
func (sh *shadow[T]) ensure(s *schema.Node) *shadow[T] {
	if s.Parent == nil {
		return sh
	}
	parent := sh.ensure(s.Parent)
	if parent.children == nil {
		parent.children = make([]*shadow[T], len(s.Parent.Children))
	}
	if parent.children[s.Pos] == nil {
		parent.children[s.Pos] = &shadow[T]{}
	}
	return parent.children[s.Pos]
}

// event is what happened to an item.
type event uint8

const (
	came event = iota
	went
	// shuffled is said of a list's order, or of a leaf-list as a whole. Its item has no key or value.
	shuffled
)

// changes visits the topmost items that differ between old and the data at an
// item, as far as the shadow goes. A changed leaf goes with one value and comes with another.
// Here and in below, the items are only lent.
func (sh *shadow[T]) changes(at *xpath.Item, old *tree.Node, visit func(*shadow[T], *xpath.Item, event)) {
	if sh.children == nil {
		return
	}
	for c := range tree.ChangedLeaves(old, at.Node) {
		if below := sh.child(c.Schema); below != nil {
			below.leafChanges(at, c, visit)
		}
	}
	for c := range tree.ChangedChildren(old, at.Node) {
		below := sh.child(c.Schema)
		if below == nil {
			continue
		}
		if c.Schema.Kind != schema.List {
			below.nodeChanges(at, c, visit)
			continue
		}
		for entry := range tree.ChangedEntries(c.Old, c.New) {
			below.nodeChanges(at, entry, visit)
		}
		if tree.Reordered(c.Old, c.New) {
			visit(below, at.Lend(at.Branch(c.Schema, "", nil)), shuffled)
		}
	}
}

func (sh *shadow[T]) nodeChanges(parent *xpath.Item, c tree.NodeChange, visit func(*shadow[T], *xpath.Item, event)) {
	switch {
	case c.New == nil:
		visit(sh, parent.Lend(parent.Branch(c.Schema, c.Key, c.Old)), went)
	case c.Old == nil:
		visit(sh, parent.Lend(parent.Branch(c.Schema, c.Key, c.New)), came)
	case sh.children != nil:
		sh.changes(parent.Lend(parent.Branch(c.Schema, c.Key, c.New)), c.Old, visit)
	}
}

func (sh *shadow[T]) leafChanges(parent *xpath.Item, c tree.LeafChange, visit func(*shadow[T], *xpath.Item, event)) {
	for _, v := range onlyIn(c.Old.Value, c.New.Value) {
		visit(sh, parent.Lend(parent.Leaf(c.Schema, v)), went)
	}
	for _, v := range onlyIn(c.New.Value, c.Old.Value) {
		visit(sh, parent.Lend(parent.Leaf(c.Schema, v)), came)
	}
	if c.Schema.Kind == schema.LeafList {
		visit(sh, parent.Lend(parent.Leaf(c.Schema, schema.Value{})), shuffled)
	}
}

// onlyIn returns the items of a that the different value b lacks.
func onlyIn(a, b schema.Value) []schema.Value {
	items := a.Items()
	if a.Kind != schema.Items || !b.Exists() {
		return items
	}
	has := make(map[schema.Value]bool, b.Num)
	for _, v := range b.Items() {
		has[v] = true
	}
	only := items[:0]
	for _, v := range items {
		if !has[v] {
			only = append(only, v)
		}
	}
	return only
}

// below visits the children that an item's data holds, where wanted says so of their shadows.
func (sh *shadow[T]) below(at *xpath.Item, wanted func(*T) bool, visit func(*shadow[T], *xpath.Item)) {
	if sh.children == nil {
		return
	}
	for s, leaf := range at.Node.Leaves() {
		switch child := sh.child(s); {
		case child == nil || !wanted(&child.data):
		case s.Kind != schema.LeafList:
			visit(child, at.Lend(at.Leaf(s, leaf.Value)))
		default:
			for _, v := range leaf.Items() {
				visit(child, at.Lend(at.Leaf(s, v)))
			}
		}
	}
	for n := range at.Node.Children() {
		s := n.Schema()
		switch child := sh.child(s); {
		case child == nil || !wanted(&child.data):
		case s.Kind != schema.List:
			visit(child, at.Lend(at.Branch(s, "", n)))
		default:
			for key, entry := range n.Entries() {
				visit(child, at.Lend(at.Branch(s, key, entry)))
			}
		}
	}
}

func everywhere[T any](*T) bool { return true }
