package leafset

import (
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// An Excuse says that a leaf belongs to nobody, so that it keeps no entry from being removed.
type Excuse func(*schema.Node, schema.Value) bool

// HoldsMore reports whether present has anything that ours lacks, keys and what is excused aside.
func HoldsMore(present, ours *tree.Node, excused Excuse) bool {
	for c := range tree.ChangedLeaves(ours, present) {
		if !c.Old.Exists() && !c.Schema.Identifies && !excused(c.Schema, c.New.Value) {
			return true
		}
	}
	changes := tree.ChangedChildren(ours, present)
	if present.IsList() {
		changes = tree.ChangedEntries(ours, present)
	}
	for c := range changes {
		if c.New == nil {
			continue
		}
		if (c.Old == nil && c.New.IsEntryOrPresence()) || HoldsMore(c.New, c.Old, excused) {
			return true
		}
	}
	return false
}

// A Removal finds the paths whose removal takes away some leaves and nothing else.
// Its trees are what each has at one path.
type Removal struct {
	Drop    *tree.Node // what is to go
	Ours    *tree.Node // all that may go with it
	Present *tree.Node // what is there, or may be
	// Kept holds trees whose entries and presence containers must stay.
	Kept    [4]*tree.Node
	Excused Excuse
}

// Edits returns the removals at and under p.
func (r Removal) Edits(p tree.Path) []tree.Edit { return r.node(nil, p) }

func (r Removal) step(to func(*tree.Node) *tree.Node) Removal {
	r.Drop = to(r.Drop)
	r.Ours = to(r.Ours)
	r.Present = to(r.Present)
	for i, kept := range r.Kept {
		r.Kept[i] = to(kept)
	}
	return r
}

func (r Removal) node(edits []tree.Edit, p tree.Path) []tree.Edit {
	if r.Present == nil {
		return edits
	}
	if r.Drop.IsEntryOrPresence() && r.Kept == [4]*tree.Node{} && !HoldsMore(r.Present, r.Ours, r.Excused) {
		return append(edits, tree.Edit{Op: tree.Remove, Path: slices.Clone(p)})
	}
	if r.Drop.IsList() {
		for key := range r.Drop.Entries() {
			edits = r.step(func(n *tree.Node) *tree.Node { return n.Entry(key) }).node(edits, p.Entry(key))
		}
		return edits
	}
	for s := range r.Drop.Leaves() {
		if !s.Identifies && r.Present.Has(s) {
			edits = append(edits, tree.Edit{Op: tree.Remove, Path: p.Child(s)})
		}
	}
	for child := range r.Drop.Children() {
		s := child.Schema()
		edits = r.step(func(n *tree.Node) *tree.Node { return n.Child(s) }).node(edits, p.Child(s))
	}
	return edits
}

// Rivals returns what writing s would take out of config, because it lies in another case of a choice.
func (s Set) Rivals(config *tree.Node) Set { return Set{rivals(tree.NewEditor(), s.root, config)} }

func rivals(e tree.Editor, written, present *tree.Node) *tree.Node {
	if written == nil || present == nil || written == present || !written.Schema().HasChoice {
		return nil
	}
	if written.IsList() {
		list := e.NewList(written.Schema())
		for key, entry := range written.Entries() {
			list = e.SetEntry(list, key, rivals(e, entry, present.Entry(key)))
		}
		return list
	}
	out := e.New(written.Schema())
	for s, leaf := range present.Leaves() {
		if s.Case != nil && written.Excludes(s) {
			out = e.SetLeaf(out, s, leaf)
		}
	}
	for child := range present.Children() {
		s := child.Schema()
		if s.Case == nil || !written.Excludes(s) {
			child = rivals(e, written.Child(s), child)
		}
		out = e.SetChild(out, s, child)
	}
	if out.HasOnlyKeys() {
		return nil
	}
	for _, key := range out.Schema().Keys {
		out = e.SetLeaf(out, key, present.Leaf(key))
	}
	return out
}
