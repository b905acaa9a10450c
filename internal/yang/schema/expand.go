package schema

import (
	"cmp"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/yang/syntax"
)

// maxDrafts stops groupings that multiply without bound. The largest vendors' sets take under half of it.
const maxDrafts = 5_000_000

// draft is a schema node while groupings, augments and deviations still change
// it. Unlike a Node it may be a choice or a case.
//
// A draft is expanded only when a path leads through it or it is built, and is dropped
// once built. So most of a large schema never exists as drafts all at once.
type draft struct {
	def     stmt
	keyword string
	origin
	children    []*draft // see childrenOf
	props       []stmt   // the substatements that describe it, as refined and deviated
	whens       []*When  // of the uses and augments that brought it
	node        *Node    // once built
	isAugmented bool     // an augment has brought it

	isExpanded bool
	// absent is set by an if-feature or a deviation. Paths still lead through such a node.
	absent bool
}

// An origin is how a definition came to be in the schema.
type origin struct {
	module *Module // whose namespace it has
	via    *usage
}

// A usage is a grouping that is being used, within the usage of another.
type usage struct {
	grouping *syntax.Statement
	outer    *usage
}

func (u *usage) includes(grouping stmt) bool {
	return u != nil && (u.grouping == grouping.Statement || u.outer.includes(grouping))
}

// opaque reports whether d holds no data, so that what is aimed inside it is skipped.
func (d *draft) opaque() bool {
	return d.keyword == "rpc" || d.keyword == "action" || d.keyword == "notification"
}

func (d *draft) holdsValue() bool { return kinds[d.keyword] >= Leaf }

func (d *draft) prop(keyword string) stmt {
	for _, p := range d.props {
		if p.Keyword == keyword {
			return p
		}
	}
	return stmt{}
}

func (d *draft) drop(keyword string) {
	d.props = slices.DeleteFunc(d.props, func(p stmt) bool { return p.Keyword == keyword })
}

func isProp(keyword string) bool {
	switch keyword {
	case "type", "config", "default", "mandatory", "presence", "must", "when", "key", "unique",
		"min-elements", "max-elements", "ordered-by", "description", "units":
		return true
	}
	return strings.Contains(keyword, ":")
}

// expandModules drafts the served modules. If they are only some, those that they turn out to need are served too.
func (c *compiler) expandModules(areOnlySome bool) *draft {
	root := &draft{isExpanded: true}
	var augments, deviations []stmt
	groupings := map[*syntax.Statement]bool{}
	for len(c.queue) > 0 {
		u := c.queue[0]
		c.queue = c.queue[1:]
		for _, f := range u.files {
			c.expand(root, f.top, origin{module: u.module})
			if areOnlySome {
				c.serveReferred(f.top, groupings)
			}
		}
		augments = append(augments, c.aimed(u, "augment")...)
		deviations = append(deviations, c.aimed(u, "deviation")...)
	}
	c.applyAugments(root, augments)
	for _, deviation := range deviations {
		if err := c.deviate(root, deviation); err != nil {
			c.drop(OnDeviation, err)
		}
	}
	slices.SortStableFunc(root.children, func(a, b *draft) int { return cmp.Compare(a.module.Name, b.module.Name) })
	return root
}

// aimed returns a module's augments or deviations, and serves what they aim at.
// Those that aim at an excluded module are left out with it.
func (c *compiler) aimed(u *unit, keyword string) []stmt {
	return slices.DeleteFunc(u.statements(keyword), func(s stmt) bool {
		targets := modulesNamed(s.Argument, s.scope.file)
		if slices.ContainsFunc(targets, func(m *Module) bool { return c.excluded[m] }) {
			return true
		}
		for _, m := range targets {
			c.serve(m)
		}
		return false
	})
}

// applyAugments applies them in any order that works, since one may supply the target of another.
func (c *compiler) applyAugments(root *draft, augments []stmt) {
	for {
		var waiting []stmt
		for _, s := range augments {
			module := s.scope.file.unit.module
			switch target, err := c.findDraft(root, s, s.Argument, module); {
			case err != nil:
				c.drop(OnAugment, err)
			case target == nil:
				waiting = append(waiting, s)
			default:
				c.augment(target, s, origin{module: module})
			}
		}
		if len(waiting) == len(augments) {
			break
		}
		augments = waiting
	}
	for _, s := range augments {
		c.drop(OnAugment, s.errorf("the target of augment %q does not exist", s.Argument))
	}
}

