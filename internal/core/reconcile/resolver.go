package reconcile

import (
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A resolver strikes from the ledger what the evidence has settled. Each rule
// has a memo, so a pass costs what has changed since the last.
//
// No rule concludes anything about a leaf that is unknown (G1).
type resolver struct {
	sentRule, disownedRule, withdrawnRule, restoresRule, deletesRule *tree.Rule

	memo struct {
		dispatched, writes, unsent, met, overtaken, accepted, omitted, sent            tree.Memo
		withdrawn, superseded, disowned, restores, deletes, staying, entries, verdicts tree.Memo
	}
}

func newResolver(isWriteOnly func(tree.Path) bool, unset UnsetValues) resolver {
	return resolver{
		sentRule: sentRule(isWriteOnly), disownedRule: disownedRule(isWriteOnly, unset),
		withdrawnRule: withdrawnRule(unset), restoresRule: restoresRule(unset), deletesRule: deletesRule(unset),
	}
}

func sift(m *tree.Memo, rule *tree.Rule, set leafset.Set, others ...*tree.Node) leafset.Set {
	in := tree.Inputs{set.Tree()}
	copy(in[1:], others)
	return leafset.Of(m.Sift(rule, in[:]...))
}

// followIntent strikes what dispatched alone has settled. It needs no device.
func (v *resolver) followIntent(l *Ledger, dispatched *tree.Node) {
	l.PendingWrites = sift(&v.memo.dispatched, tree.Pick, l.PendingWrites, dispatched)
	l.PendingDeletes = sift(&v.memo.staying, stayingRule, l.PendingDeletes, dispatched, l.Restores.Tree(), l.DeviceEntries.Tree())
}

// followPending strikes from the unsent writes those that are no longer pending.
func (v *resolver) followPending(l *Ledger) {
	if !l.Unsent.Empty() {
		l.Unsent = sift(&v.memo.unsent, knownAlikeRule, l.Unsent, l.PendingWrites.Tree())
	}
}

// resolveUnsent finds the unsent writes that the device turns out to have already.
func (v *resolver) resolveUnsent(l *Ledger, k *knowledge) {
	if l.Unsent.Empty() {
		return
	}
	held := leafset.Of(v.memo.met.Of(knownAlikeRule, l.Unsent.Tree(), k.config, k.unknown.Tree()))
	l.meet(held)
	l.Unsent = l.Unsent.Minus(held)
}

// resolveWithdrawals strikes the deletes and restores that are done, or no longer the gateway's to do.
func (v *resolver) resolveWithdrawals(l *Ledger, k *knowledge, dispatched *tree.Node) {
	m := &v.memo
	config := k.config
	unknown := k.unknown.Tree()

	done := leafset.Of(m.withdrawn.Of(v.withdrawnRule, k.withdrawn.Tree(), config, unknown, l.Restores.Tree()))
	k.withdrawn = k.withdrawn.Minus(done)
	l.Sent = l.Sent.Minus(done)
	l.Superseded = l.Superseded.Minus(done.Minus(l.Restores))
	earlier := l.Superseded
	l.Superseded = sift(&m.superseded, supersededRule, earlier, config, unknown, dispatched, l.Restores.Tree())
	if l.Superseded != earlier {
		// An earlier value that is wanted again, and still there, is as good as sent.
		l.Sent = l.Sent.Else(earlier.Like(l.PendingWrites.Tree()).Minus(l.Superseded).Like(config).Filter(isValue))
	}

	withdrawing := l.PendingDeletes.Union(l.Restores).Tree()
	disowned := m.disowned.Of(v.disownedRule, l.Sent.Tree(), withdrawing, config, unknown, l.Superseded.Tree())
	l.Sent = l.Sent.Minus(leafset.Of(disowned))

	l.Restores = sift(&m.restores, v.restoresRule, l.Restores, config, unknown, l.Sent.Tree(), l.Superseded.Tree())
	l.PendingDeletes = sift(&m.deletes, v.deletesRule, l.PendingDeletes, config, unknown, l.Sent.Tree(), l.Superseded.Tree())
	mayCome := k.unknown.Union(l.Restores).Tree()
	entries := m.entries.Sift(entriesRule, l.DeviceEntries.Tree(), config, mayCome, dispatched, l.PendingDeletes.Tree())
	l.DeviceEntries = leafset.EntriesOf(entries)
}

// resolveWrites strikes the writes that are applied.
func (v *resolver) resolveWrites(l *Ledger, k *knowledge, dispatched *tree.Node, gap leafset.Set) {
	unknown := k.unknown.Tree()
	l.PendingWrites = sift(&v.memo.writes, writesRule, l.PendingWrites, gap.Tree(), unknown, k.config, k.effective)
	k.accepted = sift(&v.memo.accepted, acceptedRule, k.accepted, l.PendingWrites.Tree(), k.config)
	// Some devices leave a value out of their configuration. That it is in effect proves a
	// write only once that has been accepted, since the hardware may have the value by itself.
	if omitted := leafset.Of(v.memo.omitted.Of(omittedRule, k.accepted.Tree(), gap.Tree(), unknown)); !omitted.Empty() {
		l.PendingWrites = l.PendingWrites.Minus(omitted)
		k.accepted = k.accepted.Minus(omitted)
	}
	l.Sent = sift(&v.memo.sent, v.sentRule, l.Sent, k.config, unknown, dispatched, l.PendingWrites.Tree())
}

// resolveOvertaken strikes the writes that were configured and not yet in effect, and that
// someone else has changed since. They are drift from then on (G2, G6).
func (v *resolver) resolveOvertaken(l *Ledger, k *knowledge, dispatched *tree.Node, withdrawing leafset.Set) {
	overtaken := status.MapOf(v.memo.overtaken.Of(overtakenRule, l.Verdicts.Tree(), dispatched, k.config, k.unknown.Tree(), withdrawing.Tree()))
	l.overtake(overtaken.Leaves(l.PendingWrites))
	l.Verdicts = l.Verdicts.Minus(overtaken)
}

// resolveVerdicts strikes the verdicts on what is no longer wrong.
func (v *resolver) resolveVerdicts(l *Ledger, k *knowledge, gap, pending, withdrawing leafset.Set) {
	l.Verdicts = status.MapOf(v.memo.verdicts.Sift(verdictsRule, l.Verdicts.Tree(), gap.Tree(), pending.Tree(), k.unknown.Tree(), withdrawing.Tree()))
}

// knownAlikeRule keeps the values that its second input has too, unless they are unknown.
var knownAlikeRule = &tree.Rule{
	Inputs: 3, Within: 1,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) { return nil, in[1] == nil },
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		value, other, unknown := in[0], in[1], in[2]
		return value.If(leafset.IsStructural(p) || (same(p, value, other) && !unknown.Exists()))
	},
	Keep: func(tree.Inputs) bool { return false },
}

