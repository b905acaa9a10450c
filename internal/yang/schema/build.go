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

// A family is a node whose children are being built.
type family struct {
	parent *Node
	// named has, for each name so far, the child that has it bare.
	named map[string]*Node
}

func (c *compiler) buildRoot(root *draft, progress Progress) {
	f := family{c.schema.Root, map[string]*Node{}}
	report := progress.of("building the schema")
	for i := range root.children {
		c.buildAll(f, root.children[i:i+1], setting{config: true})
		report(i+1, len(root.children))
	}
	c.markAbsentNamesakes(f)
	for _, top := range f.parent.Children {
		c.hasData[top.Module] = true
	}
}

func (c *compiler) buildChildren(n *Node, d *draft) {
	drafts := c.childrenOf(d)
	f := family{n, make(map[string]*Node, len(drafts))}
	n.Children = make([]*Node, 0, len(drafts))
	c.buildAll(f, drafts, setting{config: n.Config})
	c.markAbsentNamesakes(f)
}

func (c *compiler) buildAll(f family, drafts []*draft, in setting) {
	for _, d := range drafts {
		switch {
		case d.absent:
			c.noteAbsent(f.parent, d)
		case d.keyword == "case":
			c.cannotBuild(d, d.def.errorf("case %s is not in a choice", d.def.Argument))
		case d.keyword == "choice":
			c.buildChoice(f, d, c.within(in, d))
		default:
			c.buildNode(f, d, c.within(in, d))
		}
		d.children = nil
	}
}

// cannotBuild notes why a node has no place. That is a flaw of the augment, if one has brought it.
func (c *compiler) cannotBuild(d *draft, err error) {
	if d.isAugmented {
		c.drop(OnAugment, err)
	} else {
		c.fail(err)
	}
}

func (c *compiler) noteAbsent(parent *Node, d *draft) {
	if d.opaque() {
		return
	}
	if d.keyword != "choice" && d.keyword != "case" {
		c.absent[childName{parent, d.def.Argument}] = true
		return
	}
	for _, child := range c.childrenOf(d) {
		c.noteAbsent(parent, child)
	}
}

func (c *compiler) markAbsentNamesakes(f family) {
	for _, child := range f.parent.Children {
		child.hasAbsentNamesake = c.absent[childName{f.parent, child.Name}]
	}
}

// within adds what d itself says to its setting.
func (c *compiler) within(in setting, d *draft) setting {
	if config := d.prop("config"); config.text() == "false" {
		in.config = false
	} else if config.exists() && !in.config {
		c.warn(OnOther, config.errorf("%s is under a config false node, so it is config false too", d.def.Argument))
	}
	in.whens = append(slices.Clip(in.whens), d.whens...)
	if when := d.prop("when"); when.exists() {
		onParent := d.keyword == "choice" || d.keyword == "case"
		in.whens = append(in.whens, &When{Expr: expr(when, d.module), OnParent: onParent})
	}
	return in
}

func (c *compiler) buildChoice(f family, d *draft, in setting) {
	choice := &Choice{
		Name: d.def.Argument, Mandatory: d.prop("mandatory").text() == "true",
		Config: in.config, Case: in.inCase, Whens: in.whens,
	}
	f.parent.ownConstraints().Choices = append(f.parent.Choices, choice)
	branches := c.childrenOf(d)
	fallback := d.prop("default")
	_, defaultName := splitName(fallback.text())
	if fallback.exists() && !slices.ContainsFunc(branches, func(b *draft) bool { return b.def.Argument == defaultName }) {
		c.drop(OnDefault, fallback.errorf("choice %s has no case %q to be its default", choice.Name, defaultName))
	}
	for _, branch := range branches {
		if branch.absent {
			c.noteAbsent(f.parent, branch)
			continue
		}
		inner := c.within(in, branch)
		inner.inCase = &Case{Name: branch.def.Argument, Choice: choice, Whens: inner.whens}
		choice.Cases = append(choice.Cases, inner.inCase)
		if inner.inCase.Name == defaultName {
			choice.Default = inner.inCase
		}
		c.buildAll(f, c.childrenOf(branch), inner)
	}
}

func (c *compiler) buildNode(f family, d *draft, in setting) {
	n := &Node{
		Name: d.def.Argument, Module: d.module, Kind: kinds[d.keyword], Config: in.config,
		Secret: f.parent.Secret, Details: noDetails,
	}
	if !c.join(f, n, d) {
		return
	}
	d.node = n
	if in.inCase != nil {
		n.ownDetails().Case = in.inCase
	}
	if len(in.whens) > 0 {
		n.ownConstraints().Whens = in.whens
	}
	for _, p := range d.props {
		c.fail(c.describe(n, p))
	}
	if n.Type == nil && (n.Kind == Leaf || n.Kind == LeafList) {
		if !d.prop("type").exists() {
			c.fail(d.def.errorf("%s %s has no type", d.keyword, n.Name))
		}
		n.Type = stringType
	}
	c.deferResolving(n, d)
	if n.HoldsValue() {
		return
	}
	// The drafts beneath are gone once they are built.
	c.keepKeys(d)
	unique := c.uniqueLeaves(d)
	c.buildChildren(n, d)
	n.addSelf()
	if n.Kind == List {
		c.setKeys(n, d)
		n.setUnique(unique)
	}
}

