package validate

import (
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/xpath"
)

// This file has the two rules of structure. They read nothing but their own item, so they need
// no watchers, and one rule serves all nodes: a vendor's schema has them by the hundred thousand.

// structure judges what differs between old and the data at a container or an entry.
func (sc *scene) structure(at *xpath.Item, old *tree.Node) {
	if len(at.Schema.Choices) > 0 {
		sc.judge(oneCase, at, old != nil)
	}
	for c := range tree.ChangedLeaves(old, at.Node) {
		if c.Schema.Kind == schema.LeafList && c.Schema.Config && c.New.Num > 1 {
			sc.judge(noRepeats, at.Lend(at.Leaf(c.Schema, schema.Value{})), false)
		}
	}
	for c := range tree.ChangedChildren(old, at.Node) {
		switch s := c.Schema; {
		case c.New == nil || !s.Config || (!s.HasChoice && !s.HasLeafList):
		case s.Kind != schema.List:
			sc.structure(at.Lend(at.Branch(s, "", c.New)), c.Old)
		default:
			for entry := range tree.ChangedEntries(c.Old, c.New) {
				if entry.New != nil {
					sc.structure(at.Lend(at.Branch(s, entry.Key, entry.New)), entry.Old)
				}
			}
		}
	}
}

// oneCase is the rule that an item has at most one case of each of its choices.
var oneCase = &rule{isStructural: true, judge: func(_ *scene, it *xpath.Item) *fault.Error {
	for _, choice := range it.Schema.Choices {
		if first, second := xpath.Chosen(it.Node, choice); second != nil {
			return broken(it, "bad-element", "", "it has both case %s and case %s of choice %s", first.Name, second.Name, choice.Name).
				WithFix("keep one of them")
		}
	}
	return nil
}}

// noRepeats is the rule that a leaf-list has no value twice. Its item is the leaf-list as a whole.
var noRepeats = &rule{isStructural: true, judge: func(_ *scene, it *xpath.Item) *fault.Error {
	s := it.Schema
	items := it.Parent.Node.Leaf(s).Items()
	seen := make(map[schema.Value]bool, len(items))
	for _, v := range items {
		if seen[v] {
			return brokenChild(it.Parent, s, "invalid-value", "", "%s is in it twice", shown(s, v)).WithFix("give each value once")
		}
		seen[v] = true
	}
	return nil
}}