// findDraft follows a schema node identifier, and returns nil if it leads nowhere. The file's
// own names belong to module, which for a grouping is the one that uses it, or else to the file's.
func (c *compiler) findDraft(from *draft, s stmt, path string, module *Module) (*draft, error) {
	for step := range strings.SplitSeq(strings.Trim(path, "/ \t\n"), "/") {
		prefix, name := splitName(strings.TrimSpace(step))
		u, err := s.unitOf(prefix)
		if err != nil {
			return nil, err
		}
		if from.opaque() {
			break
		}
		var child *draft
		if u == s.scope.file.unit {
			child = c.childOf(from, module, name)
		}
		if child == nil {
			child = c.childOf(from, u.module, name)
		}
		if child == nil {
			return nil, nil
		}
		from = child
	}
	return from, nil
}

func (c *compiler) childOf(parent *draft, module *Module, name string) *draft {
	for _, d := range c.childrenOf(parent) {
		if d.module == module && d.def.Argument == name {
			return d
		}
	}
	return nil
}

// childrenOf expands d, if it has not been, and returns its children.
func (c *compiler) childrenOf(d *draft) []*draft {
	if !d.isExpanded && !d.holdsValue() {
		d.isExpanded = true
		c.expand(d, d.def, d.origin)
		d.wrapCases()
	}
	return d.children
}

// expand adds the nodes that block defines to parent.
func (c *compiler) expand(parent *draft, block stmt, from origin) {
	for s := range block.children() {
		switch s.Keyword {
		case "container", "list", "leaf", "leaf-list", "anydata", "anyxml", "choice", "case":
			c.addNode(parent, s, from)
		case "rpc", "action", "notification":
			parent.children = append(parent.children, &draft{def: s, keyword: s.Keyword, origin: from, absent: true})
		case "uses":
			c.expandUses(parent, s, from)
		}
	}
}

// count counts a node or a use, and reports whether there is room for it.
func (c *compiler) count(s stmt) bool {
	if c.drafts++; c.drafts == maxDrafts {
		c.fail(s.errorf("the models expand to more than %d nodes", maxDrafts))
	}
	return c.drafts < maxDrafts
}

func (c *compiler) addNode(parent *draft, s stmt, from origin) {
	if !c.count(s) {
		return
	}
	d := &draft{def: s, keyword: s.Keyword, origin: from, absent: !c.isOn(s)}
	parent.children = append(parent.children, d)
	for sub := range s.children() {
		if isProp(sub.Keyword) {
			d.props = append(d.props, sub)
		}
	}
}

// wrapCases gives each shorthand member of a choice the case that it implies.
func (d *draft) wrapCases() {
	if d.keyword != "choice" {
		return
	}
	for i, child := range d.children {
		if child.keyword != "case" {
			d.children[i] = &draft{def: child.def, keyword: "case", origin: child.origin, children: []*draft{child}, isExpanded: true}
		}
	}
}

func (c *compiler) expandUses(parent *draft, uses stmt, from origin) {
	grouping, err := uses.lookup("grouping", uses.Argument)
	if err == nil && from.via.includes(grouping) {
		err = circular(grouping)
	}
	if c.fail(err); err != nil || !c.count(uses) {
		return
	}
	used := &draft{isExpanded: true}
	c.expand(used, grouping, origin{from.module, &usage{grouping.Statement, from.via}})
	for s := range uses.children() {
		if s.Keyword != "refine" && s.Keyword != "augment" {
			continue
		}
		target, err := c.findDraft(used, s, s.Argument, from.module)
		if err == nil && target == nil {
			err = s.errorf("grouping %s has no node %q to %s", grouping.Argument, s.Argument, s.Keyword)
		}
		switch {
		case err != nil:
			c.drop(OnAugment, err)
		case s.Keyword == "refine":
			c.refine(target, s)
		default:
			c.augment(target, s, from)
		}
	}
	c.graft(parent, used.children, uses, from.module)
}

func (c *compiler) augment(target *draft, s stmt, from origin) {
	if target.holdsValue() {
		c.drop(OnAugment, s.errorf("this augment is aimed at %s %s, which can hold no nodes", target.keyword, target.def.Argument))
		return
	}
	if target.opaque() {
		return
	}
	// The target's own children come first.
	c.childrenOf(target)
	var added draft
	c.expand(&added, s, from)
	for _, d := range added.children {
		d.isAugmented = true
	}
	c.graft(target, added.children, s, from.module)
	target.wrapCases()
}

// graft adds the nodes that a uses or augment brings, under its conditions.
func (c *compiler) graft(parent *draft, nodes []*draft, by stmt, module *Module) {
	on := c.isOn(by)
	var whens []*When
	if when := by.first("when"); when.exists() {
		whens = []*When{{Expr: expr(when, module), OnParent: true}}
	}
	for _, d := range nodes {
		d.absent = d.absent || !on
		d.whens = append(d.whens, whens...)
	}
	parent.children = append(parent.children, nodes...)
}
