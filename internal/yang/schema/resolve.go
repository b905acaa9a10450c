package schema

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/opstate/opstate/internal/fault"
)

// unresolved is a node that needs the whole tree, and the statements that do.
type unresolved struct {
	node                *Node
	defaults, relations []stmt
}

func (c *compiler) deferResolving(n *Node, d *draft) {
	u := unresolved{node: n}
	for _, p := range d.props {
		if _, name := p.extension(); name == "related-state" || name == "related-config" {
			u.relations = append(u.relations, p)
		} else if p.Keyword == "default" {
			u.defaults = append(u.defaults, p)
		}
	}
	typeNeedsTree := n.Type != nil && (n.Type.concrete == nil || n.Type.fallback.exists())
	if typeNeedsTree || len(u.defaults)+len(u.relations) > 0 {
		c.unresolved = append(c.unresolved, u)
	}
}

// resolve settles what needs the whole tree: leafrefs, then defaults, which
// may be values of a leafref's target, and relations.
func (c *compiler) resolve() {
	for _, u := range c.unresolved {
		c.bind(u.node, nil)
	}
	for _, u := range c.unresolved {
		c.setDefault(u.node, u.defaults)
		for _, p := range u.relations {
			if err := c.relate(u.node, expr(p, u.node.Module)); err != nil && !c.leadsToAbsent(err) {
				c.drop(OnOther, err)
			}
		}
	}
}

// bind gives a node its own copy of a type that has leafrefs, with their
// targets. The trail holds the nodes that wait for this one.
func (c *compiler) bind(n *Node, trail []*Node) {
	if n.Type != nil && n.Type.concrete == nil {
		n.Type = c.bindType(n.Type, n, append(trail, n))
	}
}

func (c *compiler) bindType(shared *Type, n *Node, trail []*Node) *Type {
	if shared.concrete != nil {
		return shared
	}
	t := *shared
	t.Members = slices.Clone(t.Members)
	for i, member := range t.Members {
		t.Members[i] = c.bindType(member, n, trail)
	}
	if t.Base == TypeLeafref {
		ref := *t.Leafref
		ref.Module = n.Module
		t.Leafref = &ref
		if err := c.findTarget(&ref, n, trail); err != nil {
			c.warnOnce(ref.Where()+ref.Text+"lost", OnLeafref, fmt.Errorf("%w; the leaf takes any string", err))
			return stringType
		}
		c.bind(ref.Target, trail)
	}
	t.settle()
	return &t
}

func (c *compiler) findTarget(ref *Leafref, n *Node, trail []*Node) (err error) {
	ref.Path, ref.Target, err = c.follow(&ref.Expr, n)
	switch {
	case c.leadsToAbsent(err):
		return fmt.Errorf("%w, as it is not supported", err)
	case err != nil:
		return err
	case ref.Target.Type == nil:
		return ref.errorf(n, errors.New("it does not lead to a leaf"))
	case slices.Contains(trail, ref.Target):
		return ref.errorf(n, errors.New("it leads back to itself"))
	}
	return nil
}

// leadsToAbsent reports whether a path failed only because of a feature or a
// deviation. Vendors often deviate a list away and leave what refers to it.
func (c *compiler) leadsToAbsent(err error) bool {
	missing, ok := errors.AsType[noChildError](err)
	return ok && c.absent[childName(missing)]
}

func (c *compiler) setDefault(n *Node, defaults []stmt) {
	if n.Type == nil || n.IsKey() || n.Mandatory || n.MinElements > 0 {
		return
	}
	// Leaf-lists have had defaults only since YANG 1.1.
	if defaults == nil && n.Type.fallback.exists() && (n.Kind == Leaf || n.Module.YANGVersion != "1") {
		defaults = []stmt{n.Type.fallback}
	}
	var values []Value
	for _, p := range defaults {
		v, err := n.readDefault(p)
		if err != nil {
			c.warnOnce(p.where()+p.Argument, OnDefault, p.errorf("the default of %s is not valid: %s; it is left out", n, fault.From(err).Problem))
			continue
		}
		values = append(values, v)
	}
	switch {
	case values == nil:
	case n.Kind == LeafList:
		n.ownDetails().Default = Pack(values)
	default:
		n.ownDetails().Default = values[0]
	}
}

func (n *Node) readDefault(p stmt) (Value, error) {
	in := Input{Text: p.Argument, Prefix: p.scope.file.resolve}
	// Only in a model may an integer be hexadecimal or octal.
	digits := strings.TrimLeft(in.Text, "+-")
	magnitude, err := strconv.ParseUint(digits, 0, 64)
	if err != nil || len(digits) < 2 || digits[0] != '0' {
		return n.Accept(in)
	}
	decimal := Input{Text: strings.TrimSuffix(in.Text, digits) + strconv.FormatUint(magnitude, 10)}
	for _, t := range n.Type.concrete {
		v, why := t.read(n, in)
		if t.Base < TypeDecimal64 {
			v, why = t.readNumber(decimal)
		}
		if why == sound {
			return t.inForm(n, in, v)
		}
	}
	return n.Accept(in)
}

// relate ties n and the node that its related-state or related-config names.
func (c *compiler) relate(n *Node, e Expr) error {
	path, other, err := c.follow(&e, n)
	if err != nil {
		return err
	}
	forth := &Relation{Other: other}
	back := &Relation{Other: n}
	link := func(here, there *Node) {
		here = here.asKey()
		there = there.asKey()
		forth.Links = append(forth.Links, Link{here, there})
		back.Links = append(back.Links, Link{there, here})
	}
	if !path.Absolute {
		for shared := n.above(path.Up); shared != nil; shared = shared.Parent {
			for _, key := range shared.Keys {
				link(key, key)
			}
		}
	}
	for _, step := range path.Steps {
		for _, p := range step.Predicates {
			here := n.above(p.Up)
			if len(p.Down) > 0 {
				here = p.Down[len(p.Down)-1]
			}
			link(here, p.Key)
		}
	}
	n.addRelation(forth)
	other.addRelation(back)
	return nil
}

// addRelation ignores the second mention of a tie that both ends declare.
func (n *Node) addRelation(r *Relation) {
	if !slices.ContainsFunc(n.Related, func(have *Relation) bool {
		return have.Other == r.Other && slices.Equal(have.Links, r.Links)
	}) {
		n.ownConstraints().Related = append(n.Related, r)
	}
}

// asKey returns the key that refers to n and so has its value, or else n.
func (n *Node) asKey() *Node {
	if list := n.above(2); list != nil {
		for _, key := range list.Keys {
			if ref := key.Type.Leafref; ref != nil && ref.Target == n {
				return key
			}
		}
	}
	return n
}

// above returns the ancestor that many levels up, or nil.
func (n *Node) above(levels int) *Node {
	for ; levels > 0 && n != nil; levels-- {
		n = n.Parent
	}
	return n
}
