package status

import (
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Sides is all that it takes to say what is not applied. It is comparable.
type Sides struct {
	Intended, Applied *tree.Node
	// Dispatched is intended as of the last change that began. Queued changes are not in it.
	Dispatched *tree.Node
	// Pending has what the device is still to be sent, or to show: writes, deletes and restores.
	Pending  leafset.Set
	Verdicts Map
	// Misplaced has verdicts on the entries that are out of their intended order.
	Misplaced Map
	// Otherwise is said of what differs and has no verdict.
	Otherwise Verdict
}

// Counts are the numbers of leaves that are not applied, keys included.
type Counts struct{ InProgress, Waiting, Failed int }

// A Comparer compares one target's sides again and again, at the cost of what
// changed since the last time. The zero Comparer is ready.
type Comparer struct {
	otherwise Verdict
	rule      *tree.Rule
	leaves    tree.Memo
	merged    tree.Memo
	last      Map
	counts    Counts
}

// Compare returns a verdict on all that is not applied: leaves, entries,
// presence containers, order, and deletes and restores that are not done (G1, G4).
func (c *Comparer) Compare(s Sides) (Map, Counts) {
	if c.rule == nil || c.otherwise != s.Otherwise {
		c.otherwise = s.Otherwise
		c.rule = unappliedRule(s.Otherwise)
		c.leaves = tree.Memo{}
	}
	leaves := c.leaves.Of(c.rule, s.Intended, s.Applied, s.Verdicts.marks, s.Pending.Tree(), s.Dispatched)
	unapplied := Map{c.merged.Of(mergeRule, s.Misplaced.marks, leaves)}
	tree.DiffLeaves(c.last.marks, unapplied.marks, func(_ tree.Path, leaf tree.LeafChange) {
		c.counts.add(Of(leaf.Old), -1)
		c.counts.add(Of(leaf.New), 1)
	})
	c.last = unapplied
	return unapplied, c.counts
}

func (c *Counts) add(v Verdict, n int) {
	switch v.Cause.Status() {
	case InProgress:
		c.InProgress += n
	case Waiting:
		c.Waiting += n
	case Failed:
		c.Failed += n
	case Applied:
	}
}

func unappliedRule(otherwise Verdict) *tree.Rule {
	return &tree.Rule{
		Inputs: 5, Within: 4, Marks: true,
		Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) {
			intended, applied, verdicts, pending := in[0], in[1], in[2], in[3]
			return nil, intended == applied && verdicts == nil && pending == nil
		},
		Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
			intended, applied, verdict, pending, dispatched := in[0], in[1], Of(in[2]), in[3], in[4]
			leaf := p.Last().Schema
			differs := !leaf.Same(intended.Value, applied.Value)
			switch {
			case !leaf.Same(intended.Value, dispatched.Value):
				// A queued change has the last word, and no verdict is about its value.
				return Verdict{Cause: Pending}.Mark().If(differs)
			case verdict.Cause == Ignored:
				return tree.Leaf{}
			case verdict.Cause == InDoubt:
				return verdict.Mark()
			case leafset.IsStructural(p) && !differs && (intended.Exists() || !pending.Exists()):
				// The entry is only on the way to something that is pending.
				return tree.Leaf{}
			case verdict.Exists():
				return verdict.Mark()
			default:
				return otherwise.Mark().If(differs || pending.Exists())
			}
		},
	}
}
