// Package change owns the words that the protocols and the core share: a
// request for a change, its options, its outcome, and its events.
package change

import (
	"crypto/rand"
	"strings"
	"time"
	"unicode"

	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

// ErrorOption says what becomes of a change that the device refuses in part.
type ErrorOption string

// The error options. The zero value is RollbackOnError.
const (
	RollbackOnError ErrorOption = ""
	StopOnError     ErrorOption = "stop-on-error"
	ContinueOnError ErrorOption = "continue-on-error"
)

// Caller is who asks. Its JSON is part of the store's format.
type Caller struct {
	User    string `json:"user,omitempty"`
	Host    string `json:"host,omitempty"`
	Session uint32 `json:"session,omitempty"` // NETCONF's; 0 in the other protocols
}

// Gateway is the caller of what no client asked for.
var Gateway = Caller{User: "opstate"}

// Options say how to make a change. The zero value is a synchronous change
// that is rolled back on error.
type Options struct {
	Caller  Caller
	Async   bool
	OnError ErrorOption
	SyncID  string // generated if empty
	AppTag  string
	DryRun  bool
	Prune   bool

	// Confirm, if set, undoes the change unless it is confirmed in time.
	Confirm *Confirmation
	// Election, if set, refuses the change once a newer master has spoken.
	Election *Election
}

// Confirmation asks for a confirmed commit.
type Confirmation struct {
	ID      string
	Timeout time.Duration // ten minutes if 0
	// Persist lets it outlive the caller's session, if there is one.
	Persist bool
	// Follows, if set, is the id of a pending commit that this one may add to.
	Follows *string
	// Final says that it confirms the pending commit, unless it fails. ID, Timeout and Persist
	// then only carry the pending commit on, and are no part of what was asked.
	Final bool
}

// Confirming is a confirmed commit that is pending. Its JSON is part of the store's format.
type Confirming struct {
	ID       string    `json:"id"`
	User     string    `json:"user,omitempty"`    // who made it
	Session  uint32    `json:"session,omitempty"` // and in which session
	Persist  bool      `json:"persist,omitempty"` // it outlives that session
	Deadline time.Time `json:"deadline"`
	Seq      uint64    `json:"seq"` // of the change that began it
}

// A Lock keeps all but one NETCONF session from writing to a datastore.
type Lock struct {
	Holder Caller
	Since  time.Time
}

// Election is a client's claim to be the master of a role. Its JSON is part of the store's format.
type Election struct {
	Role string `json:"-"`
	High uint64 `json:"high"`
	Low  uint64 `json:"low"`
}

// Request is a client's edits to the datastores that take edits.
type Request struct {
	Options
	Running, Ephemeral, Candidate []tree.Edit
}

// Add appends edits to a datastore, and refuses one that takes none.
func (r *Request) Add(ds datastore.Name, edits ...tree.Edit) error {
	switch ds {
	case datastore.Running, datastore.Intended:
		r.Running = append(r.Running, edits...)
	case datastore.Ephemeral:
		r.Ephemeral = append(r.Ephemeral, edits...)
	case datastore.Candidate:
		r.Candidate = append(r.Candidate, edits...)
	case datastore.Startup:
		return fault.New(fault.Invalid, "startup takes no edits").WithFix("write to running, then copy running to startup")
	default:
		return datastore.ErrReadOnly(ds)
	}
	return nil
}

// Result is how a change went.
type Result string

// The results. ResultAccepted is only ever a reply, and ResultError never is.
const (
	ResultOK       Result = "ok"
	ResultWarning  Result = "apply-warning"
	ResultAccepted Result = "accepted"
	ResultError    Result = "rpc-error"
)

// Outcome is the reply to a write. SyncID is set, also beside an error, if and
// only if the write became a change.
type Outcome struct {
	SyncID  string
	Result  Result
	Warning string
	// Plan is, after a dry run, what the device would be sent, with secrets masked.
	Plan []tree.Edit
}

// NewID returns a sync-id, or a transaction's id, that no other has.
func NewID() string { return strings.ToLower(rand.Text()[:16]) }

// IllegalRune reports whether r cannot be in an event, which is made of YANG strings.
func IllegalRune(r rune) bool {
	return unicode.IsControl(r) && r != '\t' && r != '\n' && r != '\r'
}
