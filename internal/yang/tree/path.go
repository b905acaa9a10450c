package tree

import (
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/yang/schema"
)

// Step is one element of a Path. On a list it names one entry if Keyed, and
// otherwise the whole list.
type Step struct {
	Schema *schema.Node
	Key    Key
	Keyed  bool
}

// Path leads from the root, which is the empty Path. As a pattern it may also
// have AnyKey in keys, and lists without keys before its end.
//
// A Path that is passed to a callback is valid only during the call.
type Path []Step

// Child returns a new path to p's child s.
func (p Path) Child(s *schema.Node) Path { return append(slices.Clip(p), Step{Schema: s}) }

// Entry returns a new path to an entry of the list at p.
func (p Path) Entry(key Key) Path {
	return append(slices.Clip(p.Parent()), Step{p.Last().Schema, key, true})
}

// Parent returns p without its last step.
func (p Path) Parent() Path { return p[:len(p)-1] }

// Last returns the last step.
func (p Path) Last() Step { return p[len(p)-1] }

// AtValue reports whether p leads to a leaf, leaf-list or anydata node.
func (p Path) AtValue() bool { return len(p) > 0 && p.Last().Schema.HoldsValue() }

// Wild reports whether p is a pattern that can match more than one node.
func (p Path) Wild() bool {
	for i, step := range p {
		if step.Key.Wild() || (step.Schema.Kind == schema.List && !step.Keyed && i < len(p)-1) {
			return true
		}
	}
	return false
}

// Covers reports whether other is at or under something that the pattern p matches.
func (p Path) Covers(other Path) bool {
	if len(p) > len(other) {
		return false
	}
	for i, step := range p {
		if step.Schema != other[i].Schema || (step.Keyed && (!other[i].Keyed || !step.Key.Matches(other[i].Key))) {
			return false
		}
	}
	return true
}

// Covered reports whether any of the patterns covers p.
func Covered(patterns []Path, p Path) bool {
	return slices.ContainsFunc(patterns, func(pattern Path) bool { return pattern.Covers(p) })
}

var keyEscaper = strings.NewReplacer(`\`, `\\`, `]`, `\]`, "\n", `\n`, "\r", `\r`, AnyKey, "*")

// String returns p in gNMI's string form, with keys sorted by name.
func (p Path) String() string {
	if len(p) == 0 {
		return "/"
	}
	b := make([]byte, 0, 128)
	for _, step := range p {
		b = append(append(b, '/'), step.Schema.PathName()...)
		if !step.Keyed {
			continue
		}
		keys := make([]string, 0, 4)
		for i, s := range step.Schema.Keys {
			keys = append(keys, "["+s.Name+"="+keyEscaper.Replace(step.Key.Text(i))+"]")
		}
		slices.Sort(keys)
		for _, key := range keys {
			b = append(b, key...)
		}
	}
	return string(b)
}

// At returns the container, list or entry at p.
func (n *Node) At(p Path) *Node {
	for _, step := range p {
		if n = n.Child(step.Schema); step.Keyed {
			n = n.Entry(step.Key)
		}
	}
	return n
}

// LeafAt returns the leaf at p.
func (n *Node) LeafAt(p Path) Leaf { return n.At(p.Parent()).Leaf(p.Last().Schema) }

// Contains reports whether anything is at p.
func (n *Node) Contains(p Path) bool {
	if p.AtValue() {
		return n.LeafAt(p).Exists()
	}
	return n.At(p) != nil
}

// Match visits, in order, each path with data that the pattern matches.
// For a leaf, visit gets a nil node; for anything else, a zero leaf.
func (n *Node) Match(pattern Path, visit func(Path, *Node, Leaf)) {
	n.match(make(Path, 0, len(pattern)), pattern, visit)
}

func (n *Node) match(at, rest Path, visit func(Path, *Node, Leaf)) {
	if n == nil {
		return
	}
	if len(rest) == 0 {
		visit(at, n, Leaf{})
		return
	}
	step := rest[0]
	switch {
	case step.Schema.HoldsValue():
		if leaf := n.Leaf(step.Schema); leaf.Exists() {
			visit(append(at, step), nil, leaf)
		}
	case step.Keyed && !step.Key.Wild():
		n.Child(step.Schema).Entry(step.Key).match(append(at, step), rest[1:], visit)
	case step.Keyed || (step.Schema.Kind == schema.List && len(rest) > 1):
		for key, entry := range n.Child(step.Schema).Entries() {
			if !step.Keyed || step.Key.Matches(key) {
				entry.match(append(at, Step{step.Schema, key, true}), rest[1:], visit)
			}
		}
	default:
		n.Child(step.Schema).match(append(at, step), rest[1:], visit)
	}
}

// Select returns the part of n at and under the patterns, with its ancestors.
func (n *Node) Select(patterns ...Path) *Node {
	var out *Node
	e := NewEditor()
	for _, pattern := range patterns {
		n.Match(pattern, func(p Path, found *Node, leaf Leaf) {
			if found == nil {
				out = e.Put(out, p, leaf.Value, leaf.Time)
			} else {
				out = e.Graft(out, p, found)
			}
			out = e.withKeyNodes(out, n, p)
		})
	}
	return out
}

// withKeyNodes gives the entries along p the keys that they have in from, where
// that is a with-config-state tree, whose keys are nodes and not leaves.
func (e Editor) withKeyNodes(root, from *Node, p Path) *Node {
	for i, step := range p {
		if step.Keyed && step.Schema.Plain != nil {
			for _, key := range step.Schema.Keys {
				at := p[:i+1].Child(step.Schema.Children[key.Pos])
				root = e.Graft(root, at, from.At(at))
			}
		}
	}
	return root
}

// Walk visits, in order, every leaf at or under n, which is at p, until visit returns false.
func (n *Node) Walk(p Path, visit func(Path, Leaf) bool) bool {
	return n == nil || n.walk(append(make(Path, 0, len(p)+usualDepth), p...), visit)
}

// usualDepth is room for most paths, so that a walk extends one in place.
const usualDepth = 8

func (n *Node) walk(p Path, visit func(Path, Leaf) bool) bool {
	for s, leaf := range n.Leaves() {
		if !visit(append(p, Step{Schema: s}), leaf) {
			return false
		}
	}
	for child := range n.Children() {
		if !child.walk(append(p, Step{Schema: child.schema}), visit) {
			return false
		}
	}
	if n.IsList() {
		for key, entry := range n.Entries() {
			if !entry.walk(append(p.Parent(), Step{n.schema, key, true}), visit) {
				return false
			}
		}
	}
	return true
}