// stayingRule keeps an entry out of the pending deletes if it has to stay on the device.
var stayingRule = &tree.Rule{
	Inputs: 4, Within: 1,
	Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf { return in[0] },
	Keep: func(in tree.Inputs) bool {
		dispatched, restores, deviceEntries := in[1], in[2], in[3]
		return dispatched == nil && restores == nil && !leafset.OwnMark(deviceEntries).Exists()
	},
}

// withdrawnRule finds the acknowledged deletes and restores that the device shows done.
func withdrawnRule(unset UnsetValues) *tree.Rule {
	return &tree.Rule{
		Inputs: 4, Within: 1,
		Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
			withdrawn, config, unknown, restore := in[0], in[1], in[2], in[3]
			if restore.Exists() {
				return withdrawn.If(!unknown.Exists() && same(p, config, restore))
			}
			return withdrawn.If(!unknown.Exists() && (!config.Exists() || unset.isShown(p, config)))
		},
		Keep: func(in tree.Inputs) bool {
			config, unknown, restore := in[1], in[2], in[3]
			return unknown == nil && (config != nil) == (restore != nil)
		},
	}
}

// supersededRule keeps an earlier value while the device may hold it, or is to get it back.
var supersededRule = &tree.Rule{
	Inputs: 5, Within: 1,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) {
		config, unknown, dispatched, restore := in[1], in[2], in[3], in[4]
		return nil, (config == nil || config == dispatched) && unknown == nil && restore == nil
	},
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		earlier, config, unknown, dispatched, restore := in[0], in[1], in[2], in[3], in[4]
		held := same(p, earlier, config) && !same(p, earlier, dispatched)
		return earlier.If(held || unknown.Exists() || same(p, earlier, restore))
	},
	Keep: func(tree.Inputs) bool { return false },
}

// disownedRule finds the sent values, about to be withdrawn, where a read shows someone else's instead (G2, G4).
func disownedRule(isWriteOnly func(tree.Path) bool, unset UnsetValues) *tree.Rule {
	return &tree.Rule{
		Inputs: 5, Within: 1,
		Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) { return nil, in[1] == nil },
		Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
			sent, withdrawing, config, unknown, earlier := in[0], in[1], in[2], in[3], in[4]
			if !withdrawing.Exists() || unknown.Exists() || isWriteOnly(p) {
				return tree.Leaf{}
			}
			// The value to restore may only not have been overwritten yet.
			return sent.If(unset.isTheirs(p, config, sent, earlier) && !same(p, config, withdrawing))
		},
		Keep: func(tree.Inputs) bool { return false },
	}
}

// isTheirs reports whether config is a value that someone else has written.
func (u UnsetValues) isTheirs(p tree.Path, config, sent, earlier tree.Leaf) bool {
	return config.Exists() && !u.isShown(p, config) && !same(p, config, sent) && !same(p, config, earlier)
}

