package validate

import (
	"slices"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/xpath"
)

// scene is one tree under judgement.
type scene struct {
	*xpath.Evaluator
	model    *Model
	root     *xpath.Item
	index    *index // if there is one for this tree
	censuses map[censusKey]*census
	// report gets each fault. Old says that the item is not part of the change itself.
	report func(r *rule, it *xpath.Item, f *fault.Error, old bool)
	// onlyWhens is set once other faults are of no more interest.
	onlyWhens bool
}

// Errors returns every fault of a configuration.
func (m *Model) Errors(root *tree.Node) []*fault.Error { return m.ErrorsOver(root, nil) }

// ErrorsOver is Errors for a configuration that is laid over a system's. Faults that lie wholly in that do not count.
func (m *Model) ErrorsOver(config, system *tree.Node) []*fault.Error {
	var all []*fault.Error
	c := m.NewChecker()
	v := verdict{after: config, system: c.scene(system)}
	sc := c.scene(tree.Overlay.Of(system, config))
	sc.index = &c.tracker.index
	sc.report = func(r *rule, it *xpath.Item, f *fault.Error, _ bool) {
		if system == nil || config.Contains(it.Path()) || (!r.isWhen && !v.isSystemsFault(r, it)) {
			all = append(all, f)
		}
	}
	sc.index.follow(sc.root)
	sc.structure(sc.root, nil)
	sc.whole(&m.rules, sc.root)
	return all
}

// judge applies a rule to an item, and reports whether it holds.
func (sc *scene) judge(r *rule, it *xpath.Item, old bool) bool {
	if sc.onlyWhens && !r.isWhen {
		return true
	}
	f := sc.model.breach(r, sc, it)
	if f != nil && sc.applies(r, it) {
		sc.report(r, it, f, old)
	}
	return f == nil
}

// applies leaves out the modules that have no data at all, or nothing could be
// configured before everything mandatory in every module was.
func (sc *scene) applies(r *rule, it *xpath.Item) bool {
	if it.Parent != nil {
		return hasModule(sc.root.Node, it.Above(1).Schema.Module)
	}
	return r.about == nil || hasModule(sc.root.Node, r.about.Module)
}

func hasModule(root *tree.Node, m *schema.Module) bool {
	for s := range root.Leaves() {
		if s.Module == m {
			return true
		}
	}
	for child := range root.Children() {
		if child.Schema().Module == m {
			return true
		}
	}
	return false
}

// whole judges an item and all beneath it.
func (sc *scene) whole(sh *shadow[ruleSet], it *xpath.Item) {
	if when := sh.data.when; when != nil && !sc.judge(when, it, false) {
		return
	}
	for _, r := range sh.data.rules {
		sc.judge(r, it, false)
	}
	sh.below(it, everywhere, sc.whole)
	for _, s := range sh.data.latent {
		if it.Parent != nil || hasModule(it.Node, s.Module) {
			sc.implied(sh.child(s), it, s)
		}
	}
}

// implied judges what parent has of its child s, if its data has nothing of it.
func (sc *scene) implied(sh *shadow[ruleSet], parent *xpath.Item, s *schema.Node) {
	if !parent.Node.Has(s) {
		for _, it := range sc.Children(nil, parent, s) {
			sc.whole(sh, it)
		}
	}
}

// change judges what the change from old can affect.
func (sc *scene) change(m *Model, t *tracker, old *tree.Node) {
	sc.structure(sc.root, old)
	jobs := t.affected(old, sc.root)
	m.rules.changes(sc.root, old, func(sh *shadow[ruleSet], it *xpath.Item, ev event) {
		if ev == came {
			sc.whole(sh, it)
		} else if ev == went && xpath.CanBeImplied(it.Schema) {
			sc.implied(sh, it.Parent, it.Schema)
		}
	})
	sc.newModules(&m.rules, old)
	if len(m.identifiers) > 0 && canLose(old, sc.root.Node, &m.defaultWatch.watches) {
		for _, r := range m.identifiers {
			jobs = append(jobs, job{r, sc.root})
		}
	}
	for _, j := range jobs {
		for _, it := range sc.Descend(j.under, j.rule.chain[j.under.Depth:]) {
			sc.judge(j.rule, it, true)
		}
	}
}

// newModules judges, for the modules that had no data in old, what they demand at the root.
func (sc *scene) newModules(sh *shadow[ruleSet], old *tree.Node) {
	var modules []*schema.Module
	note := func(s *schema.Node, had bool) {
		if !had && !hasModule(old, s.Module) {
			modules = append(modules, s.Module)
		}
	}
	for c := range tree.ChangedLeaves(old, sc.root.Node) {
		note(c.Schema, c.Old.Exists())
	}
	for c := range tree.ChangedChildren(old, sc.root.Node) {
		note(c.Schema, c.Old != nil)
	}
	for _, r := range sh.data.rules {
		if r.about != nil && slices.Contains(modules, r.about.Module) {
			sc.judge(r, sc.root, false)
		}
	}
	for _, s := range sh.data.latent {
		if slices.Contains(modules, s.Module) {
			sc.implied(sh.child(s), sc.root, s)
		}
	}
}

// canLose reports whether a change can take any node away: it removes one, or touches what defaults depend on.
func canLose(old, now *tree.Node, defaults *shadow[watchSet]) bool {
	for c := range tree.ChangedLeaves(old, now) {
		if !c.New.Exists() || c.Schema.Kind == schema.LeafList || defaults.child(c.Schema) != nil {
			return true
		}
	}
	for c := range tree.ChangedChildren(old, now) {
		below := defaults.child(c.Schema)
		if c.New == nil || (below != nil && (c.Old == nil || (c.Schema.Kind == schema.List && len(below.data.onAny) > 0))) {
			return true
		}
		if c.Schema.Kind != schema.List {
			if canLose(c.Old, c.New, below) {
				return true
			}
			continue
		}
		for entry := range tree.ChangedEntries(c.Old, c.New) {
			if entry.New == nil || canLose(entry.Old, entry.New, below) {
				return true
			}
		}
	}
	return false
}

// fails reports whether this scene, too, has the item of another, and it breaks the rule.
func (sc *scene) fails(r *rule, other *xpath.Item) bool {
	it := sc.counterpart(other)
	return it != nil && r.judge(sc, it) != nil
}

func (sc *scene) counterpart(other *xpath.Item) *xpath.Item {
	if other.Parent == nil {
		return sc.root
	}
	parent := sc.counterpart(other.Parent)
	s := other.Schema
	if parent == nil {
		return nil
	}
	if s.Kind == schema.List {
		if entry := parent.Node.Child(s).Entry(other.Key); entry != nil {
			return parent.Branch(s, other.Key, entry)
		}
		return nil
	}
	for _, it := range sc.Children(nil, parent, s) {
		if it.Value == other.Value {
			return it
		}
	}
	return nil
}
