package adapter

import (
	"slices"

	"github.com/opstate/opstate/internal/yang/tree"
)

// holdings is what a device has said, sorted by what it means.
type holdings struct {
	config  *tree.Node // config true nodes
	mirrors *tree.Node // the value of each state/X, at config/X
	state   *tree.Node // the other config false nodes
}

func (h holdings) sameConfiguration(other holdings) bool {
	return h.config == other.config && h.mirrors == other.mirrors
}

func (h holdings) hasNothingAt(patterns []tree.Path) bool {
	isEmpty := true
	for _, root := range [...]*tree.Node{h.config, h.mirrors, h.state} {
		for _, pattern := range patterns {
			root.Match(pattern, func(tree.Path, *tree.Node, tree.Leaf) { isEmpty = false })
		}
	}
	return isEmpty
}

// mirrorPath returns where the mirrors at or under the device's path p are kept, if it has any.
func mirrorPath(p tree.Path) (tree.Path, bool) {
	if len(p) == 0 {
		return p, true
	}
	s := p.Last().Schema
	if s.MirrorOf != nil {
		return p.Parent().Parent().Child(s.MirrorOf.Parent).Child(s.MirrorOf), true
	}
	for _, child := range s.Children {
		if child.MirrorOf != nil {
			return p.Parent().Child(child.MirrorOf.Parent), true
		}
	}
	_, isConfigSide := statePath(p)
	return p, s.HasMirror && !isConfigSide
}

// statePath returns the state container or leaf that mirrors p, if p is a config container or leaf.
func statePath(p tree.Path) (tree.Path, bool) {
	s := p.Last().Schema
	if s.Mirror != nil {
		return p.Parent().Parent().Child(s.Mirror.Parent).Child(s.Mirror), true
	}
	for _, child := range s.Children {
		if child.Mirror != nil {
			return p.Parent().Child(child.Mirror.Parent), true
		}
	}
	return p, false
}

// removeConfig takes away the configuration that a device's delete of the pattern does.
func (h *holdings) removeConfig(e tree.Editor, pattern tree.Path) {
	if isAtKey(pattern) {
		// An entry cannot stay without its key.
		pattern = pattern.Parent()
	}
	h.config = removeAll(e, h.config, pattern, isConfigShell)
}

// removeState is the same for the mirrors and the state.
func (h *holdings) removeState(e tree.Editor, pattern tree.Path) {
	if isAtKey(pattern) {
		if pattern.Last().Schema.Config {
			// The mirrors and the state of a configured entry get deletes of their own.
			return
		}
		pattern = pattern.Parent()
	}
	h.state = removeAll(e, h.state, pattern, isShell)
	if p, ok := mirrorPath(pattern); ok {
		h.mirrors = removeAll(e, h.mirrors, p, isShell)
	}
}

func isAtKey(p tree.Path) bool { return p.AtValue() && p.Last().Schema.IsKey() }

// A shellTest says whether a node is there only for the sake of what it held.
type shellTest func(*tree.Node) bool

func isShell(n *tree.Node) bool {
	for s := range n.Leaves() {
		if !s.IsKey() {
			return false
		}
	}
	for range n.Children() {
		return false
	}
	return !n.IsList()
}

// isConfigShell spares what can be configured with nothing in it: a presence
// container, and an entry whose keys are all that it needs.
func isConfigShell(n *tree.Node) bool { return n.Schema().FirstKeySource() != nil && isShell(n) }

func matches(root *tree.Node, pattern tree.Path) []tree.Path {
	var found []tree.Path
	root.Match(pattern, func(p tree.Path, _ *tree.Node, _ tree.Leaf) { found = append(found, slices.Clone(p)) })
	return found
}

func removeAll(e tree.Editor, root *tree.Node, pattern tree.Path, shell shellTest) *tree.Node {
	for _, p := range matches(root, pattern) {
		root = removeWithShells(e, root, p, shell)
	}
	return root
}

func removeWithShells(e tree.Editor, root *tree.Node, p tree.Path, shell shellTest) *tree.Node {
	for root = e.Remove(root, p); len(p) > 1; {
		p = p.Parent()
		if n := root.At(p); n != nil && shell(n) {
			root = e.Remove(root, p)
		}
	}
	return root
}

