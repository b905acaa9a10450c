package reconcile

import (
	"slices"
	"time"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/core/status"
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
	// firstWrites has the writes that were left to it, and of which the ledger has no send.
	firstWrites leafset.Set
	// adopted has the covered leaves that were taken from the device. It sends none, but checks that they are still there (G1).
	adopted leafset.Set
	// withdrawals has the leaves that it may delete or restore.
	withdrawals leafset.Set
	// lists is the user-ordered lists that it puts in order: that of orderModel if set, or else of dispatched.
	lists      []tree.Path
	orderModel *tree.Node
	// unarranged has the lists whose wrong order it leaves as it is.
	unarranged Orders
	prunes     []Prune
	// pruned has what those remove, by the number of their change, unless that is open.
	pruned map[uint64]original.Data

	// See Impact.
	stop               bool
	subtrees, sequence []tree.Path

	hasRead bool
	rereads int // before the push
	// answered is where its reads before the push were answered, and unread where the last read was not.
	answered, unread []tree.Path
	linkLost         bool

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
	r.attempt = a
	r.chooseLists(a.lists)
	r.doubtScope()
}

// chooseLists has the attempt put some lists in order, and those to which it adds an entry.
func (r *attempter) chooseLists(lists []tree.Path) {
	a := &r.attempt
	a.lists = a.unarranged.lacking(distinct(append(lists, r.listsThatGrow(a.scope())...)))
}

// doubtScope makes unknown what the attempt will touch and has to read first (G2).
func (r *attempter) doubtScope() {
	scope := r.attempt.scope()
	r.attempt.answered = nil
	r.known.doubt(scope.Union(r.attempt.adopted))
	r.known.doubtEntries(scope, r.dispatched)
	r.known.doubtRivals(scope)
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
