// Package intent owns what operators have asked of one target: running, the
// ephemeral overlay, the candidate and startup, the queue of changes that lead
// to them, and the confirmed commit that is pending.
//
// It has no locks, goroutines, clocks or I/O, and knows nothing of the device but what Device tells.
package intent

import (
	"fmt"
	"slices"
	"time"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/secrets"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/validate"
)

// Config is what operators wrote, and Intended, which is Running overlaid with Ephemeral.
type Config struct{ Running, Ephemeral, Intended *tree.Node }

// Intent is one target's. A copy shares only caches, so it can be tried out and dropped.
//
// The changes of the queue that are not rolled back lead from one to the next, and the last to Config.
type Intent struct {
	Config
	Startup *tree.Node
	// Queue has the changes that are stored and unfinished, oldest first.
	Queue []*Change
	// Commit is the confirmed commit that is pending, if any.
	Commit *PendingCommit

	candidate candidate
	// committing has the numbers of the commits whose edits return to the candidate if they are rolled back.
	committing []uint64

	validator *validator
	secrets   secrets.Policy
}

// New returns the intent that has these datastores, and no change under way.
func New(model *validate.Model, policy secrets.Policy, running, ephemeral, startup *tree.Node) Intent {
	v := &validator{running: model.NewChecker(), intended: model.NewChecker(), candidate: model.NewChecker()}
	return Intent{Config: v.overlaid(running, ephemeral), Startup: startup, validator: v, secrets: policy}
}

// Written returns a datastore that operators write, or nil for any other.
func (in *Intent) Written(ds datastore.Name, d Device) *tree.Node {
	switch ds {
	case datastore.Candidate:
		return in.Candidate(d)
	case datastore.Startup:
		return in.Startup
	default:
		return in.written(ds)
	}
}

func (c Config) written(ds datastore.Name) *tree.Node {
	switch ds {
	case datastore.Running:
		return c.Running
	case datastore.Ephemeral:
		return c.Ephemeral
	case datastore.Intended:
		return c.Intended
	default:
		return nil
	}
}

// Evaluate works out what c would make of the datastores, and whether that is valid.
func (in *Intent) Evaluate(c *Change, d Device) error {
	return in.validator.evaluate(c, in.Config, d)
}

// Accept lets an evaluated change, whose record is filled in, into the datastores and the queue.
func (in *Intent) Accept(c *Change, confirm *change.Confirmation, now time.Time) {
	c.describe(in.secrets)
	in.Config = c.After
	in.Commit = in.Commit.after(c, confirm, now)
	in.Queue = append(slices.Clip(in.Queue), c)
	if c.Record.Operation == change.OpCommit && len(c.Running) > 0 {
		in.candidate = candidate{}
		in.committing = append(slices.Clip(in.committing), c.Record.Seq)
	}
}

// Find returns the unfinished change that has a sync-id, or nil.
func (in *Intent) Find(syncID string) *Change {
	for _, c := range in.Queue {
		if c.Record.SyncID == syncID {
			return c
		}
	}
	return nil
}

// Amend replaces the i-th change of the queue, and its record, with what edit makes of them.
func (in *Intent) Amend(i int, edit func(*Change)) {
	c := in.Queue[i].clone()
	edit(c)
	in.Queue = slices.Clone(in.Queue)
	in.Queue[i] = c
}

// Pop takes the first change off the queue.
func (in *Intent) Pop() {
	if len(in.committing) > 0 && in.committing[0] == in.Queue[0].Record.Seq {
		in.committing = in.committing[1:]
	}
	in.Queue = slices.Clone(in.Queue[1:])
}

// RollBack takes the first change out of the datastores, and replays those behind it.
// Each keeps its meaning, or else is rolled back too (G7).
func (in *Intent) RollBack(cause *fault.Error, d Device) {
	in.Queue = slices.Clone(in.Queue)
	first := in.Queue[0]
	in.Config = first.Before
	in.void(0, cause)
	for i, c := range in.Queue {
		if c.Record.RolledBack {
			continue
		}
		replayed, err := in.replay(c, d)
		if err != nil {
			invalid := *fault.From(err)
			invalid.Problem = fmt.Sprintf("no longer valid after change %s was rolled back: %s", first.Record.SyncID, invalid.Problem)
			in.void(i, &invalid)
			continue
		}
		in.Queue[i] = replayed
		in.Config = replayed.After
	}
	in.Commit = in.Commit.withoutVoidTerms(in.Queue).afterReplay(in.Queue)
}

// void marks a change of the queue, which the caller has cloned, as rolled back. A commit's edits return to the candidate.
func (in *Intent) void(i int, cause *fault.Error) {
	c := in.Queue[i].voided(cause)
	in.Queue[i] = c
	if slices.Contains(in.committing, c.Record.Seq) {
		in.candidate = in.candidate.takeBack(c)
	}
}

// replay returns what c does to the datastores as they are now.
func (in *Intent) replay(old *Change, d Device) (*Change, error) {
	c := old.clone()
	switch r := c.Record; {
	case r.Early:
		// It has taken effect already, under all the changes before it.
		c.Before = in.validator.overlaid(in.Running, old.Before.Ephemeral)
		c.After = in.Config
		return c, nil
	case r.Operation == change.OpCopy && r.Source != r.Destination:
		if err := c.copyAgain(in.Config, d); err != nil {
			return nil, err
		}
	}
	if err := in.Evaluate(c, d); err != nil {
		return nil, err
	}
	if c.Record.Operation == change.OpRevert && !sameEffect(old, c) {
		return nil, fault.New(fault.Precondition, "it would no longer undo just what it was to").WithFix("revert again")
	}
	c.describe(in.secrets)
	return c, nil
}

// SaveStartup makes some edits in startup, if the result could become running.
func (in *Intent) SaveStartup(src datastore.Name, edits []tree.Edit, d Device) error {
	next, err := tree.Apply(in.Startup, edits...)
	if err == nil && src != datastore.Running && next != nil {
		err = in.validator.evaluate(&Change{Running: ReplaceAll(next)}, Config{Running: in.Running, Intended: in.Running}, d)
	}
	if err == nil {
		in.Startup = next
	}
	return err
}

// ReplaceAll returns the edits that make a datastore equal to config.
func ReplaceAll(config *tree.Node) []tree.Edit { return []tree.Edit{{Op: tree.Replace, Node: config}} }
