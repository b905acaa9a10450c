package schema

import "strings"

// This file finds a node's children by name.

// fewChildren is how many a scan finds sooner than a map does.
const fewChildren = 8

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

// ChildByPrefix is Child that also takes a module's own prefix for its name, as some devices write it.
func (n *Node) ChildByPrefix(name string) *Node {
	if child := n.Child(name); child != nil {
		return child
	}
	prefix, name := splitName(name)
	for _, child := range n.Children {
		if child.Name == name && child.Module.Prefix == prefix {
			return child
		}
	}
	return nil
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
	if len(n.Children) <= fewChildren {
		return n.scanFor(name)
	}
	byName := n.byName.Load()
	if byName == nil {
		index := make(map[string]*Node, len(n.Children))
		for _, child := range n.Children {
			if !child.Shadowed {
				index[child.Name] = child
			}
		}
		byName = &index
		n.byName.Store(byName)
	}
	return (*byName)[name]
}

// scanFor is bare for the loader, which asks each node too little for an index to pay.
func (n *Node) scanFor(name string) *Node {
	for _, child := range n.Children {
		if child.Name == name && !child.Shadowed {
			return child
		}
	}
	return nil
}

// Namesake returns the child that an expression means by a name which the prefix's module lacks, or nil.
//
// Published models often give a name no prefix, or their own, where it needs another
// module's. But one with an import's prefix is that module's and no other's,
// and so is one whose node a feature or a deviation has taken away.
func (e *Expr) Namesake(parent *Node, prefix, name string) *Node {
	if named := e.Resolve(prefix); named != nil && named != e.Resolve("") {
		return nil
	}
	if child := parent.bare(name); child != nil && !child.hasAbsentNamesake {
		return child
	}
	return nil
}

func (n *Node) adopt(child *Node) {
	child.Parent = n
	child.Pos = len(n.Children)
	n.Children = append(n.Children, child)
	if len(n.Children) > fewChildren {
		n.ownDetails() // for byName
	}
}

// shadow settles which of two siblings of the same name has the bare name, and returns that one.
func shadow(earlier, later *Node) *Node {
	later.Shadowed = later.claim() <= earlier.claim()
	earlier.Shadowed = !later.Shadowed
	if earlier.Shadowed {
		return later
	}
	return earlier
}

// claim ranks same-named siblings. On a tie the earlier one has the bare name.
func (n *Node) claim() (rank int) {
	if n.Module.IsOpenConfig() {
		rank += 2
	}
	if n.Module == n.Parent.Module {
		rank++
	}
	return rank
}

// IsOpenConfig reports whether the module is one of OpenConfig's own.
func (m *Module) IsOpenConfig() bool { return strings.HasPrefix(m.Name, "openconfig-") }
