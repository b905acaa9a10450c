package reconcile

import (
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/core/secrets"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A Ledger is the account of what the gateway has put on a device, and has still to.
//
// Ownership goes by value (G2). A value on the device is the gateway's if it is
// the dispatched one, or is in Sent or Superseded. Any other is someone else's.
//
// A change adds to the ledger when it begins or is rolled back, and an attempt
// when it sends and judges. Only evidence takes away: see resolver.
type Ledger struct {
	// PendingWrites has the dispatched leaves that the device has yet to show in
	// effect. Another value there is no drift.
	PendingWrites leafset.Set
	// Unsent has the pending writes whose changes have ended without putting them on the device.
	// A value that was applied once, and is pending because the device has lost it, is not among them.
	Unsent leafset.Set
	// PendingDeletes has what is to be removed from the device. Once the device
	// has been read, each of its leaves is in Sent or Superseded.
	PendingDeletes leafset.Set
	// Restores has the values that a rollback or a revert has still to put back.
	// It shares no leaf with PendingDeletes, and comes before PendingWrites.
	Restores leafset.Set

	// Sent has the last value sent for each leaf, while that is pending, or until the device has shown it
	// or its removal. It may be on the device whatever a read has shown (G4). A
	// value that the device never shows stays here for as long as it is intended.
	Sent leafset.Set
	// Superseded has the gateway's earlier values that the device may still hold,
	// and those of others that a prune has made the gateway's to remove.
	Superseded leafset.Set
	Displaced  Displaced
	// DeviceEntries has the entries that the device had, or may have had, before
	// the gateway wrote in them. Only a prune removes one.
	DeviceEntries leafset.Entries

	// Verdicts says why leaves are not applied. What is pending and has none is still to be sent.
	Verdicts status.Map
	// Orders has the user-ordered lists whose order the device lacks, or may lack.
	Orders Orders
	// OrdersToRestore has the orders that a rollback or a revert has still to put back. None is against dispatched.
	OrdersToRestore original.Orders
	// Prunes has the prunes that wait for the device to be read.
	Prunes []Prune
}

// theirs returns the part of present, which is on the device, that the gateway did not put there.
func (l *Ledger) theirs(present leafset.Set, dispatched *tree.Node, writeOnly func(leafset.Set) leafset.Set) leafset.Set {
	rest := present.Unlike(dispatched).Unlike(l.Sent.Tree()).Unlike(l.Superseded.Tree()).Unlike(l.PendingDeletes.Tree())
	// What the device shows for a write-only leaf cannot be compared.
	return rest.Minus(writeOnly(rest).Intersect(l.Sent))
}

// neverSent returns those of some writes whose values the gateway has not put on the device, and is not about to.
func (l *Ledger) neverSent(writes leafset.Set) leafset.Set {
	if l.Unsent.Empty() {
		return leafset.Set{}
	}
	return l.notOnTheirWay(writes.Like(l.Unsent.Tree()))
}

// leaveUnsent is for new values that stay pending after their change.
func (l *Ledger) leaveUnsent(writes leafset.Set) { l.Unsent = l.Unsent.Union(l.notOnTheirWay(writes)) }

// notOnTheirWay returns those of some values that no push may have left on the device.
func (l *Ledger) notOnTheirWay(values leafset.Set) leafset.Set {
	return values.Unlike(l.Sent.Tree()).Unlike(l.Superseded.Tree()).Filter(isValue)
}

// retarget accounts for dispatched going from one tree to another, on a device last known to have config.
// It returns what has left dispatched.
func (l *Ledger) retarget(from, to, config *tree.Node) (removed leafset.Set) {
	removed = leafset.Removed(from, to)
	// An earlier value of the gateway's is not put back at a leaf that it no longer wants.
	l.Restores = l.Restores.Minus(removed.ValuesIn(l.Restores.Tree()).Like(l.Superseded.Tree()))

	outdated := leafset.Changed(to, from)
	// A value that was never sent is not the gateway's, even if the device has the same.
	pending := outdated.Intersect(l.PendingWrites)
	notApplied := pending.Unlike(config).Union(l.neverSent(pending))
	// One that is pending only because another was sent after it may be there, unless an earlier one is.
	inDoubt := notApplied.Intersect(l.Sent.Unlike(from))
	l.Superseded = inDoubt.Union(l.Superseded).Union(outdated.Minus(notApplied))

	l.PendingDeletes = l.PendingDeletes.Union(removed.Minus(l.Restores))
	l.Displaced.forget(removed)
	l.dropVerdicts(removed, to)
	return removed
}

// dropVerdicts drops those on some leaves that are not dispatched. The keys of an entry that is keep theirs.
func (l *Ledger) dropVerdicts(leaves leafset.Set, dispatched *tree.Node) {
	stale := l.Verdicts.Within(leaves).Filter(func(p tree.Path, _ status.Verdict) bool {
		return !dispatched.Contains(leafset.DataPath(p))
	})
	l.Verdicts = l.Verdicts.Minus(stale)
}

// firstVerdictIn returns the first verdict on anything in an entry, or none.
func (l *Ledger) firstVerdictIn(entry tree.Path) status.Verdict {
	for _, v := range status.MapOf(l.Verdicts.Tree().At(entry)).All() {
		return v
	}
	return status.Verdict{}
}

// write makes some dispatched leaves pending, in place of whatever else was to become of them.
func (l *Ledger) write(leaves leafset.Set) {
	l.PendingWrites = l.PendingWrites.Union(leaves)
	l.PendingDeletes = l.PendingDeletes.Minus(leaves)
	l.dropRestores(leaves.Rivals(l.Restores.Tree()))
	l.Restores = l.Restores.Minus(leaves)
	l.Verdicts = l.Verdicts.Outside(leaves)
}

// dropRestores gives up putting some values back. What the gateway has left in their place is still to go.
func (l *Ledger) dropRestores(values leafset.Set) {
	l.PendingDeletes = l.PendingDeletes.Union(l.Sent.Union(l.Superseded).Intersect(values))
	l.Restores = l.Restores.Minus(values)
}

// overtake is for pending writes that the device had configured, and that someone else has changed since.
func (l *Ledger) overtake(writes leafset.Set) {
	l.PendingWrites = l.PendingWrites.Minus(writes)
	l.Sent = l.Sent.Minus(writes)
}

// keepOwning is for dispatched leaves that are about to be pending again. Those
// that were applied are on the device, though a pending write otherwise is not until it is sent.
func (l *Ledger) keepOwning(leaves leafset.Set) {
	l.Sent = l.Sent.Union(leaves.Minus(l.PendingWrites))
}

// restore has values put back, in place of the removal of what is there.
func (l *Ledger) restore(values leafset.Set) {
	l.Restores = values.Else(l.Restores)
	l.PendingDeletes = l.PendingDeletes.Minus(values)
}

// send notes values that are about to go to a device that has config.
func (l *Ledger) send(values leafset.Set, config *tree.Node) {
	earlier := values.ValuesIn(l.Sent.Tree())
	l.Superseded = l.Superseded.Union(earlier.Like(config))
	l.Sent = l.Sent.Union(values)
}

// forget notes that the device no longer holds anything of the gateway's at some leaves.
func (l *Ledger) forget(leaves leafset.Set) {
	l.Sent = l.Sent.Minus(leaves)
	l.Superseded = l.Superseded.Minus(leaves)
}

// Format1Ledger completes the pending writes, deletes and restores of a format 1
// store. That did not record what was sent, so all that is pending may have been.
func Format1Ledger(l Ledger, dispatched *tree.Node, policy secrets.Policy) Ledger {
	l.PendingWrites = l.PendingWrites.ValuesIn(dispatched)
	l.Restores = l.Restores.Minus(policy.ConcealedIn(l.Restores))
	l.Superseded = l.PendingDeletes
	l.Sent = l.PendingDeletes.Union(l.PendingWrites).Union(policy.WriteOnlyIn(leafset.Of(dispatched)))
	l.PendingDeletes = l.PendingDeletes.Minus(l.Restores)
	return l
}
