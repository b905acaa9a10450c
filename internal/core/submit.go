package core

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

// The longest sync-id and app-tag, in bytes.
const (
	maxSyncID = 256
	maxAppTag = 4096
)

// Set makes a client's edits. Edits to the candidate alone, or none, are no change.
//
// Like every write, it does not end with ctx: a client that hangs up finds the
// outcome by its sync-id.
func (t *Target) Set(_ context.Context, r Request) (Outcome, error) {
	s := submission{Options: r.Options, identity: fingerprint("set", r), build: r.change("set")}
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.checkStage(r); err != nil {
		return Outcome{}, err
	}
	out := Outcome{Result: OK}
	var err error
	if len(r.Running)+len(r.Ephemeral) > 0 || r.Confirm != nil {
		out, err = t.submit(s)
	} else {
		err = t.arbitrate(r.Election, r.DryRun)
	}
	if len(r.Candidate) > 0 && !r.DryRun && (err == nil || fault.Is(err, fault.Refused)) {
		t.candidate.add(r.Candidate)
		t.publish()
	}
	return out, err
}

func (r Request) change(operation string) func() (*change, error) {
	return func() (*change, error) {
		c := newChange(operation, Running)
		c.running, c.ephemeral = r.Running, r.Ephemeral
		if len(r.Running) == 0 && len(r.Ephemeral) > 0 {
			c.record.Source, c.record.Destination = Ephemeral, Ephemeral
		}
		return c, nil
	}
}

// fingerprint tells whether two requests under one sync-id are the same.
func fingerprint(operation string, r Request) string {
	h := sha256.New()
	spill := func(full []byte) []byte { h.Write(full); return full[:0] }
	b := append(make([]byte, 0, lineRoom), operation+" "+string(r.OnError)+" "+strconv.FormatBool(r.Prune)+"\n"...)
	for _, edits := range [...][]tree.Edit{r.Running, r.Ephemeral, r.Candidate} {
		for _, ed := range edits {
			b = appendEdit(spill(b), ed, spill)
		}
		b = append(b, 0)
	}
	return hex.EncodeToString(h.Sum(spill(b))[:16])
}

// submission is a request for a change.
type submission struct {
	Options
	identity string
	// build makes the change when its turn has come. It may return nil for nothing to do.
	build func() (*change, error)
	// privileged says that locks and a pending confirmed commit don't stop it.
	privileged bool
	// joint says that it is part of a transaction across targets.
	joint bool
}

// submit takes a change from the gate to its reply. The caller holds mu.
func (t *Target) submit(s submission) (Outcome, error) {
	if s.DryRun {
		return t.dryRun(s)
	}
	c, first, err := t.admit(s)
	switch {
	case first != nil:
		return t.repeat(first, s.Async)
	case c == nil:
		return Outcome{}, err
	}
	defer t.leave()
	if err := t.accept(c, s.Options); err != nil {
		return Outcome{}, err
	}
	if s.Async {
		t.wake()
		return Outcome{SyncID: c.record.SyncID, Result: Accepted}, nil
	}
	// The queue is empty, so the caller's own goroutine can drive the device.
	t.working = true
	defer t.rest()
	t.run(c)
	return t.outcome(c.record)
}

// admit waits for a submission's turn and validates it. If it returns a change,
// the caller holds the gate. It returns a record if the request was made before.
func (t *Target) admit(s submission) (c *change, first *Record, err error) {
	if first, err = t.screen(s); first != nil || err != nil {
		return nil, first, err
	}
	if err = t.enter(!s.Async); err != nil {
		return nil, nil, err
	}
	if first, err = t.screen(s); first == nil && err == nil {
		c, err = t.compose(s)
	}
	if c == nil {
		t.leave()
	}
	return c, first, err
}

// screen refuses what can be refused without looking at the edits.
func (t *Target) screen(s submission) (first *Record, err error) {
	if err := cmp.Or(t.stopped(), checkLabels(s.Options), t.arbitrate(s.Election, s.DryRun)); err != nil {
		return nil, err
	}
	if first = t.log.bySyncID[s.SyncID]; first != nil && !s.DryRun {
		if first.Fingerprint != s.identity {
			return nil, fault.New(fault.Duplicate, "sync-id %q belongs to another request", s.SyncID).WithFix("choose a new sync-id")
		}
		return first, nil
	}
	if s.privileged {
		return nil, nil
	}
	if err := cmp.Or(t.checkLock(Running, s.Caller), t.checkConfirm(s.Options)); err != nil {
		return nil, err
	}
	if !s.Async && !s.DryRun && s.OnError == RollbackOnError && t.status.known && !t.status.up {
		away := fault.New(fault.Unavailable, "%s", t.unreachable())
		if s.joint {
			return nil, away.WithFix("try again when every target is reachable")
		}
		return nil, away.WithFix("try again, or make the change async or continue-on-error to have it applied when the target returns")
	}
	return nil, nil
}

func (t *Target) unreachable() string {
	return strings.TrimSuffix(fmt.Sprintf("target %s is unreachable: %s", t.Name(), t.status.reason), ": ")
}

