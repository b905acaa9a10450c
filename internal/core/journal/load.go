package journal

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/intent"
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/lifecycle"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/core/txn"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/wire/edittext"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Loaded is what a space holds.
type Loaded struct {
	lifecycle.Loaded
	// Orphans is the data that the schema no longer has a place for.
	// It has been left out, and the next Save discards it.
	Orphans []Orphan
	// LostHostBits is the prefixes of format 1 that have lost those, as they came into their one form.
	LostHostBits []Orphan
}

// An Orphan is stored data that does not fit the schema.
type Orphan struct {
	// Where is a datastore, or what else has the data.
	Where string
	edittext.Orphan
}

func (o Orphan) String() string { return o.Where + ":" + o.Path + ": " + o.Problem }

// loading is a space that is being read.
type loading struct {
	Loaded
	// replays has each tree of data as it is stored, by its place in treeKinds.
	replays [len(treeKinds)]*edittext.Replay
	merged  []tree.Path
}

func (l *loading) addOrphans(where string, orphans []edittext.Orphan) {
	for _, o := range orphans {
		l.Orphans = append(l.Orphans, Orphan{where, o})
	}
}

// Open reads a space of any format, and writes nothing. The first Save brings it to the present one, in one batch.
func Open(ctx context.Context, space store.Space, root *schema.Node) (*Journal, Loaded, error) {
	j := &Journal{space: space, root: root}
	var l loading
	for _, load := range []func(context.Context, *loading) error{
		j.loadFormat, j.loadTrees, j.loadChanges, j.loadEvents, j.loadValues, j.loadOrdersToRestore, j.loadCommit, j.recallFormat1Values, j.loadMerged,
	} {
		if err := load(ctx, &l); err != nil {
			return nil, Loaded{}, err
		}
	}
	return j, l.Loaded, nil
}

// scan visits the values under a prefix that goes on with a number.
func (j *Journal) scan(ctx context.Context, prefix string, visit func(seq uint64, value []byte) error) error {
	return j.space.Scan(ctx, prefix, func(p store.Pair) error {
		seq, err := strconv.ParseUint(strings.TrimPrefix(p.Key, prefix), 16, 64)
		if err == nil {
			err = visit(seq, p.Value)
		}
		if err != nil {
			return fmt.Errorf("reading %s from the store: %w", p.Key, err)
		}
		return nil
	})
}

// get returns a key's value, or nil.
func (j *Journal) get(ctx context.Context, key string) (value []byte, err error) {
	err = j.space.Scan(ctx, key, func(p store.Pair) error {
		value = bytes.Clone(p.Value)
		return nil
	})
	return value, err
}

// getJSON reads a key's value into v, and reports whether there is one.
func getJSON[T storable](ctx context.Context, j *Journal, key string, v *T) (bool, error) {
	data, err := j.get(ctx, key)
	if data == nil {
		return false, err
	}
	if err := json.Unmarshal(data, v); err != nil {
		return false, fmt.Errorf("reading %s from the store: %w", key, err)
	}
	return true, nil
}

func (j *Journal) loadFormat(ctx context.Context, l *loading) error {
	found, err := j.get(ctx, formatKey)
	if found != nil && string(found) != format {
		return fault.New(fault.Unsupported, "its data has format %q, and this program knows only those up to %s", found, format).
			WithFix("use the release that wrote it")
	}
	j.has.stamped = found != nil
	l.Format1 = found == nil
	return err
}

func (j *Journal) loadTrees(ctx context.Context, l *loading) error {
	for i, kind := range treeKinds {
		name := kind.name
		if l.Format1 && kind.format1 != "" {
			name = kind.format1
		}
		load := j.loadData
		if kind.marks {
			load = j.loadMarks
		}
		s, err := load(ctx, l, i, name)
		if err != nil {
			return err
		}
		kind.set(&l.Image, s.root)
		if name == kind.name {
			j.has.trees[i] = s
			continue
		}
		for seq := s.first; seq < s.next; seq++ {
			j.has.outdated = append(j.has.outdated, seqKey(treeKeys+name+"/", seq))
		}
	}
	if l.replays[pendingDeletesTree].IsRespelt() {
		// What was to be removed in one spelling may be intended in another.
		ledger := &l.Device.Ledger
		ledger.PendingDeletes = ledger.PendingDeletes.Minus(leafset.Of(l.Running)).Minus(leafset.Of(l.Ephemeral))
	}
	return nil
}

