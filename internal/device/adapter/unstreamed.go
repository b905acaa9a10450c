package adapter

import "github.com/opstate/opstate/internal/yang/tree"

// unstreamed is the configuration that a read has shown to have changed, and the stream has not.
//
// A stream may pass over a change that is undone at once. It will then never
// correct a read that came in between, so such a place has to be polled (G6).
type unstreamed struct {
	// recent has been noted since the last call of takeOverdue, and older before it.
	recent, older *tree.Node
}

// note adds what a read has changed within some patterns.
func (u *unstreamed) note(before, after *tree.Node, patterns []tree.Path) {
	written := tree.Between(tree.Unlike, after, before).Select(patterns...)
	removed := tree.Between(tree.Without, before, after).Select(patterns...)
	u.recent = tree.Onto(tree.Overlay, u.recent, tree.Overlay.Of(removed, written))
}

func (u *unstreamed) isEmpty() bool { return u.recent == nil && u.older == nil }

// strike takes out what is at a pattern, of which the stream has now told.
func (u *unstreamed) strike(e tree.Editor, pattern tree.Path) {
	if isAtKey(pattern) {
		pattern = pattern.Parent()
	}
	u.recent = removeAll(e, u.recent, pattern, isShell)
	u.older = removeAll(e, u.older, pattern, isShell)
}

// takeOverdue returns what the stream has left untold within some patterns since before the last call.
func (u *unstreamed) takeOverdue(e tree.Editor, patterns []tree.Path) *tree.Node {
	overdue := u.older.Select(patterns...)
	recent := u.recent.Select(patterns...)
	for _, pattern := range patterns {
		u.strike(e, pattern)
	}
	u.older = tree.Overlay.Of(u.older, recent)
	return overdue
}
