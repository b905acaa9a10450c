package xmlwire

import (
	"slices"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// envelopes are the elements that a saved configuration may be in, and the child of each that leads to it, if only one does.
var envelopes = map[string]string{"rpc": "", "rpc-reply": "", "data": "", "config": "", "edit-config": "config", "edit-data": "config"}

// DecodeFile is Decode for XML as people keep it. At the root that is any number of
// top-level nodes, side by side or in the elements of a NETCONF message.
//
// Of NETCONF's operation attributes it takes only those that are given.
func DecodeFile(root *schema.Node, p tree.Path, text []byte, l limits.Limits, o Options, operations ...string) (tree.Edit, error) {
	holder, err := parse(text, l, true)
	if err != nil {
		return tree.Edit{}, err
	}
	if err := checkDirectives(holder, operations); err != nil {
		return tree.Edit{}, err
	}
	if len(p) > 0 {
		if len(holder.Children) > 1 {
			return tree.Edit{}, fault.New(fault.Invalid, "the XML has several elements, and the path names one node").At(p.String())
		}
		return Decode(root, p, holder.Children[0], o)
	}
	for len(holder.Children) == 1 && holder.Children[0].In(root) == nil {
		e := holder.Children[0]
		inner, isEnvelope := envelopes[e.Name.Local]
		if !isEnvelope {
			break
		}
		if holder = e; e.Child(inner) != nil {
			holder = e.Child(inner)
		}
	}
	return Decode(root, nil, holder, o)
}

func checkDirectives(e *Element, operations []string) error {
	for _, a := range e.Attrs {
		space, directs := directives[a.Name.Local]
		if directs && (a.Name.Space == space || a.Name.Space == "") && (a.Name.Local != "operation" || !slices.Contains(operations, a.Value)) {
			return fault.New(fault.Invalid, "<%.80s> has the attribute %s=%.80q, and a file holds only data", e.Name.Local, a.Name.Local, a.Value).
				WithFix("take it out, or send the file as a NETCONF edit-config")
		}
	}
	for _, child := range e.Children {
		if err := checkDirectives(child, operations); err != nil {
			return err
		}
	}
	return nil
}
