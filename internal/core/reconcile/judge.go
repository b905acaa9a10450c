package reconcile

import (
	"fmt"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// judgeOverdue gives its reading of what the device has not shown within the settle time.
func (r *attempter) judgeOverdue() {
	a := &r.attempt
	k := &r.known
	if k.settings.Traits.Exact {
		return
	}
	// What follows the gateway's own value is someone else's doing, and so is drift (G2).
	overtaken := a.seen.Unlike(k.config).Minus(k.unknown)
	r.ledger.overtake(overtaken)
	a.writes = a.writes.Minus(overtaken)
	k.effect.decide()
	k.effect.learn(r.unexplained().Intersect(a.sent.writes).Like(k.config), r.siblingWasMirrored)
	k.derive()
	r.compare()
	if a.purpose == forRepair {
		// Whoever changed the leaf may have changed it again.
		return
	}
	e := tree.NewEditor()
	var taken *tree.Node
	for p, sent := range r.unexplained().Intersect(a.sent.writes).All() {
		if other := r.thirdValue(p, sent); other.Exists() {
			taken = e.Put(taken, p, other, 0)
		}
	}
	substituted := status.Fill(leafset.Of(taken), status.Verdict{Cause: status.Substituted}).Revise(func(p tree.Path, v status.Verdict) status.Verdict {
		switch {
		case leafset.IsStructural(p):
			return status.Verdict{}
		case r.settings.Secrets.IsSecret(p):
			v.Reason = "the device took another value"
		default:
			v.Reason = printable(fmt.Sprintf("the device took %s instead", taken.LeafAt(p).Value))
		}
		return v
	})
	a.verdicts = a.verdicts.Merge(substituted)
	r.ledger.Verdicts = r.ledger.Verdicts.Merge(substituted)
	// The value comes of the gateway's write, so it is the gateway's to remove.
	inConfig := leafset.Of(taken).Like(k.config)
	r.ledger.Superseded = r.ledger.Superseded.Union(inConfig)
	a.sent.writes = a.sent.writes.Union(inConfig)
}

// siblingWasMirrored reports whether the device has applied, in this attempt, another leaf beside the one at p.
func (r *attempter) siblingWasMirrored(p tree.Path) bool {
	a := &r.attempt
	at := p.Parent()
	for sibling, leaf := range a.sent.writes.Tree().At(at).Leaves() {
		if sibling.Mirror == nil || sibling.Identifies || r.settings.Secrets.IsWriteOnly(at.Child(sibling)) || leaf.Value == sibling.Default {
			continue
		}
		was := a.before.effective.At(at).Leaf(sibling)
		now := r.known.report.Mirrors.At(at).Leaf(sibling)
		if now.Value == leaf.Value && was.Value != leaf.Value {
			return true
		}
	}
	return false
}

// thirdValue returns what the device has made of the leaf at p, if that is neither what it had nor what it was sent.
func (r *attempter) thirdValue(p tree.Path, sent schema.Value) schema.Value {
	before := &r.attempt.before
	s := p.Last().Schema
	for _, shown := range []*tree.Node{r.known.config, r.known.effective} {
		v := shown.LeafAt(p).Value
		had := leafset.Of(before.effective).Holds(p, v) || leafset.Of(before.config).Holds(p, v) || before.sent.Holds(p, v)
		// A new entry shows its defaults before it shows what was written.
		early := r.settings.Unset.has(s, v) && !before.effective.Contains(p)
		if v.Exists() && !s.Same(v, sent) && !had && !early {
			return v
		}
	}
	return schema.Value{}
}

// judgeRest gives a verdict to all that is outstanding and has none.
func (r *attempter) judgeRest() {
	a := &r.attempt
	l := &r.ledger
	writes, withdrawals := r.outstanding()
	lists := r.listsOutOfOrder()
	if a.purpose == forRepair {
		if a.refusal == nil {
			// The drift keeps its verdict, and is repaired again.
			return
		}
		l.PendingWrites = l.PendingWrites.Union(writes)
	}
	// The leaf that an entry's key refers to is not sent with each write, and fares as the entry does.
	verdicts := status.Fill(writes.WithKeySources(), r.unshown("it")).Revise(func(p tree.Path, v status.Verdict) status.Verdict {
		switch {
		case a.failure.Exists():
		case a.refusal != nil && leafset.IsStructural(p) && a.verdicts.Tree().Contains(leafset.EntryOf(p)):
			return status.Verdict{Cause: status.Refused, Reason: a.refusal.Problem}
		case leafset.Of(r.known.config).Holds(p, leafset.ValueAt(r.dispatched, p)) && !r.known.unknown.Has(p):
			v.Cause = status.NotInEffect
		}
		return v
	})
	verdicts = verdicts.Merge(r.judgeDeletes(withdrawals.Intersect(l.PendingDeletes)))
	verdicts = verdicts.Merge(status.Fill(withdrawals.Intersect(l.Restores), r.lingering("the value to restore")))
	l.Verdicts = l.Verdicts.Merge(verdicts.Minus(a.verdicts))

	l.Orders = l.Orders.with(lists, r.unshown("the new order"))
	for _, list := range lists {
		if order, explained := a.orderVerdicts[list.String()]; explained {
			l.Orders = l.Orders.with([]tree.Path{list}, order.Verdict)
		}
	}
}

// explainEntries gives an entry that is still to be put back or removed the verdict of a leaf in it, if the attempt has cost it its own.
func (r *attempter) explainEntries() {
	l := &r.ledger
	withdrawing := r.attempt.withdrawals.ValuesIn(l.Restores.Union(l.PendingDeletes).Tree())
	entries := status.Fill(withdrawing, r.otherwise()).Minus(l.Verdicts)
	l.Verdicts = l.Verdicts.Merge(entries.Revise(func(p tree.Path, _ status.Verdict) status.Verdict {
		if entry := leafset.EntryOf(p); leafset.IsStructural(p) && !r.dispatched.Contains(entry) {
			return l.firstVerdictIn(entry)
		}
		return status.Verdict{}
	}))
}

// judgeDeletes returns the verdicts on the deletes that are not done.
func (r *attempter) judgeDeletes(deletes leafset.Set) status.Map {
	a := &r.attempt
	verdicts := status.Fill(deletes, r.lingering("the removal"))
	if a.failure.Exists() || deletes.Empty() {
		return verdicts
	}
	// An entry that could not be read whole was left out of the push. It is removed once it has been read (G4).
	unsent := leafset.Entries{}.Add(deletes, leafset.Of(r.dispatched)).Outside(removalsOf(a.sent.edits))
	return verdicts.Revise(func(p tree.Path, v status.Verdict) status.Verdict {
		switch {
		case !leafset.IsStructural(p) || !unsent.Has(leafset.EntryOf(p)):
			return v
		case r.known.unknown.Has(p):
			return verdictUnreadable
		case !deletes.Tree().At(leafset.EntryOf(p)).HasOnlyKeys() || a.verdicts.Tree().Contains(leafset.EntryOf(p)):
			return v
		default:
			return status.Verdict{}
		}
	})
}

// unshown returns the verdict on something that the device has not shown.
func (r *attempter) unshown(what string) status.Verdict {
	switch traits := r.settings.Traits; {
	case r.attempt.failure.Exists():
		return r.attempt.failure
	case traits.Exact:
		return status.Verdict{Cause: status.Unreported, Reason: "the device does not report it"}
	default:
		reason := fmt.Sprintf("the device accepted %s, and has not reported it applied after %v", what, traits.SettleTime)
		return status.Verdict{Cause: status.Unreported, Reason: reason}
	}
}

// lingering is unshown for a delete or a restore. Its verdict ends with that, even if a write waits at the same leaf.
func (r *attempter) lingering(what string) status.Verdict {
	v := r.unshown(what)
	if v.Cause == status.Unreported {
		v.Cause = status.Lingering
	}
	return v
}

// doubtEmptyEntries gives a verdict to the entries that an attempt could not check, where no leaf in them has one to say so (G1).
func (r *attempter) doubtEmptyEntries() {
	k := &r.known
	l := &r.ledger
	writes, _ := r.outstanding()
	empty := writes.Filter(func(p tree.Path, _ schema.Value) bool {
		isUnchecked := !k.link.Up || (len(r.attempt.unread) > 0 && k.unknown.Has(p))
		return isUnchecked && leafset.IsStructural(p) && l.PendingWrites.Tree().At(leafset.EntryOf(p)).HasOnlyKeys()
	})
	v := status.Verdict{Cause: status.InDoubt, Reason: verdictUnchecked.Reason}
	if !k.link.Up {
		v.Reason = r.Unreachable()
	}
	l.Verdicts = l.Verdicts.Merge(status.Fill(empty.Intersect(leafset.Of(k.effective)).WithKeySources(), v))
}
