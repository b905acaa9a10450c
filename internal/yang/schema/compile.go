package schema

import (
	"slices"

	"github.com/opstate/opstate/internal/yang/syntax"
)

// compiler turns files into a Schema in four passes: link the modules, expand
// them into drafts, build nodes from the drafts, and resolve what nodes say of
// one another.
type compiler struct {
	*findings
	schema   *Schema
	units    map[*Module]*unit // the revision in use
	queue    []*unit           // served, and not yet expanded
	excluded map[*Module]bool
	hasData  map[*Module]bool

	disabled map[string]bool // features, as the user named them
	features map[*syntax.Statement]bool
	types    map[*syntax.Statement]*Type
	named    map[typeName]*Type
	patterns map[patternText]readPattern
	visiting map[*syntax.Statement]bool // definitions being resolved, to catch cycles

	drafts     int
	unresolved []unresolved
	absent     map[childName]bool // what features and deviations took away
	removedBy  map[*draft]stmt    // the deviate of each
}

type childName struct {
	parent *Node
	name   string
}

func compile(files []*file, opts Options, found *findings) (*Schema, error) {
	c := &compiler{
		findings:  found,
		schema:    &Schema{byNamespace: map[string]*Module{}, identities: map[string]*IdentityDef{}, docs: map[*Node]Doc{}},
		units:     map[*Module]*unit{},
		excluded:  map[*Module]bool{},
		hasData:   map[*Module]bool{},
		disabled:  map[string]bool{},
		features:  map[*syntax.Statement]bool{},
		types:     map[*syntax.Statement]*Type{},
		named:     map[typeName]*Type{},
		patterns:  map[patternText]readPattern{},
		visiting:  map[*syntax.Statement]bool{},
		removedBy: map[*draft]stmt{},
		absent:    map[childName]bool{},
	}
	l := newLibrary(files, found)
	defer l.release()
	c.link(l, opts)
	c.settleFeatures(opts.DisabledFeatures)
	c.defineIdentities()
	c.readNeeded(l, opts)

	root := c.expandModules(len(opts.Modules) > 0)
	c.schema.Root = &Node{Config: true, Details: noDetails}
	c.schema.Root.ownDetails().schema = c.schema
	c.buildRoot(root, opts.Progress)
	c.resolve()
	c.assignNamespaces()
	if err := c.err(); err != nil {
		return nil, err
	}
	mark(c.schema.Root)
	c.schema.Warnings = c.warnings
	return c.schema, nil
}

// readNeeded reads in whole the files of the modules that are served, or may come to be, and of all that those import.
func (c *compiler) readNeeded(l *library, opts Options) {
	needed := withImports(c.queue...)
	for count := 0; count < len(needed); {
		count = len(needed)
		// A module is served in the revision in use, whichever was imported.
		for _, u := range slices.Clone(needed) {
			needed = append(needed, c.units[u.module])
		}
		needed = withImports(needed...)
	}
	var files []*file
	for _, u := range needed {
		files = append(files, u.files...)
	}
	errs := inParallel(files, opts.Progress.of("parsing files"), func(f *file) []error { return f.readWhole(opts.Descriptions) })
	for i, f := range files {
		c.fail(errs[i]...)
		c.fail(f.unit.define(f, "typedef", "grouping")...)
		if errs[i] == nil {
			c.warnOfMisplaced(f.top)
		}
		l.warnOfRivals(f)
	}
}

// enter marks a definition as being resolved, until leave.
func (c *compiler) enter(def stmt) error {
	if c.visiting[def.Statement] {
		return circular(def)
	}
	c.visiting[def.Statement] = true
	return nil
}

func (c *compiler) leave(def stmt) { delete(c.visiting, def.Statement) }

func circular(def stmt) error {
	return def.errorf("%s %s is defined in terms of itself", def.Keyword, def.Argument)
}

// failIn notes an error, if there is one. In a module that is not served it is a warning.
func (c *compiler) failIn(m *Module, err error) {
	if err != nil && !m.Served {
		c.warn(OnFile, err)
		return
	}
	c.fail(err)
}
