package reconcile

import (
	"slices"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Impact is what a change asks of the device.
type Impact struct {
	Seq uint64
	// Intended is intended with the change, and without those queued behind it.
	Intended *tree.Node
	// Covered has the leaves that the change names or alters, with their intended values.
	Covered leafset.Set
	// Withdrawn has what it removes that has left dispatched already.
	Withdrawn leafset.Set
	// Cleared is the patterns under which it leaves only what it writes.
	Cleared []tree.Path
	// Subtrees is the paths at which it writes whole subtrees, entries and all.
	Subtrees []tree.Path
	// Moved is the user-ordered lists in which it gives an entry a place.
	Moved []tree.Path
	// Placing says to which entries it gives a place. If nil, it gives one to all.
	Placing change.Placing
	// Sequence is the paths of its edits, if the device is to try them in that order.
	Sequence []tree.Path

	// Restore has what to put back of others'. Undoes is the changes, from the
	// first number to the second, that overwrote it.
	Restore original.Data
	Undoes  [2]uint64

	Prune  bool
	Adopts bool // its values come from the device
	Stop   bool // at the first refusal
}

// openChange is the change that has begun and not ended.
type openChange struct {
	isOpen, rolledBack bool
	impact             *Impact

	dispatchedBefore *tree.Node
	ledgerBefore     Ledger
	// withdrawnBefore has the deletes and restores of that ledger which the device had acknowledged.
	withdrawnBefore leafset.Set
	// configBefore is what the device had when the change was sent, and effectiveBefore what it had in effect.
	configBefore, effectiveBefore *tree.Node
	Progress

	// written has the values that it may have put on the device, removed those
	// that it may have taken off, and reordered the lists that it may have rearranged.
	written, removed leafset.Set
	reordered        []tree.Path
	// lists is the user-ordered lists whose order it has answered for.
	lists []tree.Path
	// innerOrders has those of the lists inside the entries that it removes and writes again.
	innerOrders original.Orders
}

// Progress is how far the open change, or its rollback, has come.
type Progress struct {
	// Touched has the leaves that it writes, removes or restores.
	Touched leafset.Set
	// Saved has what it overwrites, removes or moves of others'. That has to be
	// in the store before it is sent.
	Saved original.Data
	// Intact has the saved values that are still on the device, since it has not taken the writes there.
	Intact leafset.Set
	// Forgotten has what a late write had displaced, at the leaves that it deletes.
	Forgotten original.Data
	Sent      bool

	Done bool
	// Reached says that the link stayed up to the end.
	Reached bool
	Tally   Tally
	// Refusal is the first reason why something was not applied, unless it only waits.
	Refusal *fault.Error
	// Unrestorable is a value that was to be put back, of which only a hash or a mask is known (G3),
	// or an entry of which only a part is.
	Unrestorable tree.Path
}

// Progress returns that of the open change.
func (r *Reconciler) Progress() Progress { return r.open.Progress }

// Recount returns what has become of the open change's data since all of it was applied.
// It is not known while the device has told of a change there, and is being read (G1).
func (r *Reconciler) Recount() (t Tally, isKnown bool) {
	touched := r.open.Touched
	lapsed := r.ledger.Verdicts.Leaves(touched).Union(touched.Intersect(r.comparison.gap)).ValuesIn(r.dispatched)
	inDoubt := lapsed.Union(r.firstEntries(r.open.lists)).Intersect(r.known.unknown)
	if !inDoubt.Empty() && r.known.link.Up && (r.known.hasNews || r.waitsFor == readStep) {
		return Tally{}, false
	}
	return r.tally(lapsed, leafset.Set{}, r.open.lists).among(touched), true
}

// Ready reports whether a change can begin.
func (r *Reconciler) Ready() bool {
	return r.known.link.Known && !r.open.isOpen && r.attempt.stage == idle && r.waitsFor == noStep
}

// IsPreparing reports whether the open change has yet to be sent, and can be rolled back at once.
func (r *Reconciler) IsPreparing() bool { return r.attempt.stage == preparing && r.waitsFor == noStep }

// Begin opens a change. Next then takes it as far as it will go, and End closes it.
func (r *Reconciler) Begin(im Impact) {
	l := &r.ledger
	from := r.dispatched
	r.open = openChange{isOpen: true, impact: &im, dispatchedBefore: from, ledgerBefore: *l, withdrawnBefore: r.known.withdrawn}
	r.dispatched = im.Intended

	back := r.toPutBack(from, im)
	restore := back.Values
	r.noteDeviceEntries(from, im.Intended, restore)
	l.DeviceEntries = l.DeviceEntries.Union(back.Claimed)
	restore, r.open.Unrestorable = r.restorable(restore)
	if r.open.Unrestorable == nil {
		r.open.Unrestorable = r.firstStillLost(back.Lost)
	}
	// What a prune has yet to remove is theirs again.
	l.Superseded = l.Superseded.Minus(restore.Like(l.PendingDeletes.Tree()).Like(l.Superseded.Tree()))
	l.restore(restore)

	removed := l.retarget(from, im.Intended, r.known.config)
	l.revisePrunes(im.Undoes, removed, restore)
	r.doubtIgnored(removed)
	// A delete that has failed before is tried again by a change that names it.
	retried := l.PendingDeletes.Under(im.Cleared).Minus(leafset.Of(im.Intended))
	withdrawals := removed.Union(retried).Union(restore).Union(im.Withdrawn)
	l.dropVerdicts(retried.Union(restore), im.Intended)

	writes := im.Covered
	if im.Adopts {
		writes = r.adopt(im.Covered)
	}
	if !r.known.isExactNow() {
		l.keepOwning(writes.Like(from))
	}
	// What was still to be put back there is now this change's to put back, even if it never reaches the device.
	r.open.Saved.Values = takenOver(writes, l.Restores)
	l.write(writes)
	r.known.awaitAcknowledgement(writes)

	a := attempt{
		purpose: forChange, stop: im.Stop, subtrees: im.Subtrees, sequence: im.Sequence,
		covered: im.Covered, writes: writes, withdrawals: withdrawals,
		lists: r.reorderedBy(im, from),
	}
	if im.Adopts {
		a.adopted = im.Covered.Minus(writes)
	}
	r.giveUpOrders(a.lists, im.Cleared)
	r.restoreOrders(r.besideLaterChanges(im.Restore.Orders).Else(l.OrdersToRestore))
	due := append(r.ordersAskedFor(a.lists, &im, from, r.open.ledgerBefore.PendingDeletes), im.Restore.Orders.Lists()...)
	a.lists = append(a.lists, im.Restore.Orders.Lists()...)
	// An order that was wrong before, and that the change does not ask for, stays as it is.
	wrongBefore := l.Orders.where(status.Verdict.Exists)
	a.unarranged = ordersOf(ordersOf(due).lacking(wrongBefore))
	l.Orders = l.Orders.with(due, status.Verdict{})
	if im.Prune && len(im.Cleared) > 0 {
		a.prunes = []Prune{{Seq: im.Seq, Scope: im.Cleared}}
		l.Prunes = append(slices.Clip(l.Prunes), a.prunes...)
	}
	r.open.Touched = im.Covered.Union(withdrawals)
	r.start(a)
}

// doubtIgnored is for leaves that are about to be deleted. Where the last read showed someone
// else's value in place of the one that was sent, the delete has to wait for another read (G2).
func (r *account) doubtIgnored(removed leafset.Set) {
	l := &r.ledger
	k := &r.known
	ignored := l.Sent.Intersect(removed).Minus(k.hearsay).Filter(func(p tree.Path, sent schema.Value) bool {
		if leafset.IsStructural(p) || r.settings.Secrets.IsWriteOnly(p) {
			return false
		}
		return r.settings.Unset.isTheirs(p, k.config.LeafAt(p), tree.Leaf{Value: sent}, l.Superseded.Tree().LeafAt(p))
	})
	if k.link.Up && !ignored.Empty() {
		l.Sent = l.Sent.Minus(ignored)
		l.Superseded = l.Superseded.Union(ignored)
	}
}

// noteDeviceEntries notes the entries that a change writes in, which the device may have had before.
func (r *account) noteDeviceEntries(from, to *tree.Node, restore leafset.Set) {
	l := &r.ledger
	entered := leafset.Removed(to, from)
	if r.known.isExactNow() {
		// Any other device has to be read first. The resolver then strikes those that it lacks.
		entered = entered.Intersect(leafset.Of(r.known.config))
	}
	ours := entered.ValuesIn(from).Union(entered.ValuesIn(l.PendingDeletes.Tree()))
	l.DeviceEntries = l.DeviceEntries.Add(entered, ours).Add(restore, leafset.Of(to))
}

// restorable returns the values that can be put back, and the path of the first that cannot.
func (r *account) restorable(values leafset.Set) (leafset.Set, tree.Path) {
	hidden := r.settings.Secrets.ConcealedIn(values)
	return values.Minus(hidden), hidden.First()
}

// adopt takes over the covered values that the device has in effect, and returns the rest.
func (r *account) adopt(covered leafset.Set) leafset.Set {
	l := &r.ledger
	inEffect := covered.Like(r.known.effective)
	// What the hardware has by itself, as a port's type, is in no configuration, and need not be written.
	l.Sent = l.Sent.Minus(inEffect.Unlike(l.Sent.Tree())).Union(inEffect.Minus(leafset.Of(r.known.config)))
	l.PendingDeletes = l.PendingDeletes.Minus(inEffect)
	l.Restores = l.Restores.Minus(inEffect)
	l.Verdicts = l.Verdicts.Outside(inEffect)
	return covered.Unlike(r.known.effective)
}

// End closes the open change, once its Progress is Done.
func (r *Reconciler) End() { r.open = openChange{} }

// Retarget changes dispatched with no change open, so that what a restart discards is never sent (G3).
func (r *Reconciler) Retarget(intended *tree.Node, dropPrunes bool) {
	l := &r.ledger
	from := r.dispatched
	changed := leafset.Changed(from, intended)
	r.noteDeviceEntries(from, intended, leafset.Set{})
	l.retarget(from, intended, r.known.config)
	l.write(changed)
	l.leaveUnsent(changed)
	l.Orders = l.Orders.with(r.reorderedBy(Impact{Intended: intended}, from), status.Verdict{})
	if dropPrunes {
		l.Prunes = nil
	}
	r.dispatched = intended
	r.restoreOrders(l.OrdersToRestore)
}

// Preview returns what the device would be sent for a change from before, by what is known of it now.
func (r Reconciler) Preview(before *tree.Node, im Impact) []tree.Edit {
	settings := *r.settings
	settings.Traits.Exact = true
	r.settings = &settings
	r.known.settings = &settings
	r.known.link = Link{Known: true, Up: true}
	r.known.unknown = leafset.Set{}
	r.Retarget(before, false)
	r.Begin(im)
	r.compare()
	r.prune()
	return r.plan().edits
}
