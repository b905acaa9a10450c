package reconcile

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/yang/tree"
)

// ErrNotSent is wrapped by the result of a push that never left the gateway.
var ErrNotSent = errors.New("nothing was sent")

var verdictUnreadable = status.Verdict{Cause: status.Unreadable, Reason: "what the device has there cannot be read, so it was left as it is"}

// send returns the attempt's push, or ends the attempt if there is nothing to send.
func (r *attempter) send() Step {
	a := &r.attempt
	r.refuseUnreadable()
	r.prune()
	r.postponeWrites()
	p := r.plan()
	for _, order := range p.refusedOrders {
		a.explain([]tree.Path{order.Path}, leafset.Set{}, order.Verdict)
	}
	if a.stop && a.refusal != nil {
		a.fail(fmt.Sprintf("Not tried, since %s was refused: %s", a.refusal.Path, a.refusal.Problem), true)
		p = push{}
	}
	displaced := r.ledger.Displaced
	r.saveTheirs(p)
	if len(p.edits) == 0 {
		r.finish()
		return Step{}
	}
	r.enter(p)
	a.stage = settling
	r.waitsFor = pushStep
	secrets := r.settings.Secrets
	return Step{
		Push: &device.Push{
			Edits: p.edits, Intended: r.dispatched,
			Stop:   a.stop,
			Redact: func(text string) string { return secrets.Redact(text, p.writes.Union(p.restores).Union(p.rewritten)) },
		},
		ForChange:   a.purpose == forChange,
		TakesTheirs: r.ledger.Displaced != displaced || len(a.prunes) > 0,
	}
}

// postponeWrites lets what a rollback has left to undo at a leaf go first. With no verdict, the write then follows.
func (r *attempter) postponeWrites() {
	a := &r.attempt
	l := &r.ledger
	postponed := l.PendingDeletes.Union(l.Restores).Intersect(a.withdrawals).Intersect(a.writes).Filter(isValue)
	postponed = postponed.Union(l.Restores.Intersect(a.withdrawals).Rivals(a.writes.Tree()))
	postponed = postponed.Minus(a.verdicts.Leaves(postponed))
	a.writes = a.writes.Minus(postponed)
	l.Verdicts = l.Verdicts.Outside(postponed)
}

// refuseUnreadable refuses to touch what is still unknown (G2).
func (r *planner) refuseUnreadable() {
	a := &r.attempt
	l := &r.ledger
	unknown := r.known.unknown
	if unknown.Empty() || a.purpose == forUndo {
		// What a rollback puts back was read before the change.
		return
	}
	// A value that was sent and never shown is removed all the same (G4). One that was never sent needs no removal.
	_, withdrawals := r.outstanding()
	blocked := a.writes.Intersect(unknown).Union(withdrawals.Intersect(unknown).Minus(l.Sent))
	if !blocked.Empty() {
		a.explain([]tree.Path{blocked.First()}, blocked, verdictUnreadable)
		l.Verdicts = l.Verdicts.Merge(status.Fill(blocked, verdictUnreadable))
	}
	for _, list := range a.lists {
		if unknown.Has(list) {
			a.explain([]tree.Path{list}, leafset.Set{}, verdictUnreadable)
		}
	}
}

// saveTheirs notes the values of others that a push overwrites or removes.
func (r *planner) saveTheirs(p push) {
	a := &r.attempt
	l := &r.ledger
	c := &r.open
	config := r.known.config
	writeOnly := r.settings.Secrets.WriteOnlyIn
	switch a.purpose {
	case forCatchUp:
		l.Displaced = l.Displaced.Union(l.theirs(p.writes.Union(p.rivals).ValuesIn(config), r.dispatched, writeOnly))
	case forChange:
		before := &c.ledgerBefore
		theirs := before.theirs(a.covered.Union(p.rivals).ValuesIn(config), c.dispatchedBefore, writeOnly)
		c.Saved = c.Saved.Else(theirs)
		c.configBefore = config
		c.effectiveBefore = r.known.effective
		c.partialBefore = r.known.report.Partial
		// An earlier change wrote these leaves too, and never reached them.
		l.Displaced = l.Displaced.Union(theirs.Intersect(before.PendingWrites))
		r.forgetAbsentEntries()
		r.claimEntries()
	case forUndo, forRepair:
	}
}

