package view

import (
	_ "embed"
	"slices"
	"strconv"
	"sync"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

//go:embed opstate.yang
var eventModule string

// The lists of origin opstate.
const (
	transactions = "transactions/transaction"
	completions  = "events/sync-complete"
	attempts     = "events/intent-configuration-updated"
)

// EventSchema returns the schema of origin opstate.
var EventSchema = sync.OnceValue(func() *schema.Schema {
	s, err := schema.Compile(eventModule)
	if err != nil {
		panic(err) // the module is part of the program
	}
	s.Root.Find(completions).Atomic = true
	s.Root.Find(attempts).Atomic = true
	return s
})

// eventTree derives origin opstate.
type eventTree struct {
	last feed.Configuration // only its records and blockers
	root *tree.Node
	e    tree.Editor
	// waiting has the writes that root shows as waiting for their turn.
	waiting []*change.Record
}

func (t *eventTree) of(s *feed.Snapshot) *tree.Node {
	t.e = tree.NewEditor()
	t.update(tree.Path{{Schema: EventSchema().Root.Child("summary")}}, 0, func(n *record) {
		n.set("reachable", schema.Boolean(s.Reachable))
		n.set("reason", optional(s.Reason))
		n.set("converged", schema.Boolean(s.Converged()))
		n.set("in-progress", count(s.Counts().InProgress))
		n.set("waiting", count(s.Counts().Waiting))
		n.set("failed", count(s.Counts().Failed))
	})
	changeSeq := func(r *change.Record) uint64 { return r.Seq }
	attemptSeq := func(a *change.Attempt) uint64 { return a.Seq }

	line := t.waiting
	// Telemetry leaves these as they are.
	if s.Blockers != t.last.Blockers {
		line = s.Line()
		t.setBlockers(s)
	}

	// What goes, goes first: a sync-id that has left the log may be in use again.
	for _, r := range t.waiting {
		if !slices.Contains(line, r) {
			t.remove(transactions, r.SyncID)
		}
	}
	for _, r := range missing(t.last.Completed, s.Completed, changeSeq) {
		t.remove(completions, r.SyncID)
		t.remove(transactions, r.SyncID)
	}
	for _, r := range missing(t.last.Unfinished, s.Unfinished, changeSeq) {
		if len(missing([]*change.Record{r}, s.Completed, changeSeq)) > 0 {
			t.remove(transactions, r.SyncID)
		}
	}
	for _, a := range missing(t.last.Attempts, s.Attempts, attemptSeq) {
		t.remove(attempts, strconv.FormatUint(a.Seq, 10))
	}
	for _, r := range missing(s.Completed, t.last.Completed, changeSeq) {
		t.addTransaction(r)
		t.update(entryPath(completions, r.SyncID), r.Completed, func(n *record) {
			n.set("sync-id", schema.Text(r.SyncID))
			n.set("app-tag", optional(r.AppTag))
			n.outcome(r)
		})
	}
	for _, r := range s.Unfinished {
		if old := t.last.Unfinished; len(old) == 0 || r.Seq-old[0].Seq >= uint64(len(old)) || old[r.Seq-old[0].Seq] != r {
			t.addTransaction(r)
		}
	}
	for _, r := range line {
		if !slices.Contains(t.waiting, r) {
			t.addTransaction(r)
		}
	}
	t.waiting = line
	for _, a := range missing(s.Attempts, t.last.Attempts, attemptSeq) {
		t.addAttempt(a)
	}
	t.last = feed.Configuration{Completed: s.Completed, Unfinished: s.Unfinished, Attempts: s.Attempts, Blockers: s.Blockers}
	return t.root
}

// missing returns the items of a that b lacks. Both are numbered without gaps.
func missing[T any](a, b []T, seq func(T) uint64) []T {
	if len(a) == 0 || len(b) == 0 {
		return a
	}
	index := func(n uint64) int { return int(min(max(n, seq(a[0]))-seq(a[0]), uint64(len(a)))) }
	before := index(seq(b[0]))
	after := index(seq(b[len(b)-1]) + 1)
	return append(a[:before:before], a[after:]...)
}

func (t *eventTree) addTransaction(r *change.Record) {
	t.update(entryPath(transactions, r.SyncID), 0, func(n *record) {
		// What a write will do is not known until its turn has come.
		if r.Seq != 0 {
			n.set("seq", number(r.Seq))
			n.set("changed-leaves", count(r.Changed))
		}
		n.set("status", enum(string(r.Phase)))
		n.set("operation", schema.Text(r.Operation))
		n.source(r.Caller, r.AppTag, r.Source, r.Destination)
		n.set("received", number(uint64(r.Received)))
		n.set("completed", tree.Leaf{Value: number(uint64(r.Completed))}.If(r.Completed != 0).Value)
		n.set("edit", texts(r.Edits))
		n.outcome(r)
	})
}

func (t *eventTree) addAttempt(a *change.Attempt) {
	at := entryPath(attempts, strconv.FormatUint(a.Seq, 10))
	t.update(at, a.Time, func(n *record) {
		n.set("seq", number(a.Seq))
		n.set("sync-id", optional(a.SyncID))
		n.set("cause", schema.Text(a.Cause))
		n.source(a.Caller, a.AppTag, a.Source, a.Destination)
		n.set("apply-result", enum(string(a.Result)))
		if a.Omitted > 0 {
			n.set("omitted-objects", count(a.Omitted))
		}
	})
	list := at.Last().Schema.Child("fail-applied-object")
	for i, o := range a.Objects {
		id := strconv.Itoa(i + 1)
		object := at.Child(list).Entry(tree.Key(id))
		t.update(object, a.Time, func(n *record) {
			n.set("edit-id", schema.Text(id))
			n.set("operation", enum(o.Operation))
			n.set("target", schema.Text(o.Path))
			n.set("value", optional(o.Value))
		})
		t.update(object.Child(list.Child("errors")), a.Time, func(n *record) {
			n.set("error-type", schema.Text("application"))
			n.failure(o.ErrorTag(), o.Path, o.Reason)
		})
	}
}

func entryPath(list, key string) tree.Path {
	s := EventSchema().Root.Find(list)
	return tree.Path{{Schema: s.Parent}, {Schema: s, Key: tree.Key(key), Keyed: true}}
}

func (t *eventTree) remove(list, key string) { t.root = t.e.Remove(t.root, entryPath(list, key)) }

func (t *eventTree) update(p tree.Path, time int64, fill func(*record)) {
	t.root = t.e.Update(t.root, p, func(n *tree.Node) *tree.Node {
		if n == nil {
			n = t.e.New(p.Last().Schema)
		}
		r := record{n, t.e, time}
		fill(&r)
		return r.node
	})
}

// record is a node whose leaves are being set by name.
type record struct {
	node *tree.Node
	e    tree.Editor
	time int64
}

func (n *record) set(name string, v schema.Value) {
	n.node = n.e.SetValue(n.node, n.node.Schema().Child(name), v, n.time)
}

func (n *record) caller(c change.Caller) {
	n.set("username", optional(c.User))
	n.set("source-host", optional(c.Host))
	n.set("session-id", count(int(c.Session)))
}

func (n *record) source(c change.Caller, appTag string, src, dst datastore.Name) {
	n.caller(c)
	n.set("app-tag", optional(appTag))
	n.set("src-ds", optional(string(src)))
	n.set("dst-ds", optional(string(dst)))
}

func (n *record) outcome(r *change.Record) {
	complete := r.Phase == change.Complete
	n.set("result", tree.Leaf{Value: enum(string(r.Result))}.If(complete).Value)
	n.set("rolled-back", tree.Leaf{Value: schema.Boolean(r.RolledBack)}.If(complete).Value)
	n.set("warning", optional(r.Warning))
	n.failure(r.ErrorTag, r.ErrorPath, r.ErrorMessage)
}

func (n *record) failure(tag, path, message string) {
	n.set("error-tag", optional(tag))
	n.set("error-path", optional(path))
	n.set("error-message", optional(message))
}

func optional(text string) schema.Value {
	if text == "" {
		return schema.Value{}
	}
	return schema.Text(text)
}

func texts(all []string) schema.Value {
	values := make([]schema.Value, len(all))
	for i, text := range all {
		values[i] = schema.Text(text)
	}
	return schema.Pack(values)
}

func enum(name string) schema.Value { return schema.Value{Kind: schema.Enum, Str: name} }
func count(n int) schema.Value      { return schema.Value{Kind: schema.Uint, Num: uint64(n)} }
func number(n uint64) schema.Value  { return schema.Value{Kind: schema.Uint64, Num: n} }

// MissedEvents returns the event lists of which a reader misses an entry if it
// goes straight from one snapshot to a later one.
func MissedEvents(from, to *feed.Snapshot) []tree.Path {
	var lists []tree.Path
	add := func(list string, missed bool) {
		if missed {
			s := EventSchema().Root.Find(list)
			lists = append(lists, tree.Path{{Schema: s.Parent}, {Schema: s}})
		}
	}
	missedCompletions, missedAttempts := to.MissesEvents(from)
	add(completions, missedCompletions)
	add(attempts, missedAttempts)
	return lists
}
