package reconcile

import (
	"maps"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Habits say which leaves a device mirrors. They are stored, so that a restart
// changes no verdict (G6). A Habits is replaced, and never altered.
type Habits struct {
	// Decided says that the device has had its chance to show a first mirror.
	Decided bool
	// Mirrored has the leaves whose mirror it has ever reported, and Unmirrored
	// those that it has shown to have none.
	Mirrored, Unmirrored map[*schema.Node]bool
}

func (h *Habits) clone() *Habits {
	next := &Habits{Decided: h.Decided, Mirrored: map[*schema.Node]bool{}, Unmirrored: map[*schema.Node]bool{}}
	maps.Copy(next.Mirrored, h.Mirrored)
	maps.Copy(next.Unmirrored, h.Unmirrored)
	return next
}

// effect decides what a device's report says is configured, and what is in effect.
//
// A leaf is in effect when its mirror says so. Reading it back is proof only
// where no mirror can be expected, and effect learns where that is.
type effect struct {
	evidence
	// mirrors is the tree that the habits have taken in.
	mirrors *tree.Node

	configMemo, mirrorsMemo, effectiveMemo tree.Memo
	hiddenMemo                             [2]tree.Memo
}

// evidence is all that the rule for effective depends on, besides its inputs.
type evidence struct {
	habits *Habits
	exempt []tree.Path // the operator says that these have no mirror
	// awaiting is set while an undecided device has the chance to show a mirror.
	awaiting bool
	// mirrorsAll is device.Traits.MirrorsAll. There is then nothing to learn.
	mirrorsAll bool
}

// The inputs of the rules for config and effective.
const (
	inConfig = iota
	inAcknowledged
	inMirrors
)

func newEffect(habits *Habits, exempt []tree.Path, mirrorsAll bool) effect {
	if habits == nil {
		habits = &Habits{}
	}
	return effect{evidence: evidence{habits: habits, exempt: exempt, mirrorsAll: mirrorsAll}}
}

// of returns what is configured, and what is in effect.
func (f *effect) of(report device.Report, acknowledged leafset.Set, omitted *omissions, writeOnly []tree.Path) (config, effective *tree.Node) {
	f.noteMirrors(report)
	report.Config, report.Mirrors = omitted.fillIn(report.Config, report.Mirrors)
	// A device need not show an entry that is write-only as a whole.
	hidden := subtreesAt(writeOnly, acknowledged.Tree(), report.Config)
	report.Config = f.hiddenMemo[0].Of(tree.Overlay, report.Config, hidden)
	report.Mirrors = f.hiddenMemo[1].Of(tree.Overlay, report.Mirrors, subtreesAt(writeOnly, hidden, report.Mirrors))
	e := f.evidence
	rule := &tree.Rule{Inputs: 3, Revives: true, Finish: withKeySources, Whole: e.whole, Leaf: e.leaf, Keep: e.keep}
	config = f.configMemo.Of(configRule, report.Config, acknowledged.Tree())
	mirrors := f.mirrorsMemo.Of(tree.Overlay, subtreesAt(f.exempt, report.Config, report.Mirrors), report.Mirrors)
	effective = f.effectiveMemo.Of(rule, report.Config, acknowledged.Tree(), mirrors)
	return config, effective
}

// subtreesAt returns the subtrees of data at some patterns, to stand in for entries that the device
// never shows. A pattern does not speak for the entry around it, so shown has to have that.
func subtreesAt(patterns []tree.Path, data, shown *tree.Node) *tree.Node {
	e := tree.NewEditor()
	var subtrees *tree.Node
	for _, pattern := range patterns {
		if pattern.AtValue() {
			continue
		}
		data.Match(pattern, func(p tree.Path, subtree *tree.Node, _ tree.Leaf) {
			if len(p) == 0 {
				subtrees = subtree
			} else if around := leafset.EntryOf(p.Parent()); len(around) == 0 || shown.Contains(around) {
				subtrees = e.Graft(subtrees, p, subtree)
			}
		})
	}
	return subtrees
}

var configRule = &tree.Rule{
	Inputs: 2, Revives: true, Finish: withKeySources,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) {
		// A write-only value has gone with its entry.
		return nil, in[inConfig] == nil && in[inAcknowledged].IsEntryOrPresence()
	},
	Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf { return acknowledgedOr(in, in[inConfig]) },
}

// A device need not report the leaves that an entry's keys refer to.
func withKeySources(e tree.Editor, _ tree.Inputs, out *tree.Node) *tree.Node {
	return e.WithKeySources(out)
}

