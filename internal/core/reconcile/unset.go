package reconcile

import (
	"slices"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// This file has the two sides of one habit: a device may show a leaf that is not set, and leave out one that is.

// UnsetValues are those by which a device shows that a leaf is not set, beside its default and the empty string.
type UnsetValues []string

// has reports whether a device may show v for a leaf that is not set. Such a value is nobody's.
func (u UnsetValues) has(s *schema.Node, v schema.Value) bool {
	return s.Same(v, s.Default) || (!s.Identifies && v == schema.Text("")) || u.names(s, v)
}

func (u UnsetValues) names(s *schema.Node, v schema.Value) bool {
	return len(u) > 0 && v.Exists() && v.Kind != schema.Empty && !s.Identifies && slices.Contains(u, v.String())
}

func (u UnsetValues) isShown(p tree.Path, leaf tree.Leaf) bool {
	return leaf.Exists() && u.has(p.Last().Schema, leaf.Value)
}

// worthSaving leaves out the values that only stand for none. A device may well refuse them, so a removal puts them back.
func (u UnsetValues) worthSaving(values leafset.Set) leafset.Set {
	if len(u) == 0 {
		return values
	}
	return values.Filter(func(p tree.Path, v schema.Value) bool {
		s := p.Last().Schema
		return s.Default.Exists() || !u.names(s, v)
	})
}

// omissions are the defaults that a device has accepted on this link, and that a later read did not show.
// A device that omits a default has applied it, so they stand in wherever it shows no other value.
type omissions struct{ config, mirrors leafset.Set }

// note takes in some written values that have been read back.
func (o *omissions) note(readBack leafset.Set, config, mirrors *tree.Node) (isNew bool) {
	defaults := readBack.Filter(func(p tree.Path, v schema.Value) bool { return isValue(p, v) && isDefault(p, tree.Leaf{Value: v}) })
	before := *o
	o.config = o.config.Union(defaults.Minus(leafset.Of(config)))
	o.mirrors = o.mirrors.Union(defaults.Minus(leafset.Of(mirrors)))
	return *o != before
}

// forget is for leaves that are written again or removed.
func (o *omissions) forget(leaves leafset.Set) {
	o.config = o.config.Minus(leaves)
	o.mirrors = o.mirrors.Minus(leaves)
}

// fillIn returns what a device has shown, with the omissions in the entries that it has.
func (o *omissions) fillIn(config, mirrors *tree.Node) (filledConfig, filledMirrors *tree.Node) {
	if o.config.Empty() && o.mirrors.Empty() {
		return config, mirrors
	}
	// Once it shows a leaf, its absence means that someone has removed it.
	o.config = o.config.Minus(leafset.Of(config))
	o.mirrors = o.mirrors.Minus(leafset.Of(mirrors))
	return omissionRule.Of(config, o.config.Tree()), omissionRule.Of(mirrors, o.mirrors.Tree())
}

var omissionRule = &tree.Rule{
	Inputs: 2,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) {
		shown, omitted := in[0], in[1]
		return shown, omitted == nil || (shown == nil && omitted.IsEntryOrPresence())
	},
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		if shown, omitted := in[0], in[1]; !shown.Exists() && !leafset.IsStructural(p) {
			return omitted
		}
		return in[0]
	},
}
