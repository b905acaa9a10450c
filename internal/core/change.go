package core

import (
	"cmp"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

// change is a write to intended, from when it is asked for until it is complete.
type change struct {
	record *Record // snapshots share it, so amend replaces it

	// What was asked.
	running, ephemeral []tree.Edit
	restore            *tree.Node  // system values to put back
	trusted            bool        // it returns to what was valid, so it is not validated
	staged             []tree.Edit // what it commits from the candidate
	endsConfirm        bool        // it undoes the pending confirmed commit

	// What that means, from evaluate.
	before, after intent

	// What it means for the device, from survey.
	covered  *tree.Node // the leaves that it answers for, with their intended values
	dropping *tree.Node // what it removes
	saved    *tree.Node // the system values that it overwrites or removes
	prior    *tree.Node // the device's configuration when it began
	marks    *tree.Node // the verdicts that its leaves had then

	sum       tally
	result    ApplyResult
	recovered bool // it was loaded from the store
}

func newChange(operation string, source Datastore) *change {
	return &change{record: &Record{Operation: operation, Source: source, Destination: Running}}
}

// touched has all the leaves that the change writes or removes.
func (c *change) touched() *tree.Node { return union(c.covered, c.dropping) }

// amend replaces the change's record, and notes that for the next write to the store.
func (t *Target) amend(c *change, edit func(*Record)) {
	r := *c.record
	edit(&r)
	c.record, t.log.bySyncID[r.SyncID] = &r, &r
	t.ledger.put(r.pair())
}

// evaluate works out what c makes of base, and whether that is valid.
func (t *Target) evaluate(c *change, base intent) (err error) {
	next := base
	if next.running, err = tree.Apply(base.running, c.running...); err != nil {
		return err
	}
	if next.ephemeral, err = tree.Apply(base.ephemeral, c.ephemeral...); err != nil {
		return err
	}
	if !c.trusted {
		if next.running, err = t.checkRunning(c, base.running, next.running); err != nil {
			return err
		}
	}
	next = t.overlaid(next.running, next.ephemeral)
	if !c.trusted && next.ephemeral != nil {
		if next, err = t.checkOverlay(base, next); err != nil {
			return err
		}
	}
	c.before, c.after = base, next
	return nil
}

func (t *Target) overlaid(running, ephemeral *tree.Node) intent {
	return intent{running, ephemeral, t.overlay.Of(tree.Overlay, running, ephemeral)}
}

// checkRunning validates running, and returns it less the nodes whose condition
// turned false. One that c itself writes must not vanish like that.
func (t *Target) checkRunning(c *change, before, after *tree.Node) (*tree.Node, error) {
	valid, err := t.checkers.running.Check(before, after, t.status.lastSystem)
	if err != nil || valid == after {
		return valid, err
	}
	lost := tree.Pick.Of(tree.Between(tree.Without, after, valid), named(c.running, after))
	if p := firstLeaf(sieve(func(p tree.Path, _ *tree.Leaves) bool { return !valid.Contains(dataPath(p)) }, lost)); p != nil {
		err := fault.New(fault.Invalid, "its when condition is false").At(p.String()).WithFix("leave it out")
		err.Tag = "unknown-element"
		return nil, err
	}
	return valid, nil
}

// checkOverlay validates intended. Ephemeral nodes whose condition turned false
// go; running's must not, since running has to outlast the overlay.
func (t *Target) checkOverlay(base, next intent) (intent, error) {
	valid, err := t.checkers.intended.Check(base.intended, next.intended, t.status.lastSystem)
	if err != nil {
		return next, err
	}
	gone := tree.Diff(next.intended, valid)
	for _, ed := range gone {
		if next.running.Contains(ed.Path) {
			return next, fault.New(fault.Invalid, "the ephemeral overlay makes its when condition false").
				At(ed.Path.String()).WithFix("remove it from running first, or make the change in running")
		}
	}
	return t.overlaid(next.running, tree.Patch(next.ephemeral, gone...)), nil
}

// describe fills in what the log says the change did.
func (t *Target) describe(c *change, r *Record) {
	r.Changed, r.Edits = 0, nil
	var keys []string
	note := func(p tree.Path, leaf tree.LeafChange) {
		switch {
		case leaf.Schema.IsKey() && leaf.Schema == leaf.Schema.Parent.Keys[0] && len(keys) < maxDescribed:
			verb := "create "
			if !leaf.New.Exists() {
				verb = "delete "
			}
			keys = append(keys, verb+p.Parent().String())
		case leaf.Schema.Identifies:
		case r.Changed >= maxDescribed:
			r.Changed++
		case leaf.New.Exists():
			r.Changed, r.Edits = r.Changed+1, append(r.Edits, "set "+p.String()+" = "+t.shown(p, leaf.New.Value))
		default:
			r.Changed, r.Edits = r.Changed+1, append(r.Edits, "delete "+p.String())
		}
	}
	tree.DiffLeaves(c.before.running, c.after.running, note)
	tree.DiffLeaves(c.before.ephemeral, c.after.ephemeral, note)
	if r.Changed == 0 {
		r.Edits = keys
	}
}

// named returns the leaves that edits write, as result has them.
func named(edits []tree.Edit, result *tree.Node) *tree.Node {
	var all *tree.Node
	for _, ed := range edits {
		switch {
		case !ed.Writes() && !ed.Path.AtValue() || ed.Op == tree.Remove || ed.Op == tree.Delete:
		case ed.Op == tree.Merge && !ed.Path.AtValue():
			all = union(all, tree.NewEditor().Graft(nil, ed.Path, ed.Node))
		default:
			all = union(all, result.Select(ed.Path))
		}
	}
	return all
}

// cleared returns the paths under which edits leave nothing that they do not write.
func cleared(edits ...[]tree.Edit) []tree.Path {
	var paths []tree.Path
	for _, list := range edits {
		for _, ed := range list {
			if ed.Op == tree.Remove || ed.Op == tree.Delete || ed.Op == tree.Replace {
				paths = append(paths, ed.Path)
			}
		}
	}
	return paths
}

// survey works out what c means for the device as it is now. It changes only c.
func (t *Target) survey(c *change) {
	st, from, to := &t.status, c.before.intended, c.after.intended
	asked := union(named(c.running, c.after.running), named(c.ephemeral, c.after.ephemeral))
	if c.recovered || c.before.ephemeral != nil {
		// Intended can change where no edit says so: the edits are gone, or the overlay uncovers something.
		asked = union(asked, tree.Between(tree.Unlike, to, from))
	}
	c.covered = tree.Pick.Of(withIdentity(asked), to)

	scope := cleared(c.running, c.ephemeral)
	c.dropping = union(tree.Between(tree.Without, from, to), without(st.remnants.Select(scope...), to))
	overwritten := tree.Pick.Of(without(c.covered, from), cmp.Or(st.configured, t.rememberedSystem()))
	if c.record.Prune {
		pruned := t.prunable(c, scope)
		c.dropping, overwritten = union(c.dropping, pruned), union(overwritten, without(pruned, from))
	}
	if c.recovered && c.record.Phase == Applying {
		// Part of it may be on the device already, so only the store knows what was there.
		c.prior = union(from, c.saved)
		return
	}
	c.saved, c.prior = without(overwritten, st.remnants), st.configured
}

// rememberedSystem returns the stored system configuration of a device that has not answered since the start.
func (t *Target) rememberedSystem() *tree.Node {
	if t.status.up || t.status.effective != nil {
		return nil
	}
	return t.status.lastSystem
}

// withIdentity adds to each entry the config leaves that its keys refer to.
func withIdentity(n *tree.Node) *tree.Node {
	// Replacing nothing can't fail, and completes the entries.
	complete, _ := tree.Apply(nil, tree.Edit{Op: tree.Replace, Node: n})
	return complete
}

// prunable returns the system configuration under scope. The entries above
// scope are noted as restored, so that they stay.
func (t *Target) prunable(c *change, scope []tree.Path) *tree.Node {
	configured := t.status.configured
	for _, p := range scope {
		for i := len(p) - 2; i >= 0; i-- {
			if s := p[i].Schema; len(s.Keys) > 0 {
				c.restore = union(c.restore, without(configured.Select(p[:i+1].Child(s.Keys[0])), c.after.intended))
				break
			}
		}
	}
	return t.unignored(without(configured.Select(scope...), c.after.intended))
}

func (t *Target) unignored(n *tree.Node) *tree.Node {
	if len(t.settings.Ignore) == 0 {
		return n
	}
	return tree.Pick.Of(sieve(func(p tree.Path, _ *tree.Leaves) bool { return !tree.Covered(t.settings.Ignore, p) }, n), n)
}

// plan returns what the device has to be sent for c.
func (t *Target) plan(c *change) plan {
	st, ours := &t.status, c.before.intended
	if c.record.Adopts {
		ours = c.after.intended
	}
	p := plan{
		writes:   unsentRule.Of(c.covered, st.effective, st.configured, ours),
		dropping: c.dropping,
		lists:    reordered(c.before.intended, c.after.intended),
	}
	p.writes = union(p.writes, tree.Unlike.Of(without(c.restore, c.after.intended), st.configured))
	if c.record.OnError == StopOnError && len(c.running) > 1 {
		for _, ed := range c.running {
			p.first = append(p.first, ed.Path)
		}
	}
	return p
}

// maskedWrite returns a leaf that c writes to running and the overlay hides, or nil.
func (c *change) maskedWrite() tree.Path {
	if c.after.ephemeral == nil {
		return nil
	}
	written := union(named(c.running, c.after.running), tree.Between(tree.Without, c.before.running, c.after.running))
	return firstLeaf(sieve(func(p tree.Path, in *tree.Leaves) bool {
		return !p.Last().Schema.Identifies && !same(p, in[1], in[2])
	}, written, c.after.running, c.after.intended))
}