// scanTree visits the values that make a tree, and returns what the store holds of it.
func (j *Journal) scanTree(ctx context.Context, name string, visit func(lines []byte) error) (storedTree, error) {
	var s storedTree
	err := j.scan(ctx, treeKeys+name+"/", func(seq uint64, value []byte) error {
		if s.first == s.next {
			s.first = seq
			s.whole = len(value)
		} else {
			s.rest += len(value) + deltaOverhead
		}
		s.next = seq + 1
		return visit(value)
	})
	return s, err
}

func (j *Journal) loadData(ctx context.Context, l *loading, i int, name string) (storedTree, error) {
	replay := edittext.NewReplay(j.root, l.Format1)
	l.replays[i] = replay
	s, err := j.scanTree(ctx, name, replay.Add)
	result := replay.Result()
	s.root = result.Root
	s.stale = replay.DiffersFromStored()
	if treeKinds[i].isIntent {
		l.addOrphans(treeKinds[i].name, result.Orphans)
		for _, o := range result.LostHostBits {
			l.LostHostBits = append(l.LostHostBits, Orphan{treeKinds[i].name, o})
		}
		l.merged = append(l.merged, result.Merged...)
	}
	return s, err
}

func (j *Journal) loadMarks(ctx context.Context, _ *loading, _ int, name string) (storedTree, error) {
	var root *tree.Node
	hasMisfits := false
	r := edittext.Reader{Root: j.root, Misfit: func(*fault.Error) { hasMisfits = true }}
	s, err := j.scanTree(ctx, name, func(lines []byte) (err error) {
		root, err = patchMarks(r, root, lines)
		return err
	})
	s.root = status.MapOf(root).Filter(func(tree.Path, status.Verdict) bool { return true }).Tree()
	s.stale = hasMisfits
	return s, err
}

// leaveOut is for misfits in data whose orphans loadTrees has dealt with.
func leaveOut(*fault.Error) {}

func (j *Journal) loadChanges(ctx context.Context, l *loading) error {
	has := &j.has.changes
	has.unfinished = map[uint64]storedChange{}
	err := j.scan(ctx, changeKeys, func(seq uint64, value []byte) error {
		stored := storedRecord{Record: &change.Record{}}
		if err := json.Unmarshal(value, &stored); err != nil {
			return err
		}
		if has.firstRecord == 0 {
			has.firstRecord = seq
		}
		if stored.Phase != change.Complete {
			l.Unfinished = append(l.Unfinished, intent.Unfinished{Record: stored.Record})
			has.unfinished[seq] = storedChange{bodySize: stored.BodySize, hasAsked: true}
			return nil
		}
		l.Completed = append(l.Completed, stored.Record)
		has.bodies = append(has.bodies, storedBody{seq, stored.BodySize})
		has.bodyBytes += stored.BodySize
		return nil
	})
	if err != nil {
		return err
	}
	for i, c := range l.Unfinished {
		if l.Unfinished[i].Body, err = j.Body(ctx, c.Record.Seq, leaveOut); err != nil {
			return fmt.Errorf("reading change %s from the store: %w", c.Record.SyncID, err)
		}
	}
	return nil
}

