package status

import (
	"iter"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A Map gives verdicts to leaves. An entry has the verdict of its keys, and a
// presence container that of its Self. It never changes; the zero Map is empty.
type Map struct{ marks *tree.Node }

// MapOf returns the map whose Tree is marks.
func MapOf(marks *tree.Node) Map { return Map{marks} }

// Fill returns the map that gives v to all of a set.
func Fill(set leafset.Set, v Verdict) Map {
	mark := v.Mark()
	rule := tree.Rule{Inputs: 1, Marks: true, Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
		return mark.If(in[0].Exists())
	}}
	return Map{rule.Of(set.Tree())}
}

// Tree returns the map as a tree whose leaves Of reads.
func (m Map) Tree() *tree.Node { return m.marks }

// Empty reports whether the map has no verdict.
func (m Map) Empty() bool { return m.marks == nil }

// At returns the verdict on the leaf, entry or presence container at p.
func (m Map) At(p tree.Path) Verdict {
	if p.AtValue() {
		return Of(m.marks.LeafAt(p))
	}
	return Of(leafset.OwnMark(m.marks.At(p)))
}

// All yields the verdicts in order. A path is valid only until the next.
func (m Map) All() iter.Seq2[tree.Path, Verdict] {
	return func(yield func(tree.Path, Verdict) bool) {
		m.marks.Walk(nil, func(p tree.Path, mark tree.Leaf) bool { return yield(p, Of(mark)) })
	}
}

// Revise returns what revise makes of each verdict. It may return none.
func (m Map) Revise(revise func(tree.Path, Verdict) Verdict) Map {
	rule := tree.Rule{Inputs: 1, Marks: true, Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		if v := Of(in[0]); v.Exists() {
			return revise(p, v).Mark()
		}
		return tree.Leaf{}
	}}
	return Map{rule.Of(m.marks)}
}

// Filter returns the verdicts that pass.
func (m Map) Filter(pass func(tree.Path, Verdict) bool) Map {
	return m.Revise(func(p tree.Path, v Verdict) Verdict {
		if pass(p, v) {
			return v
		}
		return Verdict{}
	})
}

// Merge returns the verdicts of both maps. Where both have one, it is other's.
func (m Map) Merge(other Map) Map { return Map{tree.Onto(mergeRule, m.marks, other.marks)} }

var mergeRule = &tree.Rule{
	Inputs: 2, Marks: true,
	Whole: tree.Overlay.Whole,
	Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
		if leafset.IsMark(in[1]) {
			return in[1]
		}
		return Of(in[0]).Mark()
	},
}

// Minus returns the verdicts on the leaves that other has none on.
func (m Map) Minus(other Map) Map { return Map{tree.Onto(minusRule, m.marks, other.marks)} }

var minusRule = &tree.Rule{
	Inputs: 2, Within: 1, Marks: true,
	Whole: tree.Without.Whole,
	Leaf:  func(_ tree.Path, in *tree.Leaves) tree.Leaf { return Of(in[0]).Mark().If(!leafset.IsMark(in[1])) },
}

// Within returns the verdicts on what a set has.
func (m Map) Within(set leafset.Set) Map { return Map{withinRule.Of(m.marks, set.Tree())} }

var withinRule = &tree.Rule{
	Inputs: 2, Within: 1, Marks: true,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) { return nil, in[1] == nil },
	Leaf:  func(_ tree.Path, in *tree.Leaves) tree.Leaf { return Of(in[0]).Mark().If(in[1].Exists()) },
}

// Outside returns the verdicts on what a set lacks.
func (m Map) Outside(set leafset.Set) Map { return m.Minus(m.Within(set)) }

// Leaves returns the part of a set that has verdicts.
func (m Map) Leaves(set leafset.Set) leafset.Set {
	return leafset.Of(tree.Pick.Of(m.Within(set).marks, set.Tree()))
}

// OnEntries returns the map that gives v to some list entries, and not to those around them.
func OnEntries(entries []tree.Path, v Verdict) Map {
	e := tree.NewEditor()
	var marks *tree.Node
	for _, p := range entries {
		marks = e.Update(marks, p, func(*tree.Node) *tree.Node {
			entry := e.New(p.Last().Schema)
			for _, key := range p.Last().Schema.Keys {
				entry = e.SetLeaf(entry, key, v.Mark())
			}
			return entry
		})
	}
	// This drops the keys that the editor has given the entries on the way.
	return Map{marks}.Filter(func(tree.Path, Verdict) bool { return true })
}
