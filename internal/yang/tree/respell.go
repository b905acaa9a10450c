package tree

import (
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
)

// A Respeller brings data that was read as it was written into canonical form.
// Entries that turn out to have one key are merged. Either function may be nil.
type Respeller struct {
	// Entry is told of each entry: its canonical path, and its key as written. It says whether to keep it.
	Entry func(p Path, written Key) bool
	// Conflict is told of a list's entries that have one key, and that disagree at a path in
	// them. The one that is spelt canonically, or else the first, keeps what it has there.
	Conflict func(list Path, kept, other Key, at Path)
}

// CanonicalKey returns the key of an entry of a list, in canonical form.
func CanonicalKey(list *schema.Node, written Key) Key {
	if len(list.Keys) == 0 {
		return written
	}
	texts := make([]string, len(list.Keys))
	for i, s := range list.Keys {
		texts[i] = s.Canonical(keyValue(s, written.Text(i))).String()
	}
	return NewKey(texts...)
}

// Canonical returns p with its keys in canonical form.
func (p Path) Canonical() Path {
	p = slices.Clone(p)
	for i, step := range p {
		if step.Keyed {
			p[i].Key = CanonicalKey(step.Schema, step.Key)
		}
	}
	return p
}

// Edit returns ed in canonical form.
func (r Respeller) Edit(ed Edit) Edit {
	ed.Path = ed.Path.Canonical()
	ed.Node = r.Node(ed.Path, ed.Node)
	if len(ed.Path) == 0 {
		return ed
	}
	s := ed.Path.Last().Schema
	ed.Value = s.Canonical(ed.Value)
	var order []Key
	seen := map[Key]bool{}
	for _, written := range ed.Order {
		if key := CanonicalKey(s, written); !seen[key] {
			seen[key] = true
			order = append(order, key)
		}
	}
	ed.Order = order
	switch {
	case ed.Insert.Where != Before && ed.Insert.Where != After:
	case s.Kind == schema.List:
		ed.Insert.Point = CanonicalKey(s, ed.Insert.Point)
	default:
		ed.Insert.Point = Key(s.Canonical(keyValue(s, string(ed.Insert.Point))).String())
	}
	return ed
}

// Node returns n, which is at the canonical path p, in canonical form. What is so already stays shared.
func (r Respeller) Node(p Path, n *Node) *Node {
	if n.IsList() {
		return r.list(p, n)
	}
	e := NewEditor()
	out := n
	for s, leaf := range n.Leaves() {
		if v := s.Canonical(leaf.Value); v != leaf.Value {
			leaf.Value = v
			out = e.SetLeaf(out, s, leaf)
		}
	}
	for child := range n.Children() {
		if respelt := r.Node(p.Child(child.schema), child); respelt != child {
			out = e.SetChild(out, child.schema, respelt)
		}
	}
	return out
}

func (r Respeller) list(p Path, list *Node) *Node {
	e := NewEditor()
	out := e.NewList(list.schema)
	writtenAs := map[Key]Key{}
	isChanged := false
	for written, entry := range list.Entries() {
		key := CanonicalKey(list.schema, written)
		at := p.Entry(key)
		if r.Entry != nil && !r.Entry(at, written) {
			isChanged = true
			continue
		}
		respelt := r.Node(at, entry)
		isChanged = isChanged || key != written || respelt != entry
		switch earlier := out.Entry(key); {
		case earlier == nil:
			writtenAs[key] = written
		case key == written:
			respelt = r.merge(at, respelt, earlier, written, writtenAs[key])
			writtenAs[key] = written
		default:
			respelt = r.merge(at, earlier, respelt, writtenAs[key], written)
		}
		out = e.SetEntry(out, key, respelt)
	}
	if !isChanged {
		return list
	}
	return out
}

func (r Respeller) merge(at Path, kept, other *Node, keptKey, otherKey Key) *Node {
	merged := Overlay.Of(other, kept)
	// What other has, and the two together lack, is where they disagree.
	Unlike.Of(other, merged).Walk(slices.Clone(at), func(p Path, _ Leaf) bool {
		if p.Last().Schema.Identifies || r.Conflict == nil {
			return true
		}
		r.Conflict(at.Parent().Child(kept.schema), keptKey, otherKey, p)
		return false
	})
	return merged
}
