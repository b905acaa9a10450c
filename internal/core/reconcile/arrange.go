package reconcile

import (
	"fmt"
	"slices"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/tree"
)

// An arrangement is how a push brings its user-ordered lists in order.
type arrangement struct {
	// kept is what stays on the device after the push's removals, and data what the push then writes.
	kept, data *tree.Node
	reorders   []tree.Edit
}

// arrange adds to p what it takes to leave each list in order once data is written.
func (r *planner) arrange(p *push, data *tree.Node) arrangement {
	m := arrangement{data: data}
	lists := r.attempt.orderVerdicts.lacking(r.attempt.lists)
	tree.ChangedOrderedLists(nil, data, func(list tree.Path, _, written *tree.Node) {
		// New entries among themselves go in the order in which they are written.
		if written.Len() > 1 && r.known.config.At(list) == nil {
			lists = append(lists, slices.Clone(list))
		}
	})
	if len(lists) == 0 {
		return m
	}
	growing := r.attempt.unarranged.lacking(r.listsThatGrow(leafset.Of(data)))
	lists = distinct(append(lists, r.attempt.orderVerdicts.lacking(growing)...))
	m.kept = tree.Patch(r.known.config, p.edits...)
	for _, list := range lists {
		present := m.kept.At(list)
		have := present.Keys()
		have = append(have, slices.DeleteFunc(m.data.At(list).Keys(), func(key tree.Key) bool { return present.Entry(key) != nil })...)
		want := r.wantedOrder(list, have, r.orderModel(list))
		// New entries that are sent in the order of the client's edits may arrive in any other.
		isSequenced := r.settings.Traits.MovesEntries && len(r.attempt.sequence) > 0 && len(have) > present.Len()+1
		switch {
		case slices.Equal(have, want) && !isSequenced:
		case r.settings.Traits.MovesEntries:
			m.reorders = append(m.reorders, tree.Edit{Op: tree.Reorder, Path: list, Order: want})
			p.reordered = append(p.reordered, list)
		default:
			// All before the first that is out of place can stay.
			for want[0] == have[0] {
				want = want[1:]
				have = have[1:]
			}
			r.rewrite(p, &m, list, want)
		}
	}
	return m
}

// rewrite has some entries of a list removed and written again in order, since gNMI cannot move one.
func (r *planner) rewrite(p *push, m *arrangement, list tree.Path, keys []tree.Key) {
	for _, key := range keys {
		if why := r.whyNotRewritten(m, list.Entry(key)); why != "" {
			reason := fmt.Sprintf("the new order needs %s removed and written again, and %s", list.Entry(key), why)
			p.refusedOrders = append(p.refusedOrders, Order{list, status.Verdict{Cause: status.Refused, Reason: reason}})
			return
		}
	}
	var rewritten []tree.Path
	for _, key := range keys {
		if at := list.Entry(key); m.kept.Contains(at) {
			rewritten = append(rewritten, at)
		}
	}
	// What is applied, and shown only by its mirror or not at all, goes with its entry too.
	l := &r.ledger
	unshown := l.Sent.Under(rewritten).Like(r.dispatched).Minus(l.PendingWrites).Minus(leafset.Of(m.kept))
	m.kept = tree.Onto(tree.Overlay, m.kept, unshown.Tree())
	// What the writes rule out, as another case or by its condition, is not written again (G3).
	after := r.conditions.Prune(m.kept, tree.Overlay.Of(m.kept, m.data), r.known.report.Builtin)
	staying := leafset.Of(m.kept.Select(list)).ValuesIn(after)
	whole := tree.Overlay.Of(staying.Tree(), m.data.Select(list)).At(list)
	p.rewritten = p.rewritten.Union(staying.Under(rewritten).Minus(leafset.Of(m.data)))
	p.reordered = append(p.reordered, list)

	e := tree.NewEditor()
	for _, at := range rewritten {
		p.edits = append(p.edits, tree.Edit{Op: tree.Remove, Path: at})
		m.kept = e.Remove(m.kept, at)
	}
	for _, key := range keys {
		at := list.Entry(key)
		m.data = e.Graft(e.Remove(m.data, at), at, whole.Entry(key))
	}
}

// whyNotRewritten says why the gateway's copy of the entry at p may not be all of it, or returns "" (G2).
func (r *planner) whyNotRewritten(m *arrangement, p tree.Path) string {
	k := &r.known
	secrets := r.settings.Secrets
	if !m.kept.Contains(p) {
		return ""
	}
	others := leafset.Of(m.kept).Under([]tree.Path{p}).Unlike(r.dispatched).Minus(leafset.Of(m.data))
	switch {
	case !k.settings.Traits.Exact && !tree.Covered(r.attempt.answered, p):
		return "it cannot be read whole"
	case k.report.Partial.Contains(p):
		return "it holds data that the gateway's models lack"
	case !secrets.ConcealedIn(others).Empty():
		return "it holds a secret that the device does not give back"
	}
	for entry := range leafset.Of(m.kept).Under([]tree.Path{p}).Entries() {
		if !p.Covers(entry) || !r.mayHideTheirSecret(entry) {
			continue
		}
		if len(entry) > len(p) {
			return fmt.Sprintf("%s in it is someone else's, and may hold a secret that the device does not show", entry)
		}
		return "it is someone else's, and may hold a secret that the device does not show"
	}
	return ""
}

func (r *planner) mayHideTheirSecret(entry tree.Path) bool {
	secrets := r.settings.Secrets
	if !r.dispatched.Contains(entry) {
		return secrets.MayHaveWriteOnly(entry.Last().Schema)
	}
	return r.ledger.DeviceEntries.Has(entry) && secrets.MayHoldUnseen(entry, r.dispatched)
}
