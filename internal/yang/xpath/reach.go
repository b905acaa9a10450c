package xpath

import (
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
)

// expr evaluates e over the schema instead of data. It returns the nodes that
// e can select from any of those in at, and notes each that it meets on the way.
func (v *Survey) expr(e expr, current Read, at []Read) []Read {
	switch e := e.(type) {
	case *binary:
		both := slices.Concat(v.expr(e.left, current, at), v.expr(e.right, current, at))
		switch e.op {
		case "|":
			return distinct(both)
		case "and", "or":
		default:
			v.below(both)
		}
	case *call:
		return v.call(e, current, at)
	case *path:
		return v.path(e, current, at)
	}
	return nil
}

func (v *Survey) call(e *call, current Read, at []Read) []Read {
	var given []Read
	for _, arg := range e.args {
		given = append(given, v.expr(arg, current, at)...)
	}
	switch {
	case e.name == "current":
		return []Read{current}
	case e.name == "deref":
		return v.referred(given)
	case !e.shallow:
		v.below(given)
	}
	return nil
}

func (v *Survey) referred(from []Read) []Read {
	var all []Read
	for _, r := range from {
		for _, t := range Members(r.Node) {
			if t.Base == schema.TypeLeafref {
				all = append(all, v.targets(r, t.Leafref, v.meet))
			}
			if slices.ContainsFunc(t.Concrete(), func(t *schema.Type) bool { return t.Base == schema.TypeInstanceID }) {
				all = append(all, v.below([]Read{r.upTo(0)})...)
			}
		}
	}
	return distinct(all)
}

func (v *Survey) path(e *path, current Read, at []Read) []Read {
	switch {
	case e.absolute:
		at = []Read{current.upTo(0)}
	case e.start != nil:
		at = v.expr(e.start, current, at)
		for _, filter := range e.filters {
			v.expr(filter, current, at)
		}
	}
	for _, s := range e.steps {
		var next []Read
		for _, r := range at {
			next = append(next, v.step(s, current, r)...)
		}
		at = distinct(next)
		for _, predicate := range s.predicates {
			v.expr(predicate, current, at)
		}
	}
	return at
}

// step returns where a step leads from r. The text in a leaf counts as the leaf.
func (v *Survey) step(s *step, current, r Read) []Read {
	var found []Read
	if s.axis == self || s.axis == ancestorOrSelf || s.axis == descendantOrSelf || (r.Node.HoldsValue() && v.meetsText(s)) {
		found = append(found, r)
	}
	switch s.axis {
	case child:
		found = append(found, v.children(s, current, r)...)
	case parent, ancestor, ancestorOrSelf:
		for more := true; more && r.Node.Parent != nil; more = s.axis != parent {
			r = r.up()
			found = append(found, r)
		}
	case descendant, descendantOrSelf:
		found = append(found, v.below([]Read{r})...)
	case followingSibling, precedingSibling:
		if r.Node.Parent != nil {
			found = v.children(s, current, r.up())
		}
	case following, preceding:
		found = v.below([]Read{r.upTo(0)})
	default:
	}
	return slices.DeleteFunc(found, func(r Read) bool {
		return !s.admits(r.Node) && (s.test != anyText || !r.Node.HoldsValue())
	})
}

// meetsText reports whether the step may lead into the text of a leaf, or back out of it.
func (v *Survey) meetsText(s *step) bool {
	if s.axis == parent || s.axis == ancestor {
		return v.inText
	}
	into := s.test == anyText || (s.test == anyNode && s.axis != self)
	v.inText = v.inText || into
	return into
}

func (v *Survey) children(s *step, current, r Read) []Read {
	var found []Read
	for _, n := range r.Node.Children {
		if !n.Config || !s.admits(n) {
			continue
		}
		at := r.down(n)
		for _, key := range n.Keys {
			if want := s.wantOf(key); want != nil {
				at = at.guarded(key, v.expr(want, current, nil))
			}
		}
		v.meet(at)
		found = append(found, at)
	}
	return found
}

// below meets and returns all the configuration beneath the given nodes.
func (v *Survey) below(from []Read) []Read {
	var all []Read
	for todo := from; len(todo) > 0; {
		start := len(all)
		for _, r := range todo {
			for _, n := range r.Node.Children {
				if n.Config {
					v.meet(r.down(n))
					all = append(all, r.down(n))
				}
			}
		}
		todo = all[start:]
	}
	return all
}

func distinct(reads []Read) []Read {
	if len(reads) < 2 {
		return reads
	}
	seen := make(map[Read]bool, len(reads))
	return slices.DeleteFunc(reads, func(r Read) bool {
		repeated := seen[r]
		seen[r] = true
		return repeated
	})
}
