package core

import (
	"cmp"
	"context"
	"time"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

const (
	defaultConfirmTimeout = 10 * time.Minute
	// retryPause is the wait before a write that no client waits for is tried again.
	retryPause = time.Second
)

// Confirming is a confirmed commit that is pending. Its JSON is part of the store's format.
type Confirming struct {
	ID       string    `json:"id"`
	Session  uint32    `json:"session,omitempty"` // that made it
	Persist  bool      `json:"persist,omitempty"` // it outlives that session
	Deadline time.Time `json:"deadline"`
	Seq      uint64    `json:"seq"` // of the change that began it
}

// pendingConfirm is a Confirming and what it would return to. It is replaced, never changed.
type pendingConfirm struct {
	Confirming
	running, ephemeral *tree.Node
	saved              *tree.Node // the system values that its changes overwrote
	disarm             context.CancelFunc
}

func (p *pendingConfirm) public() *Confirming {
	if p == nil {
		return nil
	}
	return &p.Confirming
}

// next returns what is pending once c is accepted.
func (p *pendingConfirm) next(c *change, o Options) *pendingConfirm {
	switch {
	case c.endsConfirm:
		return nil
	case p == nil && o.Confirm == nil:
		return nil
	case p == nil:
		p = &pendingConfirm{Confirming: Confirming{Seq: c.record.Seq}, running: c.before.running, ephemeral: c.before.ephemeral}
	}
	next := *p.overwriting(c.saved)
	if want := o.Confirm; want != nil {
		next.ID, next.Session, next.Persist = want.ID, o.Caller.Session, want.Persist || o.Caller.Session == 0
		next.Deadline = time.Now().Add(cmp.Or(want.Timeout, defaultConfirmTimeout))
	}
	return &next
}

// overwriting returns p with more system values to put back. The earliest of each counts.
func (p *pendingConfirm) overwriting(saved *tree.Node) *pendingConfirm {
	next := *p
	next.saved = union(saved, p.saved)
	return &next
}

// rebased returns what is pending once c has been replayed on another configuration.
func (p *pendingConfirm) rebased(c *change) *pendingConfirm {
	if p == nil || p.Seq != c.record.Seq {
		return p
	}
	next := *p
	next.running, next.ephemeral = c.before.running, c.before.ephemeral
	return &next
}

// checkConfirm refuses a change that would be lost with a pending commit that is not its own.
func (t *Target) checkConfirm(o Options) error {
	p := t.confirm
	switch {
	case o.Confirm != nil && o.Confirm.Timeout < 0:
		return fault.New(fault.Invalid, "the rollback duration is negative")
	case p == nil:
		return nil
	case o.Confirm != nil && o.Confirm.Follows != nil && *o.Confirm.Follows == p.ID && (p.Persist || p.Session == o.Caller.Session):
		return nil
	case o.Confirm == nil && p.Session != 0 && p.Session == o.Caller.Session:
		return nil
	}
	err := fault.New(fault.Precondition, "a confirmed commit is pending until %s", p.Deadline.UTC().Format(time.RFC3339))
	err.Tag = "in-use"
	return err.WithFix("confirm or cancel it first")
}

// pending returns an error unless id names the pending commit and the caller may settle it.
func (t *Target) pending(caller Caller, id string) error {
	switch p := t.confirm; {
	case p == nil:
		return cmp.Or[error](t.stopped(), fault.New(fault.Precondition, "no confirmed commit is pending"))
	case p.ID != id:
		return fault.New(fault.Invalid, "%q is not the id of the pending commit", id)
	case !p.Persist && p.Session != caller.Session:
		return fault.New(fault.Precondition, "the pending commit belongs to session %d", p.Session)
	}
	return t.stopped()
}

// Confirm keeps the pending commit.
func (t *Target) Confirm(caller Caller, id string) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.pending(caller, id); err != nil {
		return err
	}
	return t.setConfirm(nil)
}

// Extend restarts the pending commit's timer.
func (t *Target) Extend(caller Caller, id string, timeout time.Duration) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.pending(caller, id); err != nil {
		return err
	}
	if timeout <= 0 {
		return fault.New(fault.Invalid, "the rollback duration must be positive")
	}
	next := *t.confirm
	next.Deadline = time.Now().Add(timeout)
	return t.setConfirm(&next)
}

func (t *Target) setConfirm(next *pendingConfirm) error {
	old := t.confirm
	t.confirm = next
	if err := t.save(false); err != nil {
		t.confirm = old
		return err
	}
	t.rearmConfirm(old)
	t.publish()
	return nil
}

// Cancel undoes the pending commit now, as a change.
func (t *Target) Cancel(_ context.Context, caller Caller, id string) (Outcome, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	check := func() error { return t.pending(caller, id) }
	if err := check(); err != nil {
		return Outcome{}, err
	}
	return t.undoCommit("cancel-commit", Options{Caller: caller}, check)
}

// undoCommit returns to what was before the pending commit, if check allows when its turn has come.
func (t *Target) undoCommit(operation string, o Options, check func() error) (Outcome, error) {
	o.OnError = ContinueOnError // there is nothing safer to fall back to
	return t.submit(submission{Options: o, privileged: true, build: func() (*change, error) {
		if err := check(); err != nil {
			return nil, err
		}
		p, c := t.confirm, newChange(operation, Running)
		c.running, c.ephemeral = tree.Diff(t.intent.running, p.running), tree.Diff(t.intent.ephemeral, p.ephemeral)
		c.restore, c.trusted, c.endsConfirm, c.record.ConfirmID = p.saved, true, true, p.ID
		return c, nil
	}})
}

func (t *Target) rearmConfirm(old *pendingConfirm) {
	if old != nil {
		old.disarm()
	}
	if p := t.confirm; p != nil {
		p.disarm = t.after(time.Until(p.Deadline), t.expireConfirm)
	}
}

func (t *Target) expireConfirm() {
	check := func() error {
		if t.confirm == nil || time.Now().Before(t.confirm.Deadline) {
			return fault.New(fault.Precondition, "the commit was settled in time")
		}
		return nil
	}
	// It waits for the queue, so that the commit has stored all that it overwrites.
	_, err := t.undoCommit("confirm-timeout", Options{Caller: gateway}, check)
	if err != nil && t.confirm != nil && t.ctx.Err() == nil {
		t.confirm.disarm()
		t.confirm.disarm = t.after(max(retryPause, time.Until(t.confirm.Deadline)), t.expireConfirm)
	}
}
