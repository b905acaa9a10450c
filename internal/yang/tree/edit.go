package tree

import (
	"slices"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
)

// Op is what an Edit does.
type Op uint8

// The operations. Those that remove accept a pattern for a path.
const (
	Merge       Op = iota // add to what is there; a leaf-list gains the values it lacks
	Replace               // make it equal
	Remove                // remove it, if it is there
	Create                // as Replace, or Merge on a leaf-list, but it must not be there
	Delete                // as Remove, but it must be there
	Reorder               // put a user-ordered list's entries in Order
	Move                  // only follow Insert; it must be there
	RemoveItems           // remove the given values from a leaf-list
	DeleteItems           // as RemoveItems, but they must be there
)

// Edit is one operation on a tree. It carries Value if its path leads to a
// value, and otherwise Node: the container, list or entry at Path.
type Edit struct {
	Op     Op
	Path   Path
	Value  schema.Value
	Node   *Node
	Order  []Key
	Insert Insert // for a user-ordered entry, or values of a user-ordered leaf-list
}

// Insert says where an entry or a leaf-list's values go.
type Insert struct {
	Where Where
	Point Key // the entry, or the value's canonical text, for Before and After
}

// Where is a place in a user-ordered list.
type Where uint8

// The places. InPlace leaves what exists where it is, and puts what is new last.
const (
	InPlace Where = iota
	First
	Last
	Before
	After
)

// Writes reports whether the edit carries data to write.
func (ed Edit) Writes() bool { return ed.Op == Merge || ed.Op == Replace || ed.Op == Create }

// Apply returns root after a client's edits, in order. It keeps what YANG
// implies: entries get their keys and the config leaves that those refer to,
// and writing one case of a choice removes the others. What an edit leaves as
// it was stays shared with root.
func Apply(root *Node, edits ...Edit) (*Node, error) {
	e := NewEditor()
	for _, ed := range edits {
		var err *fault.Error
		if root, err = e.apply(root, ed); err != nil {
			return nil, err.At(ed.Path.String())
		}
	}
	return root, nil
}

// Patch returns root after the edits of a Diff, taken literally.
func Patch(root *Node, edits ...Edit) *Node {
	e := NewEditor()
	for _, ed := range edits {
		root = e.Patch(root, ed)
	}
	return root
}

// Patch returns root after one edit of a Diff, taken literally.
func (e Editor) Patch(root *Node, ed Edit) *Node {
	switch {
	case ed.Op == Reorder:
		return e.Update(root, ed.Path, func(list *Node) *Node { return e.Reorder(list, ed.Order) })
	case ed.Path.AtValue():
		return e.Put(root, ed.Path, ed.Value, 0)
	default:
		return e.Graft(root, ed.Path, ed.Node)
	}
}

func (e Editor) apply(root *Node, ed Edit) (*Node, *fault.Error) {
	if ed.Op == Remove || ed.Op == Delete {
		return e.removeMatches(root, ed)
	}
	if ed.Path.Wild() {
		return nil, fault.New(fault.Invalid, "a write needs one node").WithFix("give every key of every list in the path")
	}
	if ed.Insert.Where != InPlace && (len(ed.Path) == 0 || !ed.Path.Last().Schema.UserOrdered) {
		return nil, fault.New(fault.Invalid, "only what is ordered by the user can be inserted or moved")
	}
	if ed.Path.AtValue() {
		return e.applyToValue(root, ed)
	}
	switch exists := root.Contains(ed.Path); {
	case ed.Op == Create && exists:
		return nil, errExists()
	case ed.Op == Move && !exists:
		return nil, errMissing()
	}
	if err := checkIdentity(ed); err != nil {
		return nil, err
	}
	root = e.update(root, ed.Path, true, func(old *Node) *Node {
		switch ed.Op {
		case Reorder:
			return e.Reorder(old, ed.Order)
		case Move:
			return old
		case Merge:
			return e.merge(old, ed.Node)
		default:
			return e.replace(old, ed.Node)
		}
	}).pruned()
	if ed.Insert.Where == InPlace {
		return root, nil
	}
	last := ed.Path.Last()
	at := ed.Path.Parent().Child(last.Schema)
	order, err := insert(root.At(at).Keys(), []Key{last.Key}, ed.Insert, func(k Key) Key { return k })
	return e.Update(root, at, func(list *Node) *Node { return e.Reorder(list, order) }), err
}

func errExists() *fault.Error {
	return fault.New(fault.DataExists, "it exists already").WithFix("merge or replace it instead")
}

