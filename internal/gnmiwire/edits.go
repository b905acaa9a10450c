package gnmiwire

import (
	"bytes"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/jsonwire"
	"github.com/opstate/opstate/internal/schema"
	"github.com/opstate/opstate/internal/tree"
)

// Write reads an update (tree.Merge) or a replace (tree.Replace) of a Set.
func Write(root *schema.Node, op tree.Op, full *gnmi.Path, val *gnmi.TypedValue, o jsonwire.Options) (tree.Edit, error) {
	p, err := Exact(root, full)
	if err != nil {
		return tree.Edit{}, err
	}
	ed, err := Decode(root, p, val, o)
	if err != nil {
		return ed, err
	}
	if op == tree.Replace && len(p) > 0 && p.Last().Keyed && isEmptyObject(val) {
		return ed, at(full, fault.New(fault.Invalid, "an entry cannot be replaced with {}").WithFix("give its keys, or delete it"))
	}
	// An update that is aimed at a leaf-list itself replaces its values.
	if ed.Op = op; p.AtValue() && p.Last().Schema.Kind == schema.LeafList {
		ed.Op = tree.Replace
	}
	return ed, nil
}

func isEmptyObject(val *gnmi.TypedValue) bool {
	data, _ := jsonOf(val)
	return len(bytes.Trim(data, "{} \t\r\n")) == 0
}

// Delete reads a delete of a Set. A wildcard passes over state and keys, which
// cannot be deleted; naming state outright is an error, unless o admits it.
func Delete(root *schema.Node, full *gnmi.Path, o jsonwire.Options) ([]tree.Edit, error) {
	patterns, err := Patterns(root, full)
	if err != nil {
		return nil, err
	}
	edits := make([]tree.Edit, 0, len(patterns))
	for _, p := range patterns {
		if len(p) > 0 {
			s := p.Last().Schema
			readOnly := !s.Config && !o.State
			if len(patterns) > 1 && (readOnly || s.Identifies) {
				continue
			}
			if readOnly {
				return nil, at(full, jsonwire.ReadOnly(s))
			}
		}
		edits = append(edits, tree.Edit{Op: tree.Remove, Path: p})
	}
	return edits, nil
}

// SetRequest returns the request that makes the edits of a tree.Diff or a
// device.Push. gNMI can reorder a list only by replacing it, so that list is
// taken whole from after, the tree that the edits lead to. Subtrees are JSON_IETF
// unless encoding is JSON.
func SetRequest(edits []tree.Edit, after *tree.Node, encoding gnmi.Encoding) *gnmi.SetRequest {
	reordered := make(map[*schema.Node][]tree.Path)
	for _, ed := range edits {
		if ed.Op == tree.Reorder {
			reordered[ed.Path.Last().Schema] = append(reordered[ed.Path.Last().Schema], ed.Path)
		}
	}
	request := &gnmi.SetRequest{}
	for _, ed := range edits {
		if len(reordered) > 0 && insideAny(reordered, ed.Path) {
			continue
		}
		u := &gnmi.Update{Path: Path(ed.Path)}
		replace := ed.Op != tree.Merge
		switch {
		case ed.Op == tree.Remove:
			request.Delete = append(request.Delete, u.GetPath())
			continue
		case ed.Op == tree.Reorder:
			u.Val = Subtree(after.At(ed.Path), encoding)
		case ed.Path.AtValue():
			// Devices disagree on what an update does to a leaf-list, and agree on replace.
			s := ed.Path.Last().Schema
			u.Val, replace = Value(s, ed.Value, encoding), s.Kind != schema.Leaf
		default:
			u.Val = Subtree(ed.Node, encoding)
		}
		if replace {
			request.Replace = append(request.Replace, u)
		} else {
			request.Update = append(request.Update, u)
		}
	}
	return request
}

// insideAny reports whether p leads to or through an entry of one of the lists.
func insideAny(lists map[*schema.Node][]tree.Path, p tree.Path) bool {
	for _, step := range p {
		if step.Keyed && slices.ContainsFunc(lists[step.Schema], func(list tree.Path) bool { return list.Covers(p) }) {
			return true
		}
	}
	return false
}
