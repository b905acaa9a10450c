package reconcile

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

// What a device has accepted and not yet shown is read again after firstReread. The pause doubles.
const (
	firstReread = 10 * time.Millisecond
	maxReread   = 500 * time.Millisecond
)

// maxRereads bounds the further reads before a push, of leaves that keep changing.
const maxRereads = 3

var verdictUnreadable = status.Verdict{Cause: status.Unreadable, Reason: "what the device has there cannot be read, so it was left as it is"}

// ErrNotSent is wrapped by the result of a push that never left the gateway.
var ErrNotSent = errors.New("nothing was sent")

// A stage is how far an attempt has come.
type stage uint8

const (
	idle      stage = iota
	preparing       // reading what it will touch
	settling        // sent, and waiting for the device to show it
)

// A purpose is what an attempt is for.
type purpose uint8

const (
	forChange purpose = iota
	forUndo
	forCatchUp // of what is pending, with no change open
	forRepair
)

// An attempt reads what is unknown, makes one push, and waits for the device to
// show it. When it ends, each of its leaves is applied or has a verdict, unless the link is down.
type attempt struct {
	stage   stage
	purpose purpose
	cause   string // of the finding, if no change is open
	// announce says that it is an event even if it has nothing to send.
	announce bool

	// covered has the dispatched leaves that it answers for, and writes those of them that it may send.
	covered, writes leafset.Set
	// adopted has the covered leaves that were taken from the device. It sends none, but checks that they are still there (G1).
	adopted leafset.Set
	// withdrawals has the leaves that it may delete or restore.
	withdrawals leafset.Set
	// lists is the user-ordered lists that it puts in order: that of orderModel if set, or else of dispatched.
	lists      []tree.Path
	orderModel *tree.Node
	prunes     []Prune

	// See Impact.
	stop               bool
	subtrees, sequence []tree.Path

	hasRead  bool
	rereads  int // before the push
	unread   []tree.Path
	linkLost bool

	sent push
	// seen has the sent values that a read has shown in the configuration.
	seen   leafset.Set
	before struct {
		config, effective *tree.Node
		sent              leafset.Set
	}
	// verdicts and orderVerdicts have been given during this attempt.
	verdicts      status.Map
	orderVerdicts Orders
	refusal       *fault.Error
	// failure is the verdict on all that has none, when the push as a whole has failed.
	failure status.Verdict
	// turnedDown says that the failure is a definite no.
	turnedDown bool

	deadline, readAt time.Time
	pause            time.Duration
	overdue          bool // the last read began after the deadline
}

func (a *attempt) scope() leafset.Set { return a.writes.Union(a.withdrawals) }

// explain notes a verdict on what is at or under some paths.
func (a *attempt) explain(paths []tree.Path, subjects leafset.Set, v status.Verdict) {
	a.verdicts = a.verdicts.Merge(status.Fill(subjects, v))
	lists := slices.DeleteFunc(slices.Clone(a.lists), func(list tree.Path) bool { return !tree.Covered(paths, list) })
	a.orderVerdicts = a.orderVerdicts.with(lists, v)
	if v.Cause.Status() == status.Failed && a.refusal == nil {
		a.refusal = fault.New(fault.Refused, "%s", v.Reason).At(paths[0].String())
	}
}

func (a *attempt) fail(reason string, turnedDown bool) {
	a.failure = status.Verdict{Cause: status.Refused, Reason: reason}
	a.turnedDown = turnedDown
	if a.refusal == nil {
		a.refusal = fault.New(fault.Refused, "%s", reason)
	}
}

func (r *attempter) start(a attempt) {
	a.stage = preparing
	a.lists = distinct(append(a.lists, r.listsThatGrow(a.scope())...))
	r.attempt = a
	r.doubtScope()
}

// doubtScope makes unknown what the attempt will touch and has to read first (G2).
func (r *attempter) doubtScope() {
	scope := r.attempt.scope()
	r.known.doubt(scope.Union(r.attempt.adopted))
	r.known.doubtEntries(scope, r.dispatched)
	// A stream says nothing of order.
	r.known.invalidate(r.firstEntries(r.attempt.lists))
}

// advance returns the attempt's next step, or ends the attempt.
func (r *attempter) advance(now time.Time) Step {
	a := &r.attempt
	switch {
	case a.stage == settling:
		return r.settle(now)
	case !r.known.link.Up:
		r.finish()
		return Step{}
	case a.linkLost:
		// The link has come back, and what was read before says nothing of it.
		a.linkLost = false
		a.hasRead = false
		r.doubtScope()
	}
	if a.hasRead && len(a.unread) == 0 && a.rereads < maxRereads && !r.unknownInScope().Empty() {
		// The device has answered, and has told of another change meanwhile.
		a.hasRead = false
		a.rereads++
	}
	if !a.hasRead {
		a.hasRead = true
		if places := r.placesBefore(); len(places) > 0 {
			return r.read(places)
		}
	}
	return r.send()
}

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
		r.claimEntries()
	case forUndo, forRepair:
	}
}

// claimEntries takes over the device's entries that the change writes whole,
// so that deleting one removes it. One that holds more than the model knows stays the device's.
func (r *planner) claimEntries() {
	l := &r.ledger
	for _, p := range r.attempt.subtrees {
		if l.DeviceEntries.Tree().Contains(p) && !r.known.unknown.Has(p) {
			l.DeviceEntries = l.DeviceEntries.Minus(r.attempt.covered.EntriesUnder(p, leafset.Of(r.known.report.Partial)))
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
		l.send(p.writes.Intersect(l.Sent), k.config)
	} else {
		l.send(p.writes, k.config)
	}

	// Entries that are written again are checked like any other write, in case the device takes only part of the Set.
	ours := p.rewritten.Like(r.dispatched)
	theirs := p.rewritten.Minus(ours).Minus(l.Sent).Minus(l.PendingDeletes)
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
	if !k.settings.Traits.Exact {
		k.effect.await()
		k.derive()
	}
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
