package schema

import (
	"cmp"
	"slices"
	"strings"
)

// maxDrafts stops groupings that multiply without bound. All of OpenConfig
// takes a small fraction of it.
const maxDrafts = 5_000_000

// draft is a schema node while groupings, augments and deviations still change
// it. Unlike a Node it may be a choice or a case.
type draft struct {
	def      stmt
	keyword  string
	module   *Module
	children []*draft
	props    []stmt  // the substatements that describe it, as refined and deviated
	whens    []*When // of the uses and augments that brought it
	// absent is set by an if-feature or a deviation. Paths still lead through such a node.
	absent bool
	node   *Node // once built
}

// opaque reports whether d holds no data, so that what is aimed inside it is skipped.
func (d *draft) opaque() bool {
	return d.keyword == "rpc" || d.keyword == "action" || d.keyword == "notification"
}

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
		"min-elements", "max-elements", "ordered-by":
		return true
	}
	return strings.Contains(keyword, ":")
}

// expandModules drafts the served modules, and those that they turn out to need.
func (c *compiler) expandModules() (*draft, error) {
	root := &draft{}
	var augments, deviations []stmt
	for len(c.queue) > 0 {
		for len(c.queue) > 0 {
			u := c.queue[0]
			c.queue = c.queue[1:]
			for _, f := range u.files {
				if err := c.expand(root, f.top, u.module); err != nil {
					return nil, err
				}
			}
			augments = append(augments, c.aimed(u, "augment")...)
			deviations = append(deviations, c.aimed(u, "deviation")...)
		}
		var err error
		if augments, err = c.applyAugments(root, augments); err != nil {
			return nil, err
		}
	}
	if len(augments) > 0 {
		return nil, augments[0].errorf("the target of augment %q does not exist", augments[0].Argument)
	}
	for _, deviation := range deviations {
		if err := c.deviate(root, deviation); err != nil {
			return nil, err
		}
	}
	slices.SortStableFunc(root.children, func(a, b *draft) int { return cmp.Compare(a.module.Name, b.module.Name) })
	return root, nil
}

// aimed returns a module's augments or deviations, and serves what they aim at.
func (c *compiler) aimed(u *unit, keyword string) []stmt {
	all := u.statements(keyword)
	for _, s := range all {
		c.serveNamed(s.Argument, s.scope.file)
	}
	return all
}

// serveNamed serves the modules whose prefixes a path uses.
func (c *compiler) serveNamed(path string, f *file) {
	for word := range strings.FieldsFuncSeq(path, func(r rune) bool { return strings.ContainsRune("/[]= \t\n", r) }) {
		if prefix, _ := splitName(word); prefix != "" {
			c.serve(f.resolve(prefix))
		}
	}
}

// applyAugments returns those whose targets do not exist yet. One augment may
// supply the target of another, in any order.
func (c *compiler) applyAugments(root *draft, augments []stmt) ([]stmt, error) {
	for {
		var waiting []stmt
		for _, s := range augments {
			module := s.scope.file.unit.module
			target, err := findDraft(root, s, s.Argument, module)
			if target != nil {
				err = c.augment(target, s, module)
			} else {
				waiting = append(waiting, s)
			}
			if err != nil {
				return nil, err
			}
		}
		if len(waiting) == len(augments) {
			return waiting, nil
		}
		augments = waiting
	}
}

// findDraft follows a schema node identifier. The file's own names belong to
// module, which for a grouping is the one that uses it.
func findDraft(from *draft, s stmt, path string, module *Module) (*draft, error) {
	for step := range strings.SplitSeq(strings.Trim(path, "/ \t\n"), "/") {
		prefix, name := splitName(strings.TrimSpace(step))
		u, err := s.unitOf(prefix)
		if err != nil {
			return nil, err
		}
		if from.opaque() {
			break
		}
		wanted := u.module
		if u == s.scope.file.unit {
			wanted = module
		}
		i := slices.IndexFunc(from.children, func(d *draft) bool { return d.def.Argument == name && d.module == wanted })
		if i < 0 {
			return nil, nil
		}
		from = from.children[i]
	}
	return from, nil
}

