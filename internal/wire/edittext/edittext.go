// Package edittext owns the text in which edits are stored, and passed between
// the nodes of a cluster. It loses nothing.
//
// Edits go by names, never by schema positions, one to a line:
//
//	replace <tab> /module:list(name)="key"/leaf <tab> RFC 7951 value [<tab> before <tab> "key"]
//
// Keys are quoted as in Go, and a reorder's value is its quoted keys. Format 1
// lacks the keys' names. A line "#name" begins a section.
package edittext

import (
	"fmt"
	"strconv"

	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

var (
	opNames = []string{
		tree.Merge: "merge", tree.Replace: "replace", tree.Remove: "remove", tree.Create: "create", tree.Delete: "delete",
		tree.Reorder: "reorder", tree.Move: "move", tree.RemoveItems: "remove-items", tree.DeleteItems: "delete-items",
	}
	whereNames = []string{tree.InPlace: "", tree.First: "first", tree.Last: "last", tree.Before: "before", tree.After: "after"}
)

// Encode returns edits as text.
func Encode(edits []tree.Edit) (b []byte) {
	for _, ed := range edits {
		b = appendLine(b, ed, stored(nil))
	}
	return b
}

// Diff returns the edits that turn one tree into another.
func Diff(from, to *tree.Node) Text {
	if from == to {
		return Text{}
	}
	t := Text{last: make([]byte, 0, lineRoom)}
	tree.EachEdit(from, to, func(ed tree.Edit) {
		if jsonwire.NearlyFull(t.last) {
			t.last = t.spill(t.last)
		}
		t.last = appendLine(t.last, ed, stored(t.spill))
	})
	return t
}

// lineRoom is enough for most edits.
const lineRoom = 128

// Decode undoes Encode.
func Decode(s *schema.Schema, data []byte) ([]tree.Edit, error) {
	sections, err := Reader{Root: s.Root}.Sections(data)
	return sections[""], err
}

// AppendBrief appends an edit's line without the names of keys, or the XML of anydata.
// That is the line of format 1, and never changes. spill is that of jsonwire.Format.
func AppendBrief(b []byte, ed tree.Edit, spill func([]byte) []byte) []byte {
	return appendLine(b, ed, jsonwire.Format{IETF: true, Spill: spill})
}

func stored(spill func([]byte) []byte) jsonwire.Format {
	return jsonwire.Format{IETF: true, Stored: true, Spill: spill}
}

func appendLine(b []byte, ed tree.Edit, f jsonwire.Format) []byte {
	b = append(append(b, opNames[ed.Op]...), '\t')
	b = appendPath(b, ed.Path, f.Stored)
	if f.Stored && ed.Op == tree.Reorder {
		b = appendKeyNames(b, ed.Path.Last().Schema)
	}
	b = append(b, '\t')
	switch {
	case ed.Value.Exists():
		b = jsonwire.AppendValue(b, ed.Path.Last().Schema, ed.Value, f)
	case ed.Node != nil:
		b = jsonwire.Append(b, ed.Node, f)
	}
	for _, key := range ed.Order {
		b = strconv.AppendQuote(b, string(key))
	}
	if ed.Insert.Where != tree.InPlace {
		b = fmt.Appendf(b, "\t%s\t%q", whereNames[ed.Insert.Where], ed.Insert.Point)
	}
	return append(b, '\n')
}

// AppendPath appends the text of a path, or of a pattern.
func AppendPath(b []byte, p tree.Path) []byte { return appendPath(b, p, true) }

func appendPath(b []byte, p tree.Path, namesKeys bool) []byte {
	var module *schema.Module
	for _, step := range p {
		b = append(b, '/')
		if step.Schema.Module != module {
			module = step.Schema.Module
			b = append(append(b, module.Name...), ':')
		}
		b = append(b, step.Schema.Name...)
		if !step.Keyed {
			continue
		}
		if namesKeys {
			b = appendKeyNames(b, step.Schema)
		}
		b = strconv.AppendQuote(append(b, '='), string(step.Key))
	}
	return b
}

// appendKeyNames says what the keys that follow are values of, since another version of the model may have other keys.
func appendKeyNames(b []byte, list *schema.Node) []byte {
	b = append(b, '(')
	for i, key := range list.Keys {
		if i > 0 {
			b = append(b, ' ')
		}
		b = append(b, key.Name...)
	}
	return append(b, ')')
}

// Tree returns the edits that make n of nothing.
func Tree(n *tree.Node) Text { return Diff(nil, n) }
