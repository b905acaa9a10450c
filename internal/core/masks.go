package core

import (
	"slices"

	"github.com/opstate/opstate/internal/yang/tree"
)

// The engine's sets of leaves are trees too, so that set operations cost what
// the smaller set does.

// sieve returns a mask of the first input's leaves that pass. A mask only says
// where: tree.Pick turns one into data.
func sieve(pass func(p tree.Path, in *tree.Leaves) bool, inputs ...*tree.Node) *tree.Node {
	rule := tree.Rule{Inputs: len(inputs), Within: 1, Marks: true, Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		return in[0].If(in[0].Exists() && pass(p, in))
	}}
	return rule.Of(inputs...)
}

// union returns a with b's leaves added, at the cost of b's size. Unlike an
// overlay it keeps rival cases, since it says where and not what.
func union(a, b *tree.Node) *tree.Node { return tree.Onto(unionRule, a, b) }

var unionRule = &tree.Rule{Inputs: 2, Whole: tree.Overlay.Whole, Leaf: tree.Overlay.Leaf}

// without returns a less the leaves that b has.
func without(a, b *tree.Node) *tree.Node { return tree.Without.Of(a, b) }

// firstLeaf returns the path of a mask's first leaf, keys last, or nil.
func firstLeaf(mask *tree.Node) (first tree.Path) {
	mask.Walk(nil, func(p tree.Path, _ tree.Leaf) bool {
		identifies := p.Last().Schema.Identifies
		if first == nil || !identifies {
			first = slices.Clone(dataPath(p))
		}
		return identifies
	})
	return first
}

// dataPath returns the node that a leaf of a mask is about.
func dataPath(p tree.Path) tree.Path {
	if s := p.Last().Schema; s == s.Parent.Self {
		return p.Parent()
	}
	return p
}
