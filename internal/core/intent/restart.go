package intent

import (
	"slices"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Unfinished is a change as the store had it.
type Unfinished struct {
	Record *change.Record
	Body   Body
}

// Requeue puts stored changes back in the queue, working back from the datastores to what each found.
func (in *Intent) Requeue(stored []Unfinished) {
	in.Queue = make([]*Change, len(stored))
	now := in.Config
	patched := func(running, ephemeral []tree.Edit) Config {
		return in.validator.overlaid(tree.Patch(now.Running, running...), tree.Patch(now.Ephemeral, ephemeral...))
	}
	for i, s := range slices.Backward(stored) {
		b := s.Body
		c := &Change{
			Record: s.Record, Recovered: true, Restore: b.Restore, Saved: b.Saved,
			Running: b.Running.Asked, Ephemeral: b.Ephemeral.Asked, Candidate: b.Candidate,
		}
		if len(c.Running)+len(c.Ephemeral) == 0 {
			c.Running = b.Running.Did
			c.Ephemeral = b.Ephemeral.Did
			c.Reconstructed = true
		}
		in.Queue[i] = c
		if s.Record.RolledBack {
			c.Before = now
			c.After = patched(b.Running.Did, b.Ephemeral.Did)
			continue
		}
		c.After = now
		c.Before = patched(b.Running.Undo, b.Ephemeral.Undo)
		if !s.Record.Early {
			now = c.Before
		}
	}
}

// Dispatched returns the datastores as they are without the changes of the queue.
func (in *Intent) Dispatched() Config {
	for _, c := range in.Queue {
		if !c.Record.RolledBack && !c.Record.Early {
			return c.Before
		}
	}
	return in.Config
}

// Restart withdraws the overlay, also from the queue, so that none of it is sent again (G3).
// It returns the change that the log is to show for that, or nil.
func (in *Intent) Restart() *Change {
	bare := func(c Config) Config { return Config{Running: c.Running, Intended: c.Running} }
	for i, c := range in.Queue {
		if c.Record.RolledBack || c.Record.Early || (c.Before.Ephemeral == nil && c.After.Ephemeral == nil && len(c.Ephemeral) == 0) {
			continue
		}
		in.Amend(i, func(c *Change) {
			// Also an edit that alters nothing asks for something, as a prune or a second try does (G1).
			isAsked := len(c.Ephemeral) > 0 && !c.IsTrusted()
			if isAsked || tree.Between(tree.Unlike, c.After.Ephemeral, c.Before.Ephemeral) != nil {
				c.Record.Warning = "a restart has withdrawn its ephemeral edits"
			}
			if r := c.Record; r.Operation == change.OpCopy && r.Destination == datastore.Running && c.Before.Ephemeral != nil {
				r.SourceWithdrawn = r.SourceWithdrawn || r.Source == datastore.Ephemeral || r.Source == datastore.Intended
			}
			c.Ephemeral = nil
			c.Before = bare(c.Before)
			c.After = bare(c.After)
		})
	}
	if p := in.Commit; p != nil && p.Ephemeral != nil {
		next := *p
		next.Ephemeral = nil
		in.Commit = &next
	}
	if in.Ephemeral == nil {
		return nil
	}
	c := newChange(change.OpRestart, datastore.Ephemeral)
	c.Record.Destination = datastore.Ephemeral
	c.Record.Early = true
	c.Before = in.Config
	c.After = bare(in.Config)
	return c
}

// Boot makes running equal to startup, and ends all that was under way (G3, G7).
// It returns the change that the log is to show for that, or nil.
func (in *Intent) Boot(keepEphemeral bool) *Change {
	in.Config = in.Dispatched()
	var saved original.Data
	if in.Commit != nil {
		// The commit ends unconfirmed, so what it overwrote is put back.
		saved = in.Commit.Saved
	}
	in.Commit = nil
	in.Queue = slices.Clone(in.Queue)
	for i, c := range in.Queue {
		if !c.Record.RolledBack && !c.Record.Early {
			if undoesCommit(c.Record) {
				saved = c.Restore
			}
			in.Queue[i] = c.voided(fault.New(fault.Refused, "the gateway was started from startup before the change had finished"))
		}
	}
	if len(tree.Diff(in.Running, in.Startup)) == 0 && saved.Empty() {
		if keepEphemeral {
			return nil
		}
		return in.Restart()
	}
	c := newChange(change.OpBoot, datastore.Startup)
	c.Record.Early = true
	c.Restore = saved
	c.Before = in.Config
	c.After = Config{Running: in.Startup, Intended: in.Startup}
	if keepEphemeral {
		c.After = in.validator.overlaid(in.Startup, in.Ephemeral)
	}
	return c
}
