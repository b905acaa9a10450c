package intent

import (
	"slices"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A Change is a write to intended. Once accepted it is replaced, and never altered.
type Change struct {
	Record *change.Record

	// Running and Ephemeral are the edits that were asked for.
	Running, Ephemeral []tree.Edit
	// Candidate is the candidate's edits, if it is a copy of the candidate.
	Candidate []tree.Edit
	// Restore has what it puts back of others'.
	Restore original.Data

	Before, After Config
	// Saved has what it has overwritten, removed or moved of others'.
	Saved original.Data

	// Recovered says that it was loaded from the store, and Reconstructed that its
	// edits were not stored, and are only the difference that they made.
	Recovered, Reconstructed bool
}

func newChange(operation string, source datastore.Name) *Change {
	return &Change{Record: &change.Record{Operation: operation, Source: source, Destination: datastore.Running}}
}

// Edit returns the change that makes a client's edits.
func Edit(operation string, r change.Request) *Change {
	c := newChange(operation, datastore.Running)
	c.Running = r.Running
	c.Ephemeral = r.Ephemeral
	if len(r.Running) == 0 && len(r.Ephemeral) > 0 {
		c.Record.Source = datastore.Ephemeral
		c.Record.Destination = datastore.Ephemeral
	}
	return c
}

// Copy returns the change that makes the edits by which src is copied to running or ephemeral.
func (in *Intent) Copy(src, dst datastore.Name, edits []tree.Edit) *Change {
	c := newChange(change.OpCopy, src)
	c.Record.Destination = dst
	c.Record.Adopts = src.Reported()
	c.setCopied(edits)
	if src == datastore.Candidate {
		c.Candidate = in.candidate.edits
	}
	return c
}

func (c *Change) setCopied(edits []tree.Edit) {
	if c.Record.Destination == datastore.Ephemeral {
		c.Ephemeral = edits
	} else {
		c.Running = edits
	}
}

// copyAgain reads a copy's source again, since what it read may have been rolled back.
func (c *Change) copyAgain(base Config, d Device) error {
	if c.Record.SourceWithdrawn {
		return fault.New(fault.Precondition, "a restart has withdrawn the overlay that it copied")
	}
	if c.Record.Destination == datastore.Ephemeral && len(c.Ephemeral) == 0 {
		// A restart has withdrawn what it wrote (G3).
		return nil
	}
	switch src := c.Record.Source; src {
	case datastore.Running, datastore.Ephemeral, datastore.Intended:
		c.setCopied(ReplaceAll(base.written(src)))
	case datastore.Candidate:
		content, err := tree.Apply(base.Running, c.Candidate...)
		if err != nil {
			return err
		}
		c.setCopied(ReplaceAll(keepPlaces(base.Running, content, placingOf(c.Candidate), d)))
	default:
		// Any other source is read with the queue empty, or cannot be changed by it.
	}
	return nil
}

// Adopt returns the change that writes drift into running, as far as that is valid, or nil.
// It also returns why anything was left out.
func (in *Intent) Adopt(edits []tree.Edit, d Device) (*Change, error) {
	// maxSingleTries bounds the edits that are tried one by one when they are not valid together.
	const maxSingleTries = 100

	var wanted []tree.Edit
	for _, ed := range edits {
		// What the overlay holds is not the device's to change.
		if !in.Ephemeral.Contains(ed.Path) {
			wanted = append(wanted, ed)
		}
	}
	try := func(edits []tree.Edit) (*Change, error) {
		c := newChange(change.OpAdopt, datastore.Operational)
		c.Record.Adopts = true
		c.Running = edits
		if err := in.Evaluate(c, d); err != nil || len(edits) == 0 {
			return nil, err
		}
		if !leafset.Removed(c.Before.Running, c.After.Running).Empty() {
			return nil, fault.New(fault.Invalid, "it would make a when condition false, and so cost intent").At(edits[len(edits)-1].Path.String())
		}
		return c, nil
	}
	valid, err := try(wanted)
	if err == nil || len(wanted) > maxSingleTries {
		return valid, err
	}
	var taken []tree.Edit
	for _, ed := range wanted {
		if c, _ := try(append(taken[:len(taken):len(taken)], ed)); c != nil {
			valid = c
			taken = c.Running
		}
	}
	return valid, err
}

func (c *Change) clone() *Change {
	next := *c
	record := *c.Record
	next.Record = &record
	return &next
}

// voided returns c as a change that is no part of intended.
func (c *Change) voided(cause *fault.Error) *Change {
	c = c.clone()
	c.Record.RolledBack = true
	c.Record.Fail(cause)
	return c
}

// NeedsItsEdits reports whether c could not be resumed from the difference that it makes: it
// also covers what it names and does not alter, and an async one may be replayed (G7).
func (c *Change) NeedsItsEdits() bool {
	if c.Reconstructed {
		return false
	}
	if c.Record.Async || c.Record.Prune || len(c.Running) != 1 || len(c.Ephemeral) > 0 {
		return true
	}
	// The commonest change alters one leaf, and that is all there is to it.
	ed := c.Running[0]
	isPlainLeaf := ed.Path.AtValue() && ed.Path.Last().Schema.Kind == schema.Leaf && !ed.Path.Last().Schema.Identifies
	isInOrderedList := slices.ContainsFunc(ed.Path, func(step tree.Step) bool { return step.Schema.UserOrdered })
	return !isPlainLeaf || isInOrderedList || !ed.Writes() || c.Before.Running.LeafAt(ed.Path).Value == ed.Value
}

// IsTrusted reports whether c returns to what was valid once, so that it is not validated and cannot be refused.
func (c *Change) IsTrusted() bool {
	if c.Record == nil {
		return false
	}
	switch c.Record.Operation {
	case change.OpCancelCommit, change.OpConfirmTimeout, change.OpRestart, change.OpBoot:
		return true
	default:
		return false
	}
}

// Covered returns the leaves that c names or alters, with their intended values.
func (c *Change) Covered() leafset.Set {
	covered := named(c.Running, c.After.Running).Union(named(c.Ephemeral, c.After.Ephemeral))
	if c.Recovered || c.Record.Early || c.Before.Ephemeral != nil || removesAfterWriting(c.Running) || removesAfterWriting(c.Ephemeral) {
		// Intended can change where no edit says so: the overlay uncovers something,
		// or an entry stays that was made for a leaf which a later edit removes.
		covered = covered.Union(leafset.Changed(c.Before.Intended, c.After.Intended))
	}
	return covered.WithKeySources().ValuesIn(c.After.Intended)
}

func removesAfterWriting(edits []tree.Edit) bool {
	first := slices.IndexFunc(edits, tree.Edit.Writes)
	return first >= 0 && slices.ContainsFunc(edits[first:], func(ed tree.Edit) bool { return !ed.Writes() })
}

// named returns the leaves that edits write, as result has them.
func named(edits []tree.Edit, result *tree.Node) leafset.Set {
	var all leafset.Set
	for _, ed := range edits {
		switch {
		case ed.Op == tree.Remove || ed.Op == tree.Delete || (!ed.Writes() && !ed.Path.AtValue()):
		case ed.Op == tree.Merge && !ed.Path.AtValue():
			all = all.Union(leafset.Of(tree.NewEditor().Graft(nil, ed.Path, ed.Node)))
		default:
			all = all.Union(leafset.Of(result.Select(ed.Path)))
		}
	}
	return all
}

// Paths is where a change's edits act, by what they do there.
type Paths struct {
	// Cleared is where they leave only what they write.
	Cleared []tree.Path
	// Subtrees is where they write entries, and not only leaves in them.
	Subtrees []tree.Path
	// Moved is the user-ordered lists in which they give an entry a place.
	Moved []tree.Path
}

// Paths returns where c's edits act.
func (c *Change) Paths() Paths {
	var at Paths
	if c.Reconstructed {
		return at
	}
	for _, edits := range [][]tree.Edit{c.Running, c.Ephemeral} {
		for _, ed := range edits {
			p := ed.Path
			if ed.Op == tree.Remove || ed.Op == tree.Delete || ed.Op == tree.Replace {
				at.Cleared = append(at.Cleared, p)
			}
			if ed.Insert.Where != tree.InPlace && !p.AtValue() && len(p) > 0 {
				at.Moved = append(at.Moved, p.Parent().Child(p.Last().Schema))
			}
			switch {
			case !ed.Writes() || c.IsTrusted() || c.Record.Operation == change.OpRevert:
				// The edits of an undo are worked out, so they do not say that anyone wants an entry whole.
			case !p.AtValue():
				at.Subtrees = append(at.Subtrees, p)
			case p.Last().Schema.Identifies:
				at.Subtrees = append(at.Subtrees, entryOf(p))
			}
		}
	}
	return at
}

func entryOf(p tree.Path) tree.Path {
	for len(p) > 0 && !p.Last().Keyed {
		p = p.Parent()
	}
	return p
}
