package reconcile

import (
	"slices"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A Prune removes, for change Seq, others' configuration under some patterns.
type Prune struct {
	Seq   uint64
	Scope []tree.Path
	// Spared has the leaves whose values are not its to remove, though it has waited: those that
	// earlier writes had yet to overwrite when it was made, and those that an undo has put back since (G7).
	Spared leafset.Set
}

// revisePrunes has the waiting prunes follow a change that removes some leaves from dispatched and restores others.
func (l *Ledger) revisePrunes(undoes [2]uint64, removed, restored leafset.Set) {
	var prunes []Prune
	for _, p := range l.Prunes {
		switch {
		case undoes[1] == 0:
			// Unlike an undo, a delete does not ask for what was there before.
			p.Spared = p.Spared.Minus(removed)
		case undoes[0] <= p.Seq && p.Seq <= undoes[1]:
			continue
		}
		p.Spared = p.Spared.Union(restored.Under(p.Scope))
		prunes = append(prunes, p)
	}
	l.Prunes = prunes
}

// prune makes others' configuration under the attempt's prunes the gateway's to remove.
func (r *planner) prune() {
	a := &r.attempt
	l := &r.ledger
	if len(a.prunes) == 0 {
		return
	}
	a.pruned = map[uint64]original.Data{}
	for _, prune := range a.prunes {
		unread := slices.IndexFunc(r.placesUnder(prune.Scope), func(p tree.Path) bool { return tree.Covered(a.unread, p) })
		if unread >= 0 && a.purpose != forChange {
			continue // it is tried again
		}
		l.Prunes = slices.DeleteFunc(slices.Clone(l.Prunes), func(other Prune) bool { return other.Seq == prune.Seq })
		if unread >= 0 {
			a.explain(a.unread[:1], leafset.Set{}, verdictUnreadable)
			r.pruneRestores(prune.Scope)
			continue
		}
		// A prune that has waited leaves what is to be put back by now: a later change has asked for that (G7).
		var unrestored, overwritten leafset.Set
		if a.purpose == forChange {
			unrestored = r.unrestoredUnder(prune.Scope)
		} else {
			overwritten = r.claimBehindLaterWrites(prune)
		}
		// The device's entries that are written in become the gateway's, and an undo has to leave them.
		written := leafset.Of(r.dispatched).Under(prune.Scope)
		claimed := l.DeviceEntries.Minus(l.DeviceEntries.Outside(prune.Scope))
		theirs := r.claimForPrune(prune, unrestored)
		a.withdrawals = a.withdrawals.Union(theirs)
		if a.purpose == forChange {
			r.open.Saved.Values = r.open.Saved.Values.Union(theirs)
			r.open.Saved.Claimed = r.open.Saved.Claimed.Union(claimed)
			r.open.Touched = r.open.Touched.Union(theirs)
		} else if saved := theirs.Union(overwritten).Union(claimed.Among(written)); !saved.Empty() {
			a.pruned[prune.Seq] = original.Data{Values: saved, Claimed: claimed}
		}
	}
	r.compare()
}

// claimBehindLaterWrites takes for a prune the values of others that writes made after it are about to
// overwrite, and returns them. They come back if the prune is undone, and not if one of those writes is (G7).
func (r *account) claimBehindLaterWrites(prune Prune) leafset.Set {
	l := &r.ledger
	later := l.neverSent(l.PendingWrites.Under(prune.Scope)).Minus(prune.Spared).Outside(r.settings.Ignore)
	theirs := l.theirs(later.ValuesIn(r.known.config), r.dispatched, r.settings.Secrets.WriteOnlyIn).Filter(isValue)
	l.Superseded = l.Superseded.Union(theirs)
	return theirs
}

// unrestoredUnder gives up putting others' values back under a prune, and returns them.
func (r *account) unrestoredUnder(scope []tree.Path) leafset.Set {
	l := &r.ledger
	unrestored := l.Restores.Under(scope).Minus(leafset.Of(r.dispatched))
	l.Restores = l.Restores.Minus(unrestored)
	return unrestored
}

// pruneRestores does the part of the open change's prune that needs no read: what was to be put back under it no longer is.
func (r *planner) pruneRestores(scope []tree.Path) {
	unrestored := r.unrestoredUnder(scope)
	r.ledger.PendingDeletes = r.ledger.PendingDeletes.Union(unrestored)
	r.open.Saved.Values = r.open.Saved.Values.Union(unrestored)
}

// pruneUnread leaves the open change's prune to wait, if the device has been away for it.
func (r *planner) pruneUnread() {
	a := &r.attempt
	l := &r.ledger
	if a.purpose != forChange || len(a.prunes) == 0 || a.pruned != nil {
		return
	}
	prune := a.prunes[0]
	r.pruneRestores(prune.Scope)

	// It is the newest of those that wait.
	prune.Spared = l.PendingWrites.Under(prune.Scope)
	l.Prunes = append(slices.Clone(l.Prunes[:len(l.Prunes)-1]), prune)
}

// claimForPrune makes what a prune removes the gateway's, and returns it.
func (r *account) claimForPrune(prune Prune, unrestored leafset.Set) leafset.Set {
	l := &r.ledger
	scope := prune.Scope
	present := leafset.Of(r.known.config).Under(scope).Minus(leafset.Of(r.dispatched)).Minus(l.Restores)
	present = present.Minus(takenOver(prune.Spared.Minus(leafset.Of(r.dispatched)), present))
	if ignore := r.settings.Ignore; len(ignore) > 0 {
		present = present.Filter(func(p tree.Path, _ schema.Value) bool { return !tree.Covered(ignore, p) })
	}
	// The entries above the scope stay.
	all := present.Union(unrestored)
	above := leafset.Entries{}.Add(all, all.ValuesIn(r.dispatched).Union(all.ValuesIn(l.PendingDeletes.Tree())))
	theirs := l.theirs(present, r.dispatched, r.settings.Secrets.WriteOnlyIn).Union(l.DeviceEntries.Among(present))
	l.DeviceEntries = l.DeviceEntries.Union(above).Outside(scope)
	l.Superseded = l.Superseded.Union(theirs)
	l.PendingDeletes = l.PendingDeletes.Union(theirs).Union(unrestored)
	return theirs.Union(unrestored)
}
