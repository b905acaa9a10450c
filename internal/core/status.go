package core

import (
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Status says why a leaf is not applied.
type Status uint8

// The statuses.
const (
	InProgress Status = iota + 1
	Waiting
	Refused // "failed": by the device, or by drift
	// ignored marks drift under an ignored path. It never reaches Unapplied.
	ignored
)

func (s Status) String() string {
	return [...]string{"", "in-progress", "waiting", "failed", "ignored"}[s]
}

// A mark is a status and its reason, kept as a leaf in a tree of marks.
func newMark(s Status, reason string) tree.Leaf {
	return tree.Leaf{Value: schema.Value{Kind: schema.String, Num: uint64(s), Str: reason}}
}

// StatusOf reads a leaf of Snapshot.Unapplied(), and returns 0 for no leaf. A
// list entry has the status of its first key, a presence container that of its Self.
func StatusOf(mark tree.Leaf) (Status, string) { return Status(mark.Num), mark.Str }

func isMark(l tree.Leaf) bool { return l.Kind == schema.String && l.Num != 0 }

func same(p tree.Path, a, b tree.Leaf) bool { return p.Last().Schema.Same(a.Value, b.Value) }

// holds reports whether the device has a value in effect and no other written.
func holds(p tree.Path, want, effective, configured tree.Leaf) bool {
	return same(p, want, effective) && (!configured.Exists() || same(p, want, configured))
}

// status is what the device has, against what it should have.
type status struct {
	known  bool // the device has said whether it is reachable
	up     bool
	reason string
	heard  int64 // when it last reported its configuration
	// The device's last word; see device.Report.
	effective, configured, builtin, learned *tree.Node

	// goal is intended as of the last change that began. Queued changes are not in it.
	goal *tree.Node
	// remnants were written through the gateway, are no longer in goal, and are still on the device.
	remnants *tree.Node
	// owed has the leaves of goal that the device has yet to take. Another value there is no drift.
	owed *tree.Node
	// restore has system values that are to be put back.
	restore *tree.Node
	// lastSystem is system as last known, which is stored for a start without the device.
	lastSystem *tree.Node
	// verdicts marks the leaves that were sent and are not applied.
	verdicts *tree.Node

	// settle derives these.
	applied, system *tree.Node
	standing        *standing
	marker          marker
	memo            struct{ remnants, owed, verdicts, applied, others, system tree.Memo }
}

// settle drops what has resolved itself, and derives the rest.
func (s *status) settle(intended *tree.Node) {
	s.sift()
	m := &s.memo
	s.applied = m.applied.Of(appliedRule, s.effective, intended, s.goal, s.remnants)
	s.system = m.system.Of(tree.Overlay, s.builtin, m.others.Of(tree.Without, s.effective, s.applied))
	if s.up {
		s.lastSystem = s.system
	}
	s.standing = s.marker.on(s.standing, intended, s.applied, s.goal, s.verdicts)
}

func (s *status) sift() {
	m := &s.memo
	// Out of reach, the device may still have every remnant and lack all that it is owed.
	present, effective, configured := s.remnants, (*tree.Node)(nil), (*tree.Node)(nil)
	if s.up {
		present, effective, configured = s.configured, s.effective, s.configured
	}
	s.remnants = m.remnants.Sift(remnantRule, s.remnants, present, s.goal, s.restore)
	s.owed = m.owed.Sift(owedRule, s.owed, s.goal, effective, configured)
	s.verdicts = m.verdicts.Sift(verdictRule, s.verdicts, s.goal, s.effective, s.remnants)
}

// appliedRule keeps the part of effective that intended, goal or remnants has.
var appliedRule = &tree.Rule{
	Inputs: 4, Within: 1,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) {
		return in[1], in[0] == in[1] || in[1] == nil && in[2] == nil && in[3] == nil
	},
	Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
		return in[0].If(in[1].Exists() || in[2].Exists() || in[3].Exists())
	},
}

// remnantRule sifts remnants by configured, goal and restore. An entry stays
// until it is gone, unless it has to remain for what others wrote in it.
var remnantRule = &tree.Rule{
	Inputs: 4, Within: 1,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) { return nil, in[1] == nil },
	Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
		return in[0].If(in[1].Exists() && !in[2].Exists() && !in[3].Exists())
	},
	Keep: func(in tree.Inputs) bool { return in[2] == nil && in[3] == nil && !foreign(in[1], nil) },
}

// owedRule sifts owed by goal, effective and configured.
var owedRule = &tree.Rule{
	Inputs: 4, Within: 1,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) { return nil, in[1] == nil },
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		return in[0].If(in[1].Exists() && !holds(p, in[1], in[2], in[3]))
	},
	Keep: func(in tree.Inputs) bool { return in[2] == nil },
}

// verdictRule sifts verdicts by goal, effective and remnants.
var verdictRule = &tree.Rule{
	Inputs: 4, Within: 1, Marks: true,
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		verdict, goal, effective, remnant := in[0], in[1], in[2], in[3]
		return verdict.If(isMark(verdict) && (goal.Exists() && !same(p, goal, effective) || !goal.Exists() && remnant.Exists()))
	},
}

// judge gives a new verdict to each leaf of mask, from the one that it has.
func (s *status) judge(mask *tree.Node, verdict func(old, mask tree.Leaf) tree.Leaf) {
	s.verdicts = tree.Onto(&tree.Rule{Inputs: 2, Marks: true, Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
		old := in[0].If(isMark(in[0]))
		if !in[1].Exists() {
			return old
		}
		return verdict(old, in[1])
	}}, s.verdicts, mask)
}

func (s *status) mark(mask *tree.Node, status Status, reason string) {
	s.judge(mask, func(_, _ tree.Leaf) tree.Leaf { return newMark(status, reason) })
}

// markRest is mark for the leaves that have no verdict.
func (s *status) markRest(mask *tree.Node, status Status, reason string) {
	s.markAs(mask, func(tree.Leaf) tree.Leaf { return newMark(status, reason) })
}

func (s *status) markAs(mask *tree.Node, verdict func(mask tree.Leaf) tree.Leaf) {
	s.judge(mask, func(old, mask tree.Leaf) tree.Leaf {
		if old.Exists() {
			return old
		}
		return verdict(mask)
	})
}

// unmark puts the leaves of mask back in progress.
func (s *status) unmark(mask *tree.Node) {
	s.judge(s.marksOn(mask), func(_, _ tree.Leaf) tree.Leaf { return tree.Leaf{} })
}

// marksOn returns the verdicts on the leaves of mask.
func (s *status) marksOn(mask *tree.Node) *tree.Node { return marksRule.Of(mask, s.verdicts) }

var marksRule = &tree.Rule{
	Inputs: 2, Within: 1, Marks: true,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) { return nil, in[1] == nil },
	Leaf:  func(_ tree.Path, in *tree.Leaves) tree.Leaf { return in[1].If(in[0].Exists() && isMark(in[1])) },
}