func (j *Journal) loadEvents(ctx context.Context, l *loading) (err error) {
	errAttempts := j.scan(ctx, attemptKeys, func(_ uint64, value []byte) error {
		a := &change.Attempt{}
		l.Attempts = append(l.Attempts, a)
		return json.Unmarshal(value, a)
	})
	if n := len(l.Attempts); n > 0 {
		j.has.attempts = span{l.Attempts[0].Seq, l.Attempts[n-1].Seq}
	}
	l.Decisions, err = Decisions(ctx, j.space)
	if n := len(l.Decisions); n > 0 {
		j.has.decisions = span{l.Decisions[0].Seq, l.Decisions[n-1].Seq}
	}
	return errors.Join(errAttempts, err)
}

// Decisions reads the transactions that a target has led and committed.
func Decisions(ctx context.Context, space store.Space) (txn.Decisions, error) {
	var all txn.Decisions
	j := Journal{space: space}
	err := j.scan(ctx, decisionKeys, func(seq uint64, value []byte) error {
		all = append(all, decodeDecision(seq, value))
		return nil
	})
	return all, err
}

func (j *Journal) loadValues(ctx context.Context, l *loading) error {
	var habits storedHabits
	var orders []storedOrder
	var prunes []storedPrune
	_, errElections := getJSON(ctx, j, electionsKey, &l.Elections)
	hasHabits, errHabits := getJSON(ctx, j, habitsKey, &habits)
	_, errOrders := getJSON(ctx, j, ordersKey, &orders)
	_, errPrunes := getJSON(ctx, j, prunesKey, &prunes)
	if hasHabits {
		l.Device.Habits = habits.decode(j.root)
	}
	l.Device.Ledger.Orders = decodeOrders(j.root, orders)
	if errPrunes == nil {
		l.Device.Ledger.Prunes, errPrunes = decodePrunes(j.root, prunes)
	}

	j.has.elections = l.Elections
	j.has.habits = l.Device.Habits
	j.has.orders = l.Device.Ledger.Orders
	j.has.prunes = l.Device.Ledger.Prunes
	return errors.Join(errElections, errHabits, errOrders, errPrunes)
}

func (j *Journal) loadOrdersToRestore(ctx context.Context, l *loading) error {
	data, err := j.get(ctx, restoreOrdersKey)
	if data == nil {
		return err
	}
	s, err := edittext.Reader{Root: j.root, Misfit: leaveOut}.Sections(data)
	if err != nil {
		return fmt.Errorf("reading %s from the store: %w", restoreOrdersKey, err)
	}
	j.has.ordersToRestore = decodeOriginal("restore", s).Orders
	l.Device.Ledger.OrdersToRestore = j.has.ordersToRestore
	return nil
}

func (j *Journal) loadCommit(ctx context.Context, l *loading) error {
	data, err := j.get(ctx, confirmKey)
	if data == nil {
		return err
	}
	head, rest, _ := bytes.Cut(data, []byte("\n"))
	var terms storedCommit
	s, err := edittext.Reader{Root: j.root, Misfit: leaveOut}.Sections(rest)
	if err = errors.Join(err, json.Unmarshal(head, &terms)); err != nil {
		return fmt.Errorf("reading the pending commit from the store: %w", err)
	}
	p := &intent.PendingCommit{Confirming: terms.Confirming, Replaced: terms.Replaced, Saved: decodeOriginal("saved", s)}
	l.Commit = p
	j.has.commit = p
	for _, undone := range []struct {
		i    int
		root **tree.Node
	}{{runningTree, &p.Running}, {ephemeralTree, &p.Ephemeral}} {
		replay := l.replays[undone.i]
		named := replay.Result().Orphans
		if err := replay.Add(edittext.Section(rest, treeKinds[undone.i].name)); err != nil {
			return fmt.Errorf("reading the pending commit from the store: %w", err)
		}
		result := replay.Result()
		*undone.root = result.Root
		l.addOrphans("before the pending commit", slices.DeleteFunc(result.Orphans, func(o edittext.Orphan) bool { return slices.Contains(named, o) }))
		if replay.DiffersFromStored() || j.has.trees[undone.i].stale {
			// It is stored as a difference from the datastore, so the two are written again together.
			j.has.commit = nil
		}
	}
	return nil
}
