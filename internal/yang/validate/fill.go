package validate

import (
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/xpath"
)

// defaultSet is the children of a schema node that bring defaults when they are implied.
type defaultSet []*schema.Node

// lackedBy counts those of the set that n lacks and will get whatever else is configured.
func (set defaultSet) lackedBy(n *tree.Node) (leaves, children int) {
	for _, s := range set {
		switch {
		case conditional(s) || n.Has(s):
		case s.HoldsValue():
			leaves++
		default:
			children++
		}
	}
	return leaves, children
}

// planDefaults notes the defaults beneath s, and reports whether s brings any when it is implied.
func (c *compiler) planDefaults(s *schema.Node) (brings bool) {
	for _, child := range s.Children {
		if !child.Config || !c.planDefaults(child) {
			continue
		}
		set := &c.defaults.ensure(s).data
		*set = append(*set, child)
		brings = true
		if conditional(child) {
			c.watch(&c.defaultWatch, &rule{subject: s, about: child}, func(v *xpath.Survey) { v.Child(child) })
		}
	}
	return xpath.CanBeImplied(s) && (brings || s.HoldsValue())
}

func conditional(s *schema.Node) bool { return s.Case != nil || len(s.Whens) > 0 }

// A Filler fills in the defaults of configuration that are in use. It
// remembers its last result, so that the next costs only what changed and
// shares the rest. It is not safe for concurrent use.
type Filler struct {
	model     *Model
	evaluator *xpath.Evaluator
	tracker   *tracker
	in, out   *tree.Node
	started   bool
	editor    tree.Editor

	// shapes holds each container of nothing but defaults, by the outcomes of the conditions within it.
	shapes   map[*schema.Node]map[string]*tree.Node
	outcomes []byte
}

// NewFiller returns a filler that has seen nothing yet.
func (m *Model) NewFiller() *Filler {
	return &Filler{
		model: m, evaluator: m.conditions.Evaluator(), tracker: newTracker(&m.defaultWatch),
		shapes: map[*schema.Node]map[string]*tree.Node{},
	}
}

// Fork returns a filler that has seen what f has, and goes on from there by itself.
func (f *Filler) Fork() *Filler {
	fork := f.model.NewFiller()
	fork.in = f.in
	fork.out = f.out
	fork.started = f.started
	return fork
}

// Fill returns root with the defaults in use.
func (f *Filler) Fill(root *tree.Node) *tree.Node {
	if f.started && root == f.in {
		return f.out
	}
	f.editor = tree.NewEditor()
	at := xpath.Root(f.model.root, root)
	out := f.node(&f.model.defaults, at, f.in, f.out)
	for _, j := range f.tracker.affected(f.in, at) {
		out = f.revise(out, j.under, j.rule.chain[j.under.Depth:], j.rule.about)
	}
	if isEmpty(out) {
		out = nil
	}
	f.in = root
	f.out = out
	f.started = true
	return out
}

func isEmpty(n *tree.Node) bool {
	for range n.Leaves() {
		return false
	}
	for range n.Children() {
		return false
	}
	return true
}

// node fills a container or an entry, given that filling old gave prev.
// Conditions that lie outside it are left to revise.
func (f *Filler) node(sh *shadow[defaultSet], at *xpath.Item, old, prev *tree.Node) *tree.Node {
	out := at.Node
	if out == nil {
		out = f.editor.New(at.Schema)
	}
	if leaves, children := sh.data.lackedBy(out); leaves+children > 0 {
		out = f.editor.Grow(out, leaves, children)
	}
	for child := range at.Node.Children() {
		s := child.Schema()
		if below := sh.child(s); below != nil {
			out = f.editor.SetChild(out, s, f.child(below, at, child, old.Child(s), prev.Child(s)))
		}
	}
	for _, s := range sh.data {
		switch {
		case at.Node.Has(s):
		case old == nil || old.Has(s):
			out = f.imply(out, sh, at, s)
		case s.HoldsValue():
			out = f.editor.SetLeaf(out, s, prev.Leaf(s))
		default:
			out = f.editor.SetChild(out, s, prev.Child(s))
		}
	}
	return out
}

