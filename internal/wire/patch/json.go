package patch

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// JSONPatch is a patch whose values are JSON that is not decoded yet.
type JSONPatch struct {
	ID      string     `json:"patch-id"`
	Comment string     `json:"comment,omitempty"`
	Edits   []JSONEdit `json:"edit,omitempty"`
}

// JSONEdit is one edit of a JSONPatch.
type JSONEdit struct {
	Header
	Value json.RawMessage `json:"value,omitempty"`
}

type jsonDocument struct {
	Patch *JSONPatch `json:"ietf-yang-patch:yang-patch"`
}

// JSON returns the patch document, indented for people to read.
func JSON(id string, edits []Edit) ([]byte, error) {
	p := JSONPatch{ID: id, Edits: make([]JSONEdit, len(edits))}
	for i, ed := range edits {
		out := &p.Edits[i]
		out.Header = ed.Header
		switch f := (jsonwire.Format{IETF: true, Wrapped: true, Path: ed.Path}); {
		case !ed.HasValue():
		case ed.Path.AtValue():
			out.Value = jsonwire.AppendValue(nil, ed.Path.Last().Schema, ed.Value, f)
		default:
			out.Value = jsonwire.Append(nil, ed.Node, f)
		}
	}
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err := encoder.Encode(jsonDocument{&p})
	return out.Bytes(), err
}

// ParseJSON reads a patch document. Its error is a *fault.Error.
func ParseJSON(data []byte) (*JSONPatch, error) {
	var doc jsonDocument
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&doc); err != nil {
		return nil, Malformed(err.Error())
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return nil, Malformed("something follows it")
	}
	if doc.Patch == nil {
		return nil, Malformed("it needs ietf-yang-patch:yang-patch")
	}
	headers := make([]Header, len(doc.Patch.Edits))
	for i, ed := range doc.Patch.Edits {
		headers[i] = ed.Header
	}
	return doc.Patch, Check(doc.Patch.ID, headers)
}

// Check refuses a patch, in whatever format, that lacks what RFC 8072 makes mandatory.
func Check(id string, edits []Header) error {
	if id == "" {
		return Malformed("it needs a patch-id")
	}
	ids := make(map[string]bool, len(edits))
	for _, ed := range edits {
		if ed.ID == "" || ed.Target == "" || ids[ed.ID] {
			return Malformed("each edit needs a target, and an edit-id of its own")
		}
		ids[ed.ID] = true
	}
	return nil
}

// Malformed returns the fault for a body that is not a YANG Patch.
func Malformed(why string) error {
	return &fault.Error{Code: fault.Invalid, Tag: "malformed-message", Problem: "the body is not a YANG Patch: " + why}
}

// Edit returns the tree edit that e stands for in a patch of the resource at base.
func (e JSONEdit) Edit(root *schema.Node, base tree.Path, o jsonwire.Options) (tree.Edit, error) {
	o.Wrapped = true
	ed, err := e.Resolve(root, base, func(p tree.Path) (tree.Edit, error) {
		if e.Value == nil {
			return tree.Edit{}, &fault.Error{Code: fault.Invalid, Tag: "missing-element", Problem: e.Operation + " needs a value"}
		}
		return jsonwire.Decode(root, p, e.Value, o)
	})
	if err == nil && e.Value != nil && !e.HasValue() {
		err = fault.New(fault.Invalid, "%s takes no value", e.Operation)
	}
	return ed, err
}
