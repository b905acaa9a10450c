package gnmiwire

import (
	"bytes"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Write reads an update (tree.Merge) or a replace (tree.Replace) of a Set.
// Under the root of the with-config-state schema it gives an edit of the plain one.
func Write(root *schema.Node, op tree.Op, full *gnmi.Path, val *gnmi.TypedValue, o jsonwire.Options) (tree.Edit, error) {
	p, err := Exact(root, full)
	if err != nil {
		return tree.Edit{}, err
	}
	if root.Plain != nil {
		return writeThrough(root.Plain, op, p, val, o)
	}
	return write(root, op, p, val, o)
}

func write(root *schema.Node, op tree.Op, p tree.Path, val *gnmi.TypedValue, o jsonwire.Options) (tree.Edit, error) {
	ed, err := Decode(root, p, val, o)
	if err != nil {
		return ed, err
	}
	if op == tree.Replace && len(p) > 0 && p.Last().Keyed && isEmptyObject(val) {
		return ed, fault.New(fault.Invalid, "an entry cannot be replaced with {}").WithFix("give its keys, or delete it").At(p.String())
	}
	// An update that is aimed at a leaf-list itself replaces its values.
	if ed.Op = op; p.AtValue() && p.Last().Schema.Kind == schema.LeafList {
		ed.Op = tree.Replace
	}
	return ed, nil
}

// writeThrough is write for a path of the with-config-state schema.
func writeThrough(root *schema.Node, op tree.Op, p tree.Path, val *gnmi.TypedValue, o jsonwire.Options) (tree.Edit, error) {
	if len(p) > 0 && !p.Last().Schema.Config {
		return tree.Edit{}, jsonwire.ReadOnly(p.Last().Schema).At(p.String())
	}
	plain := plainPath(p)
	data, _ := jsonOf(val)
	switch {
	case p.AtValue() && !plain.AtValue(): // it only says that an entry or a presence container exists
		_, err := Decode(root, p, val, o)
		return tree.Edit{Op: tree.Merge, Path: plain, Node: tree.NewEditor().Empty(plain.Last())}, err
	case !p.AtValue() && plain.AtValue() && !bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")):
		return tree.Edit{}, fault.New(fault.Invalid, "in this origin it is not a leaf").WithFix("write its %s", schema.CfgIntended).At(p.String())
	}
	o.ConfigState = !p.AtValue()
	return write(root, op, plain, val, o)
}

// plainPath returns what a config node of the with-config-state schema stands for.
func plainPath(p tree.Path) tree.Path {
	if p.AtValue() {
		p = p.Parent()
	}
	p = slices.Clone(p)
	for i := range p {
		p[i].Schema = p[i].Schema.Plain
	}
	return p
}

func isEmptyObject(val *gnmi.TypedValue) bool {
	data, isJSON := jsonOf(val)
	return isJSON && len(bytes.Trim(data, "{} \t\r\n")) == 0
}

// Delete reads a delete of a Set, under either root as Write does. A wildcard
// passes over state and keys, which cannot be deleted.
func Delete(root *schema.Node, full *gnmi.Path) ([]tree.Edit, error) {
	patterns, err := Patterns(root, full)
	if err != nil {
		return nil, err
	}
	wild := hasWildName(full.GetElem())
	edits := make([]tree.Edit, 0, len(patterns))
	for _, p := range patterns {
		if len(p) > 0 && !p.Last().Schema.Config {
			if wild {
				continue
			}
			return nil, at(full, jsonwire.ReadOnly(p.Last().Schema))
		}
		if root.Plain != nil {
			p = plainPath(p)
		}
		if !wild || !p.AtValue() || !p.Last().Schema.Identifies {
			edits = append(edits, tree.Edit{Op: tree.Remove, Path: p})
		}
	}
	return edits, nil
}

// Union turns the replaces of a union_replace into ones that agree: each gives
// its path what all of them together have there. Two values for one leaf are an error.
func Union(replaces []tree.Edit) ([]tree.Edit, error) {
	merges := slices.Clone(replaces)
	for i := range merges {
		merges[i].Op = tree.Merge
	}
	union, err := tree.Apply(nil, merges...)
	if err != nil {
		return nil, err
	}
	agrees := func(p tree.Path, leaf tree.Leaf) bool {
		if !p.Last().Schema.Same(leaf.Value, union.LeafAt(p).Value) {
			err = fault.New(fault.Invalid, "the values of the union_replace conflict here").WithFix("make them agree").At(p.String())
		}
		return err == nil
	}
	for i, ed := range replaces {
		if ed.Path.AtValue() {
			agrees(ed.Path, tree.Leaf{Value: ed.Value})
		} else {
			ed.Node.Walk(ed.Path, agrees)
			ed.Node = union.At(ed.Path)
		}
		merges[i] = ed
	}
	return merges, err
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
			u.Val = Value(s, ed.Value, encoding)
			replace = s.Kind != schema.Leaf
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

// CheckKeys refuses edits of an entry whose key is a star. YANG allows that,
// but in a SetRequest it would stand for every entry.
func CheckKeys(edits []tree.Edit) error {
	for _, ed := range edits {
		for _, step := range ed.Path {
			for i := range step.Schema.Keys {
				if step.Key.Text(i) == anyOne {
					return fault.New(fault.Unsupported, "gNMI cannot name an entry whose key is *").At(ed.Path.String())
				}
			}
		}
	}
	return nil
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
