// Package original owns what a change finds on a device that the gateway did not
// put there, and that has to come back if the change is undone (G2).
package original

import "github.com/opstate/opstate/internal/core/leafset"

// Data is what a change has overwritten, removed or moved. It never changes, and is comparable.
type Data struct {
	Values leafset.Set
	Orders Orders
	// Lost has what may have held more than could be read: entries, which stand for
	// themselves, and write-only leaves. To undo the change is to say that they are not whole (G3).
	Lost leafset.Set
}

// Empty reports whether there is nothing to put back.
func (d Data) Empty() bool { return d == Data{} }

// Else returns d, and what a later change found where d has nothing. It is the earliest that comes back.
func (d Data) Else(later Data) Data {
	return Data{d.Values.Else(later.Values), d.Orders.Else(later.Orders), d.Lost.Union(later.Lost)}
}
