package reconcile

import (
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// outstanding returns the attempt's writes and withdrawals that are not done.
func (r *planner) outstanding() (writes, withdrawals leafset.Set) {
	a := &r.attempt
	l := &r.ledger
	writes = a.writes.Intersect(l.PendingWrites)
	if a.purpose == forRepair {
		writes = a.writes.Intersect(r.comparison.gap)
	}
	return writes, a.withdrawals.Intersect(l.PendingDeletes).Union(a.withdrawals.Intersect(l.Restores))
}

// unjudgedWrites returns the writes that have no verdict. An entry is one only for as long as the device lacks it.
func (r *account) unjudgedWrites(writes leafset.Set, verdicts status.Map) leafset.Set {
	return leafset.Of(unjudgedRule.Of(writes.Tree(), verdicts.Tree(), r.known.effective))
}

// unjudgedWithdrawals returns the deletes and restores that have no verdict.
func unjudgedWithdrawals(withdrawals leafset.Set, verdicts status.Map) leafset.Set {
	return leafset.Of(unjudgedRule.Of(withdrawals.Tree(), verdicts.Tree(), withdrawals.Tree()))
}

// unjudgedRule keeps the part of a set that has no verdict. An entry that its
// third input has is only on the way to its leaves, unless the set has none of those.
var unjudgedRule = &tree.Rule{
	Inputs: 3, Within: 1,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) { return in[0], in[1] == nil },
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		return in[0].If(leafset.IsStructural(p) || !leafset.IsMark(in[1]))
	},
	Keep: func(in tree.Inputs) bool {
		set, verdicts, present := in[0], in[1], in[2]
		return !leafset.OwnMark(verdicts).Exists() && (present == nil || set.HasOnlyKeys())
	},
}
