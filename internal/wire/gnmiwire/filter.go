package gnmiwire

import (
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Models is a read's use_models, by name. Nil admits every module.
type Models map[string]bool

// ParseModels checks use_models against the schemas that the read may touch.
func ParseModels(use []*gnmi.ModelData, schemas ...*schema.Schema) (Models, error) {
	if len(use) == 0 {
		return nil, nil
	}
	models := make(Models)
	for _, model := range use {
		has := func(s *schema.Schema) bool { return isModel(s.ModuleByName(model.GetName()), model) }
		if !slices.ContainsFunc(schemas, has) {
			return nil, fault.New(fault.Unsupported, "the model %.200q is not supported", strings.TrimSpace(model.GetName()+" "+model.GetVersion())).
				WithFix("Capabilities lists those that are")
		}
		models[model.GetName()] = true
	}
	return models, nil
}

func isModel(m *schema.Module, model *gnmi.ModelData) bool {
	version := model.GetVersion()
	return m != nil && (version == "" || version == m.Version || version == m.Revision)
}

// Value returns what is left of the value v of s: nothing if s is another
// module's, and no identity of another module.
func (m Models) Value(s *schema.Node, v schema.Value) schema.Value {
	switch {
	case m == nil:
		return v
	case !m[s.Module.Name] || m.foreign(v):
		return schema.Value{}
	case v.Kind == schema.Items:
		return schema.Pack(slices.DeleteFunc(v.Items(), m.foreign))
	}
	return v
}

func (m Models) foreign(v schema.Value) bool {
	module, _, _ := strings.Cut(v.Str, ":")
	return v.Kind == schema.Identity && !m[module]
}

// Prune returns what the models leave of n, down to depth levels: 1 is a
// node's own leaves, or those of a list's entries, and 0 is no limit. Nodes of
// other modules stay only as the way to what is kept.
func (m Models) Prune(n *tree.Node, depth int) *tree.Node {
	if n == nil || (m == nil && depth == 0) {
		return n
	}
	return m.prune(tree.NewEditor(), n, depth)
}

func (m Models) prune(e tree.Editor, n *tree.Node, depth int) *tree.Node {
	s := n.Schema()
	if n.IsList() {
		out := e.NewList(s)
		for key, entry := range n.Entries() {
			out = e.SetEntry(out, key, m.prune(e, entry, depth))
		}
		if out.Len() == 0 {
			return nil
		}
		return out
	}
	out := e.New(s)
	wanted := n.IsEntryOrPresence() && (m == nil || m[s.Module.Name])
	for child, leaf := range n.Leaves() {
		v := m.Value(child, leaf.Value)
		if wanted = wanted || v.Exists(); !child.IsKey() {
			leaf.Value = v
		}
		out = e.SetLeaf(out, child, leaf)
	}
	for child := range n.Children() {
		if depth == 1 {
			break
		}
		kept := m.prune(e, child, max(depth-1, 0))
		out = e.SetChild(out, child.Schema(), kept)
		wanted = wanted || kept != nil
	}
	if !wanted {
		return nil
	}
	return out
}
