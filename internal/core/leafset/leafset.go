// Package leafset owns sets of configuration leaves.
//
// A set is kept as a tree, and shares its nodes with the configuration that it
// was taken from. An operation on two sets therefore costs about what the
// smaller one does, and nothing where they share.
package leafset

import (
	"iter"
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A Set is some leaves with their values. It never changes; the zero Set is empty.
//
// It has the list entries and presence containers around its leaves. It can
// also have one of those with nothing in it, which then stands for itself.
type Set struct{ root *tree.Node }

// Of returns the set of all that a configuration has.
func Of(config *tree.Node) Set { return Set{config} }

// Changed returns what to has, and from lacks or has with another value.
func Changed(from, to *tree.Node) Set { return Set{tree.Between(tree.Unlike, to, from)} }

// Removed returns what from has and to lacks.
func Removed(from, to *tree.Node) Set { return Set{tree.Between(tree.Without, from, to)} }

// Differing returns all that is not the same in from and to.
func Differing(from, to *tree.Node) Set { return Removed(from, to).Union(Changed(from, to)) }

// Tree returns the set as configuration.
func (s Set) Tree() *tree.Node { return s.root }

// Empty reports whether the set has nothing.
func (s Set) Empty() bool { return s.root == nil }

// Has reports whether the set has anything at p.
func (s Set) Has(p tree.Path) bool { return s.root.Contains(DataPath(p)) }

// Holds reports whether the set has the value v at p.
func (s Set) Holds(p tree.Path, v schema.Value) bool {
	return v.Exists() && p.Last().Schema.Same(ValueAt(s.root, p), v)
}

// Union returns both sets' leaves. Where both have one, the value is other's.
func (s Set) Union(other Set) Set { return Set{tree.Onto(unionRule, s.root, other.root)} }

// Unlike tree.Overlay, a union keeps both of two rival cases.
var unionRule = &tree.Rule{Inputs: 2, Whole: tree.Overlay.Whole, Leaf: tree.Overlay.Leaf}

// Else returns s, and those of other's leaves whose place s does not take, also as another case of a choice.
func (s Set) Else(other Set) Set { return other.Minus(s.Rivals(other.root)).Union(s) }

// A Unifier takes the union of two sets again and again, at the cost of what changed since the last time.
type Unifier struct{ memo tree.Memo }

// Union returns a.Union(b).
func (u *Unifier) Union(a, b Set) Set { return Set{u.memo.Of(unionRule, a.root, b.root)} }

// Minus returns the leaves that other lacks. An entry that stays keeps all that identifies it.
func (s Set) Minus(other Set) Set { return Set{tree.Onto(minusRule, s.root, other.root)} }

var minusRule = &tree.Rule{
	Inputs: 2, Within: 1,
	Whole: func(s *schema.Node, in tree.Inputs) (*tree.Node, bool) {
		if in[1] == nil {
			return in[0], true
		}
		mayIdentify := s.Kind == schema.Container && s.Parent != nil && len(s.Parent.Keys) > 0
		return nil, in[0] == in[1] && !mayIdentify
	},
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		return in[0].If(!in[1].Exists() || p.Last().Schema.Identifies)
	},
	Keep: tree.Without.Keep,
}

// Unlike returns the leaves that config lacks or has with another value.
func (s Set) Unlike(config *tree.Node) Set { return Set{tree.Unlike.Of(s.root, config)} }

// Like returns the leaves that config has with the same value.
func (s Set) Like(config *tree.Node) Set { return Set{likeRule.Of(s.root, config)} }

var likeRule = &tree.Rule{
	Inputs: 2, Within: 1,
	Whole: intersectRule.Whole,
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		return in[0].If(p.Last().Schema.Same(in[0].Value, in[1].Value))
	},
	Keep: func(in tree.Inputs) bool { return in[0].HasOnlyKeys() },
}

// Intersect returns the leaves that other has too, with the values of s.
func (s Set) Intersect(other Set) Set { return Set{intersectRule.Of(s.root, other.root)} }

