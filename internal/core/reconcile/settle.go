package reconcile

import (
	"fmt"
	"time"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// settle waits for the device to show a push: an acknowledgement is no proof (G1).
func (r *attempter) settle(now time.Time) Step {
	a := &r.attempt
	exact := r.settings.Traits.Exact
	switch {
	case a.linkLost:
		if !a.failure.Exists() && !r.isSettled() {
			a.fail("the link to the device was lost, so its state is unknown", false)
		}
	case !exact && !a.hasRead:
		// Not every device is as good as its word, so even a refusal is read back.
		return r.readBack(now)
	case a.failure.Exists():
	case r.isSettled():
		if now.Before(a.deadline) && r.mirrorsShowUndoneChange() {
			return Step{Wake: a.deadline}
		}
	case exact || a.overdue:
		r.judgeOverdue()
	case now.Before(a.readAt):
		return Step{Wake: a.readAt}
	default:
		return r.readBack(now)
	}
	r.finish()
	return Step{}
}

// mirrorsShowUndoneChange reports whether a rollback has put some leaves back, and their mirrors have
// yet to follow. If it ended now, the default view would show a change that was rolled back.
func (r *attempter) mirrorsShowUndoneChange() bool {
	c := &r.open
	k := &r.known
	if r.attempt.purpose != forUndo || k.settings.Traits.Exact {
		return false
	}
	back := c.written.Union(c.removed).Minus(leafset.Differing(c.configBefore, k.config))
	return !back.Intersect(leafset.Differing(c.effectiveBefore, k.effective)).Filter(isValue).Empty()
}

func (r *attempter) readBack(now time.Time) Step {
	a := &r.attempt
	if a.hasRead {
		// Only a read that is newer than the last can tell more.
		r.known.invalidate(r.unexplained().Union(r.firstEntries(r.listsOutOfOrder())))
	}
	a.hasRead = true
	a.overdue = !now.Before(a.deadline)
	a.readAt = now
	touched := a.scope().Union(a.sent.rivals).Union(r.firstEntries(a.lists))
	return r.read(r.places(r.known.unknown.Intersect(touched)))
}

// readBackDone takes in a read that was made after the push.
func (r *attempter) readBackDone(now time.Time) {
	a := &r.attempt
	// A slow device gets as long a rest as its answer took.
	a.pause = max(min(2*a.pause, maxReread), firstReread, now.Sub(a.readAt))
	a.readAt = now.Add(a.pause)
	if a.readAt.After(a.deadline) {
		a.readAt = a.deadline
	}
	if !a.failure.Exists() {
		r.resolveEmptiedEntries()
		a.seen = a.seen.Union(a.sent.writes.Intersect(r.ledger.PendingWrites).Like(r.known.config).Minus(r.known.unknown))
	}
}

// resolveEmptiedEntries counts an entry's removal as done if the device shows
// only defaults there now, as it does for a port that cannot be removed.
func (r *attempter) resolveEmptiedEntries() {
	a := &r.attempt
	k := &r.known
	var emptied []tree.Path
	for _, ed := range a.sent.edits {
		p := ed.Path
		if ed.Op != tree.Remove || p.AtValue() || k.unknown.Has(p) || a.verdicts.At(p).Exists() || !k.config.Contains(p) {
			continue
		}
		// An entry that never held more shows nothing by staying so.
		if !leafset.HoldsMore(k.config.At(p), nil, isUnset) && leafset.HoldsMore(a.before.config.At(p), nil, isUnset) {
			emptied = append(emptied, p)
		}
	}
	done := a.sent.deletes.Under(emptied)
	r.ledger.forget(done)
	r.ledger.PendingDeletes = r.ledger.PendingDeletes.Minus(done)
	k.withdrawn = k.withdrawn.Minus(done)
}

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

// unexplained returns what is outstanding, and has got no verdict in this attempt.
func (r *attempter) unexplained() leafset.Set {
	a := &r.attempt
	writes, withdrawals := r.outstanding()
	// A leaf that was applied may seem to have changed again since.
	doubted := a.covered.Intersect(r.known.unknown).Intersect(r.comparison.gap)
	return r.unjudgedWrites(writes.Union(doubted), a.verdicts).Union(unjudgedWithdrawals(withdrawals, a.verdicts))
}

func (r *attempter) isSettled() bool {
	return r.unexplained().Empty() && len(r.attempt.orderVerdicts.lacking(r.listsOutOfOrder())) == 0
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

// judgeOverdue gives its reading of what the device has not shown within the settle time.
func (r *attempter) judgeOverdue() {
	a := &r.attempt
	k := &r.known
	if k.settings.Traits.Exact {
		return
	}
	// What follows the gateway's own value is someone else's doing, and so is drift (G2).
	overtaken := a.seen.Unlike(k.config).Minus(k.unknown)
	r.ledger.PendingWrites = r.ledger.PendingWrites.Minus(overtaken)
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
		early := isUnset(s, v) && !before.effective.Contains(p)
		if v.Exists() && !s.Same(v, sent) && !had && !early {
			return v
		}
	}
	return schema.Value{}
}

// finish ends the attempt.
func (r *attempter) finish() {
	a := &r.attempt
	k := &r.known
	if k.effect.awaiting {
		k.effect.stopAwaiting(k.link.Up)
		k.derive()
	}
	r.accountForPush()
	r.compare()
	// With the link down, what is left is waiting for it, unless that has failed a change.
	if k.link.Up || (a.purpose == forChange && a.failure.Exists()) {
		r.judgeRest()
		r.compare()
	}
	r.doubtEmptyEntries()
	r.conclude()
	r.attempt = attempt{}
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
	l.Verdicts = l.Verdicts.Merge(status.Fill(empty.Intersect(leafset.Of(k.effective)), v))
}

// accountForPush notes which parts of the push may have taken effect.
func (r *attempter) accountForPush() {
	a := &r.attempt
	k := &r.known
	// unmoved returns the leaves that the device is known to have left as they were.
	unmoved := func(sent, unchanged leafset.Set) leafset.Set {
		if a.linkLost {
			unchanged = leafset.Set{}
		}
		if k.settings.Traits.Exact {
			return unchanged
		}
		turnedDown := a.verdicts.Filter(func(_ tree.Path, v status.Verdict) bool { return v.Cause != status.Substituted }).Leaves(sent)
		if a.turnedDown {
			turnedDown = sent
		}
		// No read can check the device's no to a write-only leaf.
		return turnedDown.Intersect(unchanged).Minus(k.unknown).Union(k.settings.Secrets.WriteOnlyIn(turnedDown))
	}
	values := a.sent.writes.Union(a.sent.restores)
	notWritten := unmoved(values, values.Unlike(k.config))
	// An entry may have been made though none of its leaves was taken.
	written := values.Minus(notWritten).Union(r.entriesMade(notWritten))
	// What is applied needs no note in Sent, and what is not may lack one: see enter.
	r.ledger.Sent = r.ledger.Sent.Union(a.sent.writes.Intersect(r.ledger.PendingWrites).Like(r.dispatched))
	r.ledger.Sent = r.ledger.Sent.Minus(notWritten).Union(notWritten.Intersect(a.before.sent).ValuesIn(a.before.sent.Tree()))
	if a.purpose != forChange {
		return
	}
	gone := a.sent.deletes.Union(a.sent.rivals).Union(a.sent.rewritten)
	r.open.written = written
	r.open.removed = gone.Minus(unmoved(gone, gone.Intersect(leafset.Of(k.config))))
	for _, list := range a.sent.reordered {
		if a.linkLost || k.unknown.Has(list) || tree.Reordered(a.before.config.At(list), k.config.At(list)) {
			r.open.reordered = append(r.open.reordered, list)
		}
	}
}

// entriesMade returns the entries around some leaves that the device has, and lacked before the push.
func (r *attempter) entriesMade(leaves leafset.Set) leafset.Set {
	return leaves.Filter(func(p tree.Path, _ schema.Value) bool {
		at := leafset.DataPath(p)
		return leafset.IsStructural(p) && r.known.config.Contains(at) && !r.attempt.before.config.Contains(at)
	})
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
	verdicts := status.Fill(writes, r.unshown("it")).Revise(func(p tree.Path, v status.Verdict) status.Verdict {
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
	verdicts = verdicts.Merge(status.Fill(withdrawals.Intersect(l.Restores), r.unshown("the value to restore")))
	l.Verdicts = l.Verdicts.Merge(verdicts.Minus(a.verdicts))

	l.Orders = l.Orders.with(lists, r.unshown("the new order"))
	for _, list := range lists {
		if order, explained := a.orderVerdicts[list.String()]; explained {
			l.Orders = l.Orders.with([]tree.Path{list}, order.Verdict)
		}
	}
}

// judgeDeletes returns the verdicts on the deletes that are not done.
func (r *attempter) judgeDeletes(deletes leafset.Set) status.Map {
	a := &r.attempt
	verdicts := status.Fill(deletes, r.unshown("the removal"))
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

// conclude hands the attempt's outcome to the open change, or makes it a finding.
func (r *attempter) conclude() {
	a := &r.attempt
	r.markDrift(a.lists)
	t := r.tally(a.covered, a.withdrawals, a.lists).among(a.covered.Union(a.withdrawals))
	refusal := a.refusal
	if t.Failed != nil {
		if refusal == nil {
			refusal = fault.New(fault.Refused, "%s", t.Failed.Reason)
		}
		refusal = refusal.At(t.Failed.Path)
	}
	if a.purpose == forChange || a.purpose == forUndo {
		p := &r.open.Progress
		p.Done = true
		p.Reached = r.known.link.Up && !a.linkLost
		p.Tally = t
		p.Refusal = refusal
		return
	}
	if a.announce || len(a.sent.edits) > 0 || t.Failed != nil {
		r.find(Finding{Cause: a.cause, Tally: t, Refusal: refusal})
	}
}
