package xmlwire

import (
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/patch"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// AppendPatch appends the content of a yang-patch element, whose namespace is
// the caller's to choose. If values is set, it writes all that follows each edit's header.
func AppendPatch(dst []byte, id string, edits []patch.Edit, values func([]byte, patch.Edit) []byte) []byte {
	dst = AppendElement(dst, "patch-id", id)
	for _, ed := range edits {
		dst = append(dst, "<edit>"...)
		for _, field := range headerFields(&ed.Header) {
			if *field.text != "" {
				dst = AppendElement(dst, field.name, *field.text)
			}
		}
		if values != nil {
			dst = values(dst, ed)
		} else if ed.HasValue() {
			dst = append(AppendData(append(dst, "<value>"...), ed.Path, ed.Node, ed.Value), "</value>"...)
		}
		dst = append(dst, "</edit>"...)
	}
	return dst
}

// AppendData appends what is at p: v where that is a value, and otherwise n.
func AppendData(dst []byte, p tree.Path, n *tree.Node, v schema.Value) []byte {
	if p.AtValue() {
		return AppendValue(dst, p.Last().Schema, v, Format{})
	}
	return Append(dst, n, Format{})
}

type headerField struct {
	name string
	text *string
}

func headerFields(h *patch.Header) []headerField {
	return []headerField{{"edit-id", &h.ID}, {"operation", &h.Operation}, {"target", &h.Target}, {"point", &h.Point}, {"where", &h.Where}}
}

// PatchEdit is one edit of a YANG Patch, with its value not decoded yet.
type PatchEdit struct {
	patch.Header
	value *Element
}

// ParsePatch reads a yang-patch element. Its error is a *fault.Error.
func ParsePatch(e *Element) (id string, edits []PatchEdit, err error) {
	if e.Name.Local != "yang-patch" || !e.unqualified() {
		return "", nil, patch.Malformed("its root must be <yang-patch>, in " + PatchNamespace)
	}
	var headers []patch.Header
	for _, child := range e.Children {
		switch child.Name.Local {
		case "patch-id", "comment":
		case "edit":
			ed, err := parsePatchEdit(child)
			if err != nil {
				return "", nil, err
			}
			edits = append(edits, ed)
			headers = append(headers, ed.Header)
		default:
			return "", nil, patch.Malformed("it holds only patch-id, comment and edit")
		}
	}
	id = e.Child("patch-id").Value()
	return id, edits, patch.Check(id, headers)
}

func parsePatchEdit(e *Element) (PatchEdit, error) {
	ed := PatchEdit{value: e.Child("value")}
	known := 0
	if ed.value != nil {
		known++
	}
	for _, field := range headerFields(&ed.Header) {
		if child := e.Child(field.name); child != nil {
			*field.text = child.Value()
			known++
		}
	}
	if known != len(e.Children) {
		return ed, patch.Malformed("an edit holds only edit-id, operation, target, point, where and value, each once")
	}
	return ed, nil
}

// Edit returns the tree edit that e stands for in a patch of the resource at base.
func (e PatchEdit) Edit(root *schema.Node, base tree.Path, o Options) (tree.Edit, error) {
	if e.value != nil && !e.HasValue() {
		return tree.Edit{}, fault.New(fault.Invalid, "%.80s takes no value", e.Operation)
	}
	return e.Resolve(root, base, func(p tree.Path) (tree.Edit, error) {
		if len(p) == 0 && e.value != nil && e.value.Child("data") == nil {
			return Decode(root, p, e.value, o)
		}
		if e.value == nil || len(e.value.Children) != 1 {
			return tree.Edit{}, &fault.Error{Code: fault.Invalid, Tag: "missing-element", Problem: e.Operation + " needs a value with one element in it"}
		}
		return Decode(root, p, e.value.Children[0], o)
	})
}
