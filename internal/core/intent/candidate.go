package intent

import (
	"slices"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/yang/tree"
)

// candidate is a list of edits over whatever running is.
type candidate struct {
	edits []tree.Edit
	// returned has, for each of the first edits, the number of the rolled-back commit that it has come back from.
	returned []uint64

	// If known is set, edited is what they make of base, and content the same with the device's own entries in their places.
	known                 bool
	base, edited, content *tree.Node
	// onDevice has the user-ordered lists that the edits alter, as the device had them then.
	onDevice    []deviceList
	unconfirmed leafset.Entries
}

type deviceList struct {
	path    tree.Path
	entries *tree.Node
}

// Candidate returns the candidate's content, which is what its commit would give (G7).
func (in *Intent) Candidate(d Device) *tree.Node {
	c := &in.candidate
	if len(c.edits) == 0 {
		c.remember(in.Running, in.Running, d)
	}
	if c.known && c.base == in.Running {
		hasChanged := func(list deviceList) bool { return d.LastConfig().At(list.path) != list.entries }
		if slices.ContainsFunc(c.onDevice, hasChanged) || d.Unconfirmed() != c.unconfirmed {
			c.remember(c.base, c.edited, d)
		}
		return c.content
	}
	content := in.Running
	for _, ed := range c.edits {
		// An edit can stop fitting running, as when its insert point goes. Commit reports that.
		if next, err := tree.Apply(content, ed); err == nil {
			content = next
		}
	}
	c.remember(in.Running, in.validator.candidate.Prune(in.Running, content, d.LastSystem()), d)
	return c.content
}

func (c *candidate) remember(base, edited *tree.Node, d Device) {
	c.known = true
	c.base = base
	c.edited = edited
	c.content = keepPlaces(base, edited, placingOf(c.edits), d)
	c.unconfirmed = d.Unconfirmed()
	c.onDevice = nil
	tree.ChangedOrderedLists(base, edited, func(list tree.Path, _, _ *tree.Node) {
		c.onDevice = append(c.onDevice, deviceList{slices.Clone(list), d.LastConfig().At(list)})
	})
}

// CandidateHasEdits reports whether the candidate has edits that are neither committed nor discarded.
// Those of an unfinished commit count, since its rollback gives them back.
func (in *Intent) CandidateHasEdits() bool { return len(in.candidate.edits)+len(in.committing) > 0 }

// What had to exist, or not, is judged when an edit is staged, and not again at its commit.
var lenient = map[tree.Op]tree.Op{tree.Create: tree.Merge, tree.Delete: tree.Remove, tree.DeleteItems: tree.RemoveItems}

// Stage adds edits to the candidate, if they can be made. They are validated only at the commit.
func (in *Intent) Stage(edits []tree.Edit, d Device) error {
	in.Candidate(d)
	before := in.candidate.edited
	after, err := tree.Apply(before, edits...)
	if err != nil {
		return err
	}
	staged := slices.Clip(in.candidate.edits)
	returned := in.candidate.returned
	for _, ed := range edits {
		if op, ok := lenient[ed.Op]; ok {
			ed.Op = op
		}
		if ed.Op == tree.Replace && len(ed.Path) == 0 {
			staged = nil
			returned = nil
		}
		staged = append(staged, ed)
	}
	// A node goes with its condition at once, as it would from running.
	pruned := in.validator.candidate.Prune(before, after, d.LastSystem())
	written := named(edits, after)
	for _, removal := range tree.Diff(after, pruned) {
		if written.Has(removal.Path) {
			// The commit is to refuse what an edit has both written and ruled out.
			pruned = tree.Overlay.Of(pruned, after.Select(removal.Path))
			continue
		}
		staged = append(staged, removal)
	}
	in.candidate = candidate{edits: staged, returned: returned}
	in.candidate.remember(in.Running, pruned, d)
	return nil
}

// takeBack returns the candidate with the edits of a commit that was rolled back, in the order of their staging (G7).
func (c *candidate) takeBack(commit *Change) candidate {
	seq := commit.Record.Seq
	at, _ := slices.BinarySearch(c.returned, seq)
	return candidate{
		edits:    slices.Concat(c.edits[:at], commit.Running, c.edits[at:]),
		returned: slices.Concat(c.returned[:at], slices.Repeat([]uint64{seq}, len(commit.Running)), c.returned[at:]),
	}
}

// Discard drops the candidate's edits, and those that an unfinished commit might give back.
func (in *Intent) Discard() {
	in.candidate = candidate{}
	in.committing = nil
}

// CommitCandidate returns the change that makes the candidate's edits in running.
// If that is refused or rolled back, the candidate keeps them.
func (in *Intent) CommitCandidate() *Change {
	c := newChange(change.OpCommit, datastore.Candidate)
	c.Running = in.candidate.edits
	return c
}
