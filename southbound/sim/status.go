package sim

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A follower brings derived state in line with configuration, at one moment.
type follower struct {
	e   tree.Editor
	now time.Time
	// fresh holds the state containers of new interfaces, which they can share.
	fresh map[freshState]*tree.Node
}

type freshState struct {
	*status
	enabled, up bool
}

// interfaces returns the state of the interfaces now, given that list is their state for was.
func (f *follower) interfaces(t *table, st *status, list, was, now *tree.Node) *tree.Node {
	return f.e.Revise(st.list, list, was, now, func(c tree.NodeChange, entry *tree.Node) *tree.Node {
		if c.New == nil {
			delete(t.indexes, c.Key)
			return nil
		}
		up := isOn(c.New, t.enabled, true)
		entry = f.entry(st, entry, c.New, up, up)
		entry = put(f.e, entry, st.kind, get(c.New, t.kind), f.now.UnixNano())
		entry = put(f.e, entry, st.index, t.index(st, c.Key), f.now.UnixNano())
		if t.subinterfaces != nil && st.list == c.Schema {
			entry = f.subinterfaces(t, entry, c)
		}
		if entry.HasOnlyKeys() && st.list.Config {
			return nil // the model has no state to show
		}
		return entry
	})
}

// index returns an interface's if-index, if the model has one. None is given out twice.
func (t *table) index(st *status, key tree.Key) schema.Value {
	if st.index != nil && !t.indexes[key].Exists() {
		t.lastIndex++
		t.indexes[key] = parseAny(st.index, strconv.Itoa(t.lastIndex))
	}
	return t.indexes[key]
}

func (f *follower) subinterfaces(t *table, entry *tree.Node, c tree.NodeChange) *tree.Node {
	at := tree.Path{{Schema: t.subinterfaces.Parent}, {Schema: t.subinterfaces}}
	was := c.Old.At(at)
	now := c.New.At(at)
	parentUp := isOn(c.New, t.enabled, true)
	follow := func(key tree.Key, sub *tree.Node) {
		entry = f.e.Update(entry, at.Entry(key), func(old *tree.Node) *tree.Node {
			if sub == nil || t.subStatus.oper.leaf == nil {
				return nil
			}
			enabled := isOn(sub, t.subEnabled, true)
			return f.entry(&t.subStatus, old, sub, enabled, enabled && parentUp)
		})
	}
	for sub := range tree.ChangedEntries(was, now) {
		follow(sub.Key, sub.New)
	}
	if parentUp != isOn(c.Old, t.enabled, true) {
		for key, sub := range now.Entries() {
			follow(key, sub)
		}
	}
	return entry
}

// entry returns old, which may be nil, showing how the interface that config describes is.
func (f *follower) entry(st *status, old, config *tree.Node, enabled, up bool) *tree.Node {
	if old != nil {
		return f.show(f.e, st, old, enabled, up)
	}
	entry := f.e.SetValue(f.e.New(st.list), st.list.Keys[0], config.Leaf(config.Schema().Keys[0]).Value, f.now.UnixNano())
	if st.holder == st.list {
		return f.start(f.e, st, entry, enabled, up)
	}
	kind := freshState{st, enabled, up}
	if f.fresh == nil {
		f.fresh = map[freshState]*tree.Node{}
	}
	if f.fresh[kind] == nil {
		e := tree.NewEditor() // not f.e, which would change the shared node in place
		f.fresh[kind] = f.start(e, st, e.New(st.holder), enabled, up)
	}
	return f.e.SetChild(entry, st.holder, f.fresh[kind])
}

// start fills in the holder of a new interface's state.
func (f *follower) start(e tree.Editor, st *status, holder *tree.Node, enabled, up bool) *tree.Node {
	for _, r := range st.rates {
		holder = put(e, holder, r.leaf, r.zero, f.now.UnixNano())
	}
	holder = put(e, holder, st.countedFrom, f.moment(st.countedFrom), f.now.UnixNano())
	return f.show(e, st, holder, enabled, up)
}

// moment returns the present as a value of s: nanoseconds, or a date and time.
func (f *follower) moment(s *schema.Node) schema.Value {
	return parseAny(s, strconv.FormatInt(f.now.UnixNano(), 10), f.now.UTC().Format(time.RFC3339))
}

// show sets the status in n, which is an entry or its holder.
func (f *follower) show(e tree.Editor, st *status, n *tree.Node, enabled, up bool) *tree.Node {
	now := f.now.UnixNano()
	if get(n, st.oper.leaf) != st.oper.value(up) {
		n = put(e, put(e, n, st.oper.leaf, st.oper.value(up), now), st.lastChange, f.moment(st.lastChange), now)
	}
	return put(e, n, st.admin.leaf, st.admin.value(enabled), now)
}

const (
	// countersPerTick bounds the work of a tick: longer lists take turns.
	countersPerTick  = 4096
	countersPerBatch = 128
)

// A batch is some interfaces whose counters advance together.
type batch struct {
	table  *table
	status *status
	keys   []tree.Key
}

func (c *chassis) dueCounters() []batch {
	var due []batch
	for _, t := range c.tables {
		for _, st := range t.statuses {
			for keys := range slices.Chunk(st.nextTurn(c.state.At(pathTo(st.list))), countersPerBatch) {
				due = append(due, batch{t, st, keys})
			}
		}
	}
	return due
}

func (st *status) nextTurn(list *tree.Node) []tree.Key {
	if len(st.rates) == 0 {
		return nil
	}
	if len(st.turn) == 0 {
		st.turn = list.Keys()
	}
	n := min(len(st.turn), countersPerTick)
	keys := st.turn[:n:n]
	if st.turn = st.turn[n:]; len(st.turn) == 0 {
		st.turn = nil
	}
	if list.Len() > countersPerTick {
		for port := range defaultPorts {
			keys = append(keys, portName(0, port)) // the ones that people watch
		}
	}
	return keys
}

// advance adds the traffic of one interval to those of b's interfaces that are up.
func (c *chassis) advance(b batch, interval time.Duration) {
	e := tree.NewEditor()
	now := time.Now().UnixNano()
	st := b.status
	top := st.holder
	if top == st.list {
		top = st.counters
	}
	// Interfaces that share their state go on sharing it, which makes a fleet several times cheaper.
	var was, counted *tree.Node
	written := c.written.At(b.table.path)
	c.state = e.Update(c.state, pathTo(st.list), func(list *tree.Node) *tree.Node {
		for _, key := range b.keys {
			entry := list.Entry(key)
			if entry == nil || !isOn(written.Entry(key), b.table.enabled, true) {
				continue
			}
			if n := entry.Child(top); n != was {
				was = n
				counted = st.count(n, interval, now)
			}
			list = e.SetEntry(list, key, e.SetChild(entry, top, counted))
		}
		return list
	})
}

// count returns a copy of n, the counters or their holder, after the traffic of one interval.
func (st *status) count(n *tree.Node, interval time.Duration, now int64) *tree.Node {
	e := tree.NewEditor()
	for _, r := range st.rates {
		v := get(n, r.leaf)
		if v.Num += r.perSecond * uint64(interval.Milliseconds()) / 1000; v.Kind == schema.Uint {
			v.Num &= math.MaxUint32
		}
		n = put(e, n, r.leaf, v, now)
	}
	return n
}
