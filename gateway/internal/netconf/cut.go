package netconf

import (
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// cut copies the selected parts of a tree. The zero cut takes all of each.
type cut struct {
	depth  int                  // levels to take of a selected node, itself included; 0 for all
	keep   func(tree.Path) bool // which leaves, entries and presence containers, if not all
	editor tree.Editor
	steps  int // of a subtree filter, so far
}

// whole returns a selected container or entry, which is at p. Selecting the root selects its children.
func (c *cut) whole(p tree.Path, n *tree.Node) *tree.Node {
	switch {
	case c.depth == 0 && c.keep == nil:
		return n
	case c.depth > 0 && len(p) == 0:
		return c.levels(p, n, c.depth+1)
	}
	return c.levels(p, n, c.depth)
}

// levels returns so many levels of n, or all for 0 or less.
func (c *cut) levels(p tree.Path, n *tree.Node, levels int) (out *tree.Node) {
	if n.IsEntryOrPresence() && c.keeps(p) {
		out = c.shell(n)
	}
	if levels == 1 {
		if c.keep != nil && c.levels(p, n, 0) == nil {
			return nil
		}
		// A leaf that no schema has is not written, and keeps an empty container from being dropped.
		return c.editor.SetLeaf(c.shell(n), schema.Placeholder(len(n.Schema().Children)), tree.Leaf{Value: schema.Value{Kind: schema.Empty}})
	}
	for s, leaf := range n.Leaves() {
		if !s.IsKey() {
			out = c.addLeaf(out, n, append(p, tree.Step{Schema: s}), leaf.Value)
		}
	}
	for child := range n.Children() {
		if !child.IsList() {
			below := append(p, tree.Step{Schema: child.Schema()})
			out = c.addNode(out, n, below, c.levels(below, child, levels-1))
		}
		for key, entry := range child.Entries() {
			below := append(p, tree.Step{Schema: child.Schema(), Key: key, Keyed: true})
			out = c.addNode(out, n, below, c.levels(below, entry, levels-1))
		}
	}
	return out
}

func (c *cut) keeps(p tree.Path) bool { return c.keep == nil || c.keep(p) }

// shell returns n with nothing in it but its keys.
func (c *cut) shell(n *tree.Node) *tree.Node {
	s := n.Schema()
	out := c.editor.New(s)
	for _, key := range s.Keys {
		if key = s.Children[key.Pos]; key.HoldsValue() {
			out = c.editor.SetLeaf(out, key, n.Leaf(key))
		} else { // as in the with-config-state form
			out = c.editor.SetChild(out, key, n.Child(key))
		}
	}
	return out
}

// addLeaf gives out, which is nil or what has been taken of from, the leaf at p.
func (c *cut) addLeaf(out, from *tree.Node, p tree.Path, v schema.Value) *tree.Node {
	if !v.Exists() || !c.keeps(p) {
		return out
	}
	if out == nil {
		out = c.shell(from)
	}
	return c.editor.SetLeaf(out, p.Last().Schema, tree.Leaf{Value: v})
}

// addNode is addLeaf for a container or an entry.
func (c *cut) addNode(out, from *tree.Node, p tree.Path, n *tree.Node) *tree.Node {
	if n == nil {
		return out
	}
	if out == nil {
		out = c.shell(from)
	}
	step := p.Last()
	if step.Keyed {
		list := out.Child(step.Schema)
		if list == nil {
			list = c.editor.NewList(step.Schema)
		}
		n = c.editor.SetEntry(list, step.Key, n)
	}
	return c.editor.SetChild(out, step.Schema, n)
}