// join makes n one of the family, and reports whether it could.
func (c *compiler) join(f family, n *Node, d *draft) bool {
	holder := f.named[n.Name]
	if holder != nil && f.parent.ChildIn(n.Module, n.Name) != nil {
		c.cannotBuild(d, d.def.errorf("%s is defined twice", f.parent.ChildIn(n.Module, n.Name)))
		return false
	}
	f.parent.adopt(n)
	f.named[n.Name] = n
	if holder != nil {
		f.named[n.Name] = shadow(holder, n)
	}
	return true
}

func (c *compiler) describe(n *Node, p stmt) (err error) {
	switch p.Keyword {
	case "type":
		n.Type, err = c.typeOf(p)
	case "mandatory":
		if p.Argument == "true" {
			n.ownConstraints().Mandatory = true
		}
	case "presence":
		n.Presence = n.Kind == Container
	case "ordered-by":
		n.UserOrdered = p.Argument == "user"
	case "min-elements":
		n.ownConstraints().MinElements, err = count(p)
	case "max-elements":
		if p.Argument != "unbounded" {
			n.ownConstraints().MaxElements, err = count(p)
		}
	case "must":
		n.ownConstraints().Musts = append(n.Musts, &Must{Expr: expr(p, n.Module), Complaint: p.complaint()})
	case "description":
		c.schema.docs[n] = Doc{p.Argument, c.schema.docs[n].Units}
	case "units":
		c.schema.docs[n] = Doc{c.schema.docs[n].Description, p.Argument}
	default:
		n.takeExtension(p.extension())
	}
	return err
}

func (n *Node) takeExtension(module, name string) {
	switch module + ":" + name {
	case "openconfig-extensions:telemetry-atomic":
		n.Atomic = true
	case "openconfig-extensions:openconfig-hashed-value":
		n.WriteOnly = true
		n.Secret = true
	case "ietf-netconf-acm:default-deny-all":
		n.Secret = true
	}
}

func count(p stmt) (int, error) {
	n, err := strconv.Atoi(p.Argument)
	if err != nil || n < 0 {
		return 0, p.errorf("%s is %q; use a whole number", p.Keyword, p.Argument)
	}
	return n, nil
}

func (c *compiler) setKeys(list *Node, d *draft) {
	key := d.prop("key")
	for word := range strings.FieldsSeq(key.text()) {
		_, name := splitName(word)
		leaf := list.ChildIn(list.Module, name)
		if leaf == nil || leaf.Kind != Leaf || leaf.Identifies {
			c.fail(key.errorf("key %q must name a leaf of list %s, once", word, list.Name))
			return
		}
		leaf.Identifies = true
		if leaf.Mandatory {
			leaf.Mandatory = false
		}
		list.ownDetails().Keys = append(list.Keys, leaf)
	}
	if list.Config && list.Keys == nil {
		c.fail(d.def.errorf("list %s is configuration, so it needs a key", list.Name))
	}
}

// uniqueLeaves returns the leaves of each unique statement of a list.
func (c *compiler) uniqueLeaves(list *draft) [][]*draft {
	var all [][]*draft
	for _, p := range list.props {
		if p.Keyword != "unique" || list.keyword != "list" {
			continue
		}
		var leaves []*draft
		for path := range strings.FieldsSeq(p.Argument) {
			target, err := c.findDraft(list, p, path, list.module)
			if err == nil && (target == nil || target.keyword != "leaf") {
				err = p.errorf("unique %q does not name a leaf of list %s", path, list.def.Argument)
			}
			if err != nil {
				c.drop(OnOther, err)
				leaves = nil
				break
			}
			leaves = append(leaves, target)
		}
		all = append(all, leaves)
	}
	return all
}

func (n *Node) setUnique(sets [][]*draft) {
	for _, drafts := range sets {
		var leaves []*Node
		for _, d := range drafts {
			leaves = append(leaves, d.node)
		}
		// A leaf that is not supported is in no entry, so the rule cannot be broken.
		if leaves != nil && !slices.Contains(leaves, nil) {
			n.ownConstraints().Unique = append(n.Unique, leaves)
		}
	}
}

func (n *Node) addSelf() {
	if n.Presence {
		self := Placeholder(len(n.Children))
		self.Module = n.Module
		self.Parent = n
		self.Config = n.Config
		n.ownDetails().Self = self
	}
}
