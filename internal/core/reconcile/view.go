package reconcile

import (
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A View is what readers see of the device.
type View struct {
	Link Link
	// Effective is the configuration in effect: Applied and, bar what that overrides, System.
	Effective, System *tree.Node
	Learned, Builtin  *tree.Node
	Sides             status.Sides
	// Ledger says which other values are the gateway's, and which prunes wait.
	Ledger Ledger
}

// otherwise is the verdict on what is not applied and has none of its own.
func (r *account) otherwise() status.Verdict {
	if link := r.known.link; link.Known && !link.Up {
		return status.Verdict{Cause: status.Unreachable, Reason: r.Unreachable()}
	}
	return status.Verdict{Cause: status.Pending}
}

// appliedRule keeps the part of effective that is intended, or that the gateway has still to take back.
var appliedRule = &tree.Rule{
	Inputs: 5, Within: 1,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) {
		effective, intended, dispatched, pending, verdicts := in[0], in[1], in[2], in[3], in[4]
		if intended == nil && dispatched == nil && pending == nil {
			return nil, true
		}
		return effective, effective == intended && verdicts == nil
	},
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		effective, intended, dispatched, pending, verdict := in[0], in[1], in[2], in[3], status.Of(in[4])
		if verdict.Cause.IsDrift() && same(p, effective, dispatched) {
			// An old mirror does not outweigh a newer read of the configuration (G1).
			return tree.Leaf{}
		}
		return effective.If(intended.Exists() || dispatched.Exists() || pending.Exists())
	},
	Keep: func(in tree.Inputs) bool { return in[1] != nil || in[2] != nil || in[3] != nil },
}

// OwnConfig returns the part of system that is worth keeping as intent. What the device
// merely learned or defaults to is not, and a hash is not the secret (G3). Nor is a value
// that is in effect while another is configured, which would be drift as soon as it was intended.
func (r *account) OwnConfig(system *tree.Node) leafset.Set {
	k := &r.known
	return leafset.Of(system).Filter(func(p tree.Path, v schema.Value) bool {
		at := leafset.DataPath(p)
		written := k.report.Builtin.Contains(at)
		if k.config.Contains(at) {
			written = leafset.IsStructural(p) || leafset.Of(k.config).Holds(p, v)
		}
		return written && !r.settings.Secrets.IsConcealed(p, v) && !tree.Covered(r.settings.Ignore, p)
	}).ValuesIn(k.effective)
}

// View returns the device as of the last Next, against intended.
func (r *account) View(intended *tree.Node) View {
	c := &r.comparison
	k := &r.known
	applied := c.applied.Of(appliedRule, k.effective, intended, r.dispatched, c.pending.Tree(), r.ledger.Verdicts.Tree())
	system := c.other.Of(tree.Overlay, k.report.Builtin, c.rest.Of(tree.Without, k.effective, applied))
	if k.link.Up {
		r.lastSystem = system
	}
	return View{
		Link: k.link, Effective: k.effective, System: system, Learned: k.report.Learned, Builtin: k.report.Builtin,
		Sides: status.Sides{
			Intended: intended, Applied: applied, Dispatched: r.dispatched, Pending: c.pending,
			Verdicts: r.ledger.Verdicts, Misplaced: r.misplacedEntries(r.ordersInDoubt()), Otherwise: r.otherwise(),
		},
		Ledger: r.ledger,
	}
}

// FirstUnread returns a dispatched leaf that does not count as applied only because it has not been read, or nil.
func (r *account) FirstUnread() tree.Path { return r.comparison.gap.Intersect(r.known.unknown).First() }