func acknowledgedOr(in *tree.Leaves, otherwise tree.Leaf) tree.Leaf {
	if leaf := in[inAcknowledged]; leaf.Exists() {
		return leaf.If(leaf.Value != concealed)
	}
	return otherwise
}

func (e evidence) leaf(p tree.Path, in *tree.Leaves) tree.Leaf {
	exempt := tree.Covered(e.exempt, p)
	if in[inMirrors].Exists() && !exempt {
		return acknowledgedOr(in, in[inMirrors])
	}
	return acknowledgedOr(in, in[inConfig].If(exempt || e.readBackProves(p.Last().Schema)))
}

func (e evidence) readBackProves(leaf *schema.Node) bool {
	return !e.mirrorsAll && (leaf.Mirror == nil || e.habits.Unmirrored[leaf] || !e.expectsMirrors())
}

func (e evidence) expectsMirrors() bool {
	return len(e.habits.Mirrored) > 0 || e.awaiting || e.mirrorsAll
}

// whole leaves out an entry that the device does not have in effect at all, as
// when its card is missing, along with those of its leaves that have no mirror.
func (e evidence) whole(s *schema.Node, in tree.Inputs) (*tree.Node, bool) {
	switch {
	case in[inMirrors] != nil:
		return nil, false
	case in[inConfig] == nil:
		return nil, in[inAcknowledged].IsEntryOrPresence()
	default:
		return nil, in[inConfig].IsEntryOrPresence() && (e.mirrorsAll || e.habits.Mirrored[s.FirstKeySource()])
	}
}

func (e evidence) keep(in tree.Inputs) bool {
	if in[inMirrors] != nil {
		return true
	}
	source := in[inConfig].Schema().FirstKeySource()
	return source == nil || e.readBackProves(source)
}

// revise replaces the habits, and drops what was derived under the old ones.
func (f *effect) revise(next *Habits) {
	f.habits = next
	f.effectiveMemo = tree.Memo{}
}

// noteMirrors notes the leaves that a report has the first mirror of.
func (f *effect) noteMirrors(report device.Report) {
	var next *Habits
	tree.DiffLeaves(f.mirrors, report.Mirrors, func(_ tree.Path, c tree.LeafChange) {
		if c.Schema.Mirror == nil || f.habits.Mirrored[c.Schema] {
			return
		}
		if next == nil {
			next = f.habits.clone()
		}
		next.Mirrored[c.Schema] = true
		delete(next.Unmirrored, c.Schema)
	})
	f.mirrors = report.Mirrors
	if next != nil {
		f.revise(next)
	}
}

// meet learns from the first configuration that a device shows. It has had time enough to apply settled.
func (f *effect) meet(report device.Report, settled leafset.Set) {
	f.noteMirrors(report)
	if f.habits.Decided || (settled.Empty() && report.Mirrors == nil) {
		return
	}
	f.decide()
	if f.expectsMirrors() && !report.MayLackMirrors {
		f.learn(settled, func(tree.Path) bool { return true })
	}
}

// await gives an undecided device the chance to show a mirror, until decide.
func (f *effect) await() {
	if !f.habits.Decided {
		f.awaiting = true
		f.revise(f.habits)
	}
}

// stopAwaiting ends the chance that an attempt gave. A device that has shown no mirror stays undecided.
func (f *effect) stopAwaiting(isUp bool) {
	switch {
	case len(f.habits.Mirrored) > 0:
		f.decide()
	case isUp:
		f.awaiting = false
		f.revise(f.habits)
	}
}

func (f *effect) decide() {
	if !f.habits.Decided {
		next := f.habits.clone()
		next.Decided = true
		f.awaiting = false
		f.revise(next)
	}
}

// learn concludes that the device has no mirror for those of some configured leaves that are proven, unless it has shown one.
func (f *effect) learn(configured leafset.Set, proven func(tree.Path) bool) {
	if f.mirrorsAll {
		return
	}
	next := f.habits.clone()
	for p := range configured.All() {
		s := p.Last().Schema
		if s.Mirror != nil && !next.Mirrored[s] && !next.Unmirrored[s] && f.entriesInEffect(p) && proven(p) {
			next.Unmirrored[s] = true
		}
	}
	if len(next.Unmirrored) > len(f.habits.Unmirrored) {
		f.revise(next)
	}
}

// entriesInEffect reports whether no entry on the way to p is known not to be.
func (f *effect) entriesInEffect(p tree.Path) bool {
	for i, step := range p {
		if step.Keyed && f.habits.Mirrored[step.Schema.FirstKeySource()] && f.mirrors.At(p[:i+1]) == nil {
			return false
		}
	}
	return true
}
