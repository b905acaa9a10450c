package schema

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
)

// compiler turns files into a Schema in four passes: link the modules, expand
// them into drafts, build nodes from the drafts, and resolve what nodes say of
// one another.
type compiler struct {
	schema *Schema
	units  map[*Module]*unit // the revision in use
	queue  []*unit           // served, and not yet expanded

	disabled map[string]bool // features, as the user named them
	features map[*yang.Statement]bool
	types    map[*yang.Statement]*Type
	visiting map[*yang.Statement]bool // definitions being resolved, to catch cycles
	warned   map[string]bool

	drafts int
	built  []*draft           // those that became nodes
	absent map[childName]bool // what features and deviations took away
}

type childName struct {
	parent *Node
	name   string
}

func compile(files []*file, opts Options) (*Schema, error) {
	c := &compiler{
		schema:   &Schema{byNamespace: map[string]*Module{}, identities: map[string]*IdentityDef{}},
		units:    map[*Module]*unit{},
		disabled: map[string]bool{},
		features: map[*yang.Statement]bool{},
		types:    map[*yang.Statement]*Type{},
		visiting: map[*yang.Statement]bool{},
		absent:   map[childName]bool{},
		warned:   map[string]bool{},
	}
	l := newLibrary(files, c.warn)
	defer l.release()
	if err := c.link(l, opts.Modules); err != nil {
		return nil, err
	}
	if err := c.settleFeatures(opts.DisabledFeatures); err != nil {
		return nil, err
	}
	if err := c.defineIdentities(); err != nil {
		return nil, err
	}
	root, err := c.expandModules()
	if err != nil {
		return nil, err
	}
	c.schema.Root = &Node{Config: true, schema: c.schema}
	if err := c.buildChildren(c.schema.Root, root); err != nil {
		return nil, err
	}
	if err := c.resolve(); err != nil {
		return nil, err
	}
	mark(c.schema.Root)
	return c.schema, nil
}

func (c *compiler) warn(err error) {
	if text := err.Error(); !c.warned[text] {
		c.warned[text] = true
		c.schema.Warnings = append(c.schema.Warnings, text)
	}
}

// link loads every module. One that is neither asked for nor imported is there
// only for its identities, so its faults are no more than warnings.
func (c *compiler) link(l *library, asked []string) error {
	wanted, err := l.choose(asked)
	if err != nil {
		return err
	}
	l.find(relatedStateModule, "")
	for _, name := range slices.Sorted(maps.Keys(l.files)) {
		f := l.find(name, "")
		if f.isSubmodule() || f.text == relatedStateSource {
			continue
		}
		serve := len(asked) == 0 || wanted[name]
		u, err := l.link(f)
		switch {
		case err != nil && serve:
			return err
		case err != nil:
			c.warn(fmt.Errorf("skipped module %s: %w", name, err))
		case serve:
			u.module.Served = true
			c.queue = append(c.queue, u)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(l.modules)) {
		if err := c.adopt(l.inUse(name)); err != nil {
			return err
		}
	}
	return nil
}

// choose checks the modules that the user asked for, and pins their revisions.
func (l *library) choose(asked []string) (map[string]bool, error) {
	wanted := map[string]bool{}
	for _, text := range asked {
		name, revision, _ := strings.Cut(strings.TrimSuffix(text, ".yang"), "@")
		switch f := l.find(name, revision); {
		case f == nil || (revision != "" && f.revision != revision):
			return nil, fmt.Errorf("module %s was not found; check its name, or add the folder that has it", text)
		case f.isSubmodule():
			return nil, fmt.Errorf("%s is a submodule; name its module, %s", name, f.top.first("belongs-to").text())
		}
		wanted[name] = true
		l.pinned[name] = revision
	}
	return wanted, nil
}

// inUse returns the revision that stands for a module, or nil if none is sound.
func (l *library) inUse(name string) *unit {
	for _, f := range append([]*file{l.find(name, "")}, l.files[name]...) {
		if u := l.units[f]; u != nil && u.err == nil {
			return u
		}
	}
	return nil
}

func (c *compiler) adopt(u *unit) error {
	if u == nil {
		return nil
	}
	u.describe()
	m := u.module
	if other := c.schema.byNamespace[m.Namespace]; other != nil {
		err := u.files[0].top.errorf("module %s has the same namespace as %s", m.Name, other.Name)
		if m.Served && other.Served {
			return err
		}
		c.warn(err)
	}
	if m.Served || c.schema.byNamespace[m.Namespace] == nil {
		c.schema.byNamespace[m.Namespace] = m
	}
	c.units[m] = u
	c.schema.Modules = append(c.schema.Modules, m)
	return nil
}

// serve adds a module that a served one cannot do without.
func (c *compiler) serve(m *Module) {
	if m != nil && !m.Served {
		m.Served = true
		c.queue = append(c.queue, c.units[m])
	}
}

// enter marks a definition as being resolved, until leave.
func (c *compiler) enter(def stmt) error {
	if c.visiting[def.Statement] {
		return def.errorf("%s %s is defined in terms of itself", def.Keyword, def.Argument)
	}
	c.visiting[def.Statement] = true
	return nil
}

func (c *compiler) leave(def stmt) { delete(c.visiting, def.Statement) }

// tolerate turns a fault of a module that is not served into a warning.
func (c *compiler) tolerate(m *Module, err error) error {
	if err != nil && !m.Served {
		c.warn(err)
		return nil
	}
	return err
}