// An answer is all that a device had within some patterns, when it was asked.
type answer struct {
	holdings
	// The patterns that it speaks for, in each tree.
	inConfig, inMirrors, inState []tree.Path
	// strays is the paths of the nodes in which it has more than the model has a place for.
	strays map[string]bool
	// twins is those that it has, by their paths.
	twins map[string]twin
	// unconfirmedMirrors is where a mirror can outlive its leaf unseen, since no delete is streamed or read.
	unconfirmedMirrors []tree.Path
}

// coverAll makes a speak for all that is at the device's patterns.
func (a *answer) coverAll(patterns []tree.Path) {
	a.inConfig = patterns
	a.inState = patterns
	for _, pattern := range patterns {
		if p, ok := mirrorPath(pattern); ok {
			a.inMirrors = append(a.inMirrors, p)
		}
	}
}

// take brings h in line with answers that were asked for when h was base.
// What has changed since then is taken to be newer than they are.
func (h *holdings) take(base holdings, answers ...answer) {
	next := base
	for _, a := range answers {
		before := next.config
		next.config = splice(next.config, a.config, a.inConfig, isConfigShell)
		if len(a.unconfirmedMirrors) > 0 {
			// A mirror that is really there comes again with the next sample.
			next.mirrors = withoutMirrorsOf(next.mirrors, tree.Between(tree.Without, before, next.config).Select(a.unconfirmedMirrors...), next.config)
		}
		next.mirrors = splice(next.mirrors, a.mirrors, a.inMirrors, isShell)
		next.state = splice(next.state, a.state, a.inState, isShell)
	}
	h.catchUp(base, next)
}

// withoutMirrorsOf returns mirrors less those of some leaves, and of those of their entries that config lacks.
func withoutMirrorsOf(mirrors, leaves, config *tree.Node) *tree.Node {
	e := tree.NewEditor()
	leaves.Walk(nil, func(p tree.Path, _ tree.Leaf) bool {
		switch s := p.Last().Schema; {
		case s.IsKey() && !config.Contains(p.Parent()):
			mirrors = removeWithShells(e, mirrors, p.Parent(), isShell)
		case !s.Identifies:
			mirrors = removeWithShells(e, mirrors, p, isShell)
		}
		return true
	})
	return mirrors
}

func (h *holdings) catchUp(base, next holdings) {
	h.config = catchUp(h.config, base.config, next.config)
	h.mirrors = catchUp(h.mirrors, base.mirrors, next.mirrors)
	h.state = catchUp(h.state, base.state, next.state)
}

// splice returns base with what the patterns match taken from fresh.
func splice(base, fresh *tree.Node, patterns []tree.Path, shell shellTest) *tree.Node {
	e := tree.NewEditor()
	for _, pattern := range patterns {
		for _, p := range matches(base, pattern) {
			if !fresh.Contains(p) {
				base = removeWithShells(e, base, p, shell)
			}
		}
		for _, p := range matches(fresh, pattern) {
			base = copyAt(e, base, fresh, p)
		}
	}
	return base
}

// catchUp makes in now the edits that lead from base to next, except where now has left base.
// What stays the same keeps its time, and stays shared.
func catchUp(now, base, next *tree.Node) *tree.Node {
	if now == nil && base == nil {
		return next
	}
	e := tree.NewEditor()
	out := now
	for _, ed := range tree.Diff(base, next) {
		switch p := ed.Path; {
		case ed.Op == tree.Reorder:
			out = tree.Patch(out, ed)
		case p.AtValue() && now.LeafAt(p) == base.LeafAt(p), !p.AtValue() && now.At(p) == base.At(p):
			out = copyAt(e, out, next, p)
		}
	}
	return out
}

// copyAt gives root what from has at p, or lacks.
func copyAt(e tree.Editor, root, from *tree.Node, p tree.Path) *tree.Node {
	if p.AtValue() {
		leaf := from.LeafAt(p)
		return e.Put(root, p, leaf.Value, leaf.Time)
	}
	return e.Graft(root, p, from.At(p))
}
