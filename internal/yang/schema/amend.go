package schema

import (
	"slices"
	"strings"
)

// repeats reports whether a further statement with that keyword adds to those
// that a node has, where any other would replace them.
func repeats(keyword string) bool {
	return keyword == "must" || keyword == "unique" || strings.Contains(keyword, ":")
}

// overlay gives d the properties in s, in place of those for which replaces holds.
func (d *draft) overlay(s stmt, replaces func(keyword string) bool) {
	for p := range s.children() {
		if replaces(p.Keyword) {
			d.drop(p.Keyword)
		}
	}
	for p := range s.children() {
		if isProp(p.Keyword) {
			d.props = append(d.props, p)
		}
	}
}

func (c *compiler) refine(d *draft, s stmt) {
	d.overlay(s, func(keyword string) bool { return !repeats(keyword) })
	d.absent = !c.isOn(s) || d.absent
}

func (c *compiler) deviate(root *draft, deviation stmt) error {
	module := deviation.scope.file.unit.module
	d, err := c.findDraft(root, deviation, deviation.Argument, module)
	if err != nil {
		return err
	}
	if d == nil {
		return deviation.errorf("the target of deviation %q does not exist", deviation.Argument)
	}
	if !slices.Contains(d.module.Deviations, module) {
		d.module.Deviations = append(d.module.Deviations, module)
	}
	if d.opaque() {
		return nil
	}
	for s := range deviation.all("deviate") {
		if err := c.checkDeviate(s); err != nil {
			c.drop(OnDeviation, err)
			continue
		}
		switch s.Argument {
		case "not-supported":
			d.absent = true
			c.removedBy[d] = s
		case "add":
			d.overlay(s, func(keyword string) bool {
				return !repeats(keyword) && (keyword != "default" || d.keyword != "leaf-list")
			})
		case "replace":
			d.overlay(s, isProp)
		case "delete":
			c.withdraw(d, s)
		default:
			c.drop(OnDeviation, s.errorf("deviate is %q, and not one of not-supported, add, replace or delete", s.Argument))
		}
	}
	return nil
}

// checkDeviate returns why a node could not be built with what a deviate gives it.
func (c *compiler) checkDeviate(s stmt) (err error) {
	for p := range s.children() {
		switch {
		case p.Keyword == "type":
			_, err = c.typeOf(p)
		case p.Keyword == "min-elements", p.Keyword == "max-elements" && p.Argument != "unbounded":
			_, err = count(p)
		}
		if err != nil {
			break
		}
	}
	return err
}

// keepKeys undoes the deviations that take a key from a list.
func (c *compiler) keepKeys(list *draft) {
	for word := range strings.FieldsSeq(list.prop("key").text()) {
		_, name := splitName(word)
		for _, d := range list.children {
			if by := c.removedBy[d]; by.exists() && d.def.Argument == name && d.module == list.module {
				d.absent = false
				c.drop(OnDeviation, by.errorf("list %s cannot do without its key %s", list.def.Argument, name))
			}
		}
	}
}

func (c *compiler) withdraw(d *draft, s stmt) {
	for p := range s.children() {
		i := slices.IndexFunc(d.props, func(have stmt) bool {
			return have.Keyword == p.Keyword && slices.Equal(strings.Fields(have.Argument), strings.Fields(p.Argument))
		})
		if i >= 0 {
			d.props = slices.Delete(d.props, i, i+1)
		} else if isProp(p.Keyword) && p.Keyword != "units" {
			c.warn(OnDeviation, p.errorf("%s has no %s %q to delete", d.def.Argument, p.Keyword, p.Argument))
		}
	}
}
