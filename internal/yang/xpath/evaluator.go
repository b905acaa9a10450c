package xpath

import (
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Conditions holds the compiled whens of a schema's configuration.
type Conditions map[*schema.When]*Expr

// An Evaluator evaluates a model's expressions over what RFC 7950, section
// 6.4.1, calls the accessible tree: the configuration, with the defaults in
// use and the containers without presence. It works those out as it meets
// them, so the data need not hold them. It is not safe for concurrent use.
type Evaluator struct {
	conditions Conditions // nil for data as it is, state included
	deciding   []*Item    // the implied items whose whens are being evaluated
	patterns   map[string]*schema.Pattern
	steps      int
	limit      int // on steps, if not 0

	// While a question with a yes or no is open, its first items come from scratch.
	open    int
	scratch []Item
}

// scratchItems is enough for most conditions.
const scratchItems = 32

// ask opens a question. The items made from now on are valid only until it is answered.
func (ev *Evaluator) ask() (mark int) {
	if ev.scratch == nil {
		ev.scratch = make([]Item, 0, scratchItems)
	}
	ev.open++
	return len(ev.scratch)
}

func (ev *Evaluator) answered(mark int) {
	clear(ev.scratch[mark:]) // or they would keep old trees alive
	ev.open = ev.open - 1
	ev.scratch = ev.scratch[:mark]
}

// item returns a copy of it.
func (ev *Evaluator) item(it *Item) *Item {
	if ev.open == 0 || len(ev.scratch) == cap(ev.scratch) {
		return new(*it)
	}
	ev.scratch = append(ev.scratch, *it)
	return &ev.scratch[len(ev.scratch)-1]
}

// Evaluator returns an evaluator for the schema that c is of.
func (c Conditions) Evaluator() *Evaluator { return &Evaluator{conditions: c} }

// Holds reports whether x is true at an item.
func (ev *Evaluator) Holds(x *Expr, at *Item) bool {
	defer ev.answered(ev.ask())
	return ev.evaluate(x, at).boolean()
}

func (ev *Evaluator) evaluate(x *Expr, at *Item) value {
	return x.root.eval(context{ev: ev, x: x, current: at, item: at, position: 1, size: 1})
}

// Unmet returns the first of the whens that is false for an item, which need
// not exist, or nil.
func (ev *Evaluator) Unmet(whens []*schema.When, it *Item) *schema.When {
	for _, when := range whens {
		at := it
		if when.OnParent {
			at = it.Parent
		}
		if !ev.Holds(ev.conditions[when], at) {
			return when
		}
	}
	return nil
}

// Implies reports whether parent, whose data lacks the child s, has it all the same.
func (ev *Evaluator) Implies(parent *Item, s *schema.Node) bool {
	if ev.conditions == nil || !CanBeImplied(s) || !caseInUse(parent.Node, s.Case) {
		return false
	}
	if len(s.Whens) == 0 {
		return true
	}
	// A node cannot be the reason for its own existence.
	if slices.ContainsFunc(ev.deciding, func(it *Item) bool { return it.Schema == s && same(it.Parent, parent) }) {
		return false
	}
	defer ev.answered(ev.ask())
	it := ev.item(parent.Branch(s, "", nil))
	ev.deciding = append(ev.deciding, it)
	unmet := ev.Unmet(s.Whens, it)
	ev.deciding = slices.Delete(ev.deciding, len(ev.deciding)-1, len(ev.deciding))
	return unmet == nil
}

// CanBeImplied reports whether s is configuration that can exist without being written.
func CanBeImplied(s *schema.Node) bool {
	return s.Config && ((s.Kind == schema.Container && !s.Presence) || (s.Default.Exists() && !s.IsKey()))
}

// caseInUse reports whether the defaults of a case apply in n.
func caseInUse(n *tree.Node, c *schema.Case) bool {
	for ; c != nil; c = c.Choice.Case {
		if chosen, _ := Chosen(n, c.Choice); chosen != nil {
			return chosen == c
		}
		if c.Choice.Default != c {
			return false
		}
	}
	return true
}

// Chosen returns the case of a choice that n has data of, and a second if there is one.
func Chosen(n *tree.Node, choice *schema.Choice) (first, second *schema.Case) {
	note := func(s *schema.Node) {
		switch c := CaseOf(s, choice); {
		case first == nil:
			first = c
		case c != nil && c != first:
			second = c
		}
	}
	for s := range n.Leaves() {
		note(s)
	}
	for child := range n.Children() {
		note(child.Schema())
	}
	return first, second
}

// CaseOf returns the case of a choice that s lies in, or nil.
func CaseOf(s *schema.Node, choice *schema.Choice) *schema.Case {
	c := s.Case
	for c != nil && c.Choice != choice {
		c = c.Choice.Case
	}
	return c
}

// Children appends, in order, the items that parent has for its child s.
func (ev *Evaluator) Children(items []*Item, parent *Item, s *schema.Node) []*Item {
	if ev.hides(s) || !ev.spend(1) {
		return items
	}
	if s.HoldsValue() {
		return ev.values(items, parent, s)
	}
	n := parent.Node.Child(s)
	if s.Kind == schema.Container {
		if n != nil || ev.Implies(parent, s) {
			items = append(items, ev.item(parent.Branch(s, "", n)))
		}
		return items
	}
	ev.spend(n.Len())
	start := len(items)
	for key, entry := range n.Entries() {
		it := ev.item(parent.Branch(s, key, entry))
		items = append(items, it)
		it.place = int32(len(items) - start)
	}
	return items
}

func (ev *Evaluator) values(items []*Item, parent *Item, s *schema.Node) []*Item {
	v := parent.Node.Leaf(s).Value
	implied := !v.Exists()
	if implied {
		if !ev.Implies(parent, s) {
			return items
		}
		v = s.Default
	}
	all := []schema.Value{v}
	if s.Kind == schema.LeafList {
		all = v.Items()
	}
	ev.spend(len(all))
	for i, v := range all {
		it := ev.item(parent.Leaf(s, v))
		it.Implied = implied
		it.place = int32(i + 1)
		items = append(items, it)
	}
	return items
}

func (ev *Evaluator) hides(s *schema.Node) bool { return ev.conditions != nil && !s.Config }

// spend counts work, and reports whether there may be more.
func (ev *Evaluator) spend(steps int) bool {
	ev.steps += steps
	return !ev.spent()
}

func (ev *Evaluator) spent() bool { return ev.limit > 0 && ev.steps > ev.limit }
