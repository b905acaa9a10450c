// Package yanglib owns the YANG library (RFC 8525, and RFC 7895 before it): the
// list of modules that NETCONF and RESTCONF show, and the texts that they hand out.
package yanglib

import (
	"crypto/sha256"
	_ "embed"
	"fmt"
	"slices"
	"sync"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Revision is that of ietf-yang-library.
const Revision = "2019-01-04"

// setName names the one module set, and the one schema, that all datastores have.
const setName = "complete"

var (
	//go:embed library.yang
	librarySource string
	//go:embed datastores.yang
	datastoresSource string

	model = sync.OnceValue(func() *schema.Schema {
		s, err := schema.Compile(librarySource, datastoresSource)
		if err != nil {
			panic(err) // the text is part of the binary, and tested
		}
		return s
	})
)

// Library describes the modules of one schema.
type Library struct {
	// Tree holds /yang-library and /modules-state. It has a schema of its own.
	Tree *tree.Node
	// ContentID changes whenever the modules do.
	ContentID string
	// Modules are all that are listed. Those that a protocol added may have no Source.
	Modules []*schema.Module
}

// New lists the modules of s, and as implemented the protocol's own, which
// need only a name, namespace, revision and features.
func New(s *schema.Schema, protocol []*schema.Module) *Library {
	l := &Library{Modules: slices.Clone(s.Modules)}
	for _, m := range slices.Concat(protocol, model().Modules) {
		own := *m
		own.Served = true
		i := slices.IndexFunc(l.Modules, func(have *schema.Module) bool { return have.Name == m.Name })
		if i < 0 {
			l.Modules = append(l.Modules, &own)
			continue
		}
		// The user has the module's full text, but what works is for the protocol to say.
		users := *l.Modules[i]
		users.Served = true
		users.Features = m.Features
		l.Modules[i] = &users
	}
	hash := sha256.New()
	for _, m := range l.Modules {
		fmt.Fprintln(hash, m.Name, m.Revision, m.Served, m.Features, checksum(m.Source))
		for _, sub := range m.Submodules {
			fmt.Fprintln(hash, checksum(sub.Source))
		}
	}
	l.ContentID = fmt.Sprintf("%x", hash.Sum(nil)[:8])
	l.Tree = l.Located(nil)
	return l
}

func checksum(s *schema.Source) uint32 {
	if s == nil {
		return 0
	}
	return s.Checksum
}

// Source returns that of a module or submodule, or nil. An empty revision is the one in use.
func (l *Library) Source(name, revision string) *schema.Source {
	for _, m := range l.Modules {
		for _, f := range append([]*schema.Submodule{asFile(m)}, m.Submodules...) {
			if f.Name == name && (revision == "" || revision == f.Revision) {
				return f.Source
			}
		}
	}
	return nil
}

func asFile(m *schema.Module) *schema.Submodule {
	return &schema.Submodule{Name: m.Name, Revision: m.Revision, Source: m.Source}
}

// Located returns Tree with the URL of each module and submodule whose text Source has.
func (l *Library) Located(locate func(name, revision string) string) *tree.Node {
	top := cursor{builder: &builder{editor: tree.NewEditor(), locate: locate}, at: model().Root}
	library := top.child("yang-library")
	legacy := top.child("modules-state")
	library.set("content-id", l.ContentID)
	legacy.set("module-set-id", l.ContentID)
	library.child("schema", setName).set("module-set", setName)
	for _, name := range []string{"running", "candidate", "startup", "intended", "operational"} {
		library.child("datastore", "ietf-datastores:"+name).set("schema", setName)
	}
	for _, m := range l.Modules {
		library.child("module-set", setName).addModule(m)
		legacy.addLegacyModule(m)
	}
	return top.root
}

type builder struct {
	editor tree.Editor
	root   *tree.Node
	locate func(name, revision string) string
}

// cursor is a place in the tree that is being built.
type cursor struct {
	*builder
	at   *schema.Node
	path tree.Path
}

func (c cursor) child(name string, keys ...string) cursor {
	c.at = c.at.Child(name)
	if c.path = c.path.Child(c.at); keys != nil {
		c.path = c.path.Entry(tree.NewKey(keys...))
	}
	return c
}

// set gives a leaf or leaf-list those of the texts that are not empty.
func (c cursor) set(name string, texts ...string) {
	leaf := c.child(name)
	var values []schema.Value
	for _, text := range texts {
		if v, err := leaf.at.Parse(text); err == nil && text != "" {
			values = append(values, v)
		}
	}
	if values == nil {
		return
	}
	v := values[0]
	if leaf.at.Kind == schema.LeafList {
		v = schema.Pack(values)
	}
	c.root = c.editor.Put(c.root, leaf.path, v, 0)
}

func (c cursor) describe(f *schema.Submodule, locationLeaf string) {
	c.set("name", f.Name)
	c.set("revision", f.Revision)
	if c.locate != nil && f.Source != nil {
		c.set(locationLeaf, c.locate(f.Name, f.Revision))
	}
}

func (c cursor) addModule(m *schema.Module) {
	entry := c.child("import-only-module", m.Name, m.Revision)
	if m.Served {
		entry = c.child("module", m.Name)
		var deviations []string
		for _, d := range m.Deviations {
			deviations = append(deviations, d.Name)
		}
		entry.set("feature", m.Features...)
		entry.set("deviation", deviations...)
	}
	entry.describe(asFile(m), "location")
	entry.set("namespace", m.Namespace)
	for _, sub := range m.Submodules {
		entry.child("submodule", sub.Name).describe(sub, "location")
	}
}

func (c cursor) addLegacyModule(m *schema.Module) {
	entry := c.child("module", m.Name, m.Revision)
	entry.describe(asFile(m), "schema")
	entry.set("namespace", m.Namespace)
	entry.set("conformance-type", "import")
	if m.Served {
		entry.set("conformance-type", "implement")
		entry.set("feature", m.Features...)
	}
	for _, d := range m.Deviations {
		entry.child("deviation", d.Name, d.Revision).set("name", d.Name)
	}
	for _, sub := range m.Submodules {
		entry.child("submodule", sub.Name, sub.Revision).describe(sub, "schema")
	}
}
