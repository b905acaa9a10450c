package core

import (
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

const (
	// retained is how many finished changes, and how many attempts, are kept.
	retained = 1000
	// maxObjects bounds the failed objects of one attempt.
	maxObjects = 100
	// maxDescribed bounds the leaves that a record lists.
	maxDescribed = 20
)

// Phase is how far a change has come.
type Phase string

// The phases.
const (
	Queued   Phase = "queued"
	Applying Phase = "applying"
	Complete Phase = "complete"
)

// Record is a change as the log shows it. Once complete it is the sync-complete
// event. The JSON names here and in Attempt are part of the store's format.
type Record struct {
	Seq         uint64    `json:"seq"`
	SyncID      string    `json:"sync-id"`
	Phase       Phase     `json:"phase"`
	Caller      Caller    `json:"caller"`
	AppTag      string    `json:"app-tag,omitempty"`
	Operation   string    `json:"operation"` // set, commit, copy, revert, transaction, …
	Source      Datastore `json:"source"`
	Destination Datastore `json:"destination"`
	Async       bool      `json:"async,omitempty"`
	Received    int64     `json:"received"`
	Completed   int64     `json:"completed,omitempty"`

	// Changed counts the leaves that it changed, keys aside. Edits describes the first few.
	Changed int      `json:"changed,omitempty"`
	Edits   []string `json:"edits,omitempty"`

	Result       Result `json:"result,omitempty"`
	Warning      string `json:"warning,omitempty"`
	RolledBack   bool   `json:"rolled-back,omitempty"`
	ErrorTag     string `json:"error-tag,omitempty"`
	ErrorPath    string `json:"error-path,omitempty"`
	ErrorMessage string `json:"error-message,omitempty"`

	// The rest is what it takes to recognise, resume and revert the change.
	Fingerprint string      `json:"fingerprint,omitempty"`
	OnError     ErrorOption `json:"on-error,omitempty"`
	Prune       bool        `json:"prune,omitempty"`
	Adopts      bool        `json:"adopts,omitempty"`
	Leader      string      `json:"leader,omitempty"`
	ConfirmID   string      `json:"confirm-id,omitempty"`
	BodySize    int         `json:"body-size,omitempty"`
}

// outcome returns the reply to a synchronous request for a complete change.
func (r *Record) outcome() (Outcome, error) {
	out := Outcome{SyncID: r.SyncID, Result: r.Result, Warning: r.Warning}
	if r.Result != Failed {
		return out, nil
	}
	err := &fault.Error{Code: fault.Refused, Tag: r.ErrorTag, Path: r.ErrorPath, Problem: r.ErrorMessage}
	if r.RolledBack {
		err.Code = fault.RolledBack
	}
	return out, err
}

// ApplyResult is how an attempt to apply went.
type ApplyResult string

// The apply results.
const (
	Success     ApplyResult = "success"
	PartialFail ApplyResult = "partial-fail"
	Fail        ApplyResult = "fail"
)

// Attempt is the intent-configuration-updated event.
type Attempt struct {
	Seq         uint64      `json:"seq"`
	Time        int64       `json:"time"`
	SyncID      string      `json:"sync-id,omitempty"` // of the change, if it was one
	Cause       string      `json:"cause"`
	Caller      Caller      `json:"caller"`
	AppTag      string      `json:"app-tag,omitempty"`
	Source      Datastore   `json:"source"`
	Destination Datastore   `json:"destination"`
	Result      ApplyResult `json:"result"`
	Objects     []Object    `json:"objects,omitempty"`
	Omitted     int         `json:"omitted,omitempty"` // objects beyond those listed
}

// Object is a leaf that an attempt left unapplied.
type Object struct {
	Operation string `json:"operation"` // merge or delete
	Path      string `json:"path"`      // in gNMI's string form
	Value     string `json:"value,omitempty"`
	Waiting   bool   `json:"waiting,omitempty"`
	Reason    string `json:"reason"`
}

// ErrorTag returns the NETCONF error-tag for the object.
func (o Object) ErrorTag() string {
	if o.Waiting {
		return "resource-denied"
	}
	return "operation-failed"
}

// eventLog holds the retained events. Snapshots share its slices, so they are
// only ever appended to, and cut at the front.
type eventLog struct {
	lastSeq   uint64
	completed []*Record
	attempts  []*Attempt
	bySyncID  map[string]*Record // unfinished changes too
	decisions []decision         // the committed transactions that this target led
}

// tally is what became of the leaves of one push.
type tally struct {
	objects         []Object
	unapplied       int
	failed, waiting *Object // the first of each
}

// count tallies the marks, and leaves keys out where there is more to say.
func (t *Target) count(marks *tree.Node) tally {
	var leaves, keys tally
	marks.Walk(nil, func(p tree.Path, mark tree.Leaf) bool {
		if status, _ := StatusOf(mark); status == Waiting || status == Refused {
			if p.Last().Schema.Identifies {
				t.add(&keys, p, mark)
			} else {
				t.add(&leaves, p, mark)
			}
		}
		return true
	})
	if leaves.unapplied == 0 {
		return keys
	}
	if leaves.failed == nil {
		leaves.failed = keys.failed
	}
	return leaves
}

func (t *Target) add(sum *tally, p tree.Path, mark tree.Leaf) {
	status, reason := StatusOf(mark)
	first := &sum.failed
	if status == Waiting {
		first = &sum.waiting
	}
	sum.unapplied++
	if *first != nil && len(sum.objects) == maxObjects {
		return
	}
	p = dataPath(p)
	o := Object{Operation: "delete", Path: p.String(), Waiting: status == Waiting, Reason: reason}
	if t.status.goal.Contains(p) {
		o.Operation = "merge"
		if p.AtValue() {
			o.Value = t.shown(p, t.status.goal.LeafAt(p).Value)
		}
	}
	if *first == nil {
		*first = &o
	}
	if len(sum.objects) < maxObjects {
		sum.objects = append(sum.objects, o)
	}
}

// result judges an attempt on the leaves that attempted has.
func (sum tally) result(attempted *tree.Node) ApplyResult {
	if sum.unapplied == 0 {
		return Success
	}
	leaves := 0
	attempted.Walk(nil, func(p tree.Path, _ tree.Leaf) bool {
		if !p.Last().Schema.Identifies {
			leaves++
		}
		return leaves <= sum.unapplied
	})
	if leaves > sum.unapplied {
		return PartialFail
	}
	return Fail
}

// logAttempt completes a and appends it to the log.
func (t *Target) logAttempt(a *Attempt, sum tally) {
	l := &t.log
	a.Seq, a.Time = 1, t.feed.now()
	if n := len(l.attempts); n > 0 {
		a.Seq = l.attempts[n-1].Seq + 1
	}
	a.Destination = Operational
	a.Objects, a.Omitted = sum.objects, sum.unapplied-len(sum.objects)
	l.attempts = append(l.attempts, a)
	t.ledger.put(a.pair())
	if len(l.attempts) > retained {
		t.ledger.drop(seqKey(attemptKeys, l.attempts[0].Seq))
		l.attempts = l.attempts[1:]
	}
}

// logUnasked logs an attempt that no client caused.
func (t *Target) logUnasked(cause string, sum tally, attempted *tree.Node) {
	t.logAttempt(&Attempt{Cause: cause, Caller: gateway, Source: Intended, Result: sum.result(attempted)}, sum)
	t.saveSoon(true)
}

// logCompleted appends a complete change's record to the log.
func (t *Target) logCompleted(r *Record) {
	l := &t.log
	l.completed = append(l.completed, r)
	t.ledger.dropBodies(l.completed, len(l.completed)-retained)
	if len(l.completed) > retained {
		old := l.completed[0]
		l.completed = l.completed[1:]
		delete(l.bySyncID, old.SyncID)
		t.ledger.drop(seqKey(changeKeys, old.Seq))
	}
}
