package view

import (
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

func (v *view) configState() *tree.Node {
	s := v.snapshot
	in := sides{intended: s.Intended, applied: s.Applied, unapplied: s.Unapplied().Tree()}
	switch v.Origin {
	case IntendedCfgOnly:
		in = sides{intended: s.Intended}
	case AppliedCfgOnly:
		in = sides{applied: s.Applied}
	case DiffCfgOnly: // costs what differs, whatever is configured
		in[intended] = v.step(tree.Pick, s.Unapplied().Tree(), s.Intended)
		in[applied] = v.step(tree.Pick, s.Unapplied().Tree(), s.Applied)
	default:
	}
	if v.Content == State || v.Content == Derived {
		in = sides{}
	}
	in[intended] = v.masked(in[intended])
	in[applied] = v.masked(in[applied])
	if v.WithState && v.Content != Config {
		in[state] = v.masked(v.join(nil, s.Effective))
	}
	switch {
	case !v.Metadata:
		return v.status.of(v.target.Schema().ConfigState(), in)
	case v.Origin == AppliedCfgOnly:
		return v.step(tree.Overlay, in[applied], in[state])
	default:
		return v.step(tree.Overlay, v.step(eitherRule, in[intended], in[applied]), in[state])
	}
}

// sides holds what the trees behind a with-config-state mode have at one path.
type sides [4]*tree.Node

const (
	intended = iota
	applied
	unapplied
	state
)

func (in sides) step(to func(*tree.Node) *tree.Node) sides {
	return sides{to(in[0]), to(in[1]), to(in[2]), to(in[3])}
}

// statusTree derives a tree of the with-config-state schema, in which each leaf is a node.
type statusTree struct {
	in  sides
	out *tree.Node
}

func (t *statusTree) of(root *schema.Node, in sides) *tree.Node {
	t.out = statusNode(tree.NewEditor(), root, t.in, in, t.out)
	t.in = in
	if t.out != nil && t.out.HasOnlyKeys() {
		t.out = nil
	}
	return t.out
}

func statusNode(e tree.Editor, s *schema.Node, was, now sides, out *tree.Node) *tree.Node {
	switch {
	case was == now:
		return out
	case now == sides{}:
		return nil
	case !s.Config:
		return now[state]
	case out == nil:
		out = e.New(s)
	}
	for i := range now {
		for c := range tree.ChangedLeaves(was[i], now[i]) {
			out = statusLeaf(e, c.Schema, now, out)
		}
		for c := range tree.ChangedChildren(was[i], now[i]) {
			down := func(n *tree.Node) *tree.Node { return n.Child(c.Schema) }
			if childWas, childNow := was.step(down), now.step(down); firstChanged(childWas, childNow) == i {
				child := s.Children[c.Schema.Pos]
				derive := statusNode
				if child.Kind == schema.List && child.Config {
					derive = statusList
				}
				out = e.SetChild(out, child, derive(e, child, childWas, childNow, out.Child(child)))
			}
		}
	}
	if !out.IsEntryOrPresence() {
		return out
	}
	own := s.Children[len(s.Plain.Children):]
	return withStatus(e, out, own, existence(now[intended]), existence(now[applied]), leafset.OwnMark(now[unapplied]))
}

// firstChanged picks the one side on whose turn a node is derived.
func firstChanged(was, now sides) int {
	i := 0
	for was[i] == now[i] {
		i++
	}
	return i
}

func statusList(e tree.Editor, s *schema.Node, was, now sides, out *tree.Node) *tree.Node {
	if out == nil {
		out = e.NewList(s)
	}
	for i := range now {
		for c := range tree.ChangedEntries(was[i], now[i]) {
			down := func(n *tree.Node) *tree.Node { return n.Entry(c.Key) }
			if entryWas, entryNow := was.step(down), now.step(down); firstChanged(entryWas, entryNow) == i {
				out = e.SetEntry(out, c.Key, statusNode(e, s, entryWas, entryNow, out.Entry(c.Key)))
			}
		}
	}
	if s.UserOrdered {
		out = e.Reorder(out, append(now[intended].Keys(), now[applied].Keys()...))
	}
	return out
}

func statusLeaf(e tree.Editor, plain *schema.Node, now sides, parent *tree.Node) *tree.Node {
	switch {
	case plain == plain.Parent.Self:
		return parent
	case !plain.Config:
		return e.SetLeaf(parent, plain, now[state].Leaf(plain))
	}
	s := parent.Schema().Children[plain.Pos]
	n := parent.Child(s)
	if n == nil {
		n = e.New(s)
	}
	inEffect := now[applied].Leaf(plain)
	if !inEffect.Exists() && plain.IsKey() && !now[intended].Has(plain) {
		inEffect = now[state].Leaf(plain) // an entry that only has state still needs its name
	}
	return e.SetChild(parent, s, withStatus(e, n, s.Children, now[intended].Leaf(plain), inEffect, now[unapplied].Leaf(plain)))
}

// withStatus sets the four leaves, whose schemas are given in order.
func withStatus(e tree.Editor, n *tree.Node, four []*schema.Node, intended, applied, mark tree.Leaf) *tree.Node {
	verdict := status.Of(mark)
	n = e.SetLeaf(e.SetLeaf(n, four[0], intended), four[1], applied)
	n = e.SetValue(n, four[2], tree.Leaf{Value: enum(verdict.Cause.Status().String())}.If(verdict.Exists()).Value, 0)
	return e.SetValue(n, four[3], optional(verdict.Reason), 0)
}

func existence(n *tree.Node) tree.Leaf {
	return tree.Leaf{Value: schema.Value{Kind: schema.Empty}}.If(n != nil)
}
