package validate

import (
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/xpath"
)

// A Checker judges changes. It remembers its last trees, so that a change
// costs only what it can affect. It is not safe for concurrent use.
type Checker struct {
	model     *Model
	evaluator *xpath.Evaluator
	tracker   *tracker
	overlay   tree.Memo
}

// NewChecker returns a checker that has seen nothing yet.
func (m *Model) NewChecker() *Checker {
	return &Checker{model: m, evaluator: m.conditions.Evaluator(), tracker: newTracker(&m.ruleWatch)}
}

// Check judges the change from before to after, both laid over system. It
// returns after less the nodes whose when has turned false, or the first fault
// as a *fault.Error.
//
// Only faults that the change brings about count: not those that before has
// too, nor those that lie wholly in system.
func (c *Checker) Check(before, after, system *tree.Node) (*tree.Node, error) {
	after, f := c.judge(before, after, system, false)
	if f != nil {
		return nil, f
	}
	return after, nil
}

// Prune returns after less the nodes whose when has turned false, whatever faults it has.
func (c *Checker) Prune(before, after, system *tree.Node) *tree.Node {
	after, _ = c.judge(before, after, system, false)
	return after
}

// PruneWritten is Prune that also leaves out what after writes under a false when, which is otherwise a fault.
func (c *Checker) PruneWritten(before, after, system *tree.Node) *tree.Node {
	after, _ = c.judge(before, after, system, true)
	return after
}

func (c *Checker) judge(before, after, system *tree.Node, prunesWritten bool) (*tree.Node, *fault.Error) {
	old := c.overlay.Of(tree.Overlay, system, before)
	for {
		v := verdict{before: before, after: after, old: c.scene(old), system: c.scene(system), prunesWritten: prunesWritten}
		v.now = c.scene(c.overlay.Of(tree.Overlay, system, after))
		v.now.index = &c.tracker.index
		v.now.report = v.weigh
		v.now.change(c.model, c.tracker, old)
		if len(v.lapsed) == 0 {
			return after, v.fault
		}
		// Removing them may mend the fault, cause another, or make more whens false.
		e := tree.NewEditor()
		for _, p := range v.lapsed {
			after = e.Remove(after, p)
		}
	}
}

func (c *Checker) scene(data *tree.Node) *scene {
	return &scene{Evaluator: c.evaluator, model: c.model, root: xpath.Root(c.model.root, data)}
}

// verdict is the outcome of one pass over a change.
type verdict struct {
	before, after    *tree.Node
	old, now, system *scene
	prunesWritten    bool

	lapsed  []tree.Path // nodes whose when has turned false
	fault   *fault.Error
	faultAt tree.Path // the node whose rule gave it
}

func (v *verdict) weigh(r *rule, it *xpath.Item, f *fault.Error, old bool) {
	p := it.Path()
	intended := v.after.Contains(p)
	switch {
	case r.isWhen && !intended:
	case old && v.old.fails(r, it) && v.old.applies(r, it):
	case r.isWhen && (v.prunesWritten || !writes(v.before, v.after, p)):
		v.lapsed = append(v.lapsed, p)
	case !intended && v.isSystemsFault(r, it):
	case v.fault == nil:
		v.fault = f
		v.faultAt = p
		v.now.onlyWhens = true
	case r.isWhen && p.Covers(v.faultAt):
		// Rules come in no fixed order, and those in a node that cannot exist do not
		// count. Writing that node is the fault (RFC 7950, section 8.3.1).
		v.fault = f
		v.faultAt = p
	}
}

func (v *verdict) isSystemsFault(r *rule, it *xpath.Item) bool {
	return v.system.fails(r, it) && v.inSystem(it)
}

// inSystem reports whether the system has an item, or the container or entry that it is implied in.
func (v *verdict) inSystem(it *xpath.Item) bool {
	for it.Implied {
		it = it.Parent
	}
	return v.system.root.Node.Contains(it.Path()) && (it.Parent != nil || v.after == nil)
}

// writes reports whether after has anything at p that before lacks.
func writes(before, after *tree.Node, p tree.Path) bool {
	if p.AtValue() {
		was := before.LeafAt(p).Value
		now := after.LeafAt(p).Value
		return was != now && len(onlyIn(now, was)) > 0
	}
	return tree.Between(tree.Unlike, after.At(p), before.At(p)) != nil
}
