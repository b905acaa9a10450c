package reconcile

import (
	"slices"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// dropOverruled gives up putting back what someone else has had a newer say about (G2).
// A newer value at the very leaf is the resolver's to find.
func (r *planner) dropOverruled() {
	l := &r.ledger
	orders := l.OrdersToRestore
	overruled := r.behindNewerCases()
	if r.attempt.purpose == forChange {
		overruled = overruled.Union(r.inDeletedEntries())
		l.OrdersToRestore = orders.Filter(func(o original.Order) bool { return !r.wasRearranged(o.Path) })
	}
	if !overruled.Empty() || l.OrdersToRestore != orders {
		l.dropRestores(overruled)
		r.compare()
	}
}

// behindNewerCases returns the restores that would remove someone else's case of a choice.
func (r *planner) behindNewerCases() leafset.Set {
	k := &r.known
	l := &r.ledger
	restores := l.Restores.Intersect(r.attempt.withdrawals).Minus(k.unknown)
	rivals := restores.Rivals(k.config).Minus(k.unknown).Filter(func(p tree.Path, v schema.Value) bool { return !isUnset(p.Last().Schema, v) })
	return l.theirs(rivals, r.dispatched, r.settings.Secrets.WriteOnlyIn).Rivals(restores.Tree())
}

// inDeletedEntries returns the open change's restores in entries that were applied
// before it, and are gone. To put those back would make a part of the entry again.
func (r *planner) inDeletedEntries() leafset.Set {
	k := &r.known
	c := &r.open
	restores := r.ledger.Restores.Intersect(r.attempt.withdrawals)
	var deleted []tree.Path
	for entry := range restores.ValuesIn(c.dispatchedBefore).Entries() {
		wasPending := c.ledgerBefore.PendingWrites.Has(entry) || c.ledgerBefore.Restores.Has(entry)
		if !wasPending && !k.config.Contains(entry) && !k.unknown.Has(entry) {
			deleted = append(deleted, slices.Clone(entry))
		}
	}
	return restores.Under(deleted)
}

// wasRearranged reports whether someone else had changed the intended order of a list before the open change.
func (r *planner) wasRearranged(list tree.Path) bool {
	c := &r.open
	order, isNoted := c.ledgerBefore.Orders[list.String()]
	if r.known.unknown.Has(list) || (isNoted && !order.Verdict.Cause.IsDrift()) {
		return false
	}
	return !inOrder(r.known.config.At(list), c.dispatchedBefore.At(list))
}
