package core

import (
	"cmp"
	"maps"
	"math/big"
	"time"

	"github.com/opstate/opstate/internal/fault"
)

// maxRoles bounds the roles of master arbitration that a target remembers.
const maxRoles = 1000

// Lock keeps all but one session from writing to running (and the overlay on
// it), the candidate or startup, in every protocol.
func (t *Target) Lock(ds Datastore, session uint32) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	denied := func(holder uint32, format string, args ...any) error {
		err := fault.New(fault.Locked, format, args...)
		err.Tag, err.Session = "lock-denied", holder
		return err
	}
	switch holder, locked := t.locks[ds]; {
	case ds != Running && ds != Candidate && ds != Startup:
		return fault.New(fault.Invalid, "%s can't be locked", ds).WithFix("lock running, candidate or startup")
	case locked:
		return denied(holder, "%s is locked by session %d", ds, holder)
	case ds == Candidate && len(t.candidate.edits) > 0:
		return denied(0, "the candidate has edits that are neither committed nor discarded")
	case ds == Running && t.confirm != nil && t.confirm.Session != session:
		return denied(t.confirm.Session, "another session's confirmed commit is pending")
	}
	t.locks[ds] = session
	return nil
}

// Unlock releases a session's lock. The candidate's edits go with it.
func (t *Target) Unlock(ds Datastore, session uint32) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if holder, locked := t.locks[ds]; !locked || holder != session {
		return fault.New(fault.Precondition, "this session has no lock on %s", ds)
	}
	t.unlock(ds)
	return nil
}

func (t *Target) unlock(ds Datastore) {
	delete(t.locks, ds)
	if ds == Candidate {
		t.candidate.discard()
		t.publish()
	}
}

// Locks returns the session that holds each locked datastore.
func (t *Target) Locks() map[Datastore]uint32 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return maps.Clone(t.locks)
}

// EndSession releases a session's locks, and undoes its confirmed commit unless that persists.
func (t *Target) EndSession(session uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for ds, holder := range t.locks {
		if holder == session {
			t.unlock(ds)
		}
	}
	if p := t.confirm; p != nil && !p.Persist && p.Session == session {
		due := *p
		due.Deadline = time.Now()
		t.confirm = &due
		t.expireConfirm()
		p.disarm()
	}
}

func (t *Target) checkLock(ds Datastore, caller Caller) error {
	holder, locked := t.locks[ds]
	if !locked || holder == caller.Session {
		return nil
	}
	err := fault.New(fault.Locked, "%s is locked by NETCONF session %d", ds, holder).WithFix("try again when it is unlocked")
	err.Session = holder
	return err
}

// Election is a client's claim to be the master of a role. Its JSON is part of the store's format.
type Election struct {
	Role string `json:"-"`
	High uint64 `json:"high"`
	Low  uint64 `json:"low"`
}

func (e Election) id() *big.Int {
	id := new(big.Int).SetUint64(e.High)
	return id.Lsh(id, 64).Or(id, new(big.Int).SetUint64(e.Low))
}

// Arbitrate refuses a claim that a higher one has beaten, and remembers any other. Nil is no claim.
func (t *Target) Arbitrate(claim *Election) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.arbitrate(claim, false)
}

func (t *Target) arbitrate(claim *Election, dryRun bool) error {
	if claim == nil {
		return nil
	}
	master, known := t.elections[claim.Role]
	switch order := cmp.Or(cmp.Compare(claim.High, master.High), cmp.Compare(claim.Low, master.Low)); {
	case order < 0:
		return fault.New(fault.Denied, "election id %s is below the master's, which is %s (high %d, low %d)",
			claim.id(), master.id(), master.High, master.Low)
	case order == 0 || dryRun:
		return nil
	case !known && (len(t.elections) == maxRoles || len(claim.Role) > maxSyncID):
		return fault.New(fault.Exhausted, "the limit is %d roles with names of %d bytes", maxRoles, maxSyncID)
	}
	next := maps.Clone(t.elections)
	next[claim.Role] = *claim
	if err := t.save(false, jsonPair(electionsKey, next)); err != nil {
		return err
	}
	t.elections = next
	return nil
}
