package subscribe

import (
	"iter"
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// trie indexes path patterns by their steps, and knows who owns each. As in a
// tree, a list and its entries are two levels.
type trie[T comparable] struct {
	owners   map[T]struct{} // of the pattern that ends here
	children map[*schema.Node]*trie[T]
	entries  map[tree.Key]*trie[T]
	// exact and wild are the keys of entries, in the order in which they came.
	exact, wild []tree.Key
}

// entryKey returns the entries that the first step of p leads into, if any.
func entryKey(p tree.Path) (tree.Key, bool) {
	if p[0].Keyed {
		return p[0].Key, true
	}
	return tree.AnyKey, p[0].Schema.Kind == schema.List && len(p) > 1
}

func (t *trie[T]) add(p tree.Path, owner T) {
	for ; len(p) > 0; p = p[1:] {
		t = grow(&t.children, p[0].Schema)
		if key, ok := entryKey(p); ok {
			if keys := t.keysLike(key); t.entries[key] == nil {
				*keys = append(*keys, key)
			}
			t = grow(&t.entries, key)
		}
	}
	if t.owners == nil {
		t.owners = map[T]struct{}{}
	}
	t.owners[owner] = struct{}{}
}

func grow[K, T comparable](edges *map[K]*trie[T], label K) *trie[T] {
	if *edges == nil {
		*edges = map[K]*trie[T]{}
	}
	if (*edges)[label] == nil {
		(*edges)[label] = &trie[T]{}
	}
	return (*edges)[label]
}

func (t *trie[T]) keysLike(key tree.Key) *[]tree.Key {
	if key.Wild() {
		return &t.wild
	}
	return &t.exact
}

// remove undoes add, and drops the branches that are left with no owner.
func (t *trie[T]) remove(p tree.Path, owner T) {
	if len(p) == 0 {
		delete(t.owners, owner)
		return
	}
	child := t.children[p[0].Schema]
	if child == nil {
		return
	}
	if key, ok := entryKey(p); !ok {
		child.remove(p[1:], owner)
	} else if entry := child.entries[key]; entry != nil {
		if entry.remove(p[1:], owner); entry.empty() {
			delete(child.entries, key)
			keys := child.keysLike(key)
			*keys = slices.DeleteFunc(*keys, func(k tree.Key) bool { return k == key })
		}
	}
	if child.empty() {
		delete(t.children, p[0].Schema)
	}
}

func (t *trie[T]) empty() bool { return len(t.owners) == 0 && !t.goesOn() }

func (t *trie[T]) goesOn() bool { return len(t.children)+len(t.entries) > 0 }

// fewKeys is how many entries are cheaper to look up than to find in a diff.
const fewKeys = 16

// changedEntries yields the changed entries of a list, and may leave out those that t cannot match.
func (t *trie[T]) changedEntries(list tree.NodeChange) iter.Seq[tree.NodeChange] {
	few := len(t.exact) <= fewKeys || list.Old == nil
	if len(t.wild) > 0 || !few {
		return tree.ChangedEntries(list.Old, list.New)
	}
	return func(yield func(tree.NodeChange) bool) {
		for _, key := range t.exact {
			c := tree.NodeChange{Schema: list.Schema, Key: key, Old: list.Old.Entry(key), New: list.New.Entry(key)}
			if c.Old != c.New && !yield(c) {
				return
			}
		}
	}
}

// appendEntries appends the branches of a list that match the entry with that key.
func (t *trie[T]) appendEntries(to []*trie[T], key tree.Key) []*trie[T] {
	if entry := t.entries[key]; entry != nil {
		to = append(to, entry)
	}
	for _, pattern := range t.wild {
		if pattern.Matches(key) {
			to = append(to, t.entries[pattern])
		}
	}
	return to
}

// touched visits the owners of the patterns under which two versions of a node
// may differ. It costs the part of the change that some pattern leads into.
func (t *trie[T]) touched(c tree.NodeChange, visit func(T)) {
	for owner := range t.owners {
		visit(owner)
	}
	if len(t.entries) > 0 {
		var room [4]*trie[T]
		for entry := range t.changedEntries(c) {
			for _, branch := range t.appendEntries(room[:0], entry.Key) {
				branch.touched(entry, visit)
			}
		}
	}
	if len(t.children) == 0 {
		return
	}
	for leaf := range tree.ChangedLeaves(c.Old, c.New) {
		if branch := t.children[leaf.Schema]; branch != nil {
			branch.touched(tree.NodeChange{}, visit)
		}
	}
	for child := range tree.ChangedChildren(c.Old, c.New) {
		if branch := t.children[child.Schema]; branch != nil {
			branch.touched(child, visit)
		}
	}
}
