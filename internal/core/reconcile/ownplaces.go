package reconcile

import (
	"fmt"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Order returns the keys of a user-ordered list as the device was last known to have them.
func (r *account) Order(list tree.Path) []tree.Key { return r.lastConfig().At(list).Keys() }

// HasOwn reports whether the device was last known to have an entry that the gateway did not make.
func (r *account) HasOwn(entry tree.Path) bool {
	l := &r.ledger
	isOurs := r.dispatched.Contains(entry) || l.PendingDeletes.Has(entry)
	return r.lastConfig().Contains(entry) && (!isOurs || l.DeviceEntries.Has(entry))
}

// lastConfig returns the device's configuration, or before its first report, what is stored of that.
func (r *account) lastConfig() *tree.Node {
	if r.known.report.Up {
		return r.known.config
	}
	return r.lastSystem
}

// refuseUnaskedMoves refuses to move an entry of the device's that a change only writes in (G2).
// Intent gives such an entry the device's place, but cannot if that was unknown, or in the overlay.
func (r *planner) refuseUnaskedMoves() {
	a := &r.attempt
	c := &r.open
	for _, list := range a.unplaced {
		present := r.known.config.At(list)
		before := c.dispatchedBefore.At(list)
		if r.known.unknown.Has(list) || inOrder(present, r.dispatched.At(list)) || !inOrder(present, before) {
			continue
		}
		for entry := range tree.ChangedEntries(before, r.dispatched.At(list)) {
			at := list.Entry(entry.Key)
			if entry.Old == nil && present.Entry(entry.Key) != nil && !c.ledgerBefore.PendingDeletes.Has(at) {
				reason := fmt.Sprintf("the device has %s at another place than intended would give it, and the change does not say to move it; "+
					"write the list in the order that you want", at)
				a.explain([]tree.Path{list}, leafset.Set{}, status.Verdict{Cause: status.Refused, Reason: reason})
				break
			}
		}
	}
}
