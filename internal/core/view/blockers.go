package view

import (
	"strconv"
	"time"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// setBlockers shows what will act later or holds others up, and is no write in the queue (G5).
func (t *eventTree) setBlockers(s *feed.Snapshot) {
	blockers := EventSchema().Root.Child("blockers")
	at := tree.Path{{Schema: blockers}}
	t.root = t.e.Remove(t.root, at)

	if c := s.Confirming; c != nil {
		// Its id stays out: whoever knows that can confirm or cancel it.
		t.update(at.Child(blockers.Child("confirmed-commit")), 0, func(n *record) {
			n.begunBy(s.Change(c.Seq))
			n.set("username", optional(c.User))
			n.set("session-id", count(int(c.Session)))
			n.set("persistent", schema.Boolean(c.Persist))
			n.set("until", timestamp(c.Deadline))
		})
	}
	for ds, lock := range s.Locks {
		t.update(entryPath("blockers/lock", string(ds)), 0, func(n *record) {
			n.set("datastore", schema.Text(string(ds)))
			n.caller(lock.Holder)
			n.set("since", timestamp(lock.Since))
		})
	}
	if d := s.InDoubt; d != nil {
		t.update(at.Child(blockers.Child("transaction-in-doubt")), 0, func(n *record) {
			n.set("sync-id", schema.Text(d.SyncID))
			n.set("username", optional(d.User))
			n.set("leader", schema.Text(d.Leader))
			n.set("since", timestamp(d.Since))
			n.set("reason", optional(d.Reason))
			n.set("way-out", schema.Text(d.WayOut()))
		})
	}
	for _, p := range s.Prunes {
		t.update(entryPath("blockers/prune", strconv.FormatUint(p.Seq, 10)), 0, func(n *record) {
			n.set("seq", number(p.Seq))
			n.begunBy(s.Change(p.Seq))
			n.set("path", texts(p.Paths()))
		})
	}
}

// begunBy names the change that a blocker comes from, unless the log no longer has it.
func (n *record) begunBy(r *change.Record) {
	if r != nil {
		n.set("sync-id", schema.Text(r.SyncID))
		n.set("username", optional(r.Caller.User))
		n.set("since", number(uint64(r.Received)))
	}
}

func timestamp(t time.Time) schema.Value { return number(uint64(t.UnixNano())) }
