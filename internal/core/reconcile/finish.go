package reconcile

import (
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// finish ends the attempt.
func (r *attempter) finish() {
	a := &r.attempt
	k := &r.known
	if k.effect.awaiting {
		k.effect.stopAwaiting(k.link.Up)
		k.derive()
	}
	r.pruneUnread()
	r.accountForPush()
	r.compare()
	r.noteUnsent()
	// With the link down, what is left is waiting for it, unless that has failed a change.
	if k.link.Up || (a.purpose == forChange && a.failure.Exists()) {
		r.judgeRest()
		r.explainEntries()
		r.compare()
	}
	r.doubtEmptyEntries()
	r.conclude()
	if k.link.Up {
		r.unblock()
	}
	r.attempt = attempt{}
}

// accountForPush notes which parts of the push may have taken effect.
func (r *attempter) accountForPush() {
	a := &r.attempt
	k := &r.known
	// unmoved returns the leaves that the device is known to have left as they were.
	unmoved := func(sent, unchanged leafset.Set) leafset.Set {
		if a.linkLost {
			unchanged = leafset.Set{}
		}
		if k.settings.Traits.Exact {
			return unchanged
		}
		turnedDown := a.verdicts.Filter(func(_ tree.Path, v status.Verdict) bool { return v.Cause != status.Substituted }).Leaves(sent)
		if a.turnedDown {
			turnedDown = sent
		}
		// No read can check the device's no to a write-only leaf.
		return turnedDown.Intersect(unchanged).Minus(k.unknown).Union(k.settings.Secrets.WriteOnlyIn(turnedDown))
	}
	values := a.sent.writes.Union(a.sent.restores)
	notWritten := unmoved(values, values.Unlike(k.config))
	// An entry may have been made though none of its leaves was taken.
	written := values.Minus(notWritten).Union(r.entriesMade(notWritten))
	// What is applied needs no note in Sent, and what is not may lack one: see enter.
	r.ledger.Sent = r.ledger.Sent.Union(a.sent.writes.Intersect(r.ledger.PendingWrites).Like(r.dispatched))
	r.ledger.Sent = r.ledger.Sent.Minus(notWritten).Union(notWritten.Intersect(a.before.sent).ValuesIn(a.before.sent.Tree()))
	r.ledger.Unsent = r.ledger.Unsent.Minus(written)
	if a.purpose != forChange {
		return
	}
	gone := a.sent.deletes.Union(a.sent.rivals).Union(a.sent.rewritten)
	r.open.written = written
	r.open.removed = gone.Minus(unmoved(gone, gone.Intersect(leafset.Of(k.config))))
	for _, list := range a.sent.reordered {
		if a.linkLost || k.unknown.Has(list) || tree.Reordered(a.before.config.At(list), k.config.At(list)) {
			r.open.reordered = append(r.open.reordered, list)
		}
	}
}

// noteUnsent is for the attempt's writes that have never reached the device.
func (r *attempter) noteUnsent() {
	a := &r.attempt
	l := &r.ledger
	if l.PendingWrites.Empty() {
		return
	}
	if a.purpose == forChange {
		l.leaveUnsent(a.covered.Intersect(l.PendingWrites).Unlike(r.open.dispatchedBefore))
	}
	// What they were to overwrite needs no putting back. The push that does overwrite it will save it again.
	intact := r.stillBehind(l.neverSent(a.writes)).Tree()
	l.Displaced.Values = l.Displaced.Values.Minus(l.Displaced.Values.Like(intact).Filter(isValue))
	if a.purpose == forChange {
		r.open.Intact = r.open.Saved.Values.Like(intact).Filter(isValue)
	}
}

// stillBehind returns the values of others that some unsent writes would overwrite, and that the device is known to have.
func (r *account) stillBehind(writes leafset.Set) leafset.Set {
	k := &r.known
	if !k.link.Up {
		return leafset.Set{}
	}
	// An earlier value that is on its way may yet land there.
	present := takenOver(writes, leafset.Of(k.config)).Minus(k.unknown).Minus(r.ledger.Sent)
	return r.ledger.theirs(present, r.dispatched, r.settings.Secrets.WriteOnlyIn)
}

// entriesMade returns the entries around some leaves that the device has, and lacked before the push.
func (r *attempter) entriesMade(leaves leafset.Set) leafset.Set {
	return leaves.Filter(func(p tree.Path, _ schema.Value) bool {
		at := leafset.DataPath(p)
		return leafset.IsStructural(p) && r.known.config.Contains(at) && !r.attempt.before.config.Contains(at)
	})
}

// conclude hands the attempt's outcome to the open change, or makes it a finding.
func (r *attempter) conclude() {
	a := &r.attempt
	r.markDrift(a.lists)
	t := r.tally(a.covered, a.withdrawals, a.lists).among(a.covered.Union(a.withdrawals))
	refusal := a.refusal
	if t.Failed != nil {
		if refusal == nil {
			refusal = fault.New(fault.Refused, "%s", t.Failed.Reason)
		}
		refusal = refusal.At(t.Failed.Path)
	}
	if a.purpose == forChange || a.purpose == forUndo {
		r.open.lists = a.lists
		p := &r.open.Progress
		p.Done = true
		p.Reached = r.known.link.Up && !a.linkLost
		p.Tally = t
		p.Refusal = refusal
		return
	}
	if a.announce || len(a.sent.edits) > 0 || t.Failed != nil {
		r.find(Finding{Cause: a.cause, Tally: t, Refusal: refusal})
	}
}
