package reconcile

import (
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// comparison is what follows from dispatched, the knowledge and the ledger. Only compare writes it.
type comparison struct {
	// gap has the dispatched leaves that the device does not hold.
	gap leafset.Set
	// pending has the ledger's writes, deletes and restores.
	pending leafset.Set
	orders  orderWatch

	resolver             resolver
	gapMemo              tree.Memo
	withdrawing, all     leafset.Unifier
	drift                driftWatch
	applied, rest, other tree.Memo
	blocked, unintended  tree.Memo
	unsent               [2]tree.Memo
}

func newComparison(s *Settings) comparison {
	return comparison{resolver: newResolver(s.Secrets.IsWriteOnly, s.Unset), drift: newDriftWatch(s)}
}

// compare brings the ledger and the comparison up to date with what is wanted and what is known.
func (r *account) compare() {
	c := &r.comparison
	k := &r.known
	l := &r.ledger
	if k.link.Up {
		c.resolver.resolveUnsent(l, k)
		c.resolver.resolveWithdrawals(l, k, r.dispatched)
	}
	c.resolver.followIntent(l, r.dispatched)
	c.gap = leafset.Of(c.gapMemo.Of(gapRule, r.dispatched, k.effective, k.config, k.unknown.Tree(), l.Sent.Tree()))
	if k.link.Up {
		c.resolver.resolveWrites(l, k, r.dispatched, c.gap)
		c.resolver.resolveOvertaken(l, k, r.dispatched, c.withdrawing.Union(l.PendingDeletes, l.Restores))
	}
	c.resolver.followPending(l)
	c.gatherPending(l)
	c.orders.follow(r.dispatched, k.config)
	if k.link.Up {
		c.resolver.resolveVerdicts(l, k, c.gap, c.pending, c.withdrawing.Union(l.PendingDeletes, l.Restores))
		r.resolveOrders()
	}
}

func (c *comparison) gatherPending(l *Ledger) {
	c.pending = c.all.Union(l.PendingWrites, c.withdrawing.Union(l.PendingDeletes, l.Restores))
}

// gapRule is the test of whether a device holds a leaf (G1).
var gapRule = &tree.Rule{
	Inputs: 5, Within: 1,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) {
		wanted, effective, config, sent := in[0], in[1], in[2], in[4]
		if effective == nil {
			return wanted, true
		}
		return nil, wanted == effective && wanted == config && (sent == nil || sent == wanted)
	},
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		wanted, effective, config, unknown, sent := in[0], in[1], in[2], in[3], in[4]
		switch {
		case !same(p, wanted, effective):
			return wanted
		case sent.Exists() && !same(p, wanted, sent):
			// Another value is on its way, and may yet land.
			return wanted
		case unknown.Exists():
			// The mirror is the only word that there is.
			return tree.Leaf{}
		case config.Exists():
			return wanted.If(!same(p, wanted, config))
		default:
			// Some devices leave a value out of their configuration. But one that was
			// never sent, or was there and has gone, is only a stale mirror or the device's own.
			return wanted.If(!sent.Exists())
		}
	},
	Keep: func(in tree.Inputs) bool {
		effective, config, unknown, sent := in[1], in[2], in[3], in[4]
		return effective == nil || (config == nil && unknown == nil && sent == nil)
	},
}

// unsentWrites is unjudgedWrites for the whole ledger, at the cost of what has changed.
func (c *comparison) unsentWrites(l *Ledger, effective *tree.Node) leafset.Set {
	return leafset.Of(c.unsent[0].Of(unjudgedRule, l.PendingWrites.Tree(), l.Verdicts.Tree(), effective))
}

// unsentWithdrawals is the same for unjudgedWithdrawals.
func (c *comparison) unsentWithdrawals(l *Ledger) leafset.Set {
	withdrawals := c.withdrawing.Union(l.PendingDeletes, l.Restores).Tree()
	return leafset.Of(c.unsent[1].Of(unjudgedRule, withdrawals, l.Verdicts.Tree(), withdrawals))
}
