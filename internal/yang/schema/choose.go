package schema

import (
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/yang/syntax"
)

// This file decides which modules are served, which only lend definitions, and which are left out.

// link links every module that is not excluded. One that is neither asked for nor
// imported is there only for its identities, so its faults are no more than warnings.
func (c *compiler) link(l *library, opts Options) {
	asked := l.choose(opts.Modules)
	excluded := l.matching(opts.ExcludedModules)
	for _, name := range slices.Sorted(maps.Keys(l.files)) {
		f := l.find(name, "")
		if asked[name] && excluded[name] {
			c.fail(fmt.Errorf("module %s is both asked for and excluded; leave it out of one of the two", name))
		}
		if f.isSubmodule() || excluded[name] {
			continue
		}
		u := l.link(f)
		switch isServed := len(opts.Modules) == 0 || asked[name]; {
		case errors.Is(f.err, errEmptyFile) && !asked[name] && len(l.files) > 1:
			// Nothing is lost by it, and some releases have one.
			c.warn(OnFile, fmt.Errorf("%w; it is left out", f.err))
		case isServed:
			c.queue = append(c.queue, u)
		case u.isBroken:
			c.warn(OnFile, fmt.Errorf("skipped module %s: %w", name, causes(u)[0]))
		}
	}
	c.fail(causes(c.queue...)...)
	c.queue = slices.DeleteFunc(c.queue, func(u *unit) bool { return u.isBroken })
	for _, u := range c.queue {
		u.module.Served = true
	}
	for _, name := range slices.Sorted(maps.Keys(l.modules)) {
		if u := l.inUse(name); u != nil {
			c.excluded[u.module] = excluded[name]
			c.adopt(u)
		}
	}
}

// choose checks the modules that the user asked for, and pins their revisions.
func (l *library) choose(asked []string) map[string]bool {
	wanted := map[string]bool{}
	for _, text := range asked {
		name, revision, _ := strings.Cut(strings.TrimSuffix(text, ".yang"), "@")
		switch f := l.find(name, revision); {
		case f == nil || (revision != "" && f.revision != revision):
			l.fail(fmt.Errorf("module %s was not found; check its name, or add the folder that has it", text))
		case f.isSubmodule():
			l.fail(fmt.Errorf("%s is a submodule; name its module, %s", name, f.top.first("belongs-to").text()))
		default:
			wanted[name] = true
			l.pinned[name] = revision
		}
	}
	return wanted
}

// matching returns the modules that some names stand for, in which * is any text.
func (l *library) matching(patterns []string) map[string]bool {
	matched := map[string]bool{}
	for _, text := range patterns {
		pattern, _, _ := strings.Cut(strings.TrimSuffix(text, ".yang"), "@")
		found := false
		for name, files := range l.files {
			if matches, _ := path.Match(pattern, name); matches && !files[0].isSubmodule() {
				matched[name] = true
				found = true
			}
		}
		if !found {
			l.fail(fmt.Errorf("cannot exclude module %s, which was not found; check its name", text))
		}
	}
	return matched
}

func (c *compiler) adopt(u *unit) {
	u.describe()
	c.units[u.module] = u
	c.schema.Modules = append(c.schema.Modules, u.module)
}

// serve adds a module that a served one cannot do without.
func (c *compiler) serve(m *Module) {
	if m != nil && !m.Served && !c.excluded[m] {
		m.Served = true
		c.queue = append(c.queue, c.units[m])
	}
}

// modulesNamed returns the modules whose prefixes a path uses.
func modulesNamed(path string, f *file) []*Module {
	var modules []*Module
	for word := range strings.FieldsFuncSeq(path, func(r rune) bool { return strings.ContainsRune("/[]= \t\n", r) }) {
		if prefix, _ := splitName(word); prefix != "" && f.resolve(prefix) != nil {
			modules = append(modules, f.resolve(prefix))
		}
	}
	return modules
}

// serveReferred serves the modules that the leafrefs in a block point into. seen has the groupings done so far.
func (c *compiler) serveReferred(block stmt, seen map[*syntax.Statement]bool) {
	for s := range block.children() {
		// The errors here come up again when the nodes are built.
		if on, _ := c.enabled(s); !on || s.Keyword == "typedef" || s.Keyword == "grouping" {
			continue
		}
		switch s.Keyword {
		case "type":
			c.serveTargets(s)
			continue
		case "uses":
			if grouping, err := s.lookup("grouping", s.Argument); err == nil && !seen[grouping.Statement] {
				seen[grouping.Statement] = true
				c.serveReferred(grouping, seen)
			}
		}
		c.serveReferred(s, seen)
	}
}

func (c *compiler) serveTargets(typ stmt) {
	t, err := c.typeOf(typ)
	if err != nil {
		return
	}
	for _, member := range append([]*Type{t}, t.Members...) {
		if ref := member.Leafref; ref != nil {
			for _, m := range modulesNamed(ref.Text, ref.file) {
				c.serve(m)
			}
		}
	}
}

// assignNamespaces settles which module each XML namespace stands for. Vendors give
// some to two modules, mostly ones without data, so one with data comes first.
func (c *compiler) assignNamespaces() {
	rank := func(m *Module) int {
		switch {
		case c.hasData[m]:
			return 2
		case m.Served:
			return 1
		}
		return 0
	}
	for _, m := range c.schema.Modules {
		holder := c.schema.byNamespace[m.Namespace]
		if holder == nil || rank(m) > rank(holder) {
			c.schema.byNamespace[m.Namespace] = m
		}
		if holder != nil {
			c.warn(OnFile, fmt.Errorf("%s: module %s has the same namespace as %s; in XML that stands for %s",
				m.Source.path, m.Name, holder.Name, c.schema.byNamespace[m.Namespace].Name))
		}
	}
}
