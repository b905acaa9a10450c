package simulation

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// viewCache keeps what was made of the trees last read. They never change, so
// the same pointer means the same content.
type viewCache struct {
	snapshot *feed.Snapshot
	data     map[*tree.Node]data
	records  map[*tree.Node]record
}

func newViewCache() viewCache {
	return viewCache{data: map[*tree.Node]data{}, records: map[*tree.Node]record{}}
}

func (s *served) read(origin string) *tree.Node {
	return s.Views.Read(s.cache.snapshot, view.Spec{Origin: view.Origin(origin), Defaults: view.Explicit})
}

// show fills in what the target shows now, and reports whether that may be new. Times count from began.
func (s *served) show(into *shown, began time.Time) bool {
	snapshot := s.Snapshot()
	if snapshot == s.cache.snapshot {
		return false
	}
	s.cache.snapshot = snapshot
	events := s.read("opstate")
	summary := childOf(events, "summary")
	blockers := childOf(events, "blockers")
	*into = shown{
		running:         s.datastore("running"),
		ephemeral:       s.datastore("ephemeral"),
		intended:        s.datastore("intended"),
		candidate:       s.datastore("candidate"),
		startup:         s.datastore("startup"),
		log:             s.log(events, began),
		reachable:       leafOf(summary, "reachable").Num != 0,
		converged:       leafOf(summary, "converged").Num != 0,
		inProgress:      int(leafOf(summary, "in-progress").Num),
		waitingOrFailed: int(leafOf(summary, "waiting").Num + leafOf(summary, "failed").Num),
		confirming:      childOf(blockers, "confirmed-commit") != nil,
		locks:           map[string]string{},
		applied:         s.datastore("applied"),
		statuses:        s.statuses(),
	}
	for store, lock := range childOf(blockers, "lock").Entries() {
		into.locks[store.Text(0)] = leafOf(lock, "session-id").String()
	}
	return true
}

func (s *served) datastore(origin string) data {
	root := s.read(origin)
	d, known := s.cache.data[root]
	if !known {
		d = flatten(root)
		s.cache.data[root] = d
	}
	return d
}

func flatten(root *tree.Node) data {
	d := data{}.clone()
	walk(root, "", func(n *tree.Node, key string) {
		if holder := nodeNamed[nodeName{n.Schema().Name, key}]; holder != nil {
			d.put(holder.path, present)
		}
		for leafSchema, leaf := range n.Leaves() {
			if found := nodeNamed[nodeName{leafSchema.Name, key}]; found != nil && !found.isHolder() {
				d.values[found.path] = valueText(leaf.Value)
			}
		}
	})
	return d
}

// statuses returns the nodes of diff-cfg-only that have a cfg-status, by path.
func (s *served) statuses() map[string]status {
	found := map[string]status{}
	walk(s.read("diff-cfg-only"), "", func(n *tree.Node, key string) {
		if at := nodeNamed[nodeName{n.Schema().Name, key}]; at != nil && leafOf(n, "cfg-status").Exists() {
			found[at.path] = status{leafOf(n, "cfg-status").Str, leafOf(n, "cfg-status-reason").Str}
		}
	})
	return found
}

// log returns opstate:/transactions in order.
func (s *served) log(root *tree.Node, began time.Time) []record {
	events := childOf(childOf(root, "events"), "sync-complete")
	var log []record
	for key, entry := range childOf(childOf(root, "transactions"), "transaction").Entries() {
		r, known := s.cache.records[entry]
		if !known {
			r = recordOf(key.Text(0), entry, began)
			s.cache.records[entry] = r
		}
		r.announced = leafOf(events.Entry(key), "result").Str
		log = append(log, r)
	}
	// A change that waits for its turn may have no seq yet, which wraps round to the end.
	slices.SortFunc(log, func(a, b record) int {
		return cmp.Or(cmp.Compare(a.seq-1, b.seq-1), cmp.Compare(a.received, b.received))
	})
	return log
}

func recordOf(id string, entry *tree.Node, began time.Time) record {
	since := func(name string) moment { return time.Unix(0, int64(leafOf(entry, name).Num)).Sub(began) }
	r := record{
		id:        id,
		seq:       leafOf(entry, "seq").Num,
		status:    leafOf(entry, "status").Str,
		operation: leafOf(entry, "operation").Str,
		received:  since("received"),
		verdict:   verdict{result: leafOf(entry, "result").Str, rolledBack: leafOf(entry, "rolled-back").Num != 0},
		message:   cmp.Or(leafOf(entry, "error-message").Str, leafOf(entry, "warning").Str),
	}
	if r.isComplete() {
		r.completed = since("completed")
	}
	if r.operation != "adopt" {
		return r
	}
	for _, item := range leafOf(entry, "edit").Items() {
		wire, value, _ := strings.Cut(strings.TrimPrefix(item.Str, "set "), " = ")
		if n := nodeOnWire[wire]; n != nil {
			items := strings.Split(strings.Trim(value, "[]"), ", ")
			r.adopted = append(r.adopted, edit{path: n.path, value: strings.Join(items, itemJoiner)})
		}
	}
	return r
}

// nodeName finds a node: no two in one entry have the same name.
type nodeName struct{ name, key string }

var nodeNamed = func() map[nodeName]*node {
	index := map[nodeName]*node{}
	for _, n := range nodes {
		index[nodeName{n.name, n.key}] = n
	}
	return index
}()

// walk visits each container and entry, with the key of the entry that it is or is in.
func walk(n *tree.Node, key string, visit func(n *tree.Node, key string)) {
	for child := range n.Children() {
		if !child.IsList() {
			visit(child, key)
			walk(child, key, visit)
			continue
		}
		for k, entry := range child.Entries() {
			visit(entry, k.Text(0))
			walk(entry, k.Text(0), visit)
		}
	}
}

func childOf(n *tree.Node, name string) *tree.Node {
	if n == nil {
		return nil
	}
	return n.Child(n.Schema().Child(name))
}

func leafOf(n *tree.Node, name string) schema.Value {
	if n == nil {
		return schema.Value{}
	}
	return n.Leaf(n.Schema().Child(name)).Value
}

func valueText(v schema.Value) string {
	if v.Kind != schema.Items {
		return v.String()
	}
	var items []string
	for _, item := range v.Items() {
		items = append(items, item.String())
	}
	return strings.Join(items, itemJoiner)
}