// forgetAbsentEntries is for the entries that the device was thought to have while it could not be read.
// Those that it has turned out to lack are of the change's making, even after a rollback or a crash (G4).
func (r *planner) forgetAbsentEntries() {
	before := &r.open.ledgerBefore
	k := &r.known
	entries := before.DeviceEntries.Among(r.attempt.covered)
	mayExist := entries.ValuesIn(k.config).Union(entries.ValuesIn(k.unknown.Tree()))
	before.DeviceEntries = before.DeviceEntries.Minus(leafset.Entries{}.Add(entries, mayExist))
}

// claimEntries takes over the device's entries that the change writes whole,
// so that deleting one removes it. One that holds more than the model knows stays the device's.
func (r *planner) claimEntries() {
	l := &r.ledger
	for _, p := range r.attempt.subtrees {
		if l.DeviceEntries.Tree().Contains(p) && !r.known.unknown.Has(p) {
			l.DeviceEntries = l.DeviceEntries.Minus(r.attempt.covered.EntriesUnder(p, r.mayBePartial(p)))
		}
	}
}

// mayBePartial returns the covered entries at p that hold more than the model knows, or that no read has shown not to.
func (r *planner) mayBePartial(p tree.Path) leafset.Set {
	k := &r.known
	if k.settings.Traits.Exact {
		return leafset.Of(k.report.Partial)
	}
	covered := r.attempt.covered.Under([]tree.Path{p})
	return covered.Outside(slices.Concat(k.report.Inspected, k.answered)).Union(covered.ValuesIn(k.report.Partial))
}

// enter notes in the ledger a push that is about to be sent.
func (r *attempter) enter(p push) {
	a := &r.attempt
	l := &r.ledger
	k := &r.known
	a.sent = p
	a.before.config = k.config
	a.before.effective = k.effective
	a.before.sent = l.Sent
	if a.purpose == forChange && k.isExactNow() {
		// The change itself is on record, and the device's report will tell which of the rest to note.
		l.send(p.writes.Intersect(l.Sent), k.config)
	} else {
		l.send(p.writes, k.config)
	}

	// Entries that are written again are checked like any other write, in case the device takes only part of the Set.
	ours := p.rewritten.Like(r.dispatched)
	theirs := p.rewritten.Minus(ours).Minus(l.Sent).Minus(l.PendingDeletes)
	a.covered = a.covered.Union(ours.Minus(l.PendingWrites))
	l.keepOwning(ours)
	l.PendingWrites = l.PendingWrites.Union(ours)
	l.Restores = l.Restores.Union(theirs)
	a.writes = a.writes.Union(ours)
	a.withdrawals = a.withdrawals.Union(theirs)
	a.lists = distinct(slices.Concat(a.lists, p.reordered))
	if a.purpose != forRepair {
		l.Orders = l.Orders.with(l.Orders.lacking(a.lists), status.Verdict{})
	}

	k.invalidate(p.writes.Union(p.deletes).Union(p.restores).Union(p.rewritten).Union(p.rivals).Union(r.firstEntries(a.lists)))
	k.noteSent(p.writes)
	r.comparison.gatherPending(l)
	if a.purpose == forChange {
		r.open.Sent = true
		r.open.Touched = r.open.Touched.Union(p.rivals).Union(p.rewritten)
	}
}

// PushDone takes in the result of a step's Push.
func (r *attempter) PushDone(now time.Time, err error) {
	a := &r.attempt
	r.waitsFor = noStep
	a.deadline = now.Add(r.settings.Traits.SettleTime)
	a.readAt = now
	a.hasRead = false
	if refusal, refused := errors.AsType[*device.Refusal](err); refused {
		a.fail(printable(refusal.Reason), true)
		return
	}
	switch {
	case errors.Is(err, ErrNotSent):
		a.fail(printable(err.Error()), true)
		r.ledger.Sent = a.before.sent
		a.sent = push{}
	case err != nil:
		a.fail(printable(err.Error())+", so its state is unknown", false)
	case !a.linkLost:
		r.acknowledge()
	}
}

// acknowledge notes the part of the push that the device has not refused.
func (r *attempter) acknowledge() {
	a := &r.attempt
	taken := func(sent leafset.Set) leafset.Set { return sent.Minus(a.verdicts.Leaves(sent)) }
	deleted := taken(a.sent.deletes)
	r.known.acknowledge(taken(a.sent.writes), deleted, taken(a.sent.restores).Intersect(r.ledger.Restores))
	// Nothing more will ever be known of a write-only leaf.
	r.ledger.forget(r.settings.Secrets.WriteOnlyIn(deleted))
}
