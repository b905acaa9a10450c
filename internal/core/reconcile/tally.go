package reconcile

import (
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/tree"
)

// maxObjects bounds the unapplied objects that one tally lists.
const maxObjects = 100

// A Tally is what became of the leaves of an attempt.
type Tally struct {
	Result  change.ApplyResult
	Objects []change.Object
	// Unapplied counts the leaves that are not applied, listed or not.
	Unapplied int
	// Failed and Waiting are the first of each.
	Failed, Waiting *change.Object
	// MixedReasons says that not all wait for the reason that the first does.
	MixedReasons bool
}

// tally compares some dispatched leaves, withdrawals and lists with the device, as the status does.
func (r *account) tally(covered, withdrawals leafset.Set, lists []tree.Path) Tally {
	l := &r.ledger
	k := &r.known
	withdrawing := withdrawals.Intersect(l.PendingDeletes).Union(withdrawals.Intersect(l.Restores))
	pending := covered.Intersect(l.PendingWrites).Union(withdrawing)
	subjects := covered.Intersect(r.comparison.gap).Union(pending)
	orders := Orders{}
	for _, list := range lists {
		if order, wrong := l.Orders[list.String()]; wrong {
			orders[list.String()] = order
		}
	}
	if subjects.Empty() && len(orders) == 0 {
		return Tally{}
	}
	intended := subjects.Intersect(covered).ValuesIn(r.dispatched).Tree()
	unapplied, _ := new(status.Comparer).Compare(status.Sides{
		Intended: intended, Dispatched: intended, Applied: subjects.ValuesIn(k.effective).Tree(),
		Pending: pending, Verdicts: l.Verdicts.Within(subjects), Misplaced: r.misplacedEntries(orders), Otherwise: r.otherwise(),
	})

	// Keys are left out where there is more to say.
	var leaves, keys Tally
	for p, v := range unapplied.All() {
		if v.Cause == status.Pending {
			// The attempt is over, so what is neither applied nor explained can only be waiting.
			v = status.Verdict{Cause: status.Unreported, Reason: "the device does not report it"}
		}
		if p.Last().Schema.Identifies {
			r.count(&keys, p, v)
		} else {
			r.count(&leaves, p, v)
		}
	}
	if leaves.Unapplied == 0 {
		return keys
	}
	if leaves.Failed == nil && len(orders) > 0 {
		leaves.Failed = keys.Failed
	}
	return leaves
}

func (r *account) count(t *Tally, p tree.Path, v status.Verdict) {
	waiting := v.Cause.Status() == status.Waiting
	first := &t.Failed
	if waiting {
		first = &t.Waiting
		t.MixedReasons = t.MixedReasons || (t.Waiting != nil && t.Waiting.Reason != v.Reason)
	}
	t.Unapplied++
	if *first != nil && len(t.Objects) == maxObjects {
		return
	}
	p = leafset.DataPath(p)
	o := change.Object{Operation: "delete", Path: p.String(), Waiting: waiting, Reason: v.Reason}
	for _, wanted := range []*tree.Node{r.ledger.Restores.Tree(), r.dispatched} {
		if !wanted.Contains(p) {
			continue
		}
		o.Operation = "merge"
		if p.AtValue() {
			o.Value = r.settings.Secrets.Shown(p, wanted.LeafAt(p).Value)
		}
		break
	}
	if *first == nil {
		*first = &o
	}
	if len(t.Objects) < maxObjects {
		t.Objects = append(t.Objects, o)
	}
}

// among returns t with the result of an attempt on some leaves.
func (t Tally) among(attempted leafset.Set) Tally {
	t.Result = change.ApplySucceeded
	if t.Unapplied == 0 {
		return t
	}
	t.Result = change.ApplyFailed
	leaves := 0
	for p := range attempted.All() {
		if !p.Last().Schema.Identifies {
			leaves++
		}
		if leaves > t.Unapplied {
			t.Result = change.ApplyPartlyFailed
			break
		}
	}
	return t
}
