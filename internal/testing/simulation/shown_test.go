package simulation

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// The results of a change, and the errors that the judge tells apart.
const (
	okResult       = "ok"
	errorResult    = "rpc-error"
	acceptedResult = "accepted"

	invalidError      = "invalid"
	preconditionError = "precondition"
	duplicateError    = "duplicate"
	lockedError       = "locked"
	rolledBackError   = "rolled-back"
	refusedError      = "refused"
	unavailableError  = "unavailable"
)

// The values of cfg-status.
const (
	inProgress = "in-progress"
	waiting    = "waiting"
	failed     = "failed"
)

// shown is all that a client can read of a target, as flat data.
type shown struct {
	running, ephemeral, intended, candidate, startup data

	log      []record
	applied  data
	statuses map[string]status // by path

	reachable, converged        bool
	inProgress, waitingOrFailed int               // leaves, keys included
	confirming                  bool              // a confirmed commit is pending
	locks                       map[string]string // the session, by datastore
}

type status struct{ name, reason string }

// A record is an entry of the log.
type record struct {
	id        string
	seq       uint64 // 0 while it waits for its turn
	status    string
	operation string
	verdict
	message             string
	announced           string // the result in its sync-complete event
	received, completed moment
	adopted             []edit
}

type verdict struct {
	result     string
	rolledBack bool
}

func (r record) isComplete() bool { return r.status == "complete" }

func (s *shown) record(id string) (record, bool) {
	i := slices.IndexFunc(s.log, func(r record) bool { return r.id == id })
	if i < 0 {
		return record{}, false
	}
	return s.log[i], true
}

func (s *shown) isIdle() bool {
	return !slices.ContainsFunc(s.log, func(r record) bool { return !r.isComplete() })
}

func (s *shown) String() string {
	words := []string{"intended " + s.intended.String()}
	for _, r := range s.log[max(0, len(s.log)-3):] {
		// The ids that the gateway makes are random, so they are left out.
		words = append(words, fmt.Sprintf("#%d %s %s %s", r.seq, r.operation, r.status, r.result))
		if r.rolledBack {
			words = append(words, "rolled back")
		}
	}
	for _, path := range slices.Sorted(maps.Keys(s.statuses)) {
		words = append(words, fmt.Sprintf("%s %s %q", path, s.statuses[path].name, s.statuses[path].reason))
	}
	words = append(words, fmt.Sprintf("reachable %v, converged %v", s.reachable, s.converged))
	return strings.Join(words, "; ")
}
