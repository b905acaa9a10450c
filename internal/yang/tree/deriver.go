package tree

import (
	"slices"
	"sync"

	"github.com/opstate/opstate/internal/yang/schema"
)

// deriver carries out a Rule. It gathers a node's parts on its stacks, and
// allocates only if neither the last result nor an input has the same.
type deriver struct {
	*Rule
	e      Editor
	within int

	path   [2 * usualDepth]Step
	slots  []slot
	nodes  []*Node
	leaves Leaves
	ranges [maxInputs]Node
	recent [16]outcome // by the position of the container's schema
}

// outcome is what has been made of a container.
type outcome struct {
	now Inputs
	out *Node
}

var derivers = sync.Pool{New: func() any { return &deriver{} }}

// release returns d to the pool, in which it must keep no tree alive.
func (d *deriver) release() {
	clear(d.ranges[:])
	if d.KeyIndependent {
		clear(d.recent[:])
	}
	derivers.Put(d)
}

func (d *deriver) node(p Path, was, now Inputs, out *Node) *Node {
	if was == now {
		return out
	}
	model := firstOf(now[:d.within]...)
	if model == nil {
		return nil
	}
	if d.Whole != nil {
		if whole, ok := d.Whole(model.schema, now); ok {
			return whole
		}
	}
	if d.stale(model, &was, out) {
		was = Inputs{}
		out = nil
	}
	if model.IsList() {
		return d.list(p, model.schema, &was, &now, out)
	}
	fresh := Node{schema: model.schema, leaves: d.leavesOf(p, model.schema, &was, &now, out), children: d.childrenOf(p, model.schema, &was, &now, out)}
	if fresh.empty() && d.Finish == nil && !d.keepsOnlyKeys(&fresh, now) {
		return nil
	}
	if out = fresh.twinAmong(out, now[0], now[1], now[2]); out == nil {
		out = &Node{schema: fresh.schema, leaves: fresh.leaves, children: fresh.children}
	}
	if d.Finish != nil {
		out = d.Finish(d.e, now, out)
	}
	return d.complete(p, now, out)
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

// keepsOnlyKeys reports whether n may exist with nothing but keys in it.
func (d *deriver) keepsOnlyKeys(n *Node, now Inputs) bool {
	if d.Marks {
		return n.schema.Self != nil
	}
	return n.IsEntryOrPresence() && (d.Keep == nil || d.Keep(now))
}

// twinAmong returns a node that holds the very same things as n. Using it saves
// memory, and lets later comparisons skip it.
func (n *Node) twinAmong(others ...*Node) *Node {
	for _, other := range others {
		if other != nil && identical(n.children, other.children) && identical(n.leaves, other.leaves) {
			return other
		}
	}
	return nil
}

func identical[T comparable](a, b []T) bool {
	return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0] || slices.Equal(a, b))
}

// shared returns a slice equal to gathered that outlives it.
func shared[T comparable](gathered []T, others ...[]T) []T {
	for _, other := range others {
		if identical(gathered, other) {
			return other
		}
	}
	return append([]T(nil), gathered...)
}

