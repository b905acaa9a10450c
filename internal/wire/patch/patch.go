// Package patch owns YANG Patch (RFC 8072) and the RESTCONF paths that it is
// written in: it turns a tree.Diff into edits, and a patch's edits into
// tree edits. Only json.go knows a format.
package patch

import (
	"cmp"
	"slices"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Header is one edit of a patch, less its value.
type Header struct {
	ID        string `json:"edit-id"`
	Operation string `json:"operation"`
	Target    string `json:"target"`
	Point     string `json:"point,omitempty"`
	Where     string `json:"where,omitempty"`
}

var (
	operations = map[string]tree.Op{
		"create": tree.Create, "delete": tree.Delete, "insert": tree.Create, "merge": tree.Merge,
		"move": tree.Move, "replace": tree.Replace, "remove": tree.Remove,
	}
	places = map[string]tree.Where{"first": tree.First, "last": tree.Last, "before": tree.Before, "after": tree.After}
)

// HasValue reports whether the operation takes a value.
func (h Header) HasValue() bool {
	op, known := operations[h.Operation]
	return known && tree.Edit{Op: op}.Writes()
}

// Resolve returns the tree edit that h stands for in a patch of the resource at
// base. If the operation takes a value, decode reads it as the node at a path.
// Its errors are *fault.Error, or those of decode.
func (h Header) Resolve(root *schema.Node, base tree.Path, decode func(tree.Path) (tree.Edit, error)) (tree.Edit, error) {
	op, known := operations[h.Operation]
	if !known {
		return tree.Edit{}, fault.New(fault.Invalid, "%.80q is not an operation", h.Operation).
			WithFix("use create, delete, insert, merge, move, replace or remove")
	}
	target, err := ParseResource(root, base, h.Target)
	if err != nil {
		return tree.Edit{}, err
	}
	ed := tree.Edit{Path: target.Path, Value: schema.Pack(target.Item.Items())}
	if h.HasValue() {
		if ed, err = decode(target.Path); err != nil {
			return ed, err
		}
	}
	if ed, err = target.Edit(op, ed); err != nil {
		return ed, err
	}
	ed.Insert, err = h.place(root, base, target)
	return ed, err
}

// Edit returns op as an edit of r, with the value or node of data. On one
// value of a leaf-list it leaves the other values alone.
func (r Resource) Edit(op tree.Op, data tree.Edit) (tree.Edit, error) {
	ed := tree.Edit{Op: op, Path: r.Path, Value: data.Value, Node: data.Node}
	if len(r.Path) > 0 && !r.Path.Last().Schema.Config {
		return ed, jsonwire.ReadOnly(r.Path.Last().Schema).At(r.Path.String())
	}
	if !r.Item.Exists() {
		return ed, nil
	}
	item := schema.Pack([]schema.Value{r.Item})
	if items := ed.Value.Items(); ed.Writes() && (len(items) != 1 || items[0].String() != r.Item.String()) {
		return ed, fault.New(fault.Invalid, "the value is not the one that the path names").At(r.Path.String())
	}
	switch op {
	case tree.Replace:
		ed.Op = tree.Merge
	case tree.Remove:
		ed.Op = tree.RemoveItems
		ed.Value = item
	case tree.Delete:
		ed.Op = tree.DeleteItems
		ed.Value = item
	}
	return ed, nil
}

func (h Header) place(root *schema.Node, base tree.Path, target Resource) (tree.Insert, error) {
	if h.Operation == "insert" || h.Operation == "move" {
		return target.Place(root, base, cmp.Or(h.Where, "last"), h.Point)
	}
	if h.Where != "" || h.Point != "" {
		return tree.Insert{}, fault.New(fault.Invalid, "only insert and move take where and point")
	}
	return tree.Insert{}, nil
}

// Place reads where r is to go among its siblings; point goes on from base.
func (r Resource) Place(root *schema.Node, base tree.Path, where, point string) (tree.Insert, error) {
	in := tree.Insert{Where: places[where]}
	switch relative := in.Where == tree.Before || in.Where == tree.After; {
	case in.Where == tree.InPlace:
		return in, fault.New(fault.Invalid, "%.80q is not a place", where).WithFix("use first, last, before or after")
	case !r.isInstance():
		return in, fault.New(fault.Invalid, "only one entry of a list, or one value of a leaf-list, can be placed").At(r.Path.String())
	case relative != (point != ""):
		return in, fault.New(fault.Invalid, "before and after need a point, and first and last take none")
	case !relative:
		return in, nil
	}
	sibling, err := ParseResource(root, base, point)
	if err != nil {
		return in, err
	}
	if !sibling.isInstance() || sibling.Path.Last().Schema != r.Path.Last().Schema || !slices.Equal(sibling.Path.Parent(), r.Path.Parent()) {
		return in, fault.New(fault.Invalid, "the point is not in the same list").At(r.Path.String())
	}
	in.Point = cmp.Or(sibling.Path.Last().Key, tree.Key(sibling.Item.String()))
	return in, nil
}

func (r Resource) isInstance() bool {
	return r.Item.Exists() || (len(r.Path) > 0 && r.Path.Last().Keyed)
}
