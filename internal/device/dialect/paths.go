// Package dialect owns the ways in which gNMI devices want paths and values
// written, and the ways in which they write them. Its functions are pure.
package dialect

import (
	"fmt"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/yang/models"
	"github.com/opstate/opstate/internal/yang/schema"
)

// OriginModule stands, as an origin, for the module of each path's first node.
const OriginModule = "module"

// The choices of which elements of a path name their module.
const (
	ModulesAuto  = "auto"
	ModulesFirst = "first"
	ModulesAll   = "all"
	ModulesNone  = "none"
)

// Naming is how a device wants its paths. In the zero Naming, Modules is ModulesAuto.
type Naming struct{ Origin, Modules string }

// Check refuses a Naming that is none of the choices.
func (n Naming) Check() error {
	choices := []string{ModulesAuto, ModulesFirst, ModulesAll, ModulesNone}
	if n.Modules != "" && !slices.Contains(choices, n.Modules) {
		return fmt.Errorf("path-modules: %q is not one of %s", n.Modules, strings.Join(choices, ", "))
	}
	return nil
}

// Path returns a path of the model at root as the device wants it. Without a model it only gets its origin.
func (n Naming) Path(root *schema.Node, p *gnmi.Path) *gnmi.Path {
	named := &gnmi.Path{Origin: p.GetOrigin(), Elem: slices.Clone(p.GetElem())}
	nodes := nodesOf(root, p)
	switch {
	case n.Origin == OriginModule && len(nodes) > 0:
		named.Origin = nodes[0].Module.Name
	case n.Origin != OriginModule && n.Origin != "":
		named.Origin = n.Origin
	}
	for i, s := range nodes {
		if name := n.name(s, i == 0); name != named.Elem[i].GetName() {
			named.Elem[i] = &gnmi.PathElem{Name: name, Key: named.Elem[i].GetKey()}
		}
	}
	return named
}

func (n Naming) name(s *schema.Node, isFirst bool) string {
	qualified := s.Module.Name + ":" + s.Name
	switch {
	case n.Modules == ModulesNone:
		return s.Name
	case n.Modules == ModulesAll, isFirst && n.Modules == ModulesFirst:
		return qualified
	case !isFirst:
		return s.PathName()
	case n.Origin == OriginModule:
		return s.Name
	case s.Module.IsOpenConfig() || s.Module.Name == models.ChassisModule:
		// That is what a path with no module means.
		return s.PathName()
	}
	return qualified
}

// nodesOf returns the nodes that a path's elements name, up to a wildcard or a name that the model lacks.
func nodesOf(root *schema.Node, p *gnmi.Path) []*schema.Node {
	var nodes []*schema.Node
	for parent, elems := root, p.GetElem(); parent != nil && len(elems) > 0; elems = elems[1:] {
		if parent = parent.Child(elems[0].GetName()); parent != nil {
			nodes = append(nodes, parent)
		}
	}
	return nodes
}

// Top returns the top-level node that a path begins with, or nil.
func Top(root *schema.Node, p *gnmi.Path) *schema.Node {
	if root == nil || len(p.GetElem()) == 0 {
		return nil
	}
	return root.Child(p.GetElem()[0].GetName())
}
