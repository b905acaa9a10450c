package tree

import (
	"slices"
	"sync/atomic"

	"github.com/opstate/opstate/internal/yang/schema"
)

// An Editor makes new versions of trees. It copies a node the first time it
// changes it and edits the copy in place from then on, so a batch of edits
// copies each node once. Once a result is shared or compared with a later one,
// go on with a new Editor.
//
// Its methods take a node and return the node to use in its place.
type Editor uint64

var editors atomic.Uint64

// NewEditor returns an Editor that owns nothing yet.
func NewEditor() Editor { return Editor(editors.Add(1)) }

// New returns an empty container or list entry.
func (e Editor) New(s *schema.Node) *Node { return &Node{schema: s, editor: e} }

// NewList returns an empty list.
func (e Editor) NewList(s *schema.Node) *Node { return &Node{schema: s, editor: e, nextRank: 1} }

// NewEntry returns an entry that holds its keys.
func (e Editor) NewEntry(s *schema.Node, key Key) *Node { return e.withKeys(e.New(s), key) }

// Empty returns the node at a step that has nothing but its keys, if any.
func (e Editor) Empty(step Step) *Node {
	if step.Keyed {
		return e.NewEntry(step.Schema, step.Key)
	}
	return e.New(step.Schema)
}

func (e Editor) withKeys(entry *Node, key Key) *Node {
	for i, s := range entry.schema.Keys {
		if !entry.Leaf(s).Exists() && entry.schema.Plain == nil {
			entry = e.SetLeaf(entry, s, Leaf{Value: keyValue(s, key.Text(i))})
		}
	}
	return entry
}

// keyValue returns the value that has just that text.
func keyValue(s *schema.Node, text string) schema.Value {
	v, err := s.ParseKey(text)
	if err != nil {
		return schema.Text(text) // a device may name an entry that its model forbids
	}
	if v.Kind.CanBeRespelt() {
		v.Str = text
	}
	return v
}

func (e Editor) own(n *Node) *Node {
	if n.editor == e {
		return n
	}
	c := *n
	c.editor = e
	c.leaves = slices.Clone(n.leaves)
	c.children = slices.Clone(n.children)
	return &c
}

// SetLeaf gives n's child s exactly this leaf, or removes it for the zero Leaf.
func (e Editor) SetLeaf(n *Node, s *schema.Node, leaf Leaf) *Node {
	i, found := n.findLeaf(s.Pos)
	packed := leaf.slot(s.Pos)
	if (found && n.leaves[i] == packed) || (!found && !leaf.Exists()) {
		return n
	}
	n = e.own(n)
	switch {
	case !leaf.Exists():
		n.leaves = slices.Delete(n.leaves, i, i+1)
	case found:
		n.leaves[i] = packed
	default:
		n.leaves = slices.Insert(n.leaves, i, packed)
	}
	return n
}

// SetValue is SetLeaf that counts versions: a value that n has already is left
// as it is, with its time.
func (e Editor) SetValue(n *Node, s *schema.Node, v schema.Value, time int64) *Node {
	old := n.Leaf(s)
	if s.Identical(old.Value, v) {
		return n
	}
	return e.SetLeaf(n, s, Leaf{v, time, old.Version + 1})
}

// SetChild gives n the container or list s, or removes it if child is nil or empty.
func (e Editor) SetChild(n *Node, s *schema.Node, child *Node) *Node {
	child = child.pruned()
	i, found := n.findChild(s.Pos)
	if (found && n.children[i] == child) || (!found && child == nil) {
		return n
	}
	n = e.own(n)
	switch {
	case child == nil:
		n.children = slices.Delete(n.children, i, i+1)
	case found:
		n.children[i] = child
	default:
		n.children = slices.Insert(n.children, i, child)
	}
	return n
}

