package journal

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/intent"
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
	// Orphans describes the data of running and startup that the schema no longer
	// has a place for. It has been left out, and the next Save discards it.
	Orphans []string
}

// Open reads a space of any format. The first Save brings it to the present one, in one batch.
func Open(ctx context.Context, space store.Space, root *schema.Node) (*Journal, Loaded, error) {
	j := &Journal{space: space, root: root}
	var l Loaded
	for _, load := range []func(context.Context, *Loaded) error{j.loadFormat, j.loadTrees, j.loadChanges, j.loadEvents, j.loadValues, j.loadOrdersToRestore, j.loadCommit, j.recallFormat1Values} {
		if err := load(ctx, &l); err != nil {
			return nil, Loaded{}, err
		}
	}
	return j, l, nil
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

func (j *Journal) loadFormat(ctx context.Context, l *Loaded) error {
	found, err := j.get(ctx, formatKey)
	if found != nil && string(found) != format {
		return fault.New(fault.Unsupported, "its data has format %q, and this program knows only those up to %s", found, format).
			WithFix("use the release that wrote it")
	}
	j.has.stamped = found != nil
	l.Format1 = found == nil
	return err
}

func (j *Journal) loadTrees(ctx context.Context, l *Loaded) error {
	for i, kind := range treeKinds {
		name := kind.name
		if l.Format1 && kind.format1 != "" {
			name = kind.format1
		}
		s, orphans, err := j.loadTree(ctx, name, kind.marks)
		if err != nil {
			return err
		}
		kind.set(&l.Image, s.root)
		if name != kind.name {
			for seq := s.first; seq < s.next; seq++ {
				j.has.outdated = append(j.has.outdated, seqKey(treeKeys+name+"/", seq))
			}
			continue
		}
		j.has.trees[i] = s
		if i == runningTree || i == startupTree {
			for path, problem := range orphans {
				l.Orphans = append(l.Orphans, fmt.Sprintf("%s:%s: %s", name, path, problem))
			}
		}
	}
	slices.Sort(l.Orphans)
	return nil
}

// loadTree also returns why each path that the schema no longer describes was left out.
func (j *Journal) loadTree(ctx context.Context, name string, marks bool) (storedTree, map[string]string, error) {
	var s storedTree
	orphans := map[string]string{}
	r := edittext.Reader{Root: j.root, Misfit: func(f *fault.Error) {
		orphans[f.Path] = f.Problem
		s.stale = true
	}}
	err := j.scan(ctx, treeKeys+name+"/", func(seq uint64, value []byte) (err error) {
		if s.first == s.next {
			s.first = seq
			s.whole = len(value)
		} else {
			s.rest += len(value) + deltaOverhead
		}
		s.next = seq + 1
		if marks {
			s.root, err = patchMarks(r, s.root, value)
			return err
		}
		r.Superseded = nil
		if len(orphans) > 0 {
			// What a later edit has replaced or removed is no loss.
			r.Superseded = func(path string) {
				maps.DeleteFunc(orphans, func(orphan, _ string) bool { return strings.HasPrefix(orphan+"/", path+"/") })
			}
		}
		edits, err := r.Sections(value)
		s.root = tree.Patch(s.root, edits[""]...)
		return err
	})
	if marks {
		s.root = status.MapOf(s.root).Filter(func(tree.Path, status.Verdict) bool { return true }).Tree()
	}
	return s, orphans, err
}

// leaveOut is for misfits in data whose orphans loadTrees has dealt with.
func leaveOut(*fault.Error) {}

func (j *Journal) loadChanges(ctx context.Context, l *Loaded) error {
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

func (j *Journal) loadEvents(ctx context.Context, l *Loaded) (err error) {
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

func (j *Journal) loadValues(ctx context.Context, l *Loaded) error {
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
	l.Device.Ledger.Prunes = decodePrunes(j.root, prunes)

	j.has.elections = l.Elections
	j.has.habits = l.Device.Habits
	j.has.orders = l.Device.Ledger.Orders
	j.has.prunes = l.Device.Ledger.Prunes
	return errors.Join(errElections, errHabits, errOrders, errPrunes)
}

func (j *Journal) loadOrdersToRestore(ctx context.Context, l *Loaded) error {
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

func (j *Journal) loadCommit(ctx context.Context, l *Loaded) error {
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
	p := &intent.PendingCommit{Confirming: terms.Confirming, Replaced: terms.Replaced}
	p.Running = tree.Patch(l.Running, s["running"]...)
	p.Ephemeral = tree.Patch(l.Ephemeral, s["ephemeral"]...)
	p.Saved = decodeOriginal("saved", s)
	l.Commit = p
	j.has.commit = p
	return nil
}
