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
type Node struct {
	Name     string
	Module   *Module // nil on the root
	Kind     Kind
	Parent   *Node   // nil on the root
	Children []*Node // in schema order
	Pos      int     // the index in Parent.Children

	Config      bool
	Presence    bool
	UserOrdered bool
	Atomic      bool // always sent whole: oc-ext:telemetry-atomic
	Shadowed    bool // a sibling from another module has the bare name

	Keys []*Node // of a list, in key order; none on a keyless one
	// KeySource is, on a key, the leaf of the entry's config container that it refers to.
	KeySource *Node
	// Identifies is set on keys and key sources, which only say which entry this is.
	Identifies bool

	Type    *Type
	Default Value // of a leaf, or all the defaults of a leaf-list
	Case    *Case // the innermost case around the node, below Parent

	// Mirror is, on config/X, the state/X beside it; MirrorOf is the way back.
	Mirror, MirrorOf *Node
	// Related holds the nodes tied to this one by related-state or related-config.
	Related []*Relation

	Secret    bool // masked in events, diffs, the log and reads by the read role
	WriteOnly bool // a device does not give it back as written

	// What the node or anything beneath it is, so that walks can skip subtrees.
	HasSecret, HasMirror, HasStateDefault, HasChoice, HasOrderedList bool

	// Self is, on a presence container, a leaf that is in no model and stands
	// for the container's existence. Its Pos is len(Children).
	Self *Node

	// Plain is, in the tree of ConfigState, the node that this one stands for.
	// Of the cfg-* leaves, only the cfg-intended of a leaf has it.
	Plain *Node

	Constraints

	byName map[string]*Node // the children that are not shadowed, if there are many
	schema *Schema          // on the root

	concealed atomic.Bool // the one thing that may change after the load; see Conceal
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

// Child returns the child called "name" or "module:name", or nil.
func (n *Node) Child(name string) *Node {
	if child := n.bare(name); child != nil {
		return child
	}
	module, name, _ := strings.Cut(name, ":")
	if child := n.bare(name); child == nil || child.Module.Name == module {
		return child
	}
	return n.ChildIn(n.Schema().ModuleByName(module), name)
}

// ChildIn returns the child that has the name in that module, or nil.
func (n *Node) ChildIn(module *Module, name string) *Node {
	for _, child := range n.Children {
		if child.Module == module && child.Name == name {
			return child
		}
	}
	return nil
}

func (n *Node) bare(name string) *Node {
	if n.byName != nil {
		return n.byName[name]
	}
	return bareIn(n.Children, name)
}

func bareIn(nodes []*Node, name string) *Node {
	for _, n := range nodes {
		if n.Name == name && !n.Shadowed {
			return n
		}
	}
	return nil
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
	return a == b || (n.Kind == LeafList && !n.UserOrdered && sameItems(a, b))
}

// FirstKeySource returns a leaf that names an entry of the list in its config container, or nil.
func (n *Node) FirstKeySource() *Node {
	for _, key := range n.Keys {
		if key.KeySource != nil {
			return key.KeySource
		}
	}
	return nil
}
