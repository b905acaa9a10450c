package reconcile

import (
	"slices"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// RollBack takes the open change out of dispatched, and has the device put
// back as it was (G2). Progress then tells of the rollback.
func (r *Reconciler) RollBack() {
	c := &r.open
	during := r.ledger
	r.dispatched = c.dispatchedBefore
	r.ledger = c.ledgerBefore
	r.known.withdrawn = r.known.withdrawn.Union(c.withdrawnBefore)
	// What the device has said of other leaves in the meantime stands.
	l := &r.ledger
	l.PendingWrites = l.PendingWrites.Union(during.PendingWrites.Minus(c.Touched).Minus(l.PendingWrites))
	l.Verdicts = l.Verdicts.Merge(during.Verdicts.Outside(c.Touched))
	// The old order stays due if the link is down now (G4).
	l.Orders = l.Orders.with(l.Orders.lacking(c.reordered), status.Verdict{})

	c.Progress = Progress{Touched: c.Touched, Saved: c.Saved, Sent: c.Sent}
	c.rolledBack = true
	r.undo(c.configBefore, c.written, c.removed)
	if c.Unrestorable == nil {
		c.Unrestorable = r.firstStillLost(c.Saved.Lost.Intersect(c.written.Union(c.removed)))
	}
	r.restoreOrders(l.OrdersToRestore.Else(c.Saved.Orders.Else(c.innerOrders).Filter(func(o original.Order) bool {
		return c.removed.Has(o.Path) || tree.Covered(c.reordered, o.Path)
	})))
	lists := slices.Concat(c.reordered, l.OrdersToRestore.Lists())
	if !r.settings.Traits.Exact {
		// An entry that is written again goes to the end of its list, whether or not a read shows that it had gone.
		tree.ChangedOrderedLists(nil, c.removed.Tree(), func(p tree.Path, _, _ *tree.Node) {
			if r.dispatched.At(p).Len() > 1 {
				lists = append(lists, slices.Clone(p))
			}
		})
	}
	r.startUndo(c.written.Union(c.removed), lists)
}

// Recover accounts for a change that a crash interrupted: any part of it may be on the device (G4).
// The change is then as if rolled back and not yet undone, and can Begin again or be Reopened.
func (r *Reconciler) Recover(im Impact, found original.Data) {
	l := &r.ledger
	saved := found.Values
	removed := leafset.Removed(r.dispatched, im.Intended)
	touched := im.Covered.Union(removed).Union(im.Restore.Values)

	orders := r.ordersAskedFor(r.reorderedBy(im, r.dispatched), &im, r.dispatched, l.PendingDeletes)

	applied := touched.ValuesIn(r.dispatched).Minus(l.PendingWrites)
	drifted := withCause(l.Verdicts.Within(applied), status.Changed, status.Removed, status.Ignored)
	// Had someone else's value been overwritten, it would be in saved. Otherwise only a late mirror had differed.
	drifted = drifted.Minus(withCause(drifted, status.Changed).Within(im.Covered))
	applied = applied.Minus(drifted.Leaves(applied))
	// The device had these too, though not in effect.
	configured := withCause(l.Verdicts, status.NotInEffect).Leaves(touched.ValuesIn(r.dispatched))
	before := saved.Else(touched.ValuesIn(l.Superseded.Tree()).Union(applied).Union(configured)).Tree()

	// What it may have put back is someone else's, and not the gateway's to remove (G2).
	written := im.Covered.Unlike(before)
	// What was due anyway needs no undoing, least of all to a value that a restart has discarded (G3).
	due := written.Like(r.dispatched).Intersect(l.PendingWrites).Minus(saved)
	l.send(due, before)
	written = written.Minus(due)
	r.open.Saved = found
	r.undo(before, written, removed.Union(saved).Minus(im.Covered).ValuesIn(before))
	l.Orders = l.Orders.with(orders, status.Verdict{})
	r.restoreOrders(l.OrdersToRestore.Else(found.Orders))
	r.open = openChange{}
}

// Reopen finishes the rollback of a change that a crash interrupted.
func (r *Reconciler) Reopen(touched leafset.Set, found original.Data) {
	r.open = openChange{isOpen: true, rolledBack: true, Progress: Progress{Touched: touched}}
	if _, r.open.Unrestorable = r.restorable(found.Values); r.open.Unrestorable == nil {
		r.open.Unrestorable = r.firstStillLost(found.Lost)
	}
	r.startUndo(touched, nil)
}

// undo enters in the ledger what it takes to return to before, from a device
// on which written may have been written and removed may have been removed.
func (r *Reconciler) undo(before *tree.Node, written, removed leafset.Set) {
	l := &r.ledger
	moved := r.withoutNewerValues(written.Union(removed), written, before)
	written = written.Intersect(moved)
	// What was to be deleted or replaced before the change is not put back.
	doomedEarlier := l.PendingDeletes.ValuesIn(l.Superseded.Tree())
	doomedSent := l.PendingDeletes.ValuesIn(l.Sent.Tree())
	was := moved.ValuesIn(before).Unlike(l.PendingDeletes.Tree()).Unlike(doomedEarlier.Tree()).Unlike(doomedSent.Tree()).Minus(l.Restores)
	// The device's own entries around that are.
	was = was.Union(l.DeviceEntries.Among(removed).Minus(leafset.Of(r.dispatched)))

	// A leaf that was applied is simply written again. That includes those that the device does not show.
	intended := moved.ValuesIn(r.dispatched)
	rewrite := intended.Like(before).Union(intended.Like(l.Sent.Tree()).Minus(l.PendingWrites))
	// So is one that was sent and never shown, since the removal may have taken it off.
	rewrite = rewrite.Union(intended.Intersect(removed).Like(l.Sent.Tree()).Minus(was).Filter(isValue))
	// Any other goes back to what the device had, which is not what was intended.
	restore, unrestorable := r.restorable(was.Minus(rewrite))
	r.open.Unrestorable = unrestorable
	// Where that cannot be put back, the intended value is better than none (G6).
	rewrite = rewrite.Union(intended.Intersect(was.Minus(restore)).Minus(l.PendingWrites).Filter(isValue))
	ours := restore.Like(l.Sent.Tree())

	// A value that was sent earlier may be there still.
	earlier := written.ValuesIn(l.Sent.Tree()).Unlike(written.Tree())
	l.Superseded = earlier.Union(l.Superseded).Union(earlier.Like(before)).Union(rewrite).Union(ours)
	l.Sent = l.Sent.Union(written)
	l.DeviceEntries = l.DeviceEntries.Add(r.open.Saved.Values, r.open.Saved.Values.ValuesIn(r.dispatched))
	l.DeviceEntries = l.DeviceEntries.Add(was, was.ValuesIn(r.dispatched).Union(was.ValuesIn(l.PendingDeletes.Tree())))
	l.write(rewrite)
	l.restore(restore)
	l.PendingDeletes = l.PendingDeletes.Union(written.Minus(rewrite).Minus(l.Restores))
	r.known.withdrawn = r.known.withdrawn.Minus(moved)
}

// withoutNewerValues leaves out the leaves at which someone else has written since the change did.
func (r *account) withoutNewerValues(moved, written leafset.Set, before *tree.Node) leafset.Set {
	k := &r.known
	if !k.link.Up {
		return moved
	}
	newer := moved.ValuesIn(k.config).Unlike(written.Tree()).Unlike(before).Filter(func(p tree.Path, v schema.Value) bool {
		if leafset.IsStructural(p) || r.settings.Secrets.IsWriteOnly(p) {
			return false
		}
		return !k.unknown.Has(p) && !r.settings.Unset.has(p.Last().Schema, v)
	})
	// The entries around them stay in, since the change may have made those.
	return moved.Minus(newer).Union(moved.Filter(func(p tree.Path, _ schema.Value) bool {
		return leafset.IsStructural(p) && newer.Has(p) && !before.Contains(leafset.DataPath(p))
	}))
}

// startUndo starts the attempt that sends a rollback.
func (r *Reconciler) startUndo(moved leafset.Set, reordered []tree.Path) {
	l := &r.ledger
	c := &r.open
	r.comparison.resolver.followIntent(l, r.dispatched)
	withdrawing := c.Touched.Intersect(l.PendingDeletes).Union(c.Touched.Intersect(l.Restores))
	// What had a verdict before the change, and was not moved by it, is not tried again.
	writes := r.unjudgedWrites(l.PendingWrites.Intersect(c.Touched), l.Verdicts)
	withdrawals := withdrawing.Intersect(moved).Union(unjudgedWithdrawals(withdrawing, l.Verdicts))
	r.start(attempt{
		purpose: forUndo, covered: writes, writes: writes, withdrawals: withdrawals,
		lists: append(l.Orders.unjudged(), reordered...), orderModel: c.configBefore,
	})
}