func checkLabels(o Options) error {
	for _, label := range [...]struct {
		name, text string
		most       int
	}{{"sync-id", o.SyncID, maxSyncID}, {"app-tag", o.AppTag, maxAppTag}} {
		if len(label.text) > label.most {
			return fault.New(fault.Invalid, "the %s is longer than the limit of %d bytes", label.name, label.most)
		}
		if !utf8.ValidString(label.text) || strings.ContainsFunc(label.text, illegal) {
			return fault.New(fault.Invalid, "the %s has a control character, or is not UTF-8", label.name)
		}
	}
	if o.SyncID == "*" {
		return fault.New(fault.Invalid, "the sync-id * would be a wildcard in a path").WithFix("choose another")
	}
	return nil
}

// illegal reports whether a YANG string cannot hold r.
func illegal(r rune) bool { return unicode.IsControl(r) && r != '\t' && r != '\n' && r != '\r' }

// enter takes the gate, and for a synchronous change waits until nothing else is under way.
func (t *Target) enter(sync bool) error {
	if most := t.settings.MaxQueued; len(t.queue)+t.waiting >= most {
		return fault.New(fault.Exhausted, "target %s is at its limit of %d queued changes", t.Name(), most).
			WithFix("wait for some to complete, or raise max-queued-changes")
	}
	t.waiting++
	defer func() { t.waiting-- }()
	entered := false
	t.unlocked(func() {
		select {
		case t.gate <- struct{}{}:
			entered = true
		case <-t.ctx.Done():
		}
	})
	// Validation needs the system configuration, so even an async change waits for the first word.
	t.await(func() bool { return t.status.known && (!sync || !t.working && len(t.queue) == 0) })
	if err := t.stopped(); err != nil {
		if entered {
			t.leave()
		}
		return err
	}
	return nil
}

func (t *Target) leave() { <-t.gate }

// compose builds and validates a submission's change.
func (t *Target) compose(s submission) (*change, error) {
	if s.If != nil {
		if err := s.If(t.Snapshot()); err != nil {
			return nil, err
		}
	}
	c, err := s.build()
	if c == nil || err != nil {
		return nil, err
	}
	if err := t.evaluate(c, t.intent); err != nil {
		return nil, err
	}
	r := c.record
	r.SyncID, r.Fingerprint = cmp.Or(s.SyncID, NewSyncID()), s.identity
	r.Caller, r.AppTag, r.Async, r.OnError, r.Prune = s.Caller, s.AppTag, s.Async, s.OnError, s.Prune
	if s.Confirm != nil {
		r.ConfirmID = s.Confirm.ID
	}
	return c, nil
}

// NewSyncID returns a sync-id that no other change has.
func NewSyncID() string { return strings.ToLower(rand.Text()[:16]) }

func (t *Target) dryRun(s submission) (Outcome, error) {
	t.await(func() bool { return t.status.known })
	if _, err := t.screen(s); err != nil {
		return Outcome{}, err
	}
	c, err := t.compose(s)
	if c == nil {
		return Outcome{}, err
	}
	t.survey(c)
	st := &t.status
	edits := st.edits(t.plan(c), c.after.intended, union(st.remnants, c.dropping), c.restore)
	return Outcome{Result: OK, Plan: t.MaskEdits(edits)}, nil
}

// accept stores a valid change and lets it into intended. If the store fails, nothing has changed.
func (t *Target) accept(c *change, o Options) error {
	r := c.record
	r.Seq, r.Received, r.Phase = t.log.lastSeq+1, t.feed.now(), Queued
	t.describe(c, r)
	if !r.Async {
		t.survey(c)
		r.Phase = Applying
	}
	confirm := t.confirm
	t.intent, t.confirm = c.after, t.confirm.next(c, o)
	if err := t.save(false, t.ledger.changePairs(c)...); err != nil {
		t.intent, t.confirm = c.before, confirm
		return err
	}
	t.log.lastSeq, t.log.bySyncID[r.SyncID] = r.Seq, r
	t.ledger.bodies += r.BodySize
	t.queue = append(t.queue, c)
	t.candidate.take(c.staged)
	t.rearmConfirm(confirm)
	if r.Async {
		t.show(c)
		t.publish()
	} else {
		t.held = &Held{Intended: c.before.intended, Effective: t.status.effective, Touched: c.touched()}
	}
	return nil
}

// show notes that the default view now shows c, or its undoing.
func (t *Target) show(c *change) {
	t.commit = LastCommit{t.commit.Count + 1, c.record.SyncID, c.record.ConfirmID}
}

// repeat answers a request that was made before.
func (t *Target) repeat(first *Record, async bool) (Outcome, error) {
	if async {
		return Outcome{SyncID: first.SyncID, Result: Accepted}, nil
	}
	t.await(func() bool {
		first = cmp.Or(t.log.bySyncID[first.SyncID], first)
		return first.Phase == Complete
	})
	return t.outcome(first)
}

func (t *Target) outcome(r *Record) (Outcome, error) {
	if r.Phase != Complete {
		return Outcome{SyncID: r.SyncID}, fault.From(t.stopped()).
			WithFix("the change is stored and will be finished: look for its sync-id, %s", r.SyncID)
	}
	out, err := r.outcome()
	if r.RolledBack && t.ledger.behind {
		err = fault.From(err).WithFix("the store has failed, so if the gateway stops before it recovers the change is tried again")
	}
	return out, err
}