var intersectRule = &tree.Rule{
	Inputs: 2, Within: 1,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) {
		if in[1] == nil {
			return nil, true
		}
		return in[0], in[0] == in[1]
	},
	Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf { return in[0].If(in[1].Exists()) },
	// Two sets with different leaves of one entry have nothing in common.
	Keep: func(in tree.Inputs) bool { return in[0].HasOnlyKeys() || in[1].HasOnlyKeys() },
}

// ValuesIn returns what config has at the set's paths, entries included.
func (s Set) ValuesIn(config *tree.Node) Set { return Set{tree.Pick.Of(s.root, config)} }

// Under returns the part at and under the patterns.
func (s Set) Under(patterns []tree.Path) Set {
	if s.Empty() || len(patterns) == 0 {
		return Set{}
	}
	return Set{s.root.Select(patterns...)}
}

// Outside returns the part that none of the patterns covers.
func (s Set) Outside(patterns []tree.Path) Set { return s.Minus(s.Under(patterns)) }

// Filter returns the leaves that pass. An entry passes by its keys, and a presence container by its Self.
func (s Set) Filter(pass func(tree.Path, schema.Value) bool) Set {
	mask := tree.Rule{Inputs: 1, Marks: true, Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		return in[0].If(in[0].Exists() && pass(p, in[0].Value))
	}}
	return Set{tree.Pick.Of(mask.Of(s.root), s.root)}
}

// WithKeySources gives each entry the config leaves that its keys refer to.
func (s Set) WithKeySources() Set {
	// Replacing nothing cannot fail, and completes the entries.
	complete, _ := tree.Apply(nil, tree.Edit{Op: tree.Replace, Node: s.root})
	return Set{complete}
}

// All yields the leaves in order. A path is valid only until the next.
func (s Set) All() iter.Seq2[tree.Path, schema.Value] {
	return func(yield func(tree.Path, schema.Value) bool) {
		s.root.Walk(nil, func(p tree.Path, leaf tree.Leaf) bool { return yield(p, leaf.Value) })
	}
}

// Entries yields the set's list entries and presence containers, perhaps more than once. A path is valid only until the next.
func (s Set) Entries() iter.Seq[tree.Path] {
	return func(yield func(tree.Path) bool) {
		everything.Of(s.root).Walk(nil, func(p tree.Path, _ tree.Leaf) bool { return !IsStructural(p) || yield(EntryOf(p)) })
	}
}

// everything gives each presence container its Self, so that a walk comes by it.
var everything = &tree.Rule{Inputs: 1, Marks: true, Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf { return in[0] }}

// First returns a path to name the set by: its first leaf that is no key, or
// else its first entry or presence container. It is nil for the empty set.
func (s Set) First() tree.Path {
	var first tree.Path
	everything.Of(s.root).Walk(nil, func(p tree.Path, _ tree.Leaf) bool {
		structural := IsStructural(p)
		if first == nil || !structural {
			first = slices.Clone(DataPath(p))
		}
		return structural
	})
	return first
}

// IsStructural reports whether the leaf at p only says that an entry or a presence container exists.
func IsStructural(p tree.Path) bool { return p.Last().Schema.Identifies || isSelf(p) }

func isSelf(p tree.Path) bool {
	return len(p) > 0 && p.Last().Schema == p.Last().Schema.Parent.Self
}

// DataPath returns p, or for a presence container's Self, the path of the container.
func DataPath(p tree.Path) tree.Path {
	if isSelf(p) {
		return p.Parent()
	}
	return p
}

// ValueAt returns config's value at p, which may be a presence container's Self.
func ValueAt(config *tree.Node, p tree.Path) schema.Value {
	if isSelf(p) && config.Contains(p.Parent()) {
		return schema.Value{Kind: schema.Empty}
	}
	return config.LeafAt(p).Value
}

// EntryOf returns the path of the entry or presence container that p is, or is nearest inside.
func EntryOf(p tree.Path) tree.Path {
	for len(p) > 0 && !p.Last().Keyed && !p.Last().Schema.Presence {
		p = p.Parent()
	}
	return p
}
