package reconcile

import (
	"slices"

	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/tree"
)

// restoreOrders has some lists put back in the order that the device had. Where dispatched says otherwise, that counts.
func (r *account) restoreOrders(orders original.Orders) {
	l := &r.ledger
	l.OrdersToRestore = orders.Filter(func(o original.Order) bool { return keysInOrder(o.Keys, r.dispatched.At(o.Path).Keys()) })
	l.Orders = l.Orders.with(l.Orders.lacking(l.OrdersToRestore.Lists()), status.Verdict{})
}

// besideLaterChanges returns the orders that a change found, with the intended entries as they are to be now.
func (r *planner) besideLaterChanges(found original.Orders) original.Orders {
	orders := found.All()
	for i, o := range orders {
		intended := r.dispatched.At(o.Path).Keys()
		// An entry that comes back, and whose old place is against intended, gives way. The others need not move for it.
		misplaced := overtaken(o.Keys, intended)
		givesWay := func(key tree.Key) bool {
			entry := o.Path.Entry(key)
			return slices.Contains(misplaced, key) && !r.open.dispatchedBefore.Contains(entry) && !r.LastConfig().Contains(entry)
		}
		last := slices.DeleteFunc(slices.Clone(misplaced), func(key tree.Key) bool { return !givesWay(key) })
		orders[i].Keys = arrangedAround(append(slices.DeleteFunc(slices.Clone(o.Keys), givesWay), last...), intended, givesWay)
		orders[i].Unmoved = tree.CommonKeys(orders[i].Keys, o.Unmoved)
	}
	return original.OrdersOf(orders...)
}

// innerOrders returns the orders of the lists inside the entries that a push removes and writes
// again, where they have others' entries. If the device takes only the removal, nothing else knows them.
func (r *account) innerOrders(p push) original.Orders {
	var orders []original.Order
	tree.ChangedOrderedLists(nil, p.rewritten.Tree(), func(list tree.Path, _, _ *tree.Node) {
		present := r.known.config.At(list)
		intended := r.dispatched.At(list)
		isInside := slices.ContainsFunc(removalsOf(p.edits), func(entry tree.Path) bool { return len(entry) < len(list) && entry.Covers(list) })
		if isInside && present.Len() > 1 && hasNewEntry(intended, present) && inOrder(present, intended) {
			orders = append(orders, original.Order{Path: slices.Clone(list), Keys: present.Keys()})
		}
	})
	return original.OrdersOf(orders...)
}

// giveUpOrders ends the restoring of those of some lists for which that has failed.
// A change that arranges a list, or clears it, is the way out of that (G6).
func (r *account) giveUpOrders(lists, cleared []tree.Path) {
	l := &r.ledger
	l.OrdersToRestore = l.OrdersToRestore.Filter(func(o original.Order) bool {
		isNamed := tree.Covered(lists, o.Path) || tree.Covered(cleared, o.Path)
		return !isNamed || !l.Orders[o.Path.String()].Verdict.Exists()
	})
}

// resolveOrdersToRestore strikes the orders that are back, or that someone has overruled since.
func (r *account) resolveOrdersToRestore() {
	l := &r.ledger
	k := &r.known
	l.OrdersToRestore = l.OrdersToRestore.Filter(func(o original.Order) bool {
		if k.unknown.Has(o.Path) {
			return true
		}
		present := k.config.At(o.Path)
		if !keysInOrder(present.Keys(), o.Unmoved) {
			return false
		}
		isToCome := func(key tree.Key) bool {
			entry := o.Path.Entry(key)
			return present.Entry(key) == nil && (l.Restores.Has(entry) || l.PendingWrites.Has(entry))
		}
		return !keysInOrder(present.Keys(), o.Keys) || slices.ContainsFunc(o.Keys, isToCome)
	})
	outOfOrder := slices.DeleteFunc(l.OrdersToRestore.Lists(), func(list tree.Path) bool { return !r.lacksRestoredOrder(list) })
	l.Orders = l.Orders.with(l.Orders.lacking(outOfOrder), status.Verdict{})
}

// lacksRestoredOrder reports whether a list is to get its old order back, and the device has another.
func (r *account) lacksRestoredOrder(list tree.Path) bool {
	o, found := r.ledger.OrdersToRestore.At(list)
	return found && !keysInOrder(r.known.config.At(list).Keys(), o.Keys)
}

// wantedOrder returns some keys of a list in the order that is being restored, or else in that of model.
func (r *account) wantedOrder(list tree.Path, keys []tree.Key, model *tree.Node) []tree.Key {
	present := r.known.config.At(list)
	o, found := r.ledger.OrdersToRestore.At(list)
	if !found {
		return arrangedAround(keys, model.Keys(), func(key tree.Key) bool { return present.Entry(key) == nil })
	}
	if !keysInOrder(keys, o.Keys) {
		keys = o.PutBack(keys)
	}
	// The entries that have been intended since may be out of place by now.
	intended := r.dispatched.At(list).Keys()
	isLater := func(key tree.Key) bool { return !slices.Contains(o.Keys, key) }
	keys = arrangedAround(keys, intended, func(key tree.Key) bool { return present.Entry(key) == nil && isLater(key) })
	if keysInOrder(keys, o.Keys) {
		return keys
	}
	// That has upset the old order again. The two agree on the entries that they share, so one order has both.
	both := slices.Concat(o.Keys, slices.DeleteFunc(slices.Clone(intended), func(key tree.Key) bool { return !isLater(key) }))
	return tree.Arranged(keys, arrangedAround(both, intended, isLater))
}
