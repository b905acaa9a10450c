// Package admission owns who may write to a target, and when: the line in which
// writes take their turn, NETCONF's locks, gNMI's master arbitration, and the
// identity by which a repeated request is recognised.
//
// It has no locks, goroutines, clocks or I/O.
package admission

import (
	"cmp"
	"maps"
	"math/big"
	"slices"
	"time"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/fault"
)

// maxRoles bounds the roles of master arbitration that a target remembers.
const maxRoles = 1000

// Admission is one target's. Its maps and slices are replaced and never altered, so a copy is independent.
type Admission struct {
	Locks map[datastore.Name]change.Lock
	// Elections has the master of each role.
	Elections map[string]change.Election

	line       []waiter
	lastTicket Ticket
}

// A Ticket is a place in the line. The zero Ticket is none.
type Ticket uint64

type waiter struct {
	ticket Ticket
	// session is the NETCONF session that it came by, if any, and abandoned says that this has ended.
	session   uint32
	abandoned bool
	// record is what the log shows of it, if it is waiting to become a change.
	record *change.Record
	// claim is a datastore whose lock it has passed, and that it writes to later in its turn.
	claim datastore.Name
}

// Join puts a write at the end of the line (G7).
func (a *Admission) Join(session uint32) Ticket {
	a.lastTicket++
	a.line = append(slices.Clip(a.line), waiter{ticket: a.lastTicket, session: session})
	return a.lastTicket
}

// Show sets what the log shows of a write that has to wait (G5), or with nil, that it waits no longer.
func (a *Admission) Show(t Ticket, r *change.Record) {
	i := slices.IndexFunc(a.line, func(w waiter) bool { return w.ticket == t })
	if a.line[i].record != r {
		a.line = slices.Clone(a.line)
		a.line[i].record = r
	}
}

// Claim keeps a datastore from being locked until the present turn ends.
// It is for a write that checks the lock at one moment, and writes at a later one (G7).
func (a *Admission) Claim(ds datastore.Name) {
	a.line = slices.Clone(a.line)
	a.line[0].claim = ds
}

// Abandon notes that a session has ended, so that those of its writes that still wait are not made.
func (a *Admission) Abandon(session uint32) {
	a.line = slices.Clone(a.line)
	for i := range a.line {
		a.line[i].abandoned = a.line[i].abandoned || a.line[i].session == session
	}
}

// CheckFirst refuses the write whose turn has come, if its session has ended. Its locks, and the
// edits that it was to commit or to add to, are gone (G7).
func (a *Admission) CheckFirst() error {
	if first := a.line[0]; first.abandoned {
		return fault.New(fault.Precondition, "session %d ended while the write waited for its turn", first.session)
	}
	return nil
}

// Leave takes a write out of the line.
func (a *Admission) Leave(t Ticket) {
	a.line = slices.DeleteFunc(slices.Clone(a.line), func(w waiter) bool { return w.ticket == t })
}

// First returns the write whose turn it is, if there is one.
func (a *Admission) First() Ticket {
	if len(a.line) == 0 {
		return 0
	}
	return a.line[0].ticket
}

// Len returns the number of writes in the line.
func (a *Admission) Len() int { return len(a.line) }

// Waiting returns what the log shows of the line.
func (a *Admission) Waiting() []*change.Record {
	var records []*change.Record
	for _, w := range a.line {
		if w.record != nil {
			records = append(records, w.record)
		}
	}
	return records
}

// ErrLockDenied refuses a lock, for a reason that a session, if not 0, has given.
func ErrLockDenied(session uint32, format string, args ...any) error {
	err := fault.New(fault.Locked, format, args...)
	err.Tag = "lock-denied"
	err.Session = session
	return err
}

// Lock keeps all but one session from writing to running (and the overlay on it), the candidate or startup.
func (a *Admission) Lock(ds datastore.Name, caller change.Caller, now time.Time) error {
	if ds != datastore.Running && ds != datastore.Candidate && ds != datastore.Startup {
		return fault.New(fault.Invalid, "%s can't be locked", ds).WithFix("lock running, candidate or startup")
	}
	if lock, locked := a.Locks[ds]; locked {
		return ErrLockDenied(lock.Holder.Session, "%s is locked by session %d", ds, lock.Holder.Session)
	}
	if len(a.line) > 0 && a.line[0].claim == ds {
		return ErrLockDenied(0, "a write to %s is under way", ds)
	}
	locks := map[datastore.Name]change.Lock{ds: {Holder: caller, Since: now}}
	maps.Copy(locks, a.Locks)
	a.Locks = locks
	return nil
}

// Unlock releases a session's lock.
func (a *Admission) Unlock(ds datastore.Name, session uint32) error {
	if lock, locked := a.Locks[ds]; !locked || lock.Holder.Session != session {
		return fault.New(fault.Precondition, "this session has no lock on %s", ds)
	}
	a.Locks = maps.Clone(a.Locks)
	delete(a.Locks, ds)
	return nil
}

// CheckLock refuses a write to a datastore that another session has locked.
func (a *Admission) CheckLock(ds datastore.Name, caller change.Caller) error {
	lock, locked := a.Locks[ds]
	if !locked || lock.Holder.Session == caller.Session {
		return nil
	}
	err := fault.New(fault.Locked, "%s is locked by NETCONF session %d", ds, lock.Holder.Session).WithFix("try again when it is unlocked")
	err.Session = lock.Holder.Session
	return err
}

// Arbitrate refuses a claim that a higher one has beaten, and remembers any other.
// It reports whether that is news. Nil is no claim.
func (a *Admission) Arbitrate(claim *change.Election) (elected bool, err error) {
	if claim == nil {
		return false, nil
	}
	master, known := a.Elections[claim.Role]
	switch order := cmp.Or(cmp.Compare(claim.High, master.High), cmp.Compare(claim.Low, master.Low)); {
	case order < 0:
		return false, fault.New(fault.Denied, "election id %s is below the master's, which is %s (high %d, low %d)",
			electionID(*claim), electionID(master), master.High, master.Low)
	case order == 0:
		return false, nil
	case !known && (len(a.Elections) == maxRoles || len(claim.Role) > maxSyncID):
		return false, fault.New(fault.Exhausted, "the limit is %d roles with names of %d bytes", maxRoles, maxSyncID)
	}
	elections := make(map[string]change.Election, len(a.Elections)+1)
	maps.Copy(elections, a.Elections)
	elections[claim.Role] = *claim
	a.Elections = elections
	return true, nil
}

func electionID(e change.Election) *big.Int {
	id := new(big.Int).SetUint64(e.High)
	return id.Lsh(id, 64).Or(id, new(big.Int).SetUint64(e.Low))
}
