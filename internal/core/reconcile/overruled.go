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
		overruled = overruled.Union(r.inDeletedEntries()).Union(r.behindNewerDefaults())
		l.OrdersToRestore = r.withoutRemadeEntries(orders.Filter(func(o original.Order) bool { return !r.wasRearranged(o.Path) }))
	}
	if r.attempt.purpose != forUndo {
		lapsed := r.underFalseConditions(overruled)
		l.Displaced.Lapsed = l.Displaced.Lapsed.Union(lapsed)
		overruled = overruled.Union(lapsed)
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
	restores := r.restoring().Minus(k.unknown)
	rivals := restores.Rivals(k.config).Minus(k.unknown).Filter(func(p tree.Path, v schema.Value) bool { return !r.settings.Unset.has(p.Last().Schema, v) })
	return l.theirs(rivals, r.dispatched, r.settings.Secrets.WriteOnlyIn).Rivals(restores.Tree())
}

// behindNewerDefaults returns the open change's restores where the gateway's value was
// applied, and the default has taken its place. Elsewhere a default counts as nobody's.
func (r *planner) behindNewerDefaults() leafset.Set {
	k := &r.known
	c := &r.open
	applied := r.restoring().ValuesIn(c.dispatchedBefore).Minus(c.ledgerBefore.PendingWrites)
	return applied.Unlike(k.config).Filter(func(p tree.Path, _ schema.Value) bool {
		return !leafset.IsStructural(p) && !k.unknown.Has(p) && r.settings.Unset.isShown(p, k.config.LeafAt(p))
	})
}

// underFalseConditions returns the restores whose when condition would be false, with some others left out (G3).
func (r *planner) underFalseConditions(leftOut leafset.Set) leafset.Set {
	k := &r.known
	l := &r.ledger
	restores := r.restoring().Minus(leftOut)
	if restores.Empty() {
		return restores
	}
	after := leafset.Of(k.config).Minus(l.PendingDeletes).Union(l.Restores.Minus(leftOut)).Union(l.PendingWrites.Minus(l.Restores))
	valid := r.conditions.PruneWritten(k.config, after.Tree(), k.report.Builtin)
	return restores.Intersect(leafset.Removed(after.Tree(), valid))
}

// withoutRemadeEntries returns some orders less the pruned entries that someone has made anew.
func (r *planner) withoutRemadeEntries(orders original.Orders) original.Orders {
	c := &r.open
	for _, o := range orders.All() {
		remade := map[tree.Key]bool{}
		for _, key := range o.Pruned {
			entry := o.Path.Entry(key)
			isOurDoing := c.dispatchedBefore.Contains(entry) || c.ledgerBefore.PendingDeletes.Has(entry) || c.ledgerBefore.Restores.Has(entry)
			if !isOurDoing && r.known.config.Contains(entry) && c.impact.Restore.Values.Has(entry) {
				remade[key] = true
			}
		}
		if len(remade) == 0 {
			continue
		}
		orders = orders.Filter(func(other original.Order) bool { return !slices.Equal(other.Path, o.Path) })
		if o.Keys = slices.DeleteFunc(slices.Clone(o.Keys), func(key tree.Key) bool { return remade[key] }); len(o.Keys) > 1 {
			orders = orders.Else(original.OrdersOf(o))
		}
	}
	return orders
}

// inDeletedEntries returns the open change's restores in entries that were applied
// before it, or were only thinned by a prune, and are gone. To put those back would make a part of the entry again.
func (r *planner) inDeletedEntries() leafset.Set {
	k := &r.known
	c := &r.open
	restores := r.restoring()
	var deleted []tree.Path
	for entry := range restores.ValuesIn(c.dispatchedBefore).Union(c.impact.Restore.Thinned).Entries() {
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
