package xpath

import (
	"math"
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// equality is a predicate "leaf = want", where want is the same for every
// entry. Equalities on all of a list's keys find its entries without a scan.
type equality struct {
	leaf *step
	want expr
}

// leadingEqualities returns the equalities of the first predicates, as far as they hold nothing else.
func leadingEqualities(predicates []expr) []equality {
	var all []equality
	for _, predicate := range predicates {
		more := equalities(predicate)
		if more == nil {
			break
		}
		all = append(all, more...)
	}
	return all
}

func equalities(e expr) []equality {
	b, ok := e.(*binary)
	switch {
	case !ok:
	case b.op == "and":
		if left, right := equalities(b.left), equalities(b.right); left != nil && right != nil {
			return append(left, right...)
		}
	case b.op != "=":
	case plainChild(b.left) != nil && fixed(b.right):
		return []equality{{plainChild(b.left), b.right}}
	case plainChild(b.right) != nil && fixed(b.left):
		return []equality{{plainChild(b.right), b.left}}
	}
	return nil
}

// plainChild returns the step of a path that is one name, or nil.
func plainChild(e expr) *step {
	p, ok := e.(*path)
	if !ok || p.absolute || p.start != nil || len(p.steps) != 1 {
		return nil
	}
	if s := p.steps[0]; s.axis == child && s.test == named && len(s.predicates) == 0 {
		return s
	}
	return nil
}

// wantOf returns what the step's equalities ask a key to be, or nil.
func (s *step) wantOf(key *schema.Node) expr {
	for _, eq := range s.equalities {
		if eq.leaf.admits(key) {
			return eq.want
		}
	}
	return nil
}

// instances appends the items of a child, less entries that cannot pass the step's predicates.
func (s *step) instances(c context, items []*Item, from *Item, n *schema.Node) []*Item {
	if len(s.equalities) == 0 || len(n.Keys) == 0 || c.ev.hides(n) {
		return c.ev.Children(items, from, n)
	}
	texts := make([][]string, len(n.Keys))
	for i, key := range n.Keys {
		var known bool
		if texts[i], known = c.keyTexts(key, s.wantOf(key)); !known {
			return c.ev.Children(items, from, n)
		}
	}
	return c.ev.lookup(items, from, n, texts)
}

// keyTexts returns the canonical texts with which a key can equal want, if they can be told.
func (c context) keyTexts(key *schema.Node, want expr) (texts []string, known bool) {
	if want == nil {
		return nil, false
	}
	switch v := want.eval(c); v.kind {
	case nodeSet:
		return withForms(key, c.ev.canonicals(v.items)), true
	case number:
		const exact = 1 << 53 // beyond it, several integers are one number
		return []string{formatNumber(v.num)}, math.Abs(v.num) < exact &&
			!slices.ContainsFunc(key.Type.Concrete(), func(t *schema.Type) bool { return t.Base > schema.TypeUint64 })
	case text:
		if !slices.ContainsFunc(key.Type.Concrete(), func(t *schema.Type) bool { return t.Base == schema.TypeIdentityref }) {
			return withForms(key, []string{v.str}), true
		}
		if id := c.x.identity(key, v.str); id != nil {
			return []string{id.Qualified, v.str}, true
		}
	default:
	}
	return nil, false
}

// withForms adds to some texts what a key would make of them.
func withForms(key *schema.Node, texts []string) []string {
	if key.Type.HasForm() {
		for _, text := range texts {
			texts = append(texts, key.Canonical(schema.Text(text)).Str)
		}
	}
	return texts
}

func (ev *Evaluator) canonicals(items []*Item) []string {
	texts := make([]string, len(items))
	for i, it := range items {
		texts[i] = ev.canonical(it)
	}
	return texts
}

// lookup appends, in order, the entries whose every key has one of its texts.
func (ev *Evaluator) lookup(items []*Item, from *Item, s *schema.Node, texts [][]string) []*Item {
	list := from.Node.Child(s)
	start := len(items)
	var try func(chosen []string)
	try = func(chosen []string) {
		if len(chosen) < len(texts) {
			for _, t := range texts[len(chosen)] {
				if ev.spend(1) {
					try(append(chosen, t))
				}
			}
			return
		}
		key := tree.NewKey(chosen...)
		if entry := list.Entry(key); entry != nil {
			items = append(items, from.Branch(s, key, entry))
		}
	}
	try(make([]string, 0, len(texts)))
	return items[:start+len(ev.ordered(items[start:]))]
}
