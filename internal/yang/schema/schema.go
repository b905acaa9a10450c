// Package schema owns YANG: it compiles modules into an immutable, indexed
// tree of nodes, and turns what clients send into canonical values.
//
// It knows nothing of data trees or protocols. It keeps must and when
// expressions as text, for package validate to compile.
package schema

import (
	"slices"
	"strings"
	"sync"
)

// Schema is a set of compiled modules. It is safe for concurrent use.
type Schema struct {
	Root     *Node
	Modules  []*Module // all that were loaded, by name
	Warnings []Warning

	byNamespace map[string]*Module
	identities  map[string]*IdentityDef
	docs        map[*Node]Doc

	// concealed is the one thing that may change after the load. Its keys are nodes: see Conceal.
	concealed sync.Map

	configStateOnce sync.Once
	configState     *Node
}

// Module is one revision of a YANG module.
type Module struct {
	Name         string
	Namespace    string
	Prefix       string
	Organization string
	Revision     string   // the newest revision date, if it has one
	Version      string   // openconfig-version, else Revision
	YANGVersion  string   // "1" or "1.1"
	Served       bool     // its data nodes are in the schema; otherwise it only lends definitions
	Source       *Source  // nil if there is no text of it
	Features     []string // those that are on, sorted
	Submodules   []*Submodule
	Deviations   []*Module // the modules that deviate this one
}

// Submodule is a file that a module includes.
type Submodule struct {
	Name, Revision string
	Source         *Source
}

// ModuleByName returns the module with that name, or nil.
func (s *Schema) ModuleByName(name string) *Module {
	i, ok := slices.BinarySearchFunc(s.Modules, name, func(m *Module, name string) int {
		return strings.Compare(m.Name, name)
	})
	if !ok {
		return nil
	}
	return s.Modules[i]
}

// ModuleByNamespace returns the module with that XML namespace, or nil.
func (s *Schema) ModuleByNamespace(namespace string) *Module { return s.byNamespace[namespace] }

// Doc is what a model tells its reader of a node.
type Doc struct{ Description, Units string }

// Doc returns that of a node, if the schema was loaded with Descriptions.
func (s *Schema) Doc(n *Node) Doc { return s.docs[n] }