// complete decides whether out exists, and gives an entry its keys.
func (d *deriver) complete(p Path, now Inputs, out *Node) *Node {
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
	case !out.IsEntryOrPresence():
		return out.pruned()
	case d.Keep != nil && out.HasOnlyKeys() && !d.Keep(now):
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
func (d *deriver) self(p Path, now Inputs, out *Node) *Node {
	var in Leaves
	s := out.schema.Self
	for i, n := range now {
		if in[i] = n.Leaf(s); n != nil && !in[i].Exists() {
			in[i].Kind = schema.Empty
		}
	}
	return d.e.SetLeaf(out, s, d.Leaf(append(p, Step{Schema: s}), &in))
}

func (d *deriver) leavesOf(p Path, s *schema.Node, was, now *Inputs, out *Node) []slot {
	var old, cur [maxInputs][]slot
	changed := false
	for i := range d.Inputs {
		old[i] = was[i].slots()
		cur[i] = now[i].slots()
		changed = changed || !identical(old[i], cur[i])
	}
	kept := out.slots()
	if !changed {
		return kept
	}
	gathered := d.slots[:0]
	in := &d.leaves
	clear(in[d.Inputs:])
	p = append(p, Step{})
	for {
		pos := firstSlot(kept)
		for i := range d.within {
			pos = min(pos, firstSlot(old[i]), firstSlot(cur[i]))
		}
		if pos >= len(s.Children) { // the end, or Self, which complete sees to
			d.slots = append(gathered, kept...)
			return shared(d.slots, out.slots(), now[0].slots(), now[1].slots(), now[2].slots())
		}
		changed := false
		for i := range d.Inputs {
			had := takeSlot(&old[i], pos)
			has := takeSlot(&cur[i], pos)
			changed = changed || (had != has && (had == nil || has == nil || *had != *has))
			in[i] = has.leaf()
		}
		if last := takeSlot(&kept, pos); changed {
			p[len(p)-1].Schema = s.Children[pos]
			if leaf := d.Leaf(p, in); leaf.Exists() {
				gathered = append(gathered, leaf.slot(pos))
			}
		} else if last != nil {
			gathered = append(gathered, *last)
		}
	}
}

// takeSlot returns the slot at pos, if any, and moves past it.
func takeSlot(slots *[]slot, pos int) (found *slot) {
	for ; firstSlot(*slots) <= pos; *slots = (*slots)[1:] {
		if firstSlot(*slots) == pos {
			found = &(*slots)[0]
		}
	}
	return found
}

func (d *deriver) childrenOf(p Path, s *schema.Node, was, now *Inputs, out *Node) []*Node {
	var old, cur [maxInputs][]*Node
	for i := range d.Inputs {
		old[i] = was[i].branches()
		cur[i] = now[i].branches()
	}
	kept := out.branches()
	base := len(d.nodes)
	for {
		pos := firstBranch(kept)
		for i := range d.within {
			pos = min(pos, firstBranch(old[i]), firstBranch(cur[i]))
		}
		if pos == noPos {
			children := shared(d.nodes[base:], out.branches(), now[0].branches(), now[1].branches(), now[2].branches())
			clear(d.nodes[base:]) // or the pool would keep old trees alive
			d.nodes = d.nodes[:base]
			return children
		}
		var childWas, childNow Inputs
		for i := range d.Inputs {
			childWas[i] = takeBranch(&old[i], pos)
			childNow[i] = takeBranch(&cur[i], pos)
		}
		child := takeBranch(&kept, pos)
		if firstOf(childWas[:d.within]...) != nil || firstOf(childNow[:d.within]...) != nil {
			child = d.child(append(p, Step{Schema: s.Children[pos]}), &childWas, &childNow, child)
		}
		if child != nil {
			d.nodes = append(d.nodes, child)
		}
	}
}

// child is node, but derives a new container only once for the entries that share it.
func (d *deriver) child(p Path, was, now *Inputs, out *Node) *Node {
	if !d.KeyIndependent || out != nil || *was != (Inputs{}) || p.Last().Schema.Kind == schema.List {
		return d.node(p, *was, *now, out)
	}
	last := &d.recent[(p.Last().Schema.Pos+5*len(p))%len(d.recent)]
	if last.now != *now {
		*last = outcome{*now, d.node(p, *was, *now, nil)}
	}
	return last.out
}

// takeBranch returns the node at pos, if any, and moves past it.
func takeBranch(nodes *[]*Node, pos int) (found *Node) {
	for ; firstBranch(*nodes) <= pos; *nodes = (*nodes)[1:] {
		if firstBranch(*nodes) == pos {
			found = (*nodes)[0]
		}
	}
	return found
}
