package tree

import (
	"cmp"

	"github.com/opstate/opstate/internal/yang/schema"
)

const maxInputs = 5

// Inputs holds the nodes that several trees have at one path.
type Inputs [maxInputs]*Node

// Leaves holds the leaves that several trees have at one path.
type Leaves [maxInputs]Leaf

// A Rule makes one tree from several of the same schema, node by node. Its
// functions depend only on what they are given. That is what lets Derive work
// only where the inputs changed.
type Rule struct {
	// Inputs is the number of inputs.
	Inputs int
	// Within, if not 0, promises that the result has nothing that all of the
	// first Within inputs lack. Work is then bounded by their size.
	Within int
	// Leaf gives the result's leaf at p.
	Leaf func(p Path, in *Leaves) Leaf
	// Whole, if set, may give the result for a whole subtree at once. It must
	// agree with the other functions. Of a list, it is also asked about ranges
	// of keys, so it must not look at the entries.
	Whole func(s *schema.Node, in Inputs) (*Node, bool)
	// Keep says whether an entry or a presence container that holds nothing but
	// keys is in the result. If nil, it is whenever one of the first Within inputs has it.
	Keep func(in Inputs) bool
	// Finish, if set, has the last word on each container and entry.
	Finish func(e Editor, in Inputs, out *Node) *Node
	// Revives says that Whole or Finish may hide a list, an entry, a presence container
	// or a case for which Leaf gives leaves, so that it is derived afresh on its return.
	Revives bool
	// KeyIndependent says that Leaf looks at no key of its path. Entries that share a
	// container, such as one of defaults, then share what becomes of it.
	KeyIndependent bool
	// Marks makes the result a tree of remarks on the inputs: entries get no
	// keys of their own, nothing empty is kept, and Leaf is also asked about
	// each presence container's Self.
	Marks bool
}

// Derive returns the rule's result for now, given that out is its result for was.
// Entries take their order from the first input that has them.
func (r *Rule) Derive(was, now Inputs, out *Node) *Node {
	if was == now {
		return out
	}
	if firstOf(now[:cmp.Or(r.Within, r.Inputs)]...) == nil {
		return nil
	}
	d := derivers.Get().(*deriver)
	defer d.release()
	d.Rule = r
	d.e = NewEditor()
	d.within = cmp.Or(r.Within, r.Inputs)
	return d.node(d.path[:0], was, now, out)
}

// Of returns the rule's result for the inputs.
func (r *Rule) Of(inputs ...*Node) *Node {
	var now Inputs
	copy(now[:], inputs)
	return r.Derive(Inputs{}, now, nil)
}

// A Memo remembers a rule's last result, so that the next costs only what
// changed. The zero Memo is ready; it is not safe for concurrent use.
type Memo struct {
	in  Inputs
	out *Node
}

// Of returns r.Of(inputs...). A Memo serves one rule.
func (m *Memo) Of(r *Rule, inputs ...*Node) *Node {
	var now Inputs
	copy(now[:], inputs)
	m.out = r.Derive(m.in, now, m.out)
	m.in = now
	return m.out
}

// Sift is Of for a rule that only drops parts of its first input, and whose
// result then takes that input's place.
func (m *Memo) Sift(r *Rule, inputs ...*Node) *Node {
	m.in[0] = m.Of(r, inputs...)
	return m.out
}