// expand adds the nodes that block defines to parent.
func (c *compiler) expand(parent *draft, block stmt, module *Module) error {
	for s := range block.children() {
		var err error
		switch s.Keyword {
		case "container", "list", "leaf", "leaf-list", "anydata", "anyxml", "choice", "case":
			err = c.expandNode(parent, s, module)
		case "rpc", "action", "notification":
			parent.children = append(parent.children, &draft{def: s, keyword: s.Keyword, module: module, absent: true})
		case "uses":
			err = c.expandUses(parent, s, module)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *compiler) expandNode(parent *draft, s stmt, module *Module) error {
	if c.drafts++; c.drafts > maxDrafts {
		return s.errorf("the models expand to more than %d nodes", maxDrafts)
	}
	on, err := c.enabled(s)
	if err != nil {
		return err
	}
	d := &draft{def: s, keyword: s.Keyword, module: module, absent: !on}
	parent.children = append(parent.children, d)
	for sub := range s.children() {
		if isProp(sub.Keyword) {
			d.props = append(d.props, sub)
		}
	}
	if typ := d.prop("type"); typ.exists() && on {
		return c.serveLeafrefs(typ)
	}
	if err := c.expand(d, s, module); err != nil {
		return err
	}
	d.wrapCases()
	return nil
}

func (c *compiler) serveLeafrefs(typ stmt) error {
	t, err := c.typeOf(typ)
	if err != nil || t.concrete != nil {
		return err
	}
	for _, member := range append([]*Type{t}, t.Members...) {
		if ref := member.Leafref; ref != nil {
			c.serveNamed(ref.Text, ref.file)
		}
	}
	return nil
}

// wrapCases gives each shorthand member of a choice the case that it implies.
func (d *draft) wrapCases() {
	if d.keyword != "choice" {
		return
	}
	for i, child := range d.children {
		if child.keyword != "case" {
			d.children[i] = &draft{def: child.def, keyword: "case", module: child.module, children: []*draft{child}}
		}
	}
}

func (c *compiler) expandUses(parent *draft, uses stmt, module *Module) error {
	grouping, err := uses.lookup("grouping", uses.Argument)
	if err != nil {
		return err
	}
	if err := c.enter(grouping); err != nil {
		return err
	}
	var used draft
	err = c.expand(&used, grouping, module)
	c.leave(grouping)
	if err != nil {
		return err
	}
	for s := range uses.children() {
		if s.Keyword != "refine" && s.Keyword != "augment" {
			continue
		}
		target, err := findDraft(&used, s, s.Argument, module)
		switch {
		case err != nil:
		case target == nil:
			err = s.errorf("grouping %s has no node %q to %s", grouping.Argument, s.Argument, s.Keyword)
		case s.Keyword == "refine":
			err = c.refine(target, s)
		default:
			err = c.augment(target, s, module)
		}
		if err != nil {
			return err
		}
	}
	return c.graft(parent, used.children, uses, module)
}

func (c *compiler) augment(target *draft, s stmt, module *Module) error {
	switch target.keyword {
	case "leaf", "leaf-list", "anydata", "anyxml":
		return s.errorf("cannot augment %s %s", target.keyword, target.def.Argument)
	}
	if target.opaque() {
		return nil
	}
	var added draft
	if err := c.expand(&added, s, module); err != nil {
		return err
	}
	if err := c.graft(target, added.children, s, module); err != nil {
		return err
	}
	target.wrapCases()
	return nil
}

// graft adds the nodes that a uses or augment brings, under its conditions.
func (c *compiler) graft(parent *draft, nodes []*draft, by stmt, module *Module) error {
	on, err := c.enabled(by)
	var whens []*When
	if when := by.first("when"); when.exists() {
		whens = []*When{{Expr: expr(when, module), OnParent: true}}
	}
	for _, d := range nodes {
		d.absent = d.absent || !on
		d.whens = append(d.whens, whens...)
	}
	parent.children = append(parent.children, nodes...)
	return err
}
