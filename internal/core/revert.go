package core

import (
	"context"
	"slices"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Revert undoes one change as a new change, unless later ones have overwritten it.
func (t *Target) Revert(_ context.Context, syncID string, o Options) (Outcome, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	identity := fingerprint("revert "+syncID, Request{Options: o})
	return t.submit(submission{Options: o, identity: identity, build: func() (*change, error) { return t.reversal(syncID) }})
}

func (t *Target) reversal(syncID string) (*change, error) {
	r := t.log.bySyncID[syncID]
	switch {
	case r == nil:
		return nil, fault.New(fault.NotFound, "target %s has no change %q", t.Name(), syncID).
			WithFix("see its log, which keeps the last %d", retained)
	case r.Phase != Complete:
		return nil, fault.New(fault.Precondition, "change %s is not complete", syncID).WithFix("wait for its sync-complete")
	case r.RolledBack:
		return nil, fault.New(fault.Precondition, "change %s was rolled back, so there is nothing to revert", syncID)
	}
	b, err := t.loadBody(t.ctx, r.Seq, nil)
	if err != nil {
		return nil, fault.New(fault.Precondition, "change %s can no longer be reverted: %v", syncID, err)
	}
	c := newChange("revert", r.Destination)
	c.record.Destination, c.restore = r.Destination, b.saved
	var conflict tree.Path
	if c.running, conflict = undoing(b.running, t.intent.running); conflict == nil {
		c.ephemeral, conflict = undoing(b.ephemeral, t.intent.ephemeral)
	}
	if conflict != nil {
		return nil, fault.New(fault.Precondition, "a later change has overwritten what change %s did here", syncID).
			At(conflict.String()).WithFix("revert the later change first, or set the value that you want")
	}
	return c, nil
}

// undoing returns the edits that take back what d did and keep what others have
// done to now since, or else a path where the two meet.
func undoing(d delta, now *tree.Node) (edits []tree.Edit, conflict tree.Path) {
	wrote, erased := tree.Patch(nil, d.did...), tree.Patch(nil, d.undo...)
	overwritten := union(
		sieve(func(p tree.Path, in *tree.Leaves) bool { return !same(p, in[0], in[1]) }, wrote, now),
		sieve(func(p tree.Path, in *tree.Leaves) bool {
			return !in[1].Exists() && in[2].Exists() && !same(p, in[0], in[2])
		}, erased, wrote, now))

	m := remover{
		foreign: func(present, ours *tree.Node) bool {
			return holdsMore(present, ours, func(*schema.Node, schema.Value) bool { return false })
		},
		emit: func(p tree.Path) { edits = append(edits, tree.Edit{Op: tree.Remove, Path: slices.Clone(p)}) },
	}
	for _, ed := range d.undo {
		switch {
		case ed.Path.AtValue() || ed.Op == tree.Reorder:
			edits = append(edits, ed)
		case ed.Op == tree.Remove:
			m.node(ed.Path, removal{drop: wrote.At(ed.Path), ours: wrote.At(ed.Path), present: now.At(ed.Path)})
		default:
			ed.Op = tree.Merge
			edits = append(edits, ed)
		}
	}
	return edits, firstLeaf(overwritten)
}