func errMissing() *fault.Error { return fault.New(fault.DataMissing, "it does not exist") }

func (e Editor) removeMatches(root *Node, ed Edit) (*Node, *fault.Error) {
	if ed.Path.AtValue() && ed.Path.Last().Schema.Identifies {
		return nil, fault.New(fault.Invalid, "a key cannot be deleted alone").WithFix("delete its list entry")
	}
	var found []Path
	root.Match(ed.Path, func(p Path, _ *Node, _ Leaf) { found = append(found, slices.Clone(p)) })
	if len(found) == 0 && ed.Op == Delete {
		return nil, errMissing()
	}
	for _, p := range found {
		if p.AtValue() {
			root = e.Remove(root, p)
		} else {
			root = e.update(root, p, true, func(*Node) *Node { return nil }).pruned()
		}
	}
	return root, nil
}

// checkIdentity refuses data that gives an entry another key than its path does.
func checkIdentity(ed Edit) *fault.Error {
	for i, step := range ed.Path {
		if !step.Keyed || len(ed.Path)-i > 3 {
			continue
		}
		for k, key := range step.Schema.Keys {
			for _, s := range [...]*schema.Node{key, key.KeySource} {
				if v := ed.valueOf(s); v.Exists() && v.String() != step.Key.Text(k) {
					return fault.New(fault.Invalid, "%s is %q in the value but %q in the path", key.Name, v, step.Key.Text(k)).
						WithFix("make them agree")
				}
			}
		}
	}
	return nil
}

// valueOf returns what the edit writes to s, if it is aimed at s or at most two levels above.
func (ed Edit) valueOf(s *schema.Node) schema.Value {
	switch at := ed.Path.Last().Schema; {
	case s == nil:
	case at == s:
		return ed.Value
	case at == s.Parent:
		return ed.Node.Leaf(s).Value
	case at == s.Parent.Parent:
		return ed.Node.Child(s.Parent).Leaf(s).Value
	}
	return schema.Value{}
}

func (e Editor) applyToValue(root *Node, ed Edit) (*Node, *fault.Error) {
	s := ed.Path.Last().Schema
	old := root.LeafAt(ed.Path).Value
	v := ed.Value
	err := checkIdentity(ed)
	switch {
	case s.Kind == schema.LeafList && ed.Op != Replace:
		v, err = editItems(old, ed)
	case ed.Op == Create && old.Exists():
		err = errExists()
	}
	if err != nil || !v.Exists() {
		return e.Remove(root, ed.Path), err
	}
	return e.update(root, ed.Path.Parent(), true, func(n *Node) *Node {
		if n == nil {
			n = e.New(s.Parent)
		}
		return e.SetValue(e.DropRivals(n, s), s, v, 0)
	}), nil
}

func editItems(old schema.Value, ed Edit) (schema.Value, *fault.Error) {
	items := old.Items()
	given := ed.Value.Items()
	had := setOf(items)
	for _, v := range given {
		if ed.Op == Create && had[v] {
			return old, errExists()
		}
		if (ed.Op == DeleteItems || ed.Op == Move) && !had[v] {
			return old, errMissing()
		}
	}
	if ed.Op == RemoveItems || ed.Op == DeleteItems {
		drop := setOf(given)
		return schema.Pack(slices.DeleteFunc(items, func(v schema.Value) bool { return drop[v] })), nil
	}
	if ed.Insert.Where == InPlace {
		return mergeItems(old, ed.Value), nil
	}
	items, err := insert(items, given, ed.Insert, func(v schema.Value) Key { return Key(v.String()) })
	return schema.Pack(items), err
}

// insert returns all with moved at the place that in gives.
func insert[T comparable](all, moved []T, in Insert, key func(T) Key) ([]T, *fault.Error) {
	drop := setOf(moved)
	all = slices.DeleteFunc(all, func(v T) bool { return drop[v] })
	at := 0
	switch in.Where {
	case Last:
		at = len(all)
	case Before, After:
		if at = slices.IndexFunc(all, func(v T) bool { return key(v) == in.Point }); at < 0 {
			return nil, &fault.Error{
				Code: fault.Invalid, Tag: "bad-attribute", AppTag: "missing-instance",
				Problem: "the point to insert it at does not exist", Fix: "name another entry of the same list",
			}
		}
		if in.Where == After {
			at++
		}
	}
	return slices.Insert(all, at, moved...), nil
}

func setOf[T comparable](all []T) map[T]bool {
	set := make(map[T]bool, len(all))
	for _, v := range all {
		set[v] = true
	}
	return set
}
