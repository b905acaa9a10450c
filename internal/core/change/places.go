package change

import (
	"maps"

	"github.com/opstate/opstate/internal/yang/tree"
)

// Places says to which entries of one user-ordered list a change gives a place.
// It may move no other entry of the device's (G2).
type Places struct {
	All     bool
	Entries map[tree.Key]bool
	// Inserts says that it puts an entry first, last or beside another.
	Inserts bool
}

// A Placing returns the Places that a change gives in any list.
type Placing func(list tree.Path) Places

// Has reports whether the change gives an entry a place.
func (p Places) Has(key tree.Key) bool { return p.All || p.Entries[key] }

// Empty reports whether the change says nothing of the list's order.
func (p Places) Empty() bool { return !p.All && len(p.Entries) == 0 }

// Union returns the places of both.
func (p Places) Union(other Places) Places {
	entries := map[tree.Key]bool{}
	maps.Copy(entries, p.Entries)
	maps.Copy(entries, other.Entries)
	return Places{All: p.All || other.All, Entries: entries, Inserts: p.Inserts || other.Inserts}
}
