// Package txn owns the rules of a transaction across targets, which is a two-phase commit.
//
// The first target in name order is the leader. The transaction has committed if
// and only if the leader has stored that decision. After a crash the leader aborts
// what it had not decided, and the others ask it.
//
// It has no locks, goroutines, clocks or I/O.
package txn

import (
	"slices"

	"github.com/opstate/opstate/internal/core/change"
)

// maxDecisions is how many committed transactions a leader remembers, for targets that were cut off before they heard.
const maxDecisions = 10_000

// A Ref names a transaction.
type Ref struct {
	Leader, SyncID string
	// ID is what no other transaction has, whereas a sync-id may be used again. Format 1 had none.
	ID string
}

// RefOf returns the transaction that a change is part of.
func RefOf(r *change.Record) Ref { return Ref{r.Leader, r.SyncID, r.Transaction} }

// A Decision says that a transaction has committed.
type Decision struct {
	Seq        uint64 // of the leader's change
	SyncID, ID string
}

// Decisions is those of one leader, oldest first. It is only ever appended to, and cut at the front.
type Decisions []Decision

// With returns the decisions and one more.
func (d Decisions) With(next Decision) Decisions {
	d = append(d, next)
	return d[max(len(d)-maxDecisions, 0):]
}

// Committed reports whether a transaction has. latest is the leader's newest change under its sync-id, or nil.
func (d Decisions) Committed(ref Ref, latest *change.Record) bool {
	return slices.ContainsFunc(d, func(decision Decision) bool {
		if ref.ID != "" {
			return decision.ID == ref.ID
		}
		// Without an id, only the number tells this use of the sync-id from an earlier one.
		return decision.ID == "" && decision.SyncID == ref.SyncID && (latest == nil || latest.Seq == decision.Seq)
	})
}
