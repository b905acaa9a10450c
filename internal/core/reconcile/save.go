package reconcile

import (
	"slices"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// saveTheirs notes what a push overwrites, removes or moves of someone else's.
func (r *planner) saveTheirs(p push) {
	a := &r.attempt
	l := &r.ledger
	c := &r.open
	config := r.known.config
	writeOnly := r.settings.Secrets.WriteOnlyIn
	switch a.purpose {
	case forCatchUp:
		l.Displaced = l.Displaced.Union(l.theirs(p.writes.Union(p.rivals).ValuesIn(config), r.dispatched, writeOnly))
	case forChange:
		before := &c.ledgerBefore
		theirs := before.theirs(a.covered.Union(p.rivals).ValuesIn(config), c.dispatchedBefore, writeOnly)
		c.Saved = c.Saved.Else(original.Data{Values: theirs, Orders: r.theirOrders(p), Lost: r.unsavable(p)})
		c.configBefore = config
		c.effectiveBefore = r.known.effective
		// An earlier change wrote these leaves too, and never reached them.
		l.Displaced = l.Displaced.Union(theirs.Intersect(before.PendingWrites))
		r.forgetAbsentEntries()
		r.claimEntries()
	case forUndo, forRepair:
	}
}

// lapsing returns what some edits take off the device by making its when condition false.
func (r *account) lapsing(edits []tree.Edit, dispatchedBefore *tree.Node) leafset.Set {
	k := &r.known
	// What is intended has gone with its condition already.
	if len(edits) == 0 || r.comparison.unintended.Of(tree.Without, k.config, dispatchedBefore) == nil {
		return leafset.Set{}
	}
	after, err := tree.Apply(k.config, edits...)
	if err != nil {
		// Only an edit that creates or inserts can fail, and a push has none.
		return leafset.Set{}
	}
	return leafset.Removed(after, r.conditions.Prune(k.config, after, k.report.Builtin))
}

// theirOrders returns the order of each list in which a change's push moves or removes
// entries, if it has any that are not intended. Intent says nothing of where those belong.
func (r *planner) theirOrders(p push) original.Orders {
	c := &r.open
	config := r.known.config
	lists := slices.Clone(p.reordered)
	removed := p.deletes.Union(p.rivals)
	tree.ChangedOrderedLists(nil, removed.Tree(), func(list tree.Path, _, _ *tree.Node) { lists = append(lists, slices.Clone(list)) })

	var orders []original.Order
	for _, list := range distinct(lists) {
		intended := c.dispatchedBefore.At(list)
		present := config.At(list)
		if present.Len() < 2 || !hasNewEntry(intended, present) {
			continue
		}
		unmoved := slices.DeleteFunc(present.Keys(), func(key tree.Key) bool {
			entry := list.Entry(key)
			return intended.Entry(key) != nil || r.dispatched.Contains(entry) || removed.Has(entry)
		})
		orders = append(orders, original.Order{Path: list, Keys: present.Keys(), Unmoved: unmoved})
	}
	return original.OrdersOf(orders...)
}

// unsavable returns what a change's push may take from someone else without the gateway having seen it.
func (r *planner) unsavable(p push) leafset.Set {
	c := &r.open
	k := &r.known
	if k.settings.Traits.Exact {
		return leafset.Set{}
	}
	removed := c.Saved.Values.Under(removalsOf(p.edits))
	entries := removed.ValuesIn(k.report.Partial).Union(r.mayHoldUnseen(removed)).Filter(func(at tree.Path, _ schema.Value) bool {
		return leafset.IsStructural(at) && tree.Covered(removalsOf(p.edits), leafset.EntryOf(at))
	})
	// A write-only leaf of the gateway's has no secret of theirs behind it, nor has one in an entry that is new.
	unseen := p.writes.Under(r.settings.Secrets.WriteOnlyPaths).Filter(func(at tree.Path, _ schema.Value) bool {
		entry := leafset.EntryOf(at)
		isInTheirs := len(entry) == 0 || r.ledger.DeviceEntries.Has(entry)
		return !leafset.IsStructural(at) && isInTheirs && !k.config.Contains(at) && !c.ledgerBefore.Sent.Has(at)
	})
	return entries.Union(unseen)
}

// firstStillLost returns the first of what unsavable gave that the device has not shown to be whole, or nil.
func (r *account) firstStillLost(lost leafset.Set) tree.Path {
	report := &r.known.report
	return lost.Filter(func(p tree.Path, _ schema.Value) bool {
		if !leafset.IsStructural(p) {
			// A device that shows the gateway's value would have shown theirs.
			return !report.Config.Contains(p)
		}
		entry := leafset.EntryOf(p)
		isOnTheWay := leafset.HoldsMore(lost.Tree().At(entry), nil, func(*schema.Node, schema.Value) bool { return false })
		return !isOnTheWay && !report.Partial.Contains(entry)
	}).First()
}

// mayHoldUnseen returns those of some entries in which the device may have someone else's secret that it does not show.
func (r *account) mayHoldUnseen(entries leafset.Set) leafset.Set {
	if r.settings.Traits.Exact || len(r.settings.Secrets.WriteOnlyPaths) == 0 {
		return leafset.Set{}
	}
	return entries.Filter(func(p tree.Path, _ schema.Value) bool {
		return leafset.IsStructural(p) && r.settings.Secrets.MayHoldUnseen(leafset.EntryOf(p), r.dispatched)
	})
}

// forgetAbsentEntries is for the entries that the device was thought to have while it could not be read.
// Those that it has turned out to lack are of the change's making, even after a rollback or a crash (G4).
func (r *planner) forgetAbsentEntries() {
	before := &r.open.ledgerBefore
	k := &r.known
	entries := before.DeviceEntries.Among(r.attempt.covered)
	mayExist := entries.ValuesIn(k.config).Union(entries.ValuesIn(k.unknown.Tree()))
	before.DeviceEntries = before.DeviceEntries.Minus(leafset.Entries{}.Add(entries, mayExist))
}

// claimEntries takes over the device's entries that the change writes whole,
// so that deleting one removes it. One that holds more than can be read stays the device's.
func (r *planner) claimEntries() {
	l := &r.ledger
	for _, p := range r.attempt.subtrees {
		if l.DeviceEntries.Tree().Contains(p) && !r.known.unknown.Has(p) {
			l.DeviceEntries = l.DeviceEntries.Minus(r.attempt.covered.EntriesUnder(p, r.mayBePartial(p)))
		}
	}
}

// mayBePartial returns the covered entries at p that hold more than can be read, or that no read has shown not to.
func (r *planner) mayBePartial(p tree.Path) leafset.Set {
	k := &r.known
	if k.settings.Traits.Exact {
		return leafset.Of(k.report.Partial)
	}
	covered := r.attempt.covered.Under([]tree.Path{p})
	uninspected := covered.Outside(slices.Concat(k.report.Inspected, r.attempt.answered))
	return uninspected.Union(covered.ValuesIn(k.report.Partial)).Union(r.mayHoldUnseen(covered))
}
