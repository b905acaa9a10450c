package tree

import "github.com/opstate/opstate/internal/yang/schema"

// ChangedOrderedLists visits each user-ordered list that a and b do not share, nested ones included.
func ChangedOrderedLists(a, b *Node, visit func(p Path, was, now *Node)) {
	changedOrderedLists(make(Path, 0, usualDepth), a, b, visit)
}

func changedOrderedLists(p Path, a, b *Node, visit func(p Path, was, now *Node)) {
	for c := range ChangedChildren(a, b) {
		if !c.Schema.HasOrderedList {
			continue
		}
		if c.Schema.Kind != schema.List {
			changedOrderedLists(append(p, Step{Schema: c.Schema}), c.Old, c.New, visit)
			continue
		}
		if c.Schema.UserOrdered {
			visit(append(p, Step{Schema: c.Schema}), c.Old, c.New)
		}
		for entry := range ChangedEntries(c.Old, c.New) {
			changedOrderedLists(append(p, Step{c.Schema, entry.Key, true}), entry.Old, entry.New, visit)
		}
	}
}
