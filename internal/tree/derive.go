package tree

import (
	"slices"

	"github.com/opstate/opstate/internal/schema"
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
	Leaf func(p Path, in Leaves) Leaf
	// Whole, if set, may give the result for a whole subtree at once. It must
	// agree with the other functions.
	Whole func(s *schema.Node, in Inputs) (*Node, bool)
	// Keep says whether an entry or a presence container that holds nothing but
	// keys is in the result. If nil, it is whenever one of the first Within inputs has it.
	Keep func(in Inputs) bool
	// Finish, if set, has the last word on each container and entry.
	Finish func(e Editor, in Inputs, out *Node) *Node
	// Revives says that Whole or Finish may hide a list, an entry, a presence container
	// or a case for which Leaf gives leaves, so that it is derived afresh on its return.
	Revives bool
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
	d := deriver{r, NewEditor(), r.Within}
	if d.within == 0 {
		d.within = r.Inputs
	}
	return d.node(make(Path, 0, usualDepth), &was, &now, out)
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
	m.out, m.in = r.Derive(m.in, now, m.out), now
	return m.out
}

// Sift is Of for a rule that only drops parts of its first input, and whose
// result then takes that input's place.
func (m *Memo) Sift(r *Rule, inputs ...*Node) *Node {
	m.in[0] = m.Of(r, inputs...)
	return m.out
}

type deriver struct {
	*Rule
	e      Editor
	within int
}

func (d *deriver) node(p Path, was, now *Inputs, out *Node) *Node {
	if *was == *now {
		return out
	}
	model := firstOf(now[:d.within]...)
	if model == nil {
		return nil
	}
	s := model.schema
	if d.Whole != nil {
		if whole, ok := d.Whole(s, *now); ok {
			return whole
		}
	}
	if d.stale(model, was, out) {
		was, out = &Inputs{}, nil
	}
	if out == nil {
		out = &Node{schema: s, editor: d.e, nextRank: min(model.nextRank, 1)}
	}
	if model.IsList() {
		return d.entries(p, was, now, out).pruned()
	}
	out = d.children(p, was, now, d.leaves(p, was, now, out))
	if d.Finish != nil {
		out = d.Finish(d.e, *now, out)
	}
	out = d.settle(p, now, out)
	for _, in := range now[:min(2, d.Inputs)] {
		if out.twin(in) {
			return in // saves memory, and lets later comparisons skip it
		}
	}
	return out
}

// twin reports whether two containers or entries hold the very same things.
func (n *Node) twin(other *Node) bool {
	return n != nil && other != nil && slices.Equal(n.children, other.children) && slices.Equal(n.leaves, other.leaves)
}

// stale reports whether out is no base to build on.
func (d *deriver) stale(model *Node, was *Inputs, out *Node) bool {
	s := model.schema
	switch {
	case firstOf(was[:d.within]...) == nil:
		return true
	case out == nil && d.Revives && (s.Case != nil || s.Presence || s.Kind == schema.List):
		return true
	case d.Whole != nil && s.UserOrdered && out.IsList() && out != was[0]:
		_, borrowed := d.Whole(s, *was) // so its ranks are another list's
		return borrowed
	}
	return false
}

// settle decides whether out exists, and gives an entry its keys.
func (d *deriver) settle(p Path, now *Inputs, out *Node) *Node {
	s := out.schema
	switch {
	case d.Marks:
		if s.Self != nil {
			out = d.self(p, now, out)
		}
		if out.empty() {
			return nil
		}
		return out
	case !out.StandsAlone():
		return out.pruned()
	case d.Keep != nil && out.Bare() && !d.Keep(*now):
		return nil
	}
	for _, key := range s.Keys {
		for i := 0; i < d.Inputs && !out.Leaf(key).Exists(); i++ {
			out = d.e.SetLeaf(out, key, now[i].Leaf(key))
		}
	}
	return out
}