// restoresRule keeps a restore until the value is back, or someone else has written a newer one.
func restoresRule(unset UnsetValues) *tree.Rule {
	return &tree.Rule{
		Inputs: 5, Within: 1,
		Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
			restore, config, unknown, sent, earlier := in[0], in[1], in[2], in[3], in[4]
			if unknown.Exists() || sent.Exists() {
				return restore
			}
			return restore.If(!same(p, restore, config) && !unset.isTheirs(p, config, sent, earlier))
		},
		Keep: func(in tree.Inputs) bool {
			config, unknown := in[1], in[2]
			return config == nil || unknown != nil
		},
	}
}

// deletesRule keeps a delete while something of the gateway's may be there.
func deletesRule(unset UnsetValues) *tree.Rule {
	return &tree.Rule{
		Inputs: 5, Within: 1,
		Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
			deleted, sent, earlier := in[0], in[3], in[4]
			return deleted.If(leafset.IsStructural(p) || sent.Exists() || earlier.Exists())
		},
		Keep: func(in tree.Inputs) bool {
			config, unknown, sent := in[1], in[2], in[3]
			switch {
			case unknown != nil:
				return true
			case config == nil:
				return sent != nil
			default:
				// An entry stays for what others have written in it.
				return !leafset.HoldsMore(config, nil, unset.has)
			}
		},
	}
}

// entriesRule keeps a device's entry in mind while it exists, or is unknown or being put back, and the gateway has anything in it.
var entriesRule = &tree.Rule{
	Inputs: 5, Within: 1, Marks: true,
	Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
		mark, config, mayCome, dispatched, deleted := in[0], in[1], in[2], in[3], in[4]
		mayExist := config.Exists() || mayCome.Exists()
		return mark.If(leafset.IsMark(mark) && mayExist && (dispatched.Exists() || deleted.Exists()))
	},
}

// writesRule keeps a write until the device is known to hold it, in its configuration too.
var writesRule = &tree.Rule{
	Inputs: 5, Within: 1,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) {
		written, gap, unknown, config, effective := in[0], in[1], in[2], in[3], in[4]
		if config == nil || written == unknown {
			return written, true
		}
		return nil, gap == nil && unknown == nil && config == effective
	},
	Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
		written, gap, unknown, config := in[0], in[1], in[2], in[3]
		return written.If(gap.Exists() || unknown.Exists() || !config.Exists())
	},
	Keep: func(in tree.Inputs) bool {
		gap, unknown, config, effective := in[1], in[2], in[3], in[4]
		return unknown != nil || config == nil || (gap != nil && effective == nil)
	},
}

// overtakenRule finds the verdicts that say a value is configured, where it is known not to be.
var overtakenRule = &tree.Rule{
	Inputs: 5, Within: 1, Marks: true,
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		verdict, dispatched, config, unknown, withdrawing := status.Of(in[0]), in[1], in[2], in[3], in[4]
		isGone := dispatched.Exists() && !same(p, dispatched, config) && !unknown.Exists() && !withdrawing.Exists()
		return verdict.Mark().If(verdict.Cause == status.NotInEffect && isGone)
	},
}

// acceptedRule keeps an accepted write in mind while it is pending, and not in the configuration.
var acceptedRule = &tree.Rule{
	Inputs: 3, Within: 1,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) { return nil, in[1] == nil },
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		accepted, pending, config := in[0], in[1], in[2]
		return accepted.If(same(p, accepted, pending) && !same(p, accepted, config))
	},
	Keep: func(in tree.Inputs) bool { return in[2] == nil },
}

// omittedRule finds the accepted writes that the device is known to hold.
var omittedRule = &tree.Rule{
	Inputs: 3, Within: 1,
	Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
		accepted, gap, unknown := in[0], in[1], in[2]
		return accepted.If(!gap.Exists() && !unknown.Exists())
	},
	Keep: func(in tree.Inputs) bool { return in[1] == nil && in[2] == nil },
}

// sentRule keeps a sent value until it is applied and read back. It is the gateway's by being dispatched from then on.
func sentRule(isWriteOnly func(tree.Path) bool) *tree.Rule {
	return &tree.Rule{
		Inputs: 5, Within: 1,
		Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) { return in[0], in[1] == nil },
		Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
			sent, config, unknown, dispatched, pending := in[0], in[1], in[2], in[3], in[4]
			confirmed := same(p, sent, config) && same(p, sent, dispatched) && !unknown.Exists() && !pending.Exists()
			return sent.If(!confirmed || isWriteOnly(p))
		},
		Keep: func(in tree.Inputs) bool {
			config, unknown := in[1], in[2]
			return config == nil || unknown != nil
		},
	}
}

// verdictsRule keeps a verdict while its leaf is wrong, or may still be.
var verdictsRule = &tree.Rule{
	Inputs: 5, Within: 1, Marks: true,
	Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
		verdict, gap, pending, unknown, withdrawing := status.Of(in[0]), in[1], in[2], in[3], in[4]
		if verdict.Cause == status.Lingering {
			return verdict.Mark().If(withdrawing.Exists())
		}
		mayStillHold := unknown.Exists() && verdict.Cause != status.Unchecked
		return verdict.Mark().If(gap.Exists() || pending.Exists() || mayStillHold)
	},
}
