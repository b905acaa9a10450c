package tree

import "github.com/opstate/opstate/internal/yang/schema"

// merge returns old with data added.
func (e Editor) merge(old, data *Node) *Node {
	if old == nil || data == nil {
		return e.replace(old, firstOf(old, data))
	}
	if data.IsList() {
		return e.Revise(data.schema, old, nil, data, func(c NodeChange, entry *Node) *Node { return e.merge(entry, c.New) })
	}
	// Rivals go first, so that data with two cases of its own stays invalid.
	for s := range data.Leaves() {
		old = e.DropRivals(old, s)
	}
	for _, child := range data.children {
		old = e.DropRivals(old, child.schema)
	}
	for s, leaf := range data.Leaves() {
		if s.Kind == schema.LeafList {
			leaf.Value = mergeItems(old.Leaf(s).Value, leaf.Value)
		}
		old = e.SetValue(old, s, leaf.Value, leaf.Time)
	}
	for _, child := range data.children {
		old = e.SetChild(old, child.schema, e.merge(old.Child(child.schema), child))
	}
	return old
}

// MergesTo reports that adding data to old gives want, down to the versions of
// the leaves that old has. It is sure only of a yes.
func MergesTo(old, data, want *Node) bool {
	switch {
	case data == nil:
		return old == want
	case old == nil && data == want:
		return true
	case want == nil || (want.IsList() && want.schema.UserOrdered) || !leavesMergeTo(old.slots(), data.leaves, want.leaves):
		return false
	}
	parts := len(data.children) + data.Len()
	for c := range ChangedChildren(old, want) {
		if parts--; !MergesTo(c.Old, data.Child(c.Schema), c.New) {
			return false
		}
	}
	return zipPair(old.top(), want.entries, func(key Key, from, to *treap) bool {
		if from.node() == to.node() {
			return true
		}
		parts--
		return MergesTo(from.node(), data.Entry(key), to.node())
	}) && parts == 0
}

func leavesMergeTo(old, data, want []slot) bool {
	for i := range want {
		w := &want[i]
		pos := int(want[i].pos)
		if firstSlot(old) < pos || firstSlot(data) < pos {
			return false
		}
		had := takeSlot(&old, pos)
		given := takeSlot(&data, pos)
		switch {
		case given == nil || (had != nil && had.leaf().Value == given.leaf().Value):
			if had == nil || *had != *w {
				return false
			}
		case given.leaf().Value != w.leaf().Value || (had != nil && had.version+1 != w.version):
			return false
		}
	}
	return len(old)+len(data) == 0
}

// replace returns a tree equal to data that shares with old what they have in common.
func (e Editor) replace(old, data *Node) *Node {
	switch {
	case data == nil || old == data:
		return data
	case old == nil:
		return e.adopt(data)
	case data.IsList():
		return e.replaceList(old, data)
	}
	data = e.WithKeySources(data)
	// The loops read what out was, since out may be edited in place.
	was := old
	out := old
	if old.editor == e {
		was = NewEditor().own(old)
	}
	for c := range ChangedLeaves(was, data) {
		out = e.SetValue(out, c.Schema, c.New.Value, c.New.Time)
	}
	for c := range ChangedChildren(was, data) {
		out = e.SetChild(out, c.Schema, e.replace(c.Old, c.New))
	}
	return out
}

func (e Editor) replaceList(old, data *Node) *Node {
	old = e.Revise(data.schema, old, old, data, func(c NodeChange, _ *Node) *Node { return e.replace(c.Old, c.New) })
	if data.schema.UserOrdered {
		old = e.Reorder(old, data.Keys())
	}
	return old
}

// adopt returns data with the key sources that its entries lack.
func (e Editor) adopt(data *Node) *Node {
	out := e.WithKeySources(data)
	data.entries.walk(func(t *treap) bool {
		if entry := e.adopt(t.entry); entry != t.entry {
			out = e.SetEntry(out, t.key, entry)
		}
		return true
	})
	for child := range out.Children() {
		out = e.SetChild(out, child.schema, e.adopt(child))
	}
	return out
}

// WithKeySources copies an entry's keys to the config leaves that they refer to.
func (e Editor) WithKeySources(entry *Node) *Node {
	for _, key := range entry.schema.Keys {
		source := key.KeySource
		v := entry.Leaf(key).Value
		if source == nil || !v.Exists() {
			continue
		}
		config := entry.Child(source.Parent)
		if config.Leaf(source).Exists() {
			continue
		}
		if config == nil {
			config = e.New(source.Parent)
		}
		entry = e.SetChild(entry, source.Parent, e.SetValue(config, source, v, 0))
	}
	return entry
}

// DropRivals removes n's children that lie in another case than s.
func (e Editor) DropRivals(n *Node, s *schema.Node) *Node {
	if s.Case == nil {
		return n
	}
	for _, sibling := range n.schema.Children {
		switch {
		case !s.Excludes(sibling):
		case sibling.HoldsValue():
			n = e.SetLeaf(n, sibling, Leaf{})
		default:
			n = e.SetChild(n, sibling, nil)
		}
	}
	return n
}

func mergeItems(old, more schema.Value) schema.Value {
	items := old.Items()
	had := setOf(items)
	for _, v := range more.Items() {
		if !had[v] {
			items = append(items, v)
		}
	}
	return schema.Pack(items)
}

func firstOf(nodes ...*Node) *Node {
	for _, n := range nodes {
		if n != nil {
			return n
		}
	}
	return nil
}
