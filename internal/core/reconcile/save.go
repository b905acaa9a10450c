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
	switch r.attempt.purpose {
	case forChange:
		r.saveForChange(p)
	case forCatchUp:
		r.saveLate(p)
	case forUndo, forRepair:
	}
}

func (r *planner) saveForChange(p push) {
	d := &r.ledger.Displaced
	c := &r.open
	before := &c.ledgerBefore
	config := r.known.config
	found := r.settings.Unset.worthSaving(r.attempt.covered.Union(p.rivals).ValuesIn(config))
	theirs := before.theirs(found, c.dispatchedBefore, r.settings.Secrets.WriteOnlyIn)
	unseen := r.unseenBehind(p.writes, before.Sent)
	lost := r.partlyKnown(c.Saved.Values, p).Union(unseen)
	c.Saved.Thinned = r.thinned(c.Saved.Values, p)
	c.Saved = c.Saved.Else(original.Data{Values: theirs, Orders: r.theirOrders(p, c.dispatchedBefore), Lost: lost})
	c.configBefore = config
	c.effectiveBefore = r.known.effective
	// An earlier change wrote these leaves too, and never reached them.
	d.Values = d.Values.Union(theirs.Intersect(before.PendingWrites))
	if !before.Unsent.Empty() {
		met := before.meet(before.neverSent(found).Minus(r.known.unknown))
		rivals := before.neverSent(r.attempt.covered).Rivals(theirs.Tree())
		d.Values = d.Values.Else(met).Union(rivals)
	}
	r.forgetAbsentEntries()
	r.claimEntries()
}

// saveLate is for a push whose changes have ended.
func (r *planner) saveLate(p push) {
	l := &r.ledger
	d := &l.Displaced
	theirs := func(leaves leafset.Set) leafset.Set {
		return l.theirs(r.settings.Unset.worthSaving(leaves.ValuesIn(r.known.config)), r.dispatched, r.settings.Secrets.WriteOnlyIn)
	}
	d.Values = d.Values.Union(theirs(p.writes.Union(p.rivals.Minus(p.lapsed))))
	d.Unseen = d.Unseen.Union(r.unseenBehind(p.writes, l.Sent))
	d.Lapsed = d.Lapsed.Union(theirs(p.lapsed))
	if len(r.attempt.pruned) == 0 {
		return
	}
	orders := r.theirOrders(p, r.dispatched)
	pruned := map[uint64]original.Data{}
	for seq, found := range r.attempt.pruned {
		found.Orders = orders.Filter(func(o original.Order) bool { return found.Values.Has(o.Path) })
		found.Lost = r.partlyKnown(found.Values, p)
		found.Thinned = r.thinned(found.Values, p)
		pruned[seq] = found
	}
	r.find(Finding{Pruned: pruned})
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

// theirOrders returns the order of each list in which a push moves or removes
// entries, if it has any that are not intended. Intent says nothing of where those belong.
func (r *planner) theirOrders(p push, dispatchedBefore *tree.Node) original.Orders {
	config := r.known.config
	removed := p.deletes.Union(p.rivals)
	if removed.Empty() && len(p.reordered) == 0 {
		return original.Orders{}
	}
	kept := p.leftOf(config)
	// An entry that only loses leaves keeps its place.
	isGone := func(entry tree.Path) bool {
		isRuledOut := p.rivals.Has(entry) && !leafset.HoldsMore(config.At(entry), p.rivals.Tree().At(entry), r.settings.Unset.has)
		return isRuledOut || (p.deletes.Has(entry) && !kept.Contains(entry))
	}
	lists := slices.Clone(p.reordered)
	tree.ChangedOrderedLists(nil, removed.Tree(), func(list tree.Path, _, entries *tree.Node) {
		if slices.ContainsFunc(entries.Keys(), func(key tree.Key) bool { return isGone(list.Entry(key)) }) {
			lists = append(lists, slices.Clone(list))
		}
	})

	var orders []original.Order
	for _, list := range distinct(lists) {
		intended := dispatchedBefore.At(list)
		present := config.At(list)
		if present.Len() < 2 || !hasNewEntry(intended, present) {
			continue
		}
		unmoved := slices.DeleteFunc(present.Keys(), func(key tree.Key) bool {
			entry := list.Entry(key)
			return intended.Entry(key) != nil || r.dispatched.Contains(entry) || isGone(entry)
		})
		pruned := slices.DeleteFunc(present.Keys(), func(key tree.Key) bool { return intended.Entry(key) != nil || !isGone(list.Entry(key)) })
		orders = append(orders, original.Order{Path: list, Keys: present.Keys(), Unmoved: unmoved, Pruned: pruned})
	}
	return original.OrdersOf(orders...)
}

// thinned returns the entries around some pruned values in which a push leaves more of someone else's.
func (r *planner) thinned(values leafset.Set, p push) leafset.Set {
	if values.Empty() {
		return values
	}
	kept := p.leftOf(r.known.config)
	return values.Filter(func(at tree.Path, _ schema.Value) bool {
		entry := leafset.EntryOf(at)
		return leafset.IsStructural(at) && leafset.HoldsMore(kept.At(entry), r.dispatched.At(entry), r.settings.Unset.has)
	})
}

// partlyKnown returns the entries among someone else's values that a push removes, and that may hold more than the gateway has seen.
func (r *planner) partlyKnown(values leafset.Set, p push) leafset.Set {
	k := &r.known
	if k.settings.Traits.Exact {
		return leafset.Set{}
	}
	removals := removalsOf(p.edits)
	removed := values.Under(removals)
	return removed.ValuesIn(k.report.Partial).Union(r.mayHoldUnseen(removed)).Filter(func(at tree.Path, _ schema.Value) bool {
		return leafset.IsStructural(at) && tree.Covered(removals, leafset.EntryOf(at))
	})
}

// unseenBehind returns the writes that may overwrite a secret of someone else's which the device does not show.
func (r *planner) unseenBehind(writes, sent leafset.Set) leafset.Set {
	k := &r.known
	if k.settings.Traits.Exact {
		return leafset.Set{}
	}
	// A write-only leaf that the gateway has sent has no secret of theirs behind it, nor has one in an entry that is new.
	return writes.Under(r.settings.Secrets.WriteOnlyPaths).Filter(func(at tree.Path, _ schema.Value) bool {
		entry := leafset.EntryOf(at)
		isInTheirs := len(entry) == 0 || r.ledger.DeviceEntries.Has(entry)
		return !leafset.IsStructural(at) && isInTheirs && !k.config.Contains(at) && !sent.Has(at)
	})
}

// firstStillLost returns the first of what may have been lost that the device has not shown to be whole, or nil.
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
			written := r.attempt.covered.EntriesUnder(p, r.mayBePartial(p))
			claimed := written.Minus(written.Minus(l.DeviceEntries))
			l.DeviceEntries = l.DeviceEntries.Minus(claimed)
			r.open.Saved.Claimed = r.open.Saved.Claimed.Union(claimed)
		}
	}
}

// mayBePartial returns the covered entries at p that hold more than can be read, or that no read for this change has shown not to.
func (r *planner) mayBePartial(p tree.Path) leafset.Set {
	k := &r.known
	if k.settings.Traits.Exact {
		return leafset.Of(k.report.Partial)
	}
	covered := r.attempt.covered.Under([]tree.Path{p})
	uninspected := covered.Outside(r.attempt.answered)
	return uninspected.Union(covered.ValuesIn(k.report.Partial)).Union(r.mayHoldUnseen(covered))
}
