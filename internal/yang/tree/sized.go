package tree

import "github.com/opstate/opstate/internal/yang/schema"

// NewSized is New with room for exactly so many leaves and children, for a
// decoder that knows them and wants no memory to spare.
func (e Editor) NewSized(s *schema.Node, leaves, children int) *Node {
	n := e.New(s)
	if leaves > 0 {
		n.leaves = make([]slot, 0, leaves)
	}
	if children > 0 {
		n.children = make([]*Node, 0, children)
	}
	return n
}

// Owns reports whether e has made or copied n, and so would change it in place.
func (e Editor) Owns(n *Node) bool { return n != nil && n.editor == e }

// Grow returns n with room for exactly that many more leaves and children.
func (e Editor) Grow(n *Node, leaves, children int) *Node {
	c := *n
	c.editor = e
	c.leaves = append(make([]slot, 0, len(n.leaves)+leaves), n.leaves...)
	c.children = append(make([]*Node, 0, len(n.children)+children), n.children...)
	return &c
}