func (f *Filler) child(sh *shadow[defaultSet], parent *xpath.Item, n, old, prev *tree.Node) *tree.Node {
	s := n.Schema()
	switch {
	case n == old:
		return prev
	case s.Kind != schema.List:
		return f.node(sh, parent.Lend(parent.Branch(s, "", n)), old, prev)
	}
	out := f.editor.Revise(s, prev, old, n, func(c tree.NodeChange, filled *tree.Node) *tree.Node {
		if c.New == nil {
			return nil
		}
		return f.node(sh, parent.Lend(parent.Branch(s, c.Key, c.New)), c.Old, filled)
	})
	if tree.Reordered(old, n) {
		out = f.editor.Reorder(out, n.Keys())
	}
	return out
}

// imply gives out, which is the filled item at, what is implied of its child s.
func (f *Filler) imply(out *tree.Node, sh *shadow[defaultSet], at *xpath.Item, s *schema.Node) *tree.Node {
	implied := !conditional(s) || f.evaluator.Implies(at, s)
	switch {
	case s.HoldsValue():
		return f.editor.SetLeaf(out, s, tree.Leaf{Value: s.Default}.If(implied))
	case implied:
		return f.editor.SetChild(out, s, f.shape(sh.child(s), at, s))
	}
	return f.editor.SetChild(out, s, nil)
}

// shape returns the defaults in an implied container. Equal ones are one node.
func (f *Filler) shape(sh *shadow[defaultSet], parent *xpath.Item, s *schema.Node) *tree.Node {
	shapes := f.shapes[s]
	if constant, ok := shapes[""]; ok {
		return constant
	}
	at := parent.Lend(parent.Branch(s, "", nil))
	f.outcomes = f.decide(f.outcomes[:0], sh, at)
	n, ok := shapes[string(f.outcomes)]
	if !ok {
		if shapes == nil {
			shapes = map[string]*tree.Node{}
			f.shapes[at.Schema] = shapes
		}
		n, _ = build(tree.NewEditor(), sh, at.Schema, f.outcomes)
		shapes[string(f.outcomes)] = n
	}
	return n
}

const (
	lacking byte = iota
	present
)

// decide appends the outcome of each condition that is met with beneath an implied container.
func (f *Filler) decide(outcomes []byte, sh *shadow[defaultSet], at *xpath.Item) []byte {
	for _, s := range sh.data {
		if conditional(s) {
			if !f.evaluator.Implies(at, s) {
				outcomes = append(outcomes, lacking)
				continue
			}
			outcomes = append(outcomes, present)
		}
		if !s.HoldsValue() {
			outcomes = f.decide(outcomes, sh.child(s), at.Lend(at.Branch(s, "", nil)))
		}
	}
	return outcomes
}

// build makes the container that decide found, and returns the outcomes that it did not use.
func build(e tree.Editor, sh *shadow[defaultSet], container *schema.Node, outcomes []byte) (*tree.Node, []byte) {
	n := e.New(container)
	for _, s := range sh.data {
		outcome := present
		if conditional(s) {
			outcome = outcomes[0]
			outcomes = outcomes[1:]
		}
		switch {
		case outcome == lacking:
		case s.HoldsValue():
			n = e.SetLeaf(n, s, tree.Leaf{Value: s.Default})
		default:
			var child *tree.Node
			child, outcomes = build(e, sh.child(s), s, outcomes)
			n = e.SetChild(n, s, child)
		}
	}
	return n, outcomes
}

// revise decides again on the child s of the items that a chain leads to from one.
func (f *Filler) revise(out *tree.Node, at *xpath.Item, chain []*schema.Node, s *schema.Node) *tree.Node {
	next := s
	if len(chain) > 0 {
		next = chain[0]
	}
	if !at.Node.Has(next) {
		sh := f.model.defaults.find(at.Schema)
		if !slices.Contains(sh.data, next) {
			return out
		}
		return f.editor.Update(out, at.Path(), func(n *tree.Node) *tree.Node {
			if n == nil {
				n = f.editor.New(at.Schema)
			}
			return f.imply(n, sh, at, next)
		})
	}
	if len(chain) > 0 {
		for _, it := range f.evaluator.Children(nil, at, next) {
			out = f.revise(out, it, chain[1:], s)
		}
	}
	return out
}
