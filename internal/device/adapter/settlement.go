package adapter

import (
	"fmt"
	"slices"
	"time"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A settlement follows an order from its sending to its effect.
type settlement struct {
	*order
	before, now device.Report
	readBack    bool // the device has been asked since it acknowledged
	done        bool // all has been in effect; whatever changes after that is drift

	// What is outstanding, as of now.
	notInEffect, notConfigured *tree.Node
	notRemoved                 []tree.Path
	memos                      [2]tree.Memo
}

func newSettlement(o *order, before device.Report) *settlement {
	return &settlement{order: o, before: before, notRemoved: o.removals}
}

// explains reports whether s, which may be nil, is about to write or remove the leaf at p.
func (s *settlement) explains(p tree.Path) bool {
	return s != nil && !s.done && (s.writes.Contains(p) || s.removed.Contains(p))
}

// assess takes in each report, if there is a settlement.
func (s *settlement) assess(r device.Report) {
	if s == nil || s.done {
		return
	}
	s.now = r
	s.notInEffect = s.memos[0].Of(tree.Unlike, s.writes, r.Effective)
	s.notConfigured = s.memos[1].Of(tree.Unlike, s.writes, r.Configured)
	for len(s.notRemoved) > 0 && s.isRemoved(s.notRemoved[0]) {
		s.notRemoved = s.notRemoved[1:]
	}
	switch {
	case s.notInEffect != nil || len(s.notRemoved) > 0:
	case s.readBack:
		s.done = s.contradicted() == nil && !slices.ContainsFunc(s.reorders, s.outOfOrder)
	default:
		s.done = s.notConfigured == nil && len(s.ordered.paths) == 0 // a stream says nothing of order
	}
}

// contradicted returns the writes that are read back with another value.
func (s *settlement) contradicted() *tree.Node {
	rule := tree.Rule{Inputs: 2, Within: 1, Marks: true, Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		leaf := p.Last().Schema
		return in[0].If(in[1].Exists() && !leaf.Same(in[0].Value, in[1].Value))
	}}
	return rule.Of(s.notConfigured, s.now.Configured)
}

// isRemoved reports whether the device lacks the node at p, or shows its defaults.
func (s *settlement) isRemoved(p tree.Path) bool {
	switch configured := s.now.Configured; {
	case !configured.Contains(p):
		// A mirror that stays is the device's own, but it may only be late.
		return s.readBack || !s.now.Effective.Contains(p)
	case p.AtValue():
		return isDefault(p, configured.LeafAt(p))
	default:
		// An entry that never held more shows nothing by staying so.
		return s.readBack && onlyDefaults(p, configured) && !onlyDefaults(p, s.before.Configured)
	}
}

func isDefault(p tree.Path, leaf tree.Leaf) bool {
	s := p.Last().Schema
	return s.Same(leaf.Value, s.Default)
}

func onlyDefaults(p tree.Path, root *tree.Node) bool {
	return root.At(p).Walk(p, func(p tree.Path, leaf tree.Leaf) bool { return p.Last().Schema.Identifies || isDefault(p, leaf) })
}

func (s *settlement) outOfOrder(ed tree.Edit) bool {
	list := s.now.Configured.At(ed.Path)
	return !slices.Equal(list.Keys(), arrange(list, ed.Order))
}

// places returns where to read back what is outstanding.
func (s *settlement) places() []tree.Path {
	var at places
	for _, p := range s.ordered.paths {
		at.add(p)
	}
	for _, p := range s.notRemoved {
		if p.AtValue() {
			at.addLeaf(p)
		} else {
			at.add(p)
		}
	}
	addWrites(&at, nil, s.notInEffect, s.before.Configured)
	addWrites(&at, nil, s.notConfigured, s.before.Configured)
	return at.paths
}

// addWrites adds each new entry and presence container of n, and each other node that has leaves to write.
func addWrites(at *places, p tree.Path, n, before *tree.Node) {
	if before == nil && n.IsEntryOrPresence() {
		at.add(p)
		return
	}
	for s := range n.Leaves() {
		if !s.IsKey() {
			at.addLeaf(p.Child(s))
		}
	}
	for child := range n.Children() {
		addWrites(at, p.Child(child.Schema()), child, before.Child(child.Schema()))
	}
	if n.IsList() {
		for key, entry := range n.Entries() {
			addWrites(at, p.Entry(key), entry, before.Entry(key))
		}
	}
}

// lacksOnlyItsMirror reports whether the leaf at p is read back as written,
// and the device has applied another leaf beside it in the meantime.
func (s *settlement) lacksOnlyItsMirror(p tree.Path) bool {
	if s.notConfigured.Contains(p) {
		return false
	}
	at := p.Parent()
	for sibling, leaf := range s.writes.At(at).Leaves() {
		was, now := s.before.Effective.At(at).Leaf(sibling), s.now.Effective.At(at).Leaf(sibling)
		if sibling.Mirror != nil && !sibling.Identifies && !sibling.WriteOnly &&
			now.Value == leaf.Value && was.Value != leaf.Value && leaf.Value != sibling.Default {
			return true
		}
	}
	return false
}

// verdicts judges what is outstanding when the settle time is over.
func (s *settlement) verdicts(settleTime time.Duration) []device.Verdict {
	var all []device.Verdict
	wait := func(p tree.Path, what string) {
		reason := fmt.Sprintf("the device accepted %s, and has not reported it applied after %v", what, settleTime)
		all = append(all, device.Verdict{Path: slices.Clone(p), Waiting: true, Reason: reason})
	}
	s.notInEffect.Walk(nil, func(p tree.Path, want tree.Leaf) bool {
		other := s.thirdValue(p, want)
		switch {
		case other.Exists() && p.Last().Schema.Secret:
			all = append(all, device.Verdict{Path: slices.Clone(p), Reason: "the device took another value"})
		case other.Exists():
			all = append(all, device.Verdict{Path: slices.Clone(p), Reason: fmt.Sprintf("the device took %s instead", other)})
		case !p.Last().Schema.IsKey() || !s.now.Effective.Contains(p):
			wait(p, "it")
		}
		return true
	})
	for _, p := range s.notRemoved {
		if !s.isRemoved(p) {
			wait(p, "the removal")
		}
	}
	for _, ed := range s.reorders {
		if s.outOfOrder(ed) {
			wait(ed.Path, "the new order")
		}
	}
	return all
}

// thirdValue returns what the device has made of the leaf at p, if that is neither what it had nor want.
func (s *settlement) thirdValue(p tree.Path, want tree.Leaf) schema.Value {
	leaf := p.Last().Schema
	isNew := func(v schema.Value) bool {
		return v.Exists() && !leaf.Same(v, want.Value) &&
			!leaf.Same(v, s.before.Effective.LeafAt(p).Value) && !leaf.Same(v, s.before.Configured.LeafAt(p).Value)
	}
	for _, v := range []schema.Value{s.now.Effective.LeafAt(p).Value, s.now.Configured.LeafAt(p).Value} {
		// A new entry shows its defaults before it shows what was written.
		if isNew(v) && (!leaf.Same(v, leaf.Default) || s.before.Effective.Contains(p)) {
			return v
		}
	}
	return schema.Value{}
}
