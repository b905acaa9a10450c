package intent

import (
	"slices"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Device is all that intent knows of the device, as last known.
type Device interface {
	// LastSystem returns its system configuration, over which changes are validated.
	LastSystem() *tree.Node
	// Order returns the keys of a user-ordered list as it has them.
	Order(list tree.Path) []tree.Key
	// HasOwn reports whether it has an entry that the gateway did not make.
	HasOwn(entry tree.Path) bool
}

// keepPlaces returns after, which some edits have made of before, with the device's own entries
// at the device's places. A new entry would go last, and so a write of one leaf would move its entry (G2).
func keepPlaces(before, after *tree.Node, edits []tree.Edit, d Device) *tree.Node {
	tree.ChangedOrderedLists(before, after, func(list tree.Path, was, now *tree.Node) {
		own := map[tree.Key]bool{}
		for entry := range tree.ChangedEntries(was, now) {
			if entry.Old == nil && now.Len() > 1 && d.HasOwn(list.Entry(entry.Key)) {
				own[entry.Key] = true
			}
		}
		if len(own) > 0 && !namesOrder(edits, list) {
			after = tree.Patch(after, tree.Edit{Op: tree.Reorder, Path: list, Order: placed(now.Keys(), own, d.Order(list))})
		}
	})
	return after
}

// placed returns keys with each of own in front of the first other one that the device has later, or lacks.
func placed(keys []tree.Key, own map[tree.Key]bool, onDevice []tree.Key) []tree.Key {
	place := make(map[tree.Key]int, len(onDevice))
	for i, key := range onDevice {
		place[key] = i
	}
	rest := slices.DeleteFunc(slices.Clone(onDevice), func(key tree.Key) bool { return !own[key] })
	var order []tree.Key
	for _, key := range keys {
		if own[key] {
			continue
		}
		at, isOnDevice := place[key]
		for len(rest) > 0 && (!isOnDevice || place[rest[0]] < at) {
			order = append(order, rest[0])
			rest = rest[1:]
		}
		order = append(order, key)
	}
	return append(order, rest...)
}

// namesOrder reports whether some edits say where entries of a user-ordered list go: by
// an insert, by writing the list with several entries or anew, or by deleting an entry to write it again.
func namesOrder(edits []tree.Edit, list tree.Path) bool {
	var deleted []tree.Path
	for _, ed := range edits {
		switch p := ed.Path; {
		case len(p) <= len(list) && (len(p) < len(list) || !p.Last().Keyed) && p.Covers(list):
			if ed.Op != tree.Merge || tree.NewEditor().Graft(nil, p, ed.Node).At(list).Len() > 1 {
				return true
			}
		case !list.Covers(p):
		case len(p) == len(list) && ed.Insert.Where != tree.InPlace:
			return true
		case len(p) == len(list) && !ed.Writes():
			deleted = append(deleted, p)
		case ed.Writes() && tree.Covered(deleted, p):
			return true
		}
	}
	return false
}

// mayGiveNoPlaces reports whether c's edits are a client's. Those that are a difference have the order in them.
func (c *Change) mayGiveNoPlaces() bool {
	return c.Record != nil && !c.IsTrusted() && !c.Reconstructed && c.Record.Operation != change.OpRevert
}

// unplaced returns the user-ordered lists that c alters, and of whose order it says nothing.
func (c *Change) unplaced() []tree.Path {
	if !c.mayGiveNoPlaces() {
		return nil
	}
	var lists []tree.Path
	tree.ChangedOrderedLists(c.Before.Intended, c.After.Intended, func(list tree.Path, _, now *tree.Node) {
		if now.Len() > 1 && !namesOrder(c.Running, list) && !namesOrder(c.Ephemeral, list) {
			lists = append(lists, slices.Clone(list))
		}
	})
	return lists
}
