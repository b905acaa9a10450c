package xpath

import (
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
)

type axis uint8

const (
	child axis = iota
	self
	parent
	ancestor
	ancestorOrSelf
	descendant
	descendantOrSelf
	followingSibling
	precedingSibling
	following
	preceding
	attribute // and namespace: YANG data has neither
)

var axes = map[string]axis{
	"child": child, "self": self, "parent": parent, "ancestor": ancestor, "ancestor-or-self": ancestorOrSelf,
	"descendant": descendant, "descendant-or-self": descendantOrSelf,
	"following-sibling": followingSibling, "preceding-sibling": precedingSibling,
	"following": following, "preceding": preceding, "attribute": attribute, "namespace": attribute,
}

type nodeTest uint8

const (
	named nodeTest = iota
	anyElement
	anyNode
	anyText
	noNode
)

var nodeTypes = map[string]nodeTest{"node": anyNode, "text": anyText, "comment": noNode, "processing-instruction": noNode}

type step struct {
	axis       axis
	test       nodeTest
	name       string
	module     *schema.Module // nil for any
	qualified  string         // "module:name"
	prefix     string
	model      *schema.Expr // if the step is in one
	predicates []expr
	equalities []equality
}

// only returns the one child of a schema node that a name test stands for, or nil.
func (s *step) only(in *schema.Node) *schema.Node {
	if s.module != nil {
		if found := in.Child(s.qualified); found != nil {
			return found
		}
	}
	if s.model == nil {
		return nil
	}
	return s.model.Namesake(in, s.prefix, s.name)
}

// admits applies the node test to an element or the root.
func (s *step) admits(n *schema.Node) bool {
	switch {
	case s.test == anyNode:
		return true
	case n.Parent == nil:
		return false
	case s.test == anyElement:
		return s.module == nil || s.module == n.Module
	}
	return s.test == named && s.name == n.Name && ((s.module == nil && s.model == nil) || s.only(n.Parent) == n)
}

// maxRepeats bounds the memory of a step that finds the same items over and over.
const maxRepeats = 1 << 16

// take returns the items that the step leads to from any of the given ones.
func (s *step) take(c context, from []*Item) []*Item {
	if len(from) == 1 {
		return s.takeOne(c, from[:0], from[0]) // from is the path's own, and is not needed again
	}
	var items []*Item
	inOrder := s.axis == child || s.axis == self
	room := maxRepeats
	for _, it := range from {
		if c.ev.spent() {
			return nil
		}
		items = s.takeOne(c, items, it)
		inOrder = inOrder && it.Depth == from[0].Depth
		if s.axis != child && len(items) > room {
			items = c.ev.ordered(items)
			room = 2*len(items) + maxRepeats
		}
	}
	if inOrder {
		return items
	}
	return c.ev.ordered(items)
}

// takeOne appends, in document order, the items that the step leads to from one.
func (s *step) takeOne(c context, items []*Item, from *Item) []*Item {
	start := len(items)
	if s.axis == child && s.test == named {
		items = s.namedChildren(c, items, from)
	} else {
		items = c.ev.along(items, s.axis, from)
		c.ev.spend(len(items) - start)
		items = items[:start+len(slices.DeleteFunc(items[start:], s.refuses))]
	}
	found := c.filter(items[start:], s.predicates)
	if s.axis == ancestor || s.axis == ancestorOrSelf || s.axis == preceding || s.axis == precedingSibling {
		slices.Reverse(found)
	}
	return items[:start+len(found)]
}

func (s *step) refuses(it *Item) bool {
	if it.text {
		return s.test != anyNode && s.test != anyText
	}
	return !s.admits(it.Schema)
}

func (s *step) namedChildren(c context, items []*Item, from *Item) []*Item {
	if s.module != nil || s.model != nil {
		if n := s.only(from.Schema); n != nil {
			items = s.instances(c, items, from, n)
		}
		return items
	}
	for _, n := range from.Schema.Children {
		if n.Name == s.name {
			items = s.instances(c, items, from, n)
		}
	}
	return items
}

// along appends the items on an axis, the nearest first.
func (ev *Evaluator) along(items []*Item, a axis, it *Item) []*Item {
	if a == self || a == ancestorOrSelf || a == descendantOrSelf {
		items = append(items, it)
	}
	switch a {
	case child:
		return ev.allChildren(items, it)
	case descendant, descendantOrSelf:
		return ev.descendants(items, it)
	case parent:
		if it.Parent != nil {
			items = append(items, it.Parent)
		}
	case ancestor, ancestorOrSelf:
		for up := it.Parent; up != nil; up = up.Parent {
			items = append(items, up)
		}
	case followingSibling, precedingSibling:
		return append(items, ev.siblings(it, a == precedingSibling)...)
	case following, preceding:
		return ev.beyond(items, it, a == preceding)
	default:
	}
	return items
}

func (ev *Evaluator) allChildren(items []*Item, it *Item) []*Item {
	if it.Schema.HoldsValue() && !it.text && it.Value.String() != "" {
		inside := it.Leaf(it.Schema, it.Value)
		inside.text = true
		return append(items, inside)
	}
	for _, s := range it.Schema.Children {
		if ev.conditions != nil || it.Node.Has(s) {
			items = ev.Children(items, it, s)
		}
	}
	return items
}

func (ev *Evaluator) descendants(items []*Item, it *Item) []*Item {
	for _, below := range ev.allChildren(nil, it) {
		items = ev.descendants(append(items, below), below)
	}
	return items
}

func (ev *Evaluator) siblings(it *Item, backwards bool) []*Item {
	if it.Parent == nil {
		return nil
	}
	all := ev.allChildren(nil, it.Parent)
	at, found := slices.BinarySearchFunc(all, it, ev.compare)
	if backwards {
		slices.Reverse(all[:at])
		return all[:at]
	}
	if found {
		at++
	}
	return all[at:]
}

// beyond appends all that follows or precedes an item, other than its ancestors and descendants.
func (ev *Evaluator) beyond(items []*Item, it *Item, backwards bool) []*Item {
	for ; it != nil; it = it.Parent {
		for _, sibling := range ev.siblings(it, backwards) {
			start := len(items)
			items = ev.descendants(append(items, sibling), sibling)
			if backwards {
				slices.Reverse(items[start:])
			}
		}
	}
	return items
}
