package leafset

import (
	"iter"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Entries is a set of list entries and presence containers. Unlike a Set, it
// can have an entry without the entries around it. The zero Entries is empty.
//
// It is kept as a tree of marks: on the keys of an entry, and on the Self of a
// presence container.
type Entries struct{ marks *tree.Node }

// IsMark reports whether a leaf of a tree of marks is one, and not a key that is only there to lead to one.
func IsMark(l tree.Leaf) bool { return l.Kind == schema.String && l.Num != 0 }

// OwnMark returns the mark on the entry or presence container n of a tree of marks.
func OwnMark(n *tree.Node) tree.Leaf {
	var mark tree.Leaf
	switch {
	case !n.IsEntryOrPresence():
	case n.Schema().Presence:
		mark = n.Leaf(n.Schema().Self)
	case len(n.Schema().Keys) > 0:
		mark = n.Leaf(n.Schema().Keys[0])
	}
	return mark.If(IsMark(mark))
}

// EntriesOf returns the set whose Tree is marks.
func EntriesOf(marks *tree.Node) Entries { return Entries{marks} }

// Tree returns the set as a tree of marks.
func (e Entries) Tree() *tree.Node { return e.marks }

// Has reports whether the set has the entry or presence container at p.
func (e Entries) Has(p tree.Path) bool { return OwnMark(e.marks.At(p)).Exists() }

// All yields the paths of the entries, perhaps more than once. A path is valid only until the next.
func (e Entries) All() iter.Seq[tree.Path] {
	return func(yield func(tree.Path) bool) {
		for p := range Of(e.marks).Entries() {
			if e.Has(p) && !yield(p) {
				return
			}
		}
	}
}

// With returns e with the entry or presence container at p.
func (e Entries) With(p tree.Path) Entries {
	editor := tree.NewEditor()
	entry := editor.NewEntry(p.Last().Schema, p.Last().Key)
	return e.Union(Of(editor.Graft(nil, p, entry)).EntriesUnder(p, Set{}))
}

// Among returns those of the entries that s has, with nothing in them.
func (e Entries) Among(s Set) Set {
	if e.marks == nil {
		return Set{}
	}
	return s.Filter(func(p tree.Path, _ schema.Value) bool { return IsStructural(p) && e.Has(EntryOf(p)) })
}

// Add returns e with the entries and presence containers that s has and except lacks.
func (e Entries) Add(s, except Set) Entries {
	if s.Empty() {
		return e
	}
	member := tree.Leaf{Value: schema.Value{Kind: schema.String, Num: 1}}
	rule := tree.Rule{Inputs: 3, Within: 2, Marks: true, Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		had, added, excepted := in[0], in[1], in[2]
		isNew := added.Exists() && !excepted.Exists() && (p.Last().Schema.IsKey() || isSelf(p))
		return member.If(isNew || IsMark(had))
	}}
	was := tree.Inputs{e.marks, nil, except.root}
	return Entries{rule.Derive(was, tree.Inputs{e.marks, s.root, except.root}, e.marks)}
}

// Outside returns e less the entries at and under the patterns.
func (e Entries) Outside(patterns []tree.Path) Entries {
	editor := tree.NewEditor()
	marks := e.marks
	for _, pattern := range patterns {
		e.marks.Match(pattern, func(p tree.Path, _ *tree.Node, _ tree.Leaf) { marks = editor.Remove(marks, p) })
	}
	return Entries{marks}
}

// Union returns the entries of both sets.
func (e Entries) Union(other Entries) Entries {
	if other.marks == nil {
		return e
	}
	rule := tree.Rule{Inputs: 2, Marks: true, Whole: tree.Overlay.Whole, Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
		if IsMark(in[1]) {
			return in[1]
		}
		return in[0].If(IsMark(in[0]))
	}}
	return Entries{tree.Onto(&rule, e.marks, other.marks)}
}

// Minus returns the entries that other lacks.
func (e Entries) Minus(other Entries) Entries {
	rule := tree.Rule{Inputs: 2, Within: 1, Marks: true, Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
		return in[0].If(IsMark(in[0]) && !IsMark(in[1]))
	}}
	return Entries{tree.Onto(&rule, e.marks, other.marks)}
}

// EntriesUnder returns the entries of s that are at or under p, and that except lacks.
func (s Set) EntriesUnder(p tree.Path, except Set) Entries {
	part := s.Under([]tree.Path{p})
	above := Of(tree.NewEditor().Remove(part.root, p))
	return Entries{}.Add(part, above.Union(part.Intersect(except)))
}
