package schema

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// resolve settles what needs the whole tree: leafrefs, then defaults, which
// may be values of a leafref's target, and relations.
func (c *compiler) resolve() error {
	for _, d := range c.built {
		if err := c.bind(d.node, nil); err != nil {
			return err
		}
	}
	for _, d := range c.built {
		if err := c.setDefault(d); err != nil {
			return err
		}
		for _, p := range d.props {
			if _, name := p.extension(); name == "related-state" || name == "related-config" {
				if err := relate(d.node, expr(p, d.module)); err != nil && !c.leadsToAbsent(err) {
					return err
				}
			}
		}
	}
	return nil
}

// bind gives a node its own copy of a type that has leafrefs, with their
// targets. The trail holds the nodes that wait for this one.
func (c *compiler) bind(n *Node, trail []*Node) (err error) {
	if n.Type != nil && n.Type.concrete == nil {
		n.Type, err = c.bindType(n.Type, n, append(trail, n))
	}
	return err
}

func (c *compiler) bindType(shared *Type, n *Node, trail []*Node) (_ *Type, err error) {
	if shared.concrete != nil {
		return shared, nil
	}
	t := *shared
	t.Members = slices.Clone(t.Members)
	for i, member := range t.Members {
		if t.Members[i], err = c.bindType(member, n, trail); err != nil {
			return nil, err
		}
	}
	if t.Base == TypeLeafref {
		ref := *t.Leafref
		ref.Module = n.Module
		t.Leafref = &ref
		ref.Path, ref.Target, err = ref.follow(n)
		switch {
		case c.leadsToAbsent(err):
			c.warn(fmt.Errorf("%w, as it is not supported; the leaf takes any string", err))
			return stringType, nil
		case err != nil:
			return nil, err
		case ref.Target.Type == nil:
			return nil, ref.errorf(n, errors.New("it does not lead to a leaf"))
		case slices.Contains(trail, ref.Target):
			return nil, ref.errorf(n, errors.New("it leads back to itself"))
		}
		if err := c.bind(ref.Target, trail); err != nil {
			return nil, err
		}
	}
	t.settle()
	return &t, nil
}

// leadsToAbsent reports whether a path failed only because of a feature or a
// deviation. Vendors often deviate a list away and leave what refers to it.
func (c *compiler) leadsToAbsent(err error) bool {
	missing, ok := errors.AsType[noChildError](err)
	return ok && c.absent[childName(missing)]
}

func (c *compiler) setDefault(d *draft) error {
	n := d.node
	if n.Type == nil || n.IsKey() || n.Mandatory || n.MinElements > 0 {
		return nil
	}
	var values []Value
	for _, p := range d.props {
		if p.Keyword == "default" {
			v, err := n.readDefault(p)
			if err != nil {
				return err
			}
			values = append(values, v)
		}
	}
	// Leaf-lists have had defaults only since YANG 1.1.
	if values == nil && n.Type.fallback.exists() && (n.Kind == Leaf || n.Module.YANGVersion != "1") {
		if v, err := n.readDefault(n.Type.fallback); err != nil {
			c.warn(err)
		} else {
			values = []Value{v}
		}
	}
	if n.Kind == LeafList {
		n.Default = Pack(values)
	} else if values != nil {
		n.Default = values[0]
	}
	return nil
}

func (n *Node) readDefault(p stmt) (Value, error) {
	in := Input{Text: p.Argument, Prefix: p.scope.file.resolve}
	// Only in a model may an integer be hexadecimal or octal.
	if digits := strings.TrimLeft(in.Text, "+-"); len(digits) > 1 && digits[0] == '0' && n.Type.concrete[0].Base < TypeDecimal64 {
		if magnitude, err := strconv.ParseUint(digits, 0, 64); err == nil {
			number := Input{Text: strings.TrimSuffix(in.Text, digits) + strconv.FormatUint(magnitude, 10)}
			if v, why := n.Type.concrete[0].readNumber(number); why == sound {
				return v, nil
			}
		}
	}
	v, err := n.Accept(in)
	if err != nil {
		return v, fmt.Errorf("%s: the default of %s is not valid: %s", p.where(), n, err.Error())
	}
	return v, nil
}

// relate ties n and the node that its related-state or related-config names.
func relate(n *Node, e Expr) error {
	path, other, err := e.follow(n)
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
		n.Related = append(n.Related, r)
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
