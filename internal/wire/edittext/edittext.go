// Package edittext owns the text in which edits are stored, and passed between
// the nodes of a cluster. It loses nothing.
//
// Edits go by names, never by schema positions, one to a line:
//
//	replace <tab> /module:list="key"/leaf <tab> RFC 7951 value [<tab> before <tab> "key"]
//
// Keys are quoted as in Go, and a reorder's value is its quoted keys. A line
// "#name" begins a section.
package edittext

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/opstate/opstate/internal/fault"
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
		b = Append(b, ed, nil)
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
		t.last = Append(t.last, ed, t.spill)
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

// Append appends one line. spill is that of jsonwire.Format.
func Append(b []byte, ed tree.Edit, spill func([]byte) []byte) []byte {
	b = append(append(b, opNames[ed.Op]...), '\t')
	b = append(AppendPath(b, ed.Path), '\t')
	switch {
	case ed.Value.Exists():
		b = jsonwire.AppendValue(b, ed.Path.Last().Schema, ed.Value, jsonwire.Format{IETF: true})
	case ed.Node != nil:
		b = jsonwire.Append(b, ed.Node, jsonwire.Format{IETF: true, Spill: spill})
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
func AppendPath(b []byte, p tree.Path) []byte {
	var module *schema.Module
	for _, step := range p {
		b = append(b, '/')
		if step.Schema.Module != module {
			module = step.Schema.Module
			b = append(append(b, module.Name...), ':')
		}
		b = append(b, step.Schema.Name...)
		if step.Keyed {
			b = strconv.AppendQuote(append(b, '='), string(step.Key))
		}
	}
	return b
}

// Tree returns the edits that make n of nothing.
func Tree(n *tree.Node) Text { return Diff(nil, n) }

// A Reader reads stored edits against a schema that may have changed since.
type Reader struct {
	Root *schema.Node
	// Misfit is told of data that the schema no longer describes, which is then
	// left out. If it is nil, that is an error.
	Misfit func(*fault.Error)
	// Superseded, if set, is told of each path whose earlier data an edit replaces.
	Superseded func(path string)
}

// Sections returns the edits of each section; those before the first have the name "".
func (r Reader) Sections(data []byte) (map[string][]tree.Edit, error) {
	all := map[string][]tree.Edit{}
	name := ""
	for line := range bytes.Lines(data) {
		if line = bytes.TrimSuffix(line, []byte("\n")); bytes.HasPrefix(line, []byte("#")) {
			name = string(line[1:])
			continue
		}
		ed, err := r.edit(bytes.Split(line, []byte("\t")))
		switch f := err; {
		case err == nil:
			all[name] = append(all[name], ed)
		case r.Misfit == nil || f.Code == fault.Internal:
			return nil, err
		case ed.Writes():
			r.Misfit(f)
		}
	}
	return all, nil
}

// ErrDamaged is the error for a line that is malformed.
func ErrDamaged() *fault.Error {
	return fault.New(fault.Internal, "a stored edit is damaged").WithFix("restore the store from a backup")
}

func (r Reader) edit(fields [][]byte) (ed tree.Edit, err *fault.Error) {
	op := slices.Index(opNames, string(fields[0]))
	if op < 0 || (len(fields) != 3 && len(fields) != 5) {
		return ed, ErrDamaged()
	}
	ed.Op = tree.Op(op)
	ed.Path, err = r.Path(string(fields[1]))
	if r.Superseded != nil && ed.Op != tree.Reorder {
		if err != nil {
			r.Superseded(err.Path)
		} else {
			r.Superseded(ed.Path.String())
		}
	}
	switch value := fields[2]; {
	case err != nil:
		return ed, err
	case ed.Op == tree.Reorder:
		ed.Order, err = unquoteKeys(string(value))
	case len(value) > 0:
		data, failure := jsonwire.Decode(r.Root, ed.Path, value, jsonwire.Options{Skip: r.skip()})
		if failure != nil {
			return ed, fault.From(failure).At(ed.Path.String())
		}
		ed.Value = data.Value
		ed.Node = data.Node
	}
	if len(fields) == 5 {
		where := slices.Index(whereNames, string(fields[3]))
		point, failure := strconv.Unquote(string(fields[4]))
		if where < 0 || failure != nil {
			return ed, ErrDamaged()
		}
		ed.Insert = tree.Insert{Where: tree.Where(where), Point: tree.Key(point)}
	}
	return ed, err
}

// skip passes misfits on under their own paths, where jsonwire gives an unknown member's parent.
func (r Reader) skip() func(*fault.Error) {
	if r.Misfit == nil {
		return nil
	}
	return func(f *fault.Error) {
		if f.Member != "" {
			f = errOrphan(f.Path, f.Member)
		}
		r.Misfit(f)
	}
}

// errOrphan gives the stored member's module, since another module may have a node of the same name.
func errOrphan(parent, member string) *fault.Error {
	name := member[strings.Index(member, ":")+1:]
	return fault.New(fault.UnknownPath, "the model has no configuration %q", member).At(strings.TrimSuffix(parent, "/") + "/" + name)
}

// Path reads what AppendPath has written.
func (r Reader) Path(text string) (tree.Path, *fault.Error) {
	var p tree.Path
	for parent, module := r.Root, ""; text != ""; parent = p.Last().Schema {
		end := 1 + strings.IndexAny(text[1:]+"/", "/=")
		name := text[1:end]
		if prefix, rest, ok := strings.Cut(name, ":"); ok {
			module = prefix
			name = rest
		}
		step := tree.Step{Schema: parent.Child(module + ":" + name)}
		if text = text[end:]; strings.HasPrefix(text, "=") {
			quoted, err := strconv.QuotedPrefix(text[1:])
			if err != nil {
				return nil, ErrDamaged()
			}
			key, _ := strconv.Unquote(quoted) // QuotedPrefix has checked it
			step.Key = tree.Key(key)
			step.Keyed = true
			text = text[1+len(quoted):]
		}
		if !fits(step, text == "") {
			return nil, errOrphan(p.String(), module+":"+name)
		}
		p = append(p, step)
	}
	return p, nil
}

// fits reports whether a stored step still makes sense.
func fits(step tree.Step, last bool) bool {
	s := step.Schema
	if s == nil || !s.Config || (!last && s.HoldsValue()) {
		return false
	}
	return !step.Keyed || step.Key.Len() == len(s.Keys)
}

func unquoteKeys(text string) ([]tree.Key, *fault.Error) {
	var keys []tree.Key
	for text != "" {
		quoted, err := strconv.QuotedPrefix(text)
		if err != nil {
			return nil, ErrDamaged()
		}
		key, _ := strconv.Unquote(quoted) // QuotedPrefix has checked it
		keys = append(keys, tree.Key(key))
		text = text[len(quoted):]
	}
	return keys, nil
}
