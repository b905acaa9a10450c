package schema

import (
	"slices"
	"strconv"
	"strings"
)

// setting is what the choices and cases around a node hand down to it.
type setting struct {
	config bool
	inCase *Case
	whens  []*When
}

var kinds = map[string]Kind{
	"container": Container, "list": List, "leaf": Leaf, "leaf-list": LeafList, "anydata": Anydata, "anyxml": Anydata,
}

func (c *compiler) buildChildren(n *Node, d *draft) error {
	start := len(c.built)
	if err := c.buildAll(n, d.children, setting{config: n.Config}); err != nil {
		return err
	}
	if twin := n.index(); twin != nil {
		i := slices.IndexFunc(c.built[start:], func(b *draft) bool { return b.node == twin })
		return c.built[start+i].def.errorf("%s is defined twice", twin)
	}
	return nil
}

func (c *compiler) buildAll(parent *Node, drafts []*draft, in setting) error {
	for _, d := range drafts {
		var err error
		switch {
		case d.absent:
			c.noteAbsent(parent, d)
		case d.keyword == "case":
			err = d.def.errorf("case %s is not in a choice", d.def.Argument)
		case d.keyword == "choice":
			err = c.buildChoice(parent, d, c.within(in, d))
		default:
			err = c.buildNode(parent, d, c.within(in, d))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *compiler) noteAbsent(parent *Node, d *draft) {
	if d.keyword != "choice" && d.keyword != "case" {
		c.absent[childName{parent, d.def.Argument}] = true
		return
	}
	for _, child := range d.children {
		c.noteAbsent(parent, child)
	}
}

// within adds what d itself says to its setting.
func (c *compiler) within(in setting, d *draft) setting {
	if config := d.prop("config"); config.text() == "false" {
		in.config = false
	} else if config.exists() && !in.config {
		c.warn(config.errorf("%s is under a config false node, so it is config false too", d.def.Argument))
	}
	in.whens = append(slices.Clip(in.whens), d.whens...)
	if when := d.prop("when"); when.exists() {
		onParent := d.keyword == "choice" || d.keyword == "case"
		in.whens = append(in.whens, &When{Expr: expr(when, d.module), OnParent: onParent})
	}
	return in
}

func (c *compiler) buildChoice(parent *Node, d *draft, in setting) error {
	choice := &Choice{
		Name: d.def.Argument, Mandatory: d.prop("mandatory").text() == "true",
		Config: in.config, Case: in.inCase, Whens: in.whens,
	}
	parent.Choices = append(parent.Choices, choice)
	fallback := d.prop("default")
	_, defaultName := splitName(fallback.text())
	if fallback.exists() && !slices.ContainsFunc(d.children, func(b *draft) bool { return b.def.Argument == defaultName }) {
		return fallback.errorf("choice %s has no case %q", choice.Name, defaultName)
	}
	for _, branch := range d.children {
		if branch.absent {
			c.noteAbsent(parent, branch)
			continue
		}
		inner := c.within(in, branch)
		inner.inCase = &Case{Name: branch.def.Argument, Choice: choice, Whens: inner.whens}
		choice.Cases = append(choice.Cases, inner.inCase)
		if inner.inCase.Name == defaultName {
			choice.Default = inner.inCase
		}
		if err := c.buildAll(parent, branch.children, inner); err != nil {
			return err
		}
	}
	return nil
}

func (c *compiler) buildNode(parent *Node, d *draft, in setting) error {
	n := &Node{
		Name: d.def.Argument, Module: d.module, Kind: kinds[d.keyword], Config: in.config, Case: in.inCase,
		Secret: parent.Secret,
	}
	n.Whens = in.whens
	parent.adopt(n)
	d.node = n
	c.built = append(c.built, d)
	for _, p := range d.props {
		if err := c.describe(n, p); err != nil {
			return err
		}
	}
	if n.Type == nil && (n.Kind == Leaf || n.Kind == LeafList) {
		return d.def.errorf("%s %s has no type", d.keyword, n.Name)
	}
	if n.HoldsValue() {
		return nil
	}
	if err := c.buildChildren(n, d); err != nil {
		return err
	}
	n.addSelf()
	if n.Kind != List {
		return nil
	}
	if err := setKeys(n, d); err != nil {
		return err
	}
	return setUnique(n, d)
}

func (c *compiler) describe(n *Node, p stmt) (err error) {
	switch p.Keyword {
	case "type":
		n.Type, err = c.typeOf(p)
	case "mandatory":
		n.Mandatory = p.Argument == "true"
	case "presence":
		n.Presence = n.Kind == Container
	case "ordered-by":
		n.UserOrdered = p.Argument == "user"
	case "min-elements":
		n.MinElements, err = count(p)
	case "max-elements":
		if p.Argument != "unbounded" {
			n.MaxElements, err = count(p)
		}
	case "must":
		n.Musts = append(n.Musts, &Must{Expr: expr(p, n.Module), Complaint: p.complaint()})
	default:
		switch module, name := p.extension(); module + ":" + name {
		case "openconfig-extensions:telemetry-atomic":
			n.Atomic = true
		case "openconfig-extensions:openconfig-hashed-value":
			n.WriteOnly = true
			n.Secret = true
		case "ietf-netconf-acm:default-deny-all":
			n.Secret = true
		}
	}
	return err
}

func count(p stmt) (int, error) {
	n, err := strconv.Atoi(p.Argument)
	if err != nil || n < 0 {
		return 0, p.errorf("%s is %q; use a whole number", p.Keyword, p.Argument)
	}
	return n, nil
}

func setKeys(list *Node, d *draft) error {
	key := d.prop("key")
	for word := range strings.FieldsSeq(key.text()) {
		_, name := splitName(word)
		leaf := list.ChildIn(list.Module, name)
		if leaf == nil || leaf.Kind != Leaf || leaf.Identifies {
			return key.errorf("key %q must name a leaf of list %s, once", word, list.Name)
		}
		leaf.Identifies = true
		leaf.Mandatory = false
		list.Keys = append(list.Keys, leaf)
	}
	if list.Config && list.Keys == nil {
		return d.def.errorf("list %s is configuration, so it needs a key", list.Name)
	}
	return nil
}

func setUnique(list *Node, d *draft) error {
	for _, p := range d.props {
		if p.Keyword != "unique" {
			continue
		}
		var leaves []*Node
		for path := range strings.FieldsSeq(p.Argument) {
			target, err := findDraft(d, p, path, d.module)
			if err != nil {
				return err
			}
			if target == nil || target.keyword != "leaf" {
				return p.errorf("unique %q does not name a leaf of list %s", path, list.Name)
			}
			leaves = append(leaves, target.node)
		}
		// A leaf that is not supported is in no entry, so the rule cannot be broken.
		if !slices.Contains(leaves, nil) {
			list.Unique = append(list.Unique, leaves)
		}
	}
	return nil
}

func (n *Node) adopt(child *Node) {
	child.Parent = n
	child.Pos = len(n.Children)
	n.Children = append(n.Children, child)
}

func (n *Node) addSelf() {
	if n.Presence {
		n.Self = &Node{Module: n.Module, Kind: Leaf, Parent: n, Pos: len(n.Children), Config: n.Config, Type: emptyType}
	}
}

// fewChildren is how many a scan finds sooner than a map does.
const fewChildren = 8

// index settles which child each bare name means. It returns a child that has
// the name and module of an earlier one, if there is such.
func (n *Node) index() (twin *Node) {
	for i, child := range n.Children {
		holder := n.byName[child.Name]
		if len(n.Children) <= fewChildren {
			holder = bareIn(n.Children[:i], child.Name)
		}
		if holder != nil {
			if n.ChildIn(child.Module, child.Name) != child {
				return child
			}
			child.Shadowed = child.claim() <= holder.claim()
			holder.Shadowed = !child.Shadowed
		}
		n.register(child)
	}
	return nil
}

func (n *Node) register(child *Node) {
	if len(n.Children) <= fewChildren || child.Shadowed {
		return
	}
	if n.byName == nil {
		n.byName = make(map[string]*Node, len(n.Children))
	}
	n.byName[child.Name] = child
}

// claim ranks same-named siblings. On a tie the earlier one has the bare name.
func (n *Node) claim() (rank int) {
	if n.Module.isOpenConfig() {
		rank += 2
	}
	if n.Module == n.Parent.Module {
		rank++
	}
	return rank
}

func (m *Module) isOpenConfig() bool { return strings.HasPrefix(m.Name, "openconfig-") }
