package core

import (
	"strings"
	"time"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Datastore names a datastore.
type Datastore string

// The datastores.
const (
	Running     Datastore = "running"
	Ephemeral   Datastore = "ephemeral"
	Intended    Datastore = "intended"
	Candidate   Datastore = "candidate"
	Startup     Datastore = "startup"
	Applied     Datastore = "applied"
	System      Datastore = "system"
	Derived     Datastore = "derived"
	Operational Datastore = "operational"
)

// Reported reports whether the datastore holds the device's word, and not what operators wrote.
func (ds Datastore) Reported() bool {
	return ds == Applied || ds == System || ds == Derived || ds == Operational
}

// DatastoreNames lists every name that ParseDatastore takes.
var DatastoreNames = []string{
	string(Running), "persistent", string(Ephemeral), string(Intended), string(Candidate),
	string(Startup), string(Applied), string(System), string(Derived), string(Operational),
}

// ParseDatastore returns the datastore of that name.
func ParseDatastore(name string) (Datastore, error) {
	if name == "persistent" {
		return Running, nil
	}
	for _, known := range DatastoreNames {
		if name == known {
			return Datastore(name), nil
		}
	}
	return "", fault.New(fault.Invalid, "there is no datastore %q", name).
		WithFix("use one of %s", strings.Join(DatastoreNames, ", "))
}

// ErrorOption says what becomes of a change that the device refuses in part.
type ErrorOption string

// The error options. The zero value is RollbackOnError.
const (
	RollbackOnError ErrorOption = ""
	StopOnError     ErrorOption = "stop-on-error"
	ContinueOnError ErrorOption = "continue-on-error"
)

// Caller is who asks.
type Caller struct {
	User    string `json:"user,omitempty"`
	Host    string `json:"host,omitempty"`
	Session uint32 `json:"session,omitempty"` // NETCONF's; 0 in the other protocols
}

// gateway is the caller of the changes that no client asked for.
var gateway = Caller{User: "opstate"}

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
	// If, if set, is called when the change's turn has come, and refuses it by
	// returning an error. It must not call the Target.
	If func(*Snapshot) error
}

// Confirmation describes a confirmed commit.
type Confirmation struct {
	ID      string
	Timeout time.Duration // ten minutes if 0
	// Persist lets it outlive the caller's session, if there is one.
	Persist bool
	// Follows, if set, is the id of a pending commit that this one may add to.
	Follows *string
}

// Request is a client's edits to the datastores that take edits.
type Request struct {
	Options
	Running, Ephemeral, Candidate []tree.Edit
}

// Add appends edits to a datastore, and refuses one that takes none.
func (r *Request) Add(ds Datastore, edits ...tree.Edit) error {
	switch ds {
	case Running, Intended:
		r.Running = append(r.Running, edits...)
	case Ephemeral:
		r.Ephemeral = append(r.Ephemeral, edits...)
	case Candidate:
		r.Candidate = append(r.Candidate, edits...)
	case Startup:
		return fault.New(fault.Invalid, "startup takes no edits").WithFix("write to running, then copy running to startup")
	default:
		return errReadOnly(ds)
	}
	return nil
}

func errReadOnly(ds Datastore) error {
	return fault.New(fault.Invalid, "%s is read-only", ds).WithFix("write to running")
}

// Result is how a change went.
type Result string

// The results. Accepted is only ever a reply, and Failed never is.
const (
	OK       Result = "ok"
	Warning  Result = "apply-warning"
	Accepted Result = "accepted"
	Failed   Result = "rpc-error"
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
