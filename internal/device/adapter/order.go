package adapter

import (
	"slices"
	"strconv"
	"strings"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

const mask = "****"

// An order is a push, taken apart for a real device.
type order struct {
	removals []tree.Path
	writes   *tree.Node
	reorders []tree.Edit

	removed   *tree.Node  // what the removals take away
	writeOnly []tree.Edit // what its write-only leaves become
	secrets   []string    // the texts of the secret values among writes
	ordered   places      // the parents of the user-ordered lists that it adds to or reorders
}

// newOrder reads a push to a device whose last report is before.
func (d *Device) newOrder(p device.Push, before device.Report) (*order, error) {
	o := &order{}
	var merges []tree.Edit
	for _, ed := range p.Edits {
		switch ed.Op {
		case tree.Remove:
			o.removals = append(o.removals, ed.Path)
			if ed.Path.AtValue() && d.isWriteOnly(ed.Path) {
				o.writeOnly = append(o.writeOnly, tree.Edit{Path: ed.Path, Value: hidden})
			}
		case tree.Reorder:
			o.reorders = append(o.reorders, ed)
			o.ordered.addLeaf(ed.Path)
		default:
			merges = append(merges, ed)
		}
	}
	var err error
	if o.writes, err = tree.Apply(nil, merges...); err != nil {
		return nil, err
	}
	o.removed = before.Configured.Select(o.removals...)
	o.writes.Walk(nil, func(p tree.Path, leaf tree.Leaf) bool {
		s, writeOnly := p.Last().Schema, d.isWriteOnly(p)
		if writeOnly {
			o.writeOnly = append(o.writeOnly, tree.Edit{Path: slices.Clone(p), Value: leaf.Value})
		}
		if writeOnly || s.Secret {
			o.secrets = append(o.secrets, spellings(s, leaf.Value)...)
		}
		if s.IsKey() && s.Parent.UserOrdered && !before.Configured.Contains(p) {
			o.ordered.addLeaf(p.Parent().Parent().Child(s.Parent))
		}
		return true
	})
	return o, nil
}

func (d *Device) isWriteOnly(p tree.Path) bool {
	s := p.Last().Schema
	return !s.Identifies && (s.WriteOnly || tree.Covered(d.writeOnly, p))
}

// spellings returns the ways in which a device might quote v.
func spellings(s *schema.Node, v schema.Value) []string {
	var all []string
	for _, item := range v.Items() {
		json := strings.Trim(string(jsonwire.AppendValue(nil, s, item, jsonwire.Format{})), `[]"`)
		for _, text := range []string{item.String(), json} {
			quoted := strconv.Quote(text)
			all = append(all, text, quoted[1:len(quoted)-1])
		}
	}
	return slices.DeleteFunc(all, func(text string) bool { return text == "" })
}

// masked returns a device's words without the secrets that it was sent.
func (o *order) masked(text string) string {
	var pairs []string
	slices.SortFunc(o.secrets, func(a, b string) int { return len(b) - len(a) })
	for _, secret := range o.secrets {
		pairs = append(pairs, secret, mask)
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

// edits returns the operations that carry out o on a device that has configured.
func (o *order) edits(configured *tree.Node, subtrees bool) []tree.Edit {
	l := lowering{subtrees: subtrees}
	for _, p := range o.removals {
		l.edits = append(l.edits, tree.Edit{Op: tree.Remove, Path: p})
	}
	kept, writes := tree.Patch(configured, l.edits...), o.writes
	for _, ed := range o.reorders {
		kept, writes = l.reorder(ed, kept, writes)
	}
	l.node(nil, writes, kept)
	return l.edits
}

// A lowering splits data into the edits that most devices take: one for each
// leaf of what exists, and with subtrees, one for each entry that does not.
type lowering struct {
	subtrees bool
	edits    []tree.Edit
}

func (l *lowering) node(p tree.Path, data, existing *tree.Node) {
	if existing == nil && data.IsEntryOrPresence() && (l.subtrees || data.Schema().Presence && isShell(data)) {
		l.edits = append(l.edits, tree.Edit{Op: tree.Merge, Path: p, Node: data})
		return
	}
	for s, leaf := range data.Leaves() {
		// A key is in the path, and is sent only where nothing else would make the entry.
		if s.IsKey() && !isShell(data) || s.Identifies && existing.Has(s) && !data.HasOnlyKeys() {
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

// reorder has entries deleted and written again, from the first that is out of
// place, since gNMI cannot move one. Entries that others wrote keep their places.
// It takes and returns what stays on the device, and what is written to it.
func (l *lowering) reorder(ed tree.Edit, kept, writes *tree.Node) (_, _ *tree.Node) {
	list := tree.Overlay.Of(kept.Select(ed.Path), writes.Select(ed.Path)).At(ed.Path)
	have := list.Keys()
	want := arrange(list, ed.Order)
	for len(want) > 0 && want[0] == have[0] {
		want, have = want[1:], have[1:]
	}
	e := tree.NewEditor()
	for _, key := range want {
		p := ed.Path.Entry(key)
		if kept.Contains(p) {
			l.edits = append(l.edits, tree.Edit{Op: tree.Remove, Path: p})
			kept = e.Remove(kept, p)
		}
		writes = e.Graft(e.Remove(writes, p), p, list.Entry(key))
	}
	return kept, writes
}

// arrange returns the keys of list, with those that order names in that order among themselves.
func arrange(list *tree.Node, order []tree.Key) []tree.Key {
	order = slices.DeleteFunc(slices.Clone(order), func(key tree.Key) bool { return list.Entry(key) == nil })
	named := make(map[tree.Key]bool, len(order))
	for _, key := range order {
		named[key] = true
	}
	keys := list.Keys()
	for i, key := range keys {
		if named[key] {
			keys[i], order = order[0], order[1:]
		}
	}
	return keys
}
