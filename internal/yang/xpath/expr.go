package xpath

import (
	"math"
	"slices"
)

// expr is a node of the syntax tree.
type expr interface {
	kind() kind
	eval(c context) value
}

type context struct {
	ev             *Evaluator
	x              *Expr
	current, item  *Item
	position, size int
}

type constant struct{ value value }

func (e *constant) kind() kind         { return e.value.kind }
func (e *constant) eval(context) value { return e.value }

type binary struct {
	op          string
	left, right expr
}

func (e *binary) kind() kind {
	switch e.op {
	case "|":
		return nodeSet
	case "+", "-", "*", "div", "mod":
		return number
	}
	return boolean
}

func (e *binary) eval(c context) value {
	c.ev.spend(1)
	left := e.left.eval(c)
	switch e.op {
	case "or":
		return ofBoolean(left.boolean() || e.right.eval(c).boolean())
	case "and":
		return ofBoolean(left.boolean() && e.right.eval(c).boolean())
	case "|":
		return ofItems(c.ev.ordered(slices.Concat(left.items, e.right.eval(c).items)))
	}
	right := e.right.eval(c)
	if e.kind() == boolean {
		return ofBoolean(c.compare(e.op, left, right))
	}
	return ofNumber(calculate(e.op, c.number(left), c.number(right)))
}

func calculate(op string, a, b float64) float64 {
	switch op {
	case "+":
		return a + b
	case "-":
		return a - b
	case "*":
		return a * b
	case "div":
		return a / b
	default:
		return math.Mod(a, b)
	}
}

type call struct {
	function
	name string
	args []expr
}

func (e *call) kind() kind { return e.gives }

func (e *call) eval(c context) value {
	args := make([]value, len(e.args))
	for i, arg := range e.args {
		args[i] = arg.eval(c)
	}
	result := e.run(c, args)
	c.ev.spend(1 + len(result.str)/bytesPerStep)
	return result
}

// bytesPerStep is how much text it takes to make as much work as visiting a node.
const bytesPerStep = 16

// path starts at the root, at the nodes of start that pass its filters, or at the context.
type path struct {
	absolute bool
	start    expr
	filters  []expr
	steps    []*step
}

func (e *path) kind() kind { return nodeSet }

func (e *path) eval(c context) value {
	var items []*Item
	switch {
	case e.absolute:
		items = []*Item{c.item.Above(0)}
	case e.start != nil:
		items = c.filter(e.start.eval(c).items, e.filters)
	default:
		items = []*Item{c.item}
	}
	for _, s := range e.steps {
		items = s.take(c, items)
	}
	return ofItems(items)
}

// filter keeps, in place, the items that pass each predicate in turn.
func (c context) filter(items []*Item, predicates []expr) []*Item {
	for _, predicate := range predicates {
		kept := items[:0]
		c.size = len(items)
		for i, it := range items {
			if !c.ev.spend(1) {
				return nil
			}
			c.item = it
			c.position = i + 1
			v := predicate.eval(c)
			if (v.kind == number && v.num == float64(i+1)) || (v.kind != number && v.boolean()) {
				kept = append(kept, it)
			}
		}
		items = kept
	}
	return items
}

// fixed reports whether e has one value whatever the context, current() aside.
func fixed(e expr) bool {
	switch e := e.(type) {
	case *binary:
		return fixed(e.left) && fixed(e.right)
	case *call:
		return e.name != "position" && e.name != "last" && !slices.ContainsFunc(e.args, func(arg expr) bool { return !fixed(arg) })
	case *path:
		return e.absolute || (e.start != nil && fixed(e.start))
	}
	return true
}