// self derives a presence container's Self, which in a tree of data is the container itself.
func (d *deriver) self(p Path, now *Inputs, out *Node) *Node {
	var in Leaves
	s := out.schema.Self
	for i, n := range now {
		if in[i] = n.Leaf(s); n != nil && !in[i].Exists() {
			in[i].Kind = schema.Empty
		}
	}
	return d.e.SetLeaf(out, s, d.Leaf(append(p, Step{Schema: s}), in))
}

func (d *deriver) leaves(p Path, was, now *Inputs, out *Node) *Node {
	var old, cur [maxInputs][]slot
	for i := range d.Inputs {
		old[i], cur[i] = was[i].slots(), now[i].slots()
	}
	for {
		pos := noPos
		for i := range d.Inputs {
			pos = min(pos, firstSlot(old[i]), firstSlot(cur[i]))
		}
		if pos >= len(out.schema.Children) {
			return out
		}
		var in Leaves
		changed := false
		for i := range d.Inputs {
			had, has := firstSlot(old[i]) == pos, firstSlot(cur[i]) == pos
			changed = changed || had != has || has && old[i][0] != cur[i][0]
			if had {
				old[i] = old[i][1:]
			}
			if has {
				in[i], cur[i] = cur[i][0].leaf(), cur[i][1:]
			}
		}
		if changed {
			s := out.schema.Children[pos]
			out = d.e.SetLeaf(out, s, d.Leaf(append(p, Step{Schema: s}), in))
		}
	}
}

func (d *deriver) children(p Path, was, now *Inputs, out *Node) *Node {
	var old, cur [maxInputs][]*Node
	for i := range d.Inputs {
		old[i], cur[i] = was[i].branches(), now[i].branches()
	}
	for {
		pos := noPos
		for i := range d.within {
			pos = min(pos, firstBranch(old[i]), firstBranch(cur[i]))
		}
		if pos == noPos {
			return out
		}
		var childWas, childNow Inputs
		for i := range d.Inputs {
			childWas[i], old[i] = takeBranch(old[i], pos)
			childNow[i], cur[i] = takeBranch(cur[i], pos)
		}
		if childWas != childNow {
			s := out.schema.Children[pos]
			out = d.e.SetChild(out, s, d.node(append(p, Step{Schema: s}), &childWas, &childNow, out.Child(s)))
		}
	}
}

// takeBranch returns the node at pos, if any, and those after it.
func takeBranch(nodes []*Node, pos int) (*Node, []*Node) {
	for firstBranch(nodes) < pos {
		nodes = nodes[1:]
	}
	if firstBranch(nodes) == pos {
		return nodes[0], nodes[1:]
	}
	return nil, nodes
}

// layer parts the ranks of one input's entries from those of the next.
const layer = 1 << 40

func (d *deriver) entries(p Path, was, now *Inputs, out *Node) *Node {
	var c cursors
	for i := range d.Inputs {
		c[i][0].treap, c[i][1].treap = was[i].top(), now[i].top()
	}
	zipInputs(&c, d.Inputs, d.within, func(key Key, hit hits) {
		var entryWas, entryNow Inputs
		var rank uint64
		changed, bounded := false, false
		for i := d.Inputs - 1; i >= 0; i-- {
			old, cur := hit[i][0], hit[i][1]
			entryWas[i], entryNow[i] = old.node(), cur.node()
			changed = changed || entryWas[i] != entryNow[i] || cur != nil && cur.rank != old.rank
			bounded = bounded || i < d.within && (old != nil || cur != nil)
			if cur != nil {
				rank = cur.rank + uint64(i)*layer
			}
		}
		if changed && bounded {
			old := out.entries.find(key)
			entry := d.node(append(p.Parent(), Step{out.schema, key, true}), &entryWas, &entryNow, old.node())
			out = d.e.place(out, old, key, entry, rank)
		}
	})
	return out
}
