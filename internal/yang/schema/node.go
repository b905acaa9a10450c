package schema

import (
	"strings"
	"sync/atomic"
)

// Kind is the kind of a data node. Choices and cases are not nodes: their
// members are children of the enclosing node and point to their Case.
type Kind uint8

// The kinds of data node. The root is a Container.
const (
	Container Kind = iota
	List
	Leaf
	LeafList
	Anydata // and anyxml: one opaque JSON value
)

// Node is a data node of a compiled schema. It never changes once loaded.
//
// A vendor's schema has a million, so what few of them need is apart, in Details.
type Node struct {
	Name     string
	Module   *Module // nil on the root
	Parent   *Node   // nil on the root
	Children []*Node // in schema order
	Pos      int     // the index in Parent.Children
	Type     *Type
	*Details

	Kind        Kind
	Config      bool
	Presence    bool
	UserOrdered bool
	Atomic      bool // always sent whole: oc-ext:telemetry-atomic
	Shadowed    bool // a sibling from another module has the bare name
	// Identifies is set on keys and key sources, which only say which entry this is.
	Identifies bool

	Secret    bool // masked in events, diffs, the log and reads by the read role
	WriteOnly bool // a device does not give it back as written

	// What the node or anything beneath it is, so that walks can skip subtrees.
	HasSecret, HasMirror, HasStateDefault, HasChoice, HasLeafList, HasOrderedList bool

	// hasAbsentNamesake says that a feature or a deviation has taken away a sibling of the same name.
	hasAbsentNamesake bool
}

// Details are the rest of a Node. The nodes that have none share one.
type Details struct {
	Keys []*Node // of a list, in key order; none on a keyless one
	// KeySource is, on a key, the leaf of the entry's config container that it refers to.
	KeySource *Node

	Default Value // of a leaf, or all the defaults of a leaf-list
	Case    *Case // the innermost case around the node, below Parent

	// Mirror is, on config/X, the state/X beside it; MirrorOf is the way back.
	Mirror, MirrorOf *Node

	// Self is, on a presence container, a leaf that is in no model and stands
	// for the container's existence. Its Pos is len(Children).
	Self *Node

	// Plain is, in the tree of ConfigState, the node that this one stands for.
	// Of the cfg-* leaves, only the cfg-intended of a leaf has it.
	Plain *Node

	*Constraints

	// byName has the children that are not shadowed, if there are many, from the first search for one.
	byName atomic.Pointer[map[string]*Node]
	schema *Schema // on the root
}

var (
	noConstraints = &Constraints{}
	noDetails     = &Details{Constraints: noConstraints}
)

// ownDetails returns n's Details for writing.
func (n *Node) ownDetails() *Details {
	if n.Details == noDetails {
		n.Details = &Details{Constraints: noConstraints}
	}
	return n.Details
}

// ownConstraints returns n's Constraints for writing.
func (n *Node) ownConstraints() *Constraints {
	if n.Constraints == noConstraints {
		n.ownDetails().Constraints = &Constraints{}
	}
	return n.Constraints
}

// Placeholder returns a leaf that is in no model, for a position in a container that no child has.
func Placeholder(pos int) *Node {
	return &Node{Kind: Leaf, Pos: pos, Type: emptyType, Details: noDetails}
}

// Choice is a set of cases of which data holds at most one.
type Choice struct {
	Name      string
	Cases     []*Case
	Default   *Case
	Mandatory bool
	Config    bool
	Case      *Case // the case that this choice is nested in
	// Whens all have to hold for the choice to apply. Their context is the enclosing node.
	Whens []*When
}

// Case is one branch of a Choice.
type Case struct {
	Name   string
	Choice *Choice
	Whens  []*When // as a Choice's, which they include
}

// Find follows a path of child names such as "config/mtu", and returns nil
// where it leads nowhere.
func (n *Node) Find(path string) *Node {
	for name := range strings.SplitSeq(strings.TrimPrefix(path, "/"), "/") {
		if n = n.Child(name); n == nil {
			break
		}
	}
	return n
}

// At returns the child, or Self, whose Pos is pos.
func (n *Node) At(pos int) *Node {
	if pos == len(n.Children) {
		return n.Self
	}
	return n.Children[pos]
}

// HoldsValue reports whether the node's data is a Value and not a subtree.
func (n *Node) HoldsValue() bool { return n.Kind >= Leaf }

// IsKey reports whether the node is a key of its list.
func (n *Node) IsKey() bool { return n.Identifies && n.Parent.Kind == List }

// PathName returns the shortest name that Parent.Child resolves to n.
func (n *Node) PathName() string {
	if n.Shadowed {
		return n.Module.Name + ":" + n.Name
	}
	return n.Name
}

// String returns the node's path in the schema, such as /system/config/hostname.
func (n *Node) String() string {
	if n.Parent == nil {
		return "/"
	}
	return strings.TrimSuffix(n.Parent.String(), "/") + "/" + n.PathName()
}

// Schema returns the schema that the node is part of.
func (n *Node) Schema() *Schema {
	for n.Parent != nil {
		n = n.Parent
	}
	return n.schema
}

// Excludes reports whether n and its sibling lie in different cases of one choice.
func (n *Node) Excludes(sibling *Node) bool {
	for a := n.Case; a != nil; a = a.Choice.Case {
		for b := sibling.Case; b != nil; b = b.Choice.Case {
			if a.Choice == b.Choice {
				return a != b
			}
		}
	}
	return false
}

// Same reports whether two values of this node mean the same: the order of a
// leaf-list counts only where the user gives it.
func (n *Node) Same(a, b Value) bool {
	return a == b || (n.Kind == LeafList && !n.UserOrdered && sameItems(a, b)) || (n.Kind == Anydata && sameAnydata(a, b))
}

// Identical is Same that also minds the XML of anydata, which no device gives back. It is the test of whether an edit alters a value.
func (n *Node) Identical(a, b Value) bool { return a == b || (n.Kind != Anydata && n.Same(a, b)) }

// FirstKeySource returns a leaf that names an entry of the list in its config container, or nil.
func (n *Node) FirstKeySource() *Node {
	for _, key := range n.Keys {
		if key.KeySource != nil {
			return key.KeySource
		}
	}
	return nil
}
