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
	r.spareTheirOrders()
	r.dropOverruled()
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
			Stop: a.stop, IsResend: a.purpose != forChange,
			Redact: func(text string) string { return secrets.Redact(text, p.writes.Union(p.restores).Union(p.rewritten)) },
		},
		ForChange:   a.purpose == forChange,
		NeedsRecord: r.ledger.Displaced != displaced || len(a.prunes) > 0 || !p.writes.Intersect(a.firstWrites).Empty(),
	}
}

// postponeWrites lets what a rollback has left to undo at a leaf go first. With no verdict, the write then follows.
func (r *attempter) postponeWrites() {
	a := &r.attempt
	l := &r.ledger
	postponed := l.PendingDeletes.Union(l.Restores).Intersect(a.withdrawals).Intersect(a.writes).Filter(isValue)
	postponed = postponed.Union(r.restoring().Rivals(a.writes.Tree()))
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
		l.send(p.writes.Intersect(l.Sent).Union(l.neverSent(p.writes)), k.config)
	} else {
		l.send(p.writes, k.config)
	}

	// Entries that are written again are checked like any other write, in case the device takes only part of the Set.
	ours := p.rewritten.Like(r.dispatched)
	theirs := p.rewritten.Minus(ours).Minus(l.Sent).Minus(l.PendingDeletes).Minus(l.Restores)
	a.covered = a.covered.Union(ours.Minus(l.PendingWrites))
	l.keepOwning(ours)
	l.PendingWrites = l.PendingWrites.Union(ours)
	l.Restores = l.Restores.Union(theirs)
	a.writes = a.writes.Union(ours)
	a.withdrawals = a.withdrawals.Union(theirs)
	inner := r.innerOrders(p)
	l.OrdersToRestore = l.OrdersToRestore.Else(inner)
	a.lists = distinct(slices.Concat(a.lists, p.reordered))
	if a.purpose != forRepair {
		l.Orders = l.Orders.with(l.Orders.lacking(a.lists), status.Verdict{})
	}

	k.invalidate(p.writes.Union(p.deletes).Union(p.restores).Union(p.rewritten).Union(p.rivals).Union(r.firstEntries(a.lists)))
	k.omitted.forget(p.writes.Union(p.deletes).Union(p.restores).Union(p.rivals))
	k.noteSent(p.writes)
	r.comparison.gatherPending(l)
	if a.purpose == forChange {
		r.open.Sent = true
		r.open.innerOrders = inner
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
	if r.settings.Traits.Exact && !a.verdicts.Empty() {
		// A card that leaves during the push takes its configuration along, and the report shows that.
		deleted = deleted.Union(withCause(a.verdicts, status.NoHardware).Leaves(a.sent.deletes))
	}
	r.known.acknowledge(taken(a.sent.writes), deleted, taken(a.sent.restores).Intersect(r.ledger.Restores))
	// Nothing more will ever be known of a write-only leaf.
	r.ledger.forget(r.settings.Secrets.WriteOnlyIn(deleted))
}
