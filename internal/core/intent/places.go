package intent

import (
	"maps"
	"math"
	"slices"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Device is all that intent knows of the device, as last known.
type Device interface {
	// LastSystem returns its system configuration, over which changes are validated.
	LastSystem() *tree.Node
	// LastConfig returns all that it has configured.
	LastConfig() *tree.Node
	// HasOwn reports whether it has an entry that the gateway did not make.
	HasOwn(entry tree.Path) bool
	// Unconfirmed returns the entries of LastConfig that may yet turn out to be its own.
	Unconfirmed() leafset.Entries
}

// keepPlaces returns after, which a write has made of before, with the device's own entries at the
// device's places. A new entry would go last, and so a write of one leaf would move its entry (G2).
func keepPlaces(before, after *tree.Node, placing change.Placing, d Device) *tree.Node {
	tree.ChangedOrderedLists(before, after, func(list tree.Path, was, now *tree.Node) {
		own := map[tree.Key]bool{}
		for entry := range tree.ChangedEntries(was, now) {
			if entry.Old == nil && now.Len() > 1 && d.HasOwn(list.Entry(entry.Key)) {
				own[entry.Key] = true
			}
		}
		if len(own) == 0 {
			return
		}
		places := placing(list)
		maps.DeleteFunc(own, func(key tree.Key, _ bool) bool { return places.Has(key) })
		// What is inserted has to stay where it was put.
		if len(own) > 0 && !places.Inserts {
			order := placedAsIn(d.LastConfig().At(list).Keys(), now.Keys(), own)
			after = tree.Patch(after, tree.Edit{Op: tree.Reorder, Path: list, Order: order})
		}
	})
	return after
}

// placedAsIn returns keys with each of loose right behind the last other one that model has earlier.
func placedAsIn(model, keys []tree.Key, loose map[tree.Key]bool) []tree.Key {
	place := make(map[tree.Key]int, len(model))
	for i, key := range model {
		place[key] = i
	}
	rest := slices.DeleteFunc(slices.Clone(model), func(key tree.Key) bool { return !loose[key] })
	var reversed []tree.Key
	for _, key := range slices.Backward(keys) {
		if loose[key] {
			continue
		}
		at, isInModel := place[key]
		if !isInModel {
			at = math.MaxInt
		}
		for len(rest) > 0 && place[rest[len(rest)-1]] > at {
			reversed = append(reversed, rest[len(rest)-1])
			rest = rest[:len(rest)-1]
		}
		reversed = append(reversed, key)
	}
	slices.Reverse(reversed)
	return append(rest, reversed...)
}

func placingOf(edits []tree.Edit) change.Placing {
	return func(list tree.Path) change.Places { return placedBy(edits, list) }
}

// placedBy returns the places that some edits give in a user-ordered list: by an insert,
// by writing the list with several entries or anew, or by deleting an entry to write it again.
func placedBy(edits []tree.Edit, list tree.Path) change.Places {
	placed := map[tree.Key]bool{}
	deleted := map[tree.Key]bool{}
	inserts := false
	for _, ed := range edits {
		switch p := ed.Path; {
		case len(p) <= len(list) && (len(p) < len(list) || !p.Last().Keyed) && p.Covers(list):
			if ed.Op != tree.Merge {
				return change.Places{All: true}
			}
			if written := tree.NewEditor().Graft(nil, p, ed.Node).At(list); written.Len() > 1 {
				for key := range written.Entries() {
					placed[key] = true
				}
			}
		case !list.Covers(p):
		case len(p) == len(list) && ed.Insert.Where != tree.InPlace:
			placed[p.Last().Key] = true
			inserts = true
		case len(p) == len(list) && !ed.Writes():
			deleted[p.Last().Key] = true
		case ed.Writes() && deleted[p[len(list)-1].Key]:
			placed[p[len(list)-1].Key] = true
			inserts = true
		}
	}
	return change.Places{Entries: placed, Inserts: inserts}
}

// hasClientsEdits reports whether c's edits may say nothing of order. Those that are a difference have the order in them.
func (c *Change) hasClientsEdits() bool { return c.Record != nil && !c.IsTrusted() && !c.Reconstructed }

// placesBy returns the places that c gives, by the edits that take one datastore from before to after.
func (c *Change) placesBy(edits []tree.Edit, before, after *tree.Node) change.Placing {
	switch {
	case c.Record.Operation == change.OpRevert:
		return func(list tree.Path) change.Places {
			_, restoresOrder := c.Restore.Orders.At(list)
			return change.Places{All: restoresOrder || tree.Reordered(before.At(list), after.At(list))}
		}
	case c.Record.Source == datastore.System:
		// To adopt the device's entries is not to move them.
		return placingOf(nil)
	default:
		return placingOf(edits)
	}
}

// Placing returns the places that c gives, or nil if it gives every entry one.
func (c *Change) Placing() change.Placing {
	if !c.hasClientsEdits() {
		return nil
	}
	inRunning := c.placesBy(c.Running, c.Before.Running, c.After.Running)
	inEphemeral := c.placesBy(c.Ephemeral, c.Before.Ephemeral, c.After.Ephemeral)
	return func(list tree.Path) change.Places { return inRunning(list).Union(inEphemeral(list)) }
}
