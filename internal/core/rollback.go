package core

import (
	"fmt"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

// NotRestored is the error-tag of a change whose rollback has not reached all of the device.
const NotRestored = "rollback-failed"

// rollBack restores intended, and then the device, to what they were before c.
func (t *Target) rollBack(c *change, cause *fault.Error) {
	st, from := &t.status, c.before.intended
	touched := union(c.touched(), c.restore)
	// The device goes back to what it had, which for a leaf that was not applied is not what was intended.
	want := tree.Pick.Of(touched, union(from, tree.Pick.Of(touched, c.prior)))
	undo := plan{
		writes:   tree.Unlike.Of(tree.Pick.Of(st.movedSince(c.prior, touched), want), st.configured),
		dropping: without(without(union(c.covered, c.restore), from), c.saved),
		lists:    reordered(c.after.intended, from),
	}
	st.goal = from
	st.remnants = union(st.remnants, undo.dropping)
	st.restore = union(without(st.restore, c.restore), c.saved)
	st.owed = union(st.owed, tree.Pick.Of(touched, from))
	t.withdraw(c, cause)
	t.saveSoon(false)

	st.unmark(touched)
	st.markAs(c.marks, func(mark tree.Leaf) tree.Leaf { return mark.If(isMark(mark)) })
	owed := tree.Pick.Of(touched, from)
	if st.up {
		owed = tree.Pick.Of(undo.writes, from)
	}
	_, failure := t.push(undo, owed, false)
	st.restoreMarks(c.marks, touched, from)
	t.amend(c, func(r *Record) {
		switch {
		case !st.up:
			r.ErrorTag = NotRestored
			r.ErrorMessage += fmt.Sprintf("; intended is rolled back, and target %s will be on reconnect", t.Name())
		case failure != nil:
			r.ErrorTag = NotRestored
			r.ErrorMessage += fmt.Sprintf("; the rollback failed too: %s", failure)
		default:
			r.ErrorMessage += "; the change was rolled back"
		}
	})
}

// movedSince returns a mask of the leaves of touched that the device no longer has as prior has them.
func (s *status) movedSince(prior, touched *tree.Node) *tree.Node {
	return sieve(func(p tree.Path, in *tree.Leaves) bool { return !same(p, in[1], in[2]) }, touched, prior, s.configured)
}

// restoreMarks gives the leaves that were not applied before a change their old verdicts again.
func (s *status) restoreMarks(old, touched, goal *tree.Node) {
	s.judge(old, func(now, then tree.Leaf) tree.Leaf {
		if status, _ := StatusOf(now); status == Refused || !isMark(then) {
			return now
		}
		return then
	})
	s.markRest(s.unheld(tree.Pick.Of(touched, goal)), Waiting, reasonUnreported)
	s.sift()
}

// withdraw takes the first change out of intended, and replays those behind it.
func (t *Target) withdraw(c *change, cause *fault.Error) {
	t.intent = c.before
	t.void(c, cause)
	for _, next := range t.queue[1:] {
		if next.record.RolledBack {
			continue
		}
		if err := t.evaluate(next, t.intent); err != nil {
			invalid := *fault.From(err)
			invalid.Problem = fmt.Sprintf("no longer valid after change %s was rolled back: %s", c.record.SyncID, invalid.Problem)
			t.void(next, &invalid)
			continue
		}
		t.intent = next.after
		t.confirm = t.confirm.rebased(next)
		t.ledger.bodies -= next.record.BodySize
		t.amend(next, func(r *Record) { t.describe(next, r) })
		t.ledger.put(t.ledger.changePairs(next)...)
		t.ledger.bodies += next.record.BodySize
	}
	if t.held == nil {
		t.show(c)
	}
}

// void notes that c is no longer part of intended.
func (t *Target) void(c *change, cause *fault.Error) {
	t.amend(c, func(r *Record) {
		r.RolledBack = true
		r.fail(cause)
	})
	t.candidate.giveBack(c.staged)
	if confirm := t.confirm; confirm != nil && confirm.Seq == c.record.Seq {
		t.confirm = nil
		t.rearmConfirm(confirm)
	}
}
