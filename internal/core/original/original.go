// Package original owns what a change finds on a device that the gateway did not
// put there, and that has to come back if the change is undone (G2).
package original

import (
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Data is what a change has overwritten, removed, moved or taken over. It never changes, and is comparable.
type Data struct {
	Values leafset.Set
	Orders Orders
	// Lost has what may have held more than could be read: entries, which stand for
	// themselves, and write-only leaves. To undo the change is to say that they are not whole (G3).
	Lost leafset.Set
	// Thinned has the entries that it has pruned in, and left with more of someone
	// else's. If one has been deleted since, its values would bring back only a part of it.
	Thinned leafset.Set
	// Intact has the values that it has left on the device after all, because its writes there were not taken.
	Intact leafset.Set
	// Claimed has the device's entries that it has made the gateway's, by writing them whole or by a prune.
	Claimed leafset.Entries
}

// Empty reports whether there is nothing to put back.
func (d Data) Empty() bool { return d == Data{} }

// Else returns d, and what a later change found where d has nothing. It is the earliest that comes back.
func (d Data) Else(later Data) Data {
	if later.Empty() {
		return d
	}
	return Data{
		Values:  d.Values.Else(later.Values),
		Orders:  d.Orders.Else(later.Orders),
		Lost:    d.Lost.Union(later.Lost),
		Thinned: d.stillThinned(later).Union(later.stillThinned(d)),
		Intact:  d.stillIntact(later).Union(later.stillIntact(d)),
		Claimed: d.Claimed.Union(later.Claimed),
	}
}

// stillThinned returns d's thinned entries, less those that another change may have removed whole.
func (d Data) stillThinned(other Data) leafset.Set {
	if other.Values.Empty() || other.Values == d.Values {
		return d.Thinned
	}
	return d.Thinned.Filter(func(p tree.Path, _ schema.Value) bool { return !other.Values.Has(p) || other.Thinned.Has(p) })
}

// stillIntact returns d's intact values, less those that another change has overwritten.
func (d Data) stillIntact(other Data) leafset.Set {
	return d.Intact.Minus(other.Values.Minus(other.Intact))
}
