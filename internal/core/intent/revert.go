package intent

import (
	"slices"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A Body is the stored part of a change that the log does not show.
type Body struct {
	Running, Ephemeral Delta
	Candidate          []tree.Edit
	Restore, Saved     original.Data
}

// A Delta is what a change did to one datastore.
type Delta struct {
	// Asked is its edits, if they were stored. Did and Undo are differences, to and fro.
	Asked, Did, Undo []tree.Edit
}

// Revert returns the change that undoes a complete one and keeps what later ones did, if the two do not meet.
func (in *Intent) Revert(r *change.Record, b Body, completed []*change.Record) (*Change, error) {
	c := newChange(change.OpRevert, r.Destination)
	c.Record.Destination = r.Destination
	c.Record.Undoes = [2]uint64{r.Seq, r.Seq}
	c.Restore = b.Saved
	for _, conflict := range []tree.Path{b.Running.conflict(in.Running), b.Ephemeral.conflict(in.Ephemeral)} {
		if conflict != nil {
			return nil, fault.New(fault.Precondition, "a later change has overwritten what change %s did here", r.SyncID).
				At(conflict.String()).WithFix("revert the later change first, or set the value that you want")
		}
	}
	// Its values are there, but once it is undone they are those of a later change, which has saved what it found.
	if undo := in.undoOf(r, completed); undo != nil && slices.ContainsFunc(slices.Concat(b.Running.Did, b.Ephemeral.Did), tree.Edit.Writes) {
		return nil, fault.New(fault.Precondition, "change %s has been undone already, by %s", r.SyncID, undo.SyncID).
			WithFix("revert the later change that wrote the same values")
	}
	c.Running = b.Running.undoing(in.Running)
	c.Ephemeral = b.Ephemeral.undoing(in.Ephemeral)
	return c, nil
}

// undoOf returns the change that has undone r and still stands, or nil.
func (in *Intent) undoOf(r *change.Record, completed []*change.Record) *change.Record {
	all := slices.Clip(completed)
	for _, c := range in.Queue {
		all = append(all, c.Record)
	}
	var standing []*change.Record
	undoOf := func(undone *change.Record) *change.Record {
		for _, undo := range standing {
			if undo.Undoes[0] <= undone.Seq && undone.Seq <= undo.Undoes[1] {
				return undo
			}
		}
		return nil
	}
	for _, later := range slices.Backward(all) {
		if later.Undoes[1] != 0 && !later.RolledBack && undoOf(later) == nil {
			standing = append(standing, later)
		}
	}
	return undoOf(r)
}

// conflict returns a path at which taking d back would undo what has been done to now since, or nil.
func (d Delta) conflict(now *tree.Node) tree.Path {
	wrote := leafset.Of(tree.Patch(nil, d.Did...))
	erased := leafset.Of(tree.Patch(nil, d.Undo...)).Minus(wrote)
	overwritten := wrote.Unlike(now).
		Union(erased.ValuesIn(now).Unlike(erased.Tree())).
		Union(erased.Rivals(now).Minus(wrote))
	if !overwritten.Empty() {
		return overwritten.First()
	}
	for _, ed := range d.Undo {
		// Putting something back must not bring back an entry around it that has been deleted since.
		for i := range max(len(ed.Path)-1, 0) {
			step := ed.Path[i]
			if ed.Writes() && (step.Keyed || step.Schema.Presence) && !now.Contains(ed.Path[:i+1]) {
				return ed.Path[:i+1]
			}
		}
	}
	for _, ed := range d.Did {
		if list := now.At(ed.Path); ed.Op == tree.Reorder && !slices.Equal(tree.CommonKeys(ed.Order, list.Keys()), tree.CommonKeys(list.Keys(), ed.Order)) {
			return ed.Path
		}
	}
	return nil
}

// undoing returns the edits that take d back from now.
func (d Delta) undoing(now *tree.Node) []tree.Edit {
	wrote := tree.Patch(nil, d.Did...)
	var edits []tree.Edit
	for _, ed := range d.Undo {
		switch {
		case ed.Op == tree.Reorder:
		case ed.Path.AtValue():
			edits = append(edits, ed)
		case ed.Op == tree.Remove:
			// An entry stays for what later changes have written in it.
			removal := leafset.Removal{
				Drop: wrote.At(ed.Path), Ours: wrote.At(ed.Path), Present: now.At(ed.Path),
				Excused: func(*schema.Node, schema.Value) bool { return false },
			}
			edits = append(edits, removal.Edits(ed.Path)...)
		default:
			ed.Op = tree.Merge
			edits = append(edits, ed)
		}
	}
	return append(edits, d.reordering(now, tree.Patch(now, edits...))...)
}

// reordering returns the edits that give the entries of after their old places, and move none that has come since.
func (d Delta) reordering(now, after *tree.Node) []tree.Edit {
	var edits []tree.Edit
	putBack := func(list tree.Path, keys, old []tree.Key) {
		returning := map[tree.Key]bool{}
		for _, key := range tree.CommonKeys(old, keys) {
			returning[key] = now.At(list).Entry(key) == nil
		}
		if order := placedAsIn(old, keys, returning); !slices.Equal(order, after.At(list).Keys()) {
			edits = append(edits, tree.Edit{Op: tree.Reorder, Path: slices.Clone(list), Order: order})
		}
	}
	for _, ed := range d.Undo {
		switch {
		case ed.Op == tree.Reorder:
			putBack(ed.Path, tree.Arranged(after.At(ed.Path).Keys(), ed.Order), ed.Order)
		case ed.Writes() && !ed.Path.AtValue():
			tree.ChangedOrderedLists(nil, tree.NewEditor().Graft(nil, ed.Path, ed.Node), func(list tree.Path, _, old *tree.Node) {
				if old.Len() > 1 {
					putBack(list, after.At(list).Keys(), old.Keys())
				}
			})
		}
	}
	return edits
}

// sameEffect reports whether two changes overwrite the same values.
func sameEffect(a, b *Change) bool {
	return sameDifference(a.Before.Running, a.After.Running, b.Before.Running, b.After.Running) &&
		sameDifference(a.Before.Ephemeral, a.After.Ephemeral, b.Before.Ephemeral, b.After.Ephemeral)
}

// sameDifference compares leaves and not edits, since the extent of an edit depends on what lies beside it.
func sameDifference(fromA, toA, fromB, toB *tree.Node) bool {
	return tree.Distance(leafset.Changed(fromA, toA).Tree(), leafset.Changed(fromB, toB).Tree()) == 0 &&
		tree.Distance(leafset.Changed(toA, fromA).Tree(), leafset.Changed(toB, fromB).Tree()) == 0 &&
		slices.EqualFunc(reorderedLists(fromA, toA), reorderedLists(fromB, toB), slices.Equal)
}

func reorderedLists(from, to *tree.Node) []tree.Path {
	var lists []tree.Path
	tree.ChangedOrderedLists(from, to, func(p tree.Path, was, now *tree.Node) {
		if tree.Reordered(was, now) {
			lists = append(lists, slices.Clone(p))
		}
	})
	return lists
}
