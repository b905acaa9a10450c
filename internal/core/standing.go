package core

import (
	"sync"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Counts are the numbers of leaves that are not applied.
type Counts struct{ InProgress, Waiting, Failed int }

// Unapplied has a mark for each leaf where Intended and Applied differ; see StatusOf.
func (s *Snapshot) Unapplied() *tree.Node { return s.standing.derived().marks }

// Counts counts the marks of Unapplied.
func (s *Snapshot) Counts() Counts { return s.standing.derived().counts }

// Converged reports whether all that is intended is applied and no change is under way.
func (s *Snapshot) Converged() bool { return len(s.Unfinished) == 0 && s.Unapplied() == nil }

// standing is how far one revision is from being applied. It is derived when it
// is first read: a change marks every leaf in progress and clears each again,
// and mostly nobody is looking.
type standing struct {
	marker *marker
	inputs [4]*tree.Node // of unappliedRule

	once sync.Once
	marking
}

type marking struct {
	marks  *tree.Node
	counts Counts
}

// marker derives a target's standings, each from the one that was read before it.
type marker struct {
	mu   sync.Mutex
	memo tree.Memo
	last marking
}

// on returns the standing for these trees, which is last if they are the same.
func (m *marker) on(last *standing, intended, applied, goal, verdicts *tree.Node) *standing {
	inputs := [...]*tree.Node{intended, applied, goal, verdicts}
	if last != nil && last.inputs == inputs {
		return last
	}
	return &standing{marker: m, inputs: inputs}
}

func (s *standing) derived() marking {
	s.once.Do(func() {
		m := s.marker
		m.mu.Lock()
		defer m.mu.Unlock()
		s.marking = marking{m.memo.Of(unappliedRule, s.inputs[:]...), m.last.counts}
		tree.DiffLeaves(m.last.marks, s.marks, func(_ tree.Path, c tree.LeafChange) {
			if c.Schema != c.Schema.Parent.Self {
				s.counts.add(c.Old, -1)
				s.counts.add(c.New, 1)
			}
		})
		m.last = s.marking
	})
	return s.marking
}

func (c *Counts) add(mark tree.Leaf, n int) {
	switch status, _ := StatusOf(mark); status {
	case InProgress:
		c.InProgress += n
	case Waiting:
		c.Waiting += n
	case Refused:
		c.Failed += n
	default:
	}
}

// unappliedRule marks where intended and applied differ. A verdict counts only
// while it is about the intended value.
var unappliedRule = &tree.Rule{
	Inputs: 4, Within: 2, Marks: true,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) { return nil, in[0] == in[1] },
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		intended, applied, goal, verdict := in[0], in[1], in[2], in[3]
		switch status, _ := StatusOf(verdict); {
		case same(p, intended, applied):
			return tree.Leaf{}
		case !isMark(verdict) || !same(p, intended, goal):
			return newMark(InProgress, "")
		default:
			return verdict.If(status != ignored)
		}
	},
}
