package adapter

import (
	"slices"

	"github.com/opstate/opstate/internal/yang/tree"
)

// A set is a push, taken apart for a real device.
type set struct {
	removals []tree.Edit
	writes   *tree.Node
	// kept is the device's configuration after the removals.
	kept *tree.Node
}

func newSet(edits []tree.Edit, config *tree.Node) (set, error) {
	var s set
	var merges []tree.Edit
	for _, ed := range edits {
		if ed.Op == tree.Remove {
			s.removals = append(s.removals, ed)
		} else {
			merges = append(merges, ed)
		}
	}
	s.kept = tree.Patch(config, s.removals...)
	var err error
	s.writes, err = tree.Apply(nil, merges...)
	return s, err
}

// edits returns the operations that carry s out.
func (s set) edits(subtrees bool) []tree.Edit {
	l := lowering{subtrees: subtrees, edits: slices.Clone(s.removals)}
	l.node(nil, s.writes, s.kept)
	return l.edits
}

// A lowering splits data into the edits that most devices take: one for each
// leaf of what exists, and with subtrees, one for each entry that does not.
type lowering struct {
	subtrees bool
	edits    []tree.Edit
}

func (l *lowering) node(p tree.Path, data, existing *tree.Node) {
	// Nothing else would make an empty presence container, and existing may be out of date.
	isEmptyPresence := data.IsEntryOrPresence() && data.Schema().Presence && isShell(data)
	if isEmptyPresence || (l.subtrees && existing == nil && data.IsEntryOrPresence()) {
		l.edits = append(l.edits, tree.Edit{Op: tree.Merge, Path: p, Node: data})
		return
	}
	for s, leaf := range data.Leaves() {
		// A key is in the path, and is sent only where nothing else would make the entry.
		if (s.IsKey() && !isShell(data)) || (s.Identifies && existing.Has(s) && !data.HasOnlyKeys()) {
			continue
		}
		l.edits = append(l.edits, tree.Edit{Op: tree.Merge, Path: p.Child(s), Value: leaf.Value})
	}
	for child := range data.Children() {
		s := child.Schema()
		if !child.IsList() {
			l.node(p.Child(s), child, existing.Child(s))
			continue
		}
		for key, entry := range child.Entries() {
			l.node(p.Child(s).Entry(key), entry, existing.Child(s).Entry(key))
		}
	}
}
