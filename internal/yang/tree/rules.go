package tree

import "github.com/opstate/opstate/internal/yang/schema"

// Overlay is the rule that lays its second input over its first: the upper
// leaf wins, and so does the upper case of a choice.
var Overlay = &Rule{
	Inputs: 2,
	Whole: func(_ *schema.Node, in Inputs) (*Node, bool) {
		lower, upper := in[0], in[1]
		return firstOf(upper, lower), lower == nil || upper == nil || lower == upper
	},
	Leaf:           upperLeaf,
	Finish:         overlayCases,
	KeyIndependent: true,
	Revives:        true,
}

func upperLeaf(_ Path, in *Leaves) Leaf {
	if in[1].Exists() {
		return in[1]
	}
	return in[0]
}

// overlayCases hides the lower nodes that the upper ones exclude, and shows
// again those that they no longer do.
func overlayCases(e Editor, in Inputs, out *Node) *Node {
	lower, upper := in[0], in[1]
	for s, leaf := range lower.Leaves() {
		if s.Case != nil && !upper.Has(s) {
			if upper.Excludes(s) {
				leaf = Leaf{}
			}
			out = e.SetLeaf(out, s, leaf)
		}
	}
	for child := range lower.Children() {
		s := child.schema
		switch {
		case s.Case == nil || upper.Has(s):
		case upper.Excludes(s):
			out = e.SetChild(out, s, nil)
		default:
			out = e.SetChild(out, s, child)
		}
	}
	return out
}

// Excludes reports whether n has a child in another case of a choice than s.
func (n *Node) Excludes(s *schema.Node) bool {
	for sibling := range n.Leaves() {
		if s.Excludes(sibling) {
			return true
		}
	}
	for child := range n.Children() {
		if s.Excludes(child.schema) {
			return true
		}
	}
	return false
}

// Pick is the rule that keeps what its second input has at the paths that its first has.
var Pick = &Rule{
	Inputs: 2, Within: 1,
	Whole: func(_ *schema.Node, in Inputs) (*Node, bool) {
		return in[1], in[1] == nil || in[0] == in[1]
	},
	Leaf: func(_ Path, in *Leaves) Leaf { return in[1].If(in[0].Exists()) },
	Finish: func(e Editor, in Inputs, out *Node) *Node {
		for child := range out.Children() {
			if child.IsList() && child.schema.UserOrdered && child.Len() > 1 {
				out = e.SetChild(out, child.schema, e.orderAs(child, in[1].Child(child.schema)))
			}
		}
		return out
	},
}

// orderAs gives a list's entries the ranks that they have in model.
func (e Editor) orderAs(list, model *Node) *Node {
	for _, key := range list.Keys() {
		t := list.entries.find(key)
		list = e.place(list, t, key, t.entry, model.entries.find(key).rank)
	}
	return list
}

// Without is the rule that keeps what its first input has at the paths that its second lacks.
var Without = &Rule{
	Inputs: 2, Within: 1,
	Whole: wholeDifference,
	Leaf:  func(_ Path, in *Leaves) Leaf { return in[0].If(!in[1].Exists()) },
	Keep:  onlyInFirst,
}

// Unlike is the rule that keeps what its first input has and its second lacks or has with another value.
var Unlike = &Rule{
	Inputs: 2, Within: 1,
	Whole: wholeDifference,
	Leaf: func(p Path, in *Leaves) Leaf {
		return in[0].If(!p.Last().Schema.Same(in[0].Value, in[1].Value))
	},
	Keep: onlyInFirst,
}

// Between returns r.Of(a, b) for Without or Unlike, at the cost of what the two do not share.
func Between(r *Rule, a, b *Node) *Node { return r.Derive(Inputs{b, b}, Inputs{a, b}, nil) }

// Onto returns r.Of(base, other) for a rule that leaves base alone where other
// has nothing, as Overlay and Without do, at the cost of other's size.
func Onto(r *Rule, base, other *Node) *Node { return r.Derive(Inputs{base}, Inputs{base, other}, base) }

func wholeDifference(_ *schema.Node, in Inputs) (*Node, bool) {
	if in[1] == nil {
		return in[0], true
	}
	return nil, in[0] == in[1]
}

func onlyInFirst(in Inputs) bool { return in[1] == nil }

// If returns l if keep holds, and otherwise no leaf.
func (l Leaf) If(keep bool) Leaf {
	if keep {
		return l
	}
	return Leaf{}
}
