package schema

import (
	"fmt"
	"slices"
	"strings"
)

func (c *compiler) settleFeatures(disabled []string) {
	for _, text := range disabled {
		module, feature := splitName(text)
		u := c.units[c.schema.ModuleByName(module)]
		if u == nil {
			c.fail(fmt.Errorf("cannot disable feature %q; write module:feature or module:*, with a module that is loaded", text))
			continue
		}
		if _, ok := u.definitions[definition{"feature", feature}]; !ok && feature != "*" {
			c.fail(fmt.Errorf("cannot disable feature %q: module %s has no such feature", text, module))
		}
		c.disabled[text] = true
	}
	for _, m := range c.schema.Modules {
		for _, def := range c.units[m].statements("feature") {
			on, err := c.featureOn(def)
			c.failIn(m, err)
			if on {
				m.Features = append(m.Features, def.Argument)
			}
		}
		slices.Sort(m.Features)
	}
}

func (c *compiler) featureOn(def stmt) (bool, error) {
	if on, ok := c.features[def.Statement]; ok {
		return on, nil
	}
	if err := c.enter(def); err != nil {
		return false, err
	}
	defer c.leave(def)
	on, err := c.enabled(def)
	if err != nil {
		return false, err
	}
	module := def.scope.file.unit.name
	on = on && !c.disabled[module+":*"] && !c.disabled[module+":"+def.Argument]
	c.features[def.Statement] = on
	return on, nil
}

var spaceParentheses = strings.NewReplacer("(", " ( ", ")", " ) ")

// isOn is enabled that notes its error.
func (c *compiler) isOn(s stmt) bool {
	on, err := c.enabled(s)
	c.fail(err)
	return on
}

// enabled reports whether all the if-feature statements in s hold.
func (c *compiler) enabled(s stmt) (bool, error) {
	all := true
	for condition := range s.all("if-feature") {
		e := featureExpr{c: c, at: condition, tokens: strings.Fields(spaceParentheses.Replace(condition.Argument))}
		all = e.or() && all
		if len(e.tokens) > 0 {
			e.malformed()
		}
		if e.err != nil {
			return false, e.err
		}
	}
	return all, nil
}

// featureExpr evaluates an if-feature expression as it parses it.
type featureExpr struct {
	c      *compiler
	at     stmt
	tokens []string
	err    error
}

func (e *featureExpr) take(token string) bool {
	if len(e.tokens) == 0 || e.tokens[0] != token {
		return false
	}
	e.tokens = e.tokens[1:]
	return true
}

func (e *featureExpr) malformed() {
	if e.err == nil {
		e.err = e.at.errorf("if-feature %q is malformed", e.at.Argument)
	}
}

func (e *featureExpr) or() bool {
	on := e.and()
	for e.take("or") {
		on = e.and() || on
	}
	return on
}

func (e *featureExpr) and() bool {
	on := e.factor()
	for e.take("and") {
		on = e.factor() && on
	}
	return on
}

func (e *featureExpr) factor() (on bool) {
	switch {
	case e.take("not"):
		return !e.factor()
	case e.take("("):
		if on = e.or(); !e.take(")") {
			e.malformed()
		}
	case len(e.tokens) == 0 || e.err != nil:
		e.malformed()
	default:
		on = e.feature(e.tokens[0])
		e.tokens = e.tokens[1:]
	}
	return on
}

func (e *featureExpr) feature(name string) (on bool) {
	def, err := e.at.lookup("feature", name)
	if err != nil {
		// Every feature is on unless it is disabled by name.
		e.c.warn(OnOther, fmt.Errorf("%w; it counts as supported", err))
		return true
	}
	on, e.err = e.c.featureOn(def)
	return on
}
