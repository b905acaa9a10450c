package reconcile

import (
	"fmt"
	"slices"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/tree"
)

// This file keeps G2 for order: what says nothing of a list's order does not change the one that someone else has made.

// newOrderedEntries returns the entries of user-ordered lists that config has, and that both before and dispatched lack.
func newOrderedEntries(before, config, dispatched *tree.Node) leafset.Set {
	e := tree.NewEditor()
	var entries *tree.Node
	tree.ChangedOrderedLists(before, config, func(list tree.Path, was, now *tree.Node) {
		for entry := range tree.ChangedEntries(was, now) {
			if at := list.Entry(entry.Key); entry.Old == nil && !dispatched.Contains(at) {
				entries = e.Graft(entries, at, e.NewEntry(list.Last().Schema, entry.Key))
			}
		}
	})
	return leafset.Of(entries)
}

// HasOwn reports whether the device was last known to have an entry that the gateway did not make.
func (r *account) HasOwn(entry tree.Path) bool {
	l := &r.ledger
	isOurs := r.dispatched.Contains(entry) || l.PendingDeletes.Has(entry)
	return r.LastConfig().Contains(entry) && !r.Unconfirmed().Has(entry) && (!isOurs || l.DeviceEntries.Has(entry))
}

// Unconfirmed returns the entries that the device has told of unasked, and that have yet to be read.
func (r *account) Unconfirmed() leafset.Entries { return r.known.unconfirmed }

// LastConfig returns the device's configuration, or before its first report, what is stored of that.
func (r *account) LastConfig() *tree.Node {
	if r.known.report.Up {
		return r.known.config
	}
	return r.lastSystem
}

// movable returns the entries of a list that a change from some intended may move, when some deletes were pending.
func (im *Impact) movable(list tree.Path, from *tree.Node, pendingDeletes leafset.Set) change.Places {
	if im.Placing == nil {
		return change.Places{All: true}
	}
	// An entry that is written again before its delete is done goes where a new one would.
	again := map[tree.Key]bool{}
	for entry := range tree.ChangedEntries(from.At(list), im.Intended.At(list)) {
		if entry.Old == nil && pendingDeletes.Has(list.Entry(entry.Key)) {
			again[entry.Key] = true
		}
	}
	return im.Placing(list).Union(change.Places{Entries: again})
}

// ordersAskedFor returns those of some lists whose order a change is to get, even if the device is away.
// In the others it only checks the place of a new entry.
func (r *account) ordersAskedFor(lists []tree.Path, im *Impact, from *tree.Node, pendingDeletes leafset.Set) []tree.Path {
	return slices.DeleteFunc(slices.Clone(lists), func(list tree.Path) bool {
		if !im.movable(list, from, pendingDeletes).Empty() {
			return false
		}
		// The overlay can change the order with no edit that says so.
		now := im.Intended.At(list)
		isTheDevices := func(key tree.Key) bool { return r.ledger.DeviceEntries.Has(list.Entry(key)) }
		return !tree.Reordered(from.At(list), now) || slices.ContainsFunc(now.Keys(), isTheDevices)
	})
}

// spareTheirOrders keeps the attempt from making a move that nobody has asked for.
func (r *planner) spareTheirOrders() {
	for _, list := range r.attempt.lists {
		_, isRestored := r.ledger.OrdersToRestore.At(list)
		if isRestored || r.known.unknown.Has(list) || inOrder(r.known.config.At(list), r.dispatched.At(list)) {
			continue
		}
		switch r.attempt.purpose {
		case forChange:
			r.spareFromChange(list)
		case forCatchUp:
			if order, isNoted := r.ledger.Orders[list.String()]; !isNoted || order.Verdict.Cause.IsDrift() {
				r.attempt.leaveAsItIs(list)
			}
		case forUndo, forRepair:
		}
	}
}

// spareFromChange is for a list that the device has in another order than the open change would give it.
func (r *planner) spareFromChange(list tree.Path) {
	c := &r.open
	if order, isNoted := c.ledgerBefore.Orders[list.String()]; isNoted && !order.Verdict.Exists() {
		// An earlier change has asked for an order, which has yet to be sent.
		return
	}
	movable := c.impact.movable(list, c.dispatchedBefore, c.ledgerBefore.PendingDeletes)
	present := r.known.config.At(list)
	before := c.dispatchedBefore.At(list)
	now := r.dispatched.At(list)
	if movable.Empty() && !tree.Reordered(before, now) && !inOrder(present, before) {
		r.attempt.leaveAsItIs(list)
		return
	}
	// Intent gives the device's entries their places, but cannot if those were unknown, or in the overlay.
	for _, key := range overtaken(slices.DeleteFunc(now.Keys(), movable.Has), present.Keys()) {
		if at := list.Entry(key); r.ledger.DeviceEntries.Has(at) {
			reason := fmt.Sprintf("the device has %s at another place than intended would give it, and the change does not say to move it; "+
				"write the list in the order that you want", at)
			// Like drift, this is not tried again.
			r.attempt.explain([]tree.Path{list}, leafset.Set{}, status.Verdict{Cause: status.Changed, Reason: reason})
			return
		}
	}
}

// leaveAsItIs takes a list out of the attempt. Its wrong order is drift, and new entries go last.
func (a *attempt) leaveAsItIs(list tree.Path) {
	a.unarranged = a.unarranged.with([]tree.Path{list}, status.Verdict{})
	a.lists = a.unarranged.lacking(a.lists)
}

// overtaken returns the keys that two orders share, and that have other keys in front of them in one than in the other.
func overtaken(keys, other []tree.Key) []tree.Key {
	place := map[tree.Key]int{}
	for i, key := range tree.CommonKeys(other, keys) {
		place[key] = i
	}
	var moved []tree.Key
	furthest := 0
	for i, key := range tree.CommonKeys(keys, other) {
		furthest = max(furthest, place[key])
		if place[key] != i || furthest > i {
			moved = append(moved, key)
		}
	}
	return moved
}