// SetEntry gives a list an entry, or removes it for nil. A new entry goes last.
func (e Editor) SetEntry(list *Node, key Key, entry *Node) *Node {
	old := list.entries.find(key)
	if old != nil {
		return e.place(list, old, key, entry, old.rank)
	}
	return e.place(list, nil, key, entry, list.nextRank)
}

// place puts entry where old, which may be nil, was.
func (e Editor) place(list *Node, old *treap, key Key, entry *Node, rank uint64) *Node {
	if !list.schema.UserOrdered {
		rank = 0
	}
	if (old == nil && entry == nil) || (old != nil && old.entry == entry && old.rank == rank) {
		return list
	}
	list = e.own(list)
	if old == nil {
		list.entries = e.insert(list.entries, e.newTreap(key, entry, rank))
	} else {
		list.entries = e.change(list.entries, key, entry, rank)
	}
	list.nextRank = max(list.nextRank, rank+1)
	return list
}

// Reorder puts the entries that order names first, in that order.
func (e Editor) Reorder(list *Node, order []Key) *Node {
	have := list.Keys()
	want := make([]Key, 0, len(have))
	seen := make(map[Key]bool, len(have))
	for _, key := range slices.Concat(order, have) {
		if !seen[key] && list.Entry(key) != nil {
			seen[key] = true
			want = append(want, key)
		}
	}
	if slices.Equal(have, want) {
		return list
	}
	for rank, key := range want {
		t := list.entries.find(key)
		list = e.place(list, t, key, t.entry, uint64(rank))
	}
	return list
}

// Update replaces the node at p with what change makes of it; change gets nil
// for an absent node and returns nil to remove one. Missing ancestors are
// created, entries with their keys.
func (e Editor) Update(root *Node, p Path, change func(*Node) *Node) *Node {
	return e.update(root, p, false, change).pruned()
}

// update is Update that, for intent, also keeps what YANG implies: entries
// name themselves in their config container, and a case ousts its rivals.
func (e Editor) update(n *Node, p Path, intent bool, change func(*Node) *Node) *Node {
	if len(p) == 0 {
		return change(n)
	}
	step := p[0]
	child := n.Child(step.Schema)
	if step.Keyed {
		child = e.updateEntry(child, p, intent, change)
	} else {
		child = e.update(child, p[1:], intent, change).pruned()
	}
	if n == nil {
		if child == nil {
			return nil
		}
		n = e.New(step.Schema.Parent)
	}
	if intent && child != nil {
		n = e.DropRivals(n, step.Schema)
	}
	return e.SetChild(n, step.Schema, child)
}

func (e Editor) updateEntry(list *Node, p Path, intent bool, change func(*Node) *Node) *Node {
	step := p[0]
	old := list.Entry(step.Key)
	entry := e.update(old, p[1:], intent, change)
	if entry != nil {
		entry = e.withKeys(entry, step.Key)
		if intent {
			entry = e.WithKeySources(entry)
		}
	}
	if entry == old {
		return list
	}
	if list == nil {
		list = e.NewList(step.Schema)
	}
	return e.SetEntry(list, step.Key, entry).pruned()
}

// Put sets the leaf at p as SetValue does, or removes it for the zero Value.
func (e Editor) Put(root *Node, p Path, v schema.Value, time int64) *Node {
	s := p.Last().Schema
	return e.Update(root, p.Parent(), func(n *Node) *Node {
		if n == nil {
			if !v.Exists() {
				return nil
			}
			n = e.New(s.Parent)
		}
		return e.SetValue(n, s, v, time)
	})
}

// Graft makes n the container, list or entry at p; nil removes it.
func (e Editor) Graft(root *Node, p Path, n *Node) *Node {
	return e.Update(root, p, func(*Node) *Node { return n })
}

// Remove removes whatever is at p.
func (e Editor) Remove(root *Node, p Path) *Node {
	if p.AtValue() {
		return e.Put(root, p, schema.Value{}, 0)
	}
	return e.Graft(root, p, nil)
}
