package intent

import (
	"github.com/opstate/opstate/internal/core/secrets"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// maxDescribed bounds the leaves that a record lists.
const maxDescribed = 20

// describe fills in what the log says that c did.
func (c *Change) describe(policy secrets.Policy) {
	r := c.Record
	r.Changed = 0
	r.Edits = nil
	note := func(p tree.Path, leaf tree.LeafChange) {
		if leaf.Schema.Identifies {
			return
		}
		r.Changed++
		switch {
		case r.Changed > maxDescribed:
		case leaf.New.Exists():
			r.Edits = append(r.Edits, "set "+p.String()+" = "+policy.Shown(p, leaf.New.Value))
		default:
			r.Edits = append(r.Edits, "delete "+p.String())
		}
	}
	tree.DiffLeaves(c.Before.Running, c.After.Running, note)
	tree.DiffLeaves(c.Before.Ephemeral, c.After.Ephemeral, note)
	if r.Changed == 0 {
		r.Edits = describeNodes(r.Edits, nil, c.Before.Running, c.After.Running)
		r.Edits = describeNodes(r.Edits, nil, c.Before.Ephemeral, c.After.Ephemeral)
	}
	reordered := reorderedLists(c.Before.Running, c.After.Running)
	reordered = append(reordered, reorderedLists(c.Before.Ephemeral, c.After.Ephemeral)...)
	for _, list := range reordered {
		r.Edits = append(r.Edits, "reorder "+list.String())
	}
	r.Edits = r.Edits[:min(len(r.Edits), maxDescribed)]
}

// describeNodes adds to lines the first of the entries and presence containers that come or go at or under p.
func describeNodes(lines []string, p tree.Path, was, now *tree.Node) []string {
	switch {
	case len(lines) >= maxDescribed:
		return lines
	case was == nil && now.IsEntryOrPresence():
		lines = append(lines, "create "+p.String())
	case now == nil && was.IsEntryOrPresence():
		lines = append(lines, "delete "+p.String())
	}
	for child := range tree.ChangedChildren(was, now) {
		at := p.Child(child.Schema)
		if child.Schema.Kind != schema.List {
			lines = describeNodes(lines, at, child.Old, child.New)
			continue
		}
		for entry := range tree.ChangedEntries(child.Old, child.New) {
			lines = describeNodes(lines, at.Entry(entry.Key), entry.Old, entry.New)
		}
	}
	return lines
}
