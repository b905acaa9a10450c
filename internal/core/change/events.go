package change

import (
	"time"

	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Phase is how far a change has come.
type Phase string

// The phases.
const (
	Queued   Phase = "queued"
	Applying Phase = "applying"
	Complete Phase = "complete"
)

// The operations, as the log names them. No client asks for the last four.
const (
	OpSet            = "set"
	OpCommit         = "commit"
	OpDiscard        = "discard" // shown only while it waits for its turn
	OpCopy           = "copy"
	OpRevert         = "revert"
	OpTransaction    = "transaction"
	OpCancelCommit   = "cancel-commit"
	OpConfirmTimeout = "confirm-timeout"
	OpAdopt          = "adopt"
	OpRestart        = "restart"
	OpBoot           = "boot"
)

// TagNotRestored is the error-tag of a change whose rollback has not reached all of the device.
const TagNotRestored = "rollback-failed"

// Record is a change as the log shows it. Once complete it is the sync-complete
// event. Snapshots share records, so one is replaced and never altered.
//
// The JSON names here and in Attempt are part of the store's format.
type Record struct {
	Seq         uint64         `json:"seq"`
	SyncID      string         `json:"sync-id"`
	Phase       Phase          `json:"phase"`
	Caller      Caller         `json:"caller"`
	AppTag      string         `json:"app-tag,omitempty"`
	Operation   string         `json:"operation"`
	Source      datastore.Name `json:"source"`
	Destination datastore.Name `json:"destination"`
	Async       bool           `json:"async,omitempty"`
	Received    int64          `json:"received"`
	Completed   int64          `json:"completed,omitempty"`

	// Changed counts the leaves that it changed, keys aside. Edits describes the first few.
	Changed int      `json:"changed,omitempty"`
	Edits   []string `json:"edits,omitempty"`

	Result       Result `json:"result,omitempty"`
	Warning      string `json:"warning,omitempty"`
	RolledBack   bool   `json:"rolled-back,omitempty"`
	ErrorTag     string `json:"error-tag,omitempty"`
	ErrorPath    string `json:"error-path,omitempty"`
	ErrorMessage string `json:"error-message,omitempty"`

	// The rest is what it takes to recognise and resume the change.
	Identity
	OnError   ErrorOption `json:"on-error,omitempty"`
	Prune     bool        `json:"prune,omitempty"`
	Adopts    bool        `json:"adopts,omitempty"` // its values come from the device
	ConfirmID string      `json:"confirm-id,omitempty"`
	// Confirmable says that it is a confirmed commit.
	Confirmable bool `json:"confirmable,omitempty"`
	// Confirms says that it ends the pending commit, unless it fails.
	Confirms bool `json:"confirms,omitempty"`
	// Unsent says that the device has been sent none of a change that is applying.
	Unsent bool `json:"unsent,omitempty"`
	// Early says that it took effect at a start, ahead of the changes before it.
	Early bool `json:"early,omitempty"`
	// SourceWithdrawn says that it is a copy that read an overlay which a restart has withdrawn since.
	SourceWithdrawn bool `json:"source-withdrawn,omitempty"`
	// Undoes is the numbers of the first and the last change that it undoes, if any.
	Undoes [2]uint64 `json:"undoes,omitzero"`

	// Of a transaction across targets: the target that stores the decision, the
	// id that no other transaction has, and whether this target knows that it committed.
	Leader      string `json:"leader,omitempty"`
	Transaction string `json:"transaction,omitempty"`
	Committed   bool   `json:"committed,omitempty"`
}

// Identity tells whether two requests under one sync-id are the same.
type Identity struct {
	// Fingerprint covers the operation, the edits, the error option and prune.
	Fingerprint string `json:"fingerprint,omitempty"`
	// Rest covers the other options, and a transaction's other targets.
	// Format 1 did not record it.
	Rest string `json:"rest,omitempty"`
}

// Fail notes why the change failed.
func (r *Record) Fail(cause *fault.Error) {
	r.ErrorTag = cause.ErrorTag()
	r.ErrorPath = cause.Path
	r.ErrorMessage = cause.Message()
}

// Outcome returns the reply to a synchronous request for a complete change.
func (r *Record) Outcome() (Outcome, error) {
	out := Outcome{SyncID: r.SyncID, Result: r.Result, Warning: r.Warning}
	if r.Result != ResultError {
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
	ApplySucceeded    ApplyResult = "success"
	ApplyPartlyFailed ApplyResult = "partial-fail"
	ApplyFailed       ApplyResult = "fail"
)

// Attempt is the intent-configuration-updated event.
type Attempt struct {
	Seq         uint64         `json:"seq"`
	Time        int64          `json:"time"`
	SyncID      string         `json:"sync-id,omitempty"` // of the change, if it was one
	Cause       string         `json:"cause"`
	Caller      Caller         `json:"caller"`
	AppTag      string         `json:"app-tag,omitempty"`
	Source      datastore.Name `json:"source"`
	Destination datastore.Name `json:"destination"`
	Result      ApplyResult    `json:"result"`
	Objects     []Object       `json:"objects,omitempty"`
	Omitted     int            `json:"omitted,omitempty"` // objects beyond those listed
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

// Held is what the default view shows in place of a synchronous change's steps.
type Held struct {
	Intended, Effective *tree.Node // before the change
	Touched             *tree.Node // has the leaves that the change touches
}

// LastCommit identifies a write to intended.
type LastCommit struct {
	Count     uint64 // of such writes since the target was opened
	SyncID    string
	ConfirmID string // of the confirmed commit that it makes or undoes
}

// A Doubt is a transaction whose outcome a target has yet to learn from the leader.
type Doubt struct {
	SyncID, Leader string
	User           string // who asked for it
	Since          time.Time
	Reason         string // why the leader has not answered, if it has been asked
}

// WayOut tells an operator how to end the doubt (G6).
func (d Doubt) WayOut() string {
	return "serve target " + d.Leader + " again, or if it is gone for good, settle the transaction with `opstate purge " + d.Leader + "`"
}
