package core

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
	"time"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/yang/tree"
)

// maxOrphansListed bounds the paths in the error about a changed model.
const maxOrphansListed = 50

// load reads the target's space, and queues what a start calls for.
func (t *Target) load(ctx context.Context) error {
	t.log.bySyncID = map[string]*Record{}
	t.ledger = ledger{backlog: map[string]store.Pair{}}
	for _, step := range []func(context.Context) error{t.loadTrees, t.loadLog, t.loadQueue, t.loadConfirm, t.boot} {
		if err := step(ctx); err != nil {
			return fmt.Errorf("target %s: %w", t.Name(), err)
		}
	}
	return nil
}

// scan visits the values under a prefix that goes on with a number.
func (t *Target) scan(ctx context.Context, prefix string, visit func(seq uint64, value []byte) error) error {
	return t.settings.Space.Scan(ctx, prefix, func(p store.Pair) error {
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
func (t *Target) get(ctx context.Context, key string) (value []byte, err error) {
	err = t.settings.Space.Scan(ctx, key, func(p store.Pair) error {
		value = bytes.Clone(p.Value)
		return nil
	})
	return value, err
}

func (t *Target) loadTrees(ctx context.Context) error {
	var report []string
	for i, d := range t.durable() {
		name := d.name
		s, orphans, err := t.loadTree(ctx, name)
		if err != nil {
			return err
		}
		*d.root, t.ledger.trees[i] = s.root, *s
		if name == string(Running) || name == string(Startup) {
			for _, path := range slices.Sorted(maps.Keys(orphans)) {
				report = append(report, fmt.Sprintf("  %s:%s: %s", name, path, orphans[path]))
			}
		}
	}
	t.intent = t.overlaid(t.intent.running, t.intent.ephemeral)
	if len(report) == 0 {
		return nil
	}
	slices.Sort(report)
	if more := len(report) - maxOrphansListed; more > 0 {
		report = append(report[:maxOrphansListed], fmt.Sprintf("  and %d more", more))
	}
	if !t.settings.DropOrphans {
		return fmt.Errorf("the models no longer describe this stored data:\n%s\n"+
			"start with the earlier models and delete it, or back up the store and start with --drop-orphans to discard it",
			strings.Join(report, "\n"))
	}
	t.settings.Log.Warn("discarding stored data that the models no longer describe", "paths", report)
	return nil
}

// loadTree also returns why each path that the schema no longer describes was left out.
func (t *Target) loadTree(ctx context.Context, name string) (*storedTree, map[string]string, error) {
	s, orphans, misfits := &storedTree{}, map[string]string{}, false
	r := reader{root: t.Schema().Root}
	r.misfit = func(f *fault.Error) { orphans[f.Path], misfits = f.Problem, true }
	err := t.scan(ctx, treeKeys+name+"/", func(seq uint64, value []byte) error {
		if r.superseded = nil; len(orphans) > 0 {
			r.superseded = func(path string) {
				maps.DeleteFunc(orphans, func(orphan, _ string) bool { return strings.HasPrefix(orphan+"/", path+"/") })
			}
		}
		edits, err := r.sections(value)
		if s.first == s.next {
			s.first, s.whole = seq, len(value)
		} else {
			s.rest += len(value) + deltaOverhead
		}
		s.root, s.next = tree.Patch(s.root, edits[""]...), seq+1
		return err
	})
	if misfits {
		s.whole = -1 // write it whole again, without them
	}
	return s, orphans, err
}

func (t *Target) loadLog(ctx context.Context) error {
	l := &t.log
	changes := t.scan(ctx, changeKeys, func(seq uint64, value []byte) error {
		r := &Record{}
		err := json.Unmarshal(value, r)
		if l.lastSeq, l.bySyncID[r.SyncID] = seq, r; r.Phase == Complete {
			l.completed = append(l.completed, r)
		} else {
			t.queue = append(t.queue, &change{record: r, recovered: true})
		}
		t.ledger.bodies += r.BodySize
		t.feed.clock.Store(max(t.feed.clock.Load(), min(r.Completed, time.Now().UnixNano())))
		return err
	})
	attempts := t.scan(ctx, attemptKeys, func(_ uint64, value []byte) error {
		l.attempts = append(l.attempts, &Attempt{})
		return json.Unmarshal(value, l.attempts[len(l.attempts)-1])
	})
	decisions := t.scan(ctx, decisionKeys, func(seq uint64, value []byte) error {
		l.decisions = append(l.decisions, decision{seq, string(value)})
		return nil
	})
	elections, err := t.get(ctx, electionsKey)
	if elections != nil {
		err = json.Unmarshal(elections, &t.elections)
	}
	return errors.Join(changes, attempts, decisions, err)
}

// delta is what a change did to one datastore.
type delta struct{ asked, did, undo []tree.Edit }

// body is the stored part of a change that the log does not show.
type body struct {
	running, ephemeral delta
	restore, saved     *tree.Node
}

func (t *Target) loadBody(ctx context.Context, seq uint64, misfit func(*fault.Error)) (body, error) {
	data, err := t.get(ctx, seqKey(bodyKeys, seq))
	if err == nil && data == nil {
		err = errors.New("its details have made room for those of later changes")
	}
	saved, failure := t.get(ctx, seqKey(savedKeys, seq))
	if err = errors.Join(err, failure); err != nil {
		return body{}, err
	}
	s, err := reader{root: t.Schema().Root, misfit: misfit}.sections(slices.Concat(data, []byte("#saved\n"), saved))
	return body{
		running:   delta{s["running"], s["running-did"], s["running-undo"]},
		ephemeral: delta{s["ephemeral"], s["ephemeral-did"], s["ephemeral-undo"]},
		restore:   tree.Patch(nil, s["restore"]...), saved: tree.Patch(nil, s["saved"]...),
	}, err
}

// leaveOut is for misfits in data whose orphans loadTrees has dealt with.
func leaveOut(*fault.Error) {}

// loadQueue works back from the stored intent to what each unfinished change found.
func (t *Target) loadQueue(ctx context.Context) error {
	now := t.intent
	for _, c := range slices.Backward(t.queue) {
		c.before, c.after = now, now
		if c.record.RolledBack {
			continue
		}
		b, err := t.loadBody(ctx, c.record.Seq, leaveOut)
		if err != nil {
			return fmt.Errorf("reading change %s from the store: %w", c.record.SyncID, err)
		}
		c.running, c.ephemeral, c.restore, c.saved = b.running.asked, b.ephemeral.asked, b.restore, b.saved
		now = t.overlaid(tree.Patch(now.running, b.running.undo...), tree.Patch(now.ephemeral, b.ephemeral.undo...))
		c.before = now
	}
	t.status.goal = now.intended
	return nil
}

func (t *Target) loadConfirm(ctx context.Context) error {
	data, err := t.get(ctx, confirmKey)
	if data == nil {
		return err
	}
	head, rest, _ := bytes.Cut(data, []byte("\n"))
	p := &pendingConfirm{disarm: func() {}}
	s, err := reader{root: t.Schema().Root, misfit: leaveOut}.sections(rest)
	if err = errors.Join(err, json.Unmarshal(head, &p.Confirming)); err != nil {
		return fmt.Errorf("reading the pending commit from the store: %w", err)
	}
	p.running, p.saved = tree.Patch(t.intent.running, s["running"]...), tree.Patch(nil, s["saved"]...)
	if t.settings.KeepEphemeral {
		p.ephemeral = tree.Patch(t.intent.ephemeral, s["ephemeral"]...)
	}
	if p.Session = 0; !p.Persist { // its session is gone
		p.Deadline = time.Now()
	}
	t.confirm, t.ledger.confirm = p, p
	return nil
}

// boot withdraws the overlay and begins from startup, as the settings say, in one change.
func (t *Target) boot(context.Context) error {
	c := newChange("restart", Ephemeral)
	if !t.settings.KeepEphemeral && t.intent.ephemeral != nil {
		c.ephemeral, c.record.Destination = replaceAll(nil), Ephemeral
	}
	if t.settings.BootStartup {
		if c.running = tree.Diff(t.intent.running, t.startup); len(c.running) > 0 {
			c.record.Operation, c.record.Source, c.record.Destination, c.endsConfirm = "boot", Startup, Running, true
		}
	}
	if len(c.running)+len(c.ephemeral) == 0 {
		return t.save(false)
	}
	c.trusted = true
	options := Options{Caller: gateway, Async: true, OnError: ContinueOnError}
	if _, err := t.compose(submission{Options: options, build: func() (*change, error) { return c, nil }}); err != nil {
		return err
	}
	return t.accept(c, options)
}
