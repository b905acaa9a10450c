package reconcile

import (
	"slices"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A push is the edits that an attempt sends, and what they mean.
type push struct {
	edits []tree.Edit

	writes, deletes, restores leafset.Set
	// rivals has what the writes take off the device by being in another case of a choice,
	// and what the push does by making a when condition false.
	rivals leafset.Set
	// lapsed is the second of those.
	lapsed leafset.Set
	// rewritten has the entries that are removed and written again to move them, as they were.
	rewritten leafset.Set
	reordered []tree.Path
	// refusedOrders is the lists that cannot be put in order without harm.
	refusedOrders []Order
}

// leftOf returns what the push's removals leave of config.
func (p push) leftOf(config *tree.Node) *tree.Node {
	return tree.Patch(config, slices.DeleteFunc(slices.Clone(p.edits), func(ed tree.Edit) bool { return ed.Op != tree.Remove })...)
}

// restoring returns the values of others' that the attempt is to put back.
func (r *planner) restoring() leafset.Set { return r.ledger.Restores.Intersect(r.attempt.withdrawals) }

// plan returns the push for the attempt. It holds only what is dispatched or being restored (G3).
func (r *planner) plan() push {
	a := &r.attempt
	l := &r.ledger
	k := &r.known
	allowed := func(leaves leafset.Set) leafset.Set { return leaves.Minus(a.verdicts.Leaves(leaves)) }

	writes, _ := r.outstanding()
	var p push
	p.writes = allowed(writes).Minus(l.Restores).Minus(l.PendingDeletes.Intersect(writes).Filter(isValue)).ValuesIn(r.dispatched)
	p.restores = allowed(r.restoring())
	deletes := allowed(l.PendingDeletes.Intersect(a.withdrawals))

	unknown := deletes.Intersect(k.unknown)
	removal := leafset.Removal{
		Drop: deletes.Tree(),
		Ours: l.PendingDeletes.Union(r.hashesOf(deletes)).Tree(),
		// A value that was sent may be there though the device has never shown it (G4).
		Present: leafset.Of(k.config).Union(deletes.Intersect(l.Sent).Minus(leafset.Of(k.config))).Union(unknown).Tree(),
		Kept:    [...]*tree.Node{r.dispatched, l.Restores.Tree(), l.DeviceEntries.Tree(), r.entriesNotToRemove(unknown)},
		Excused: r.settings.Unset.has,
	}
	if !deletes.Empty() {
		p.edits = removal.Edits(nil)
		p.deletes = deletes.Under(removalsOf(p.edits))
	}

	data := p.writes.Union(p.restores)
	p.rivals = data.Rivals(k.config).Minus(p.deletes)
	moves := r.arrange(&p, data.Tree())
	p.edits = append(p.edits, r.merges(moves.data)...)
	p.edits = append(p.edits, moves.reorders...)
	switch a.purpose {
	case forChange:
		p.lapsed = r.lapsing(p.edits, r.open.dispatchedBefore)
	case forCatchUp:
		p.lapsed = r.lapsing(p.edits, r.dispatched)
	case forUndo, forRepair:
	}
	p.rivals = p.rivals.Union(p.lapsed)
	return p
}

func isValue(p tree.Path, _ schema.Value) bool { return !leafset.IsStructural(p) }

// hashesOf returns the hashed values that the device has beside some secrets. It has made them of
// those, so they keep no entry from being removed: an account must not outlive its deletion (G4).
func (r *account) hashesOf(leaves leafset.Set) leafset.Set {
	e := tree.NewEditor()
	var hashes *tree.Node
	for p := range r.settings.Secrets.SecretsIn(leaves).All() {
		for s, leaf := range r.known.config.At(p.Parent()).Leaves() {
			if s.WriteOnly && r.settings.Secrets.IsSecret(p) {
				hashes = e.Put(hashes, p.Parent().Child(s), leaf.Value, 0)
			}
		}
	}
	return leafset.Of(hashes)
}

// entriesNotToRemove returns the entries that may hold, unseen, what others have written.
func (r *planner) entriesNotToRemove(unknown leafset.Set) *tree.Node {
	if r.attempt.purpose != forUndo || r.open.configBefore == nil {
		return unknown.Tree()
	}
	// The rest did not exist a moment ago, when the change was sent.
	return unknown.ValuesIn(r.open.configBefore).Tree()
}

func removalsOf(edits []tree.Edit) []tree.Path {
	var paths []tree.Path
	for _, ed := range edits {
		if ed.Op == tree.Remove {
			paths = append(paths, ed.Path)
		}
	}
	return paths
}

// merges returns the edits that write data.
func (r *planner) merges(data *tree.Node) []tree.Edit {
	var edits []tree.Edit
	if r.settings.Traits.MovesEntries {
		// For any other device the order of the edits is the order of the entries.
		for _, p := range r.attempt.sequence {
			if part := data.Select(p); part != nil {
				edits = append(edits, tree.Edit{Op: tree.Merge, Node: part})
				data = tree.Onto(tree.Without, data, part)
			}
		}
	}
	for child := range data.Children() {
		edits = append(edits, tree.Edit{Op: tree.Merge, Path: tree.Path{{Schema: child.Schema()}}, Node: child})
	}
	for leaf, value := range data.Leaves() {
		edits = append(edits, tree.Edit{Op: tree.Merge, Path: tree.Path{{Schema: leaf}}, Value: value.Value})
	}
	return edits
}
