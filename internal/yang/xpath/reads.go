package xpath

import (
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
)

// Read is a set of items whose coming, going or changing can alter what is
// judged at a subject item.
type Read struct {
	Node *schema.Node
	// Shared is the depth down to which they have the subject's ancestors.
	Shared int
	Guard  Guard
	// OnlyLoss says that no item can do harm by coming.
	OnlyLoss bool
}

// Guard narrows a Read to the items around which the leaf Has equals a leaf
// Source near the subject. The zero Guard narrows nothing.
type Guard struct {
	Has    *schema.Node // a key of an entry at or above the item, or the item's own node
	Source *schema.Node // never implied
	Shared int          // the depth down to which Source has the subject's ancestors
}

// Survey collects what a rule about the items of one schema node can read. It
// errs towards too much, never too little.
type Survey struct {
	conditions Conditions
	subject    Read
	reads      []Read
	seen       map[Read]bool
	decided    map[Read]bool
	inText     bool // some step may have led into the text of a leaf
}

// Survey starts a survey for the items of subject.
func (c Conditions) Survey(subject *schema.Node) *Survey {
	v := &Survey{conditions: c, subject: Read{Node: subject, Shared: Depth(subject)}, seen: map[Read]bool{}, decided: map[Read]bool{}}
	// If the subject can be implied, the rule applies only while it is.
	for at := v.subject; at.Node.Parent != nil && CanBeImplied(at.Node); at = at.up() {
		v.implication(at)
	}
	return v
}

// Reads returns what has been found.
func (v *Survey) Reads() []Read { return v.reads }

// Must adds what an expression reads at the subject.
func (v *Survey) Must(x *Expr) { v.expr(x.root, v.subject, []Read{v.subject}) }

// Whens adds what the subject's own whens read.
func (v *Survey) Whens() { v.whens(v.subject.Node.Whens, v.subject) }

// Written adds what the subject's data holds of its child s.
func (v *Survey) Written(s *schema.Node) { v.add(v.subject.down(s)) }

// Child adds the subject's child s, and all that decides whether it may exist.
func (v *Survey) Child(s *schema.Node) {
	at := v.subject.down(s)
	v.add(at)
	v.rivals(at)
	v.whens(s.Whens, at)
}

// Choice adds the members of one of the subject's choices, and what its whens read.
func (v *Survey) Choice(choice *schema.Choice) {
	v.members(v.subject, choice)
	for _, when := range choice.Whens {
		v.Must(v.conditions[when])
	}
}

// Descent adds the items that are reached from the subject by a chain of children.
func (v *Survey) Descent(chain []*schema.Node) { v.descend(v.subject, chain) }

// Reference adds what can take away the targets of the subject's leafref.
func (v *Survey) Reference(ref *schema.Leafref) {
	onKeys := !slices.ContainsFunc(ref.Steps, func(s schema.Step) bool {
		return slices.ContainsFunc(s.Predicates, func(p schema.Predicate) bool { return !p.Key.IsKey() })
	})
	if !onKeys || CanBeImplied(ref.Target) {
		v.targets(v.subject, ref, v.meet)
		return
	}
	target := v.targets(v.subject, ref, func(Read) {})
	if target.Guard.Has == nil {
		target = target.guarded(ref.Target, []Read{v.subject})
	}
	target.OnlyLoss = true
	v.add(target)
}

func (r Read) down(s *schema.Node) Read {
	r.Node = s
	return r
}

func (r Read) up() Read {
	if has := r.Guard.Has; has != nil && has.Parent == r.Node {
		r.Guard = Guard{}
	}
	r.Node = r.Node.Parent
	r.Shared = min(r.Shared, Depth(r.Node))
	return r
}

func (r Read) upTo(depth int) Read {
	for Depth(r.Node) > max(0, depth) {
		r = r.up()
	}
	return r
}

// guarded narrows r to where has equals one of the sources, if that can be used.
func (r Read) guarded(has *schema.Node, sources []Read) Read {
	if r.Guard.Has == nil && len(sources) == 1 {
		if s := sources[0]; s.Node.HoldsValue() && !CanBeImplied(s.Node) && s.Shared > r.Shared {
			r.Guard = Guard{has, s.Node, s.Shared}
		}
	}
	return r
}

func (v *Survey) add(r Read) {
	if !v.seen[r] {
		v.seen[r] = true
		v.reads = append(v.reads, r)
	}
}

// meet notes that evaluation asks for an item.
func (v *Survey) meet(r Read) {
	s := r.Node
	if !CanBeImplied(s) || s.HoldsValue() {
		v.add(r)
	}
	if CanBeImplied(s) {
		v.implication(r)
	}
}

// implication adds what decides whether an item is implied.
func (v *Survey) implication(r Read) {
	if s := r.Node; (s.Case != nil || len(s.Whens) > 0) && !v.decided[r] {
		v.decided[r] = true
		v.add(r)
		v.rivals(r)
		v.whens(s.Whens, r)
	}
}

func (v *Survey) rivals(r Read) {
	if r.Node.Case != nil {
		v.members(r.up(), r.Node.Case.Choice)
	}
}

// members adds the nodes of a choice and of the choices around it.
func (v *Survey) members(parent Read, choice *schema.Choice) {
	for choice.Case != nil {
		choice = choice.Case.Choice
	}
	for _, s := range parent.Node.Children {
		if CaseOf(s, choice) != nil {
			v.add(parent.down(s))
		}
	}
}

func (v *Survey) whens(whens []*schema.When, r Read) {
	for _, when := range whens {
		at := r
		if when.OnParent {
			at = r.up()
		}
		v.expr(v.conditions[when].root, at, []Read{at})
	}
}

func (v *Survey) descend(r Read, chain []*schema.Node) Read {
	for _, s := range chain {
		r = r.down(s)
		v.meet(r)
	}
	return r
}

// targets follows a leafref from r, and passes each step of the way to meet.
func (v *Survey) targets(r Read, ref *schema.Leafref, meet func(Read)) Read {
	depth := Depth(r.Node)
	at := r.upTo(Summit(depth, ref))
	for _, s := range ref.Steps {
		at = at.down(s.Node)
		for _, p := range s.Predicates {
			source := v.descend(r.upTo(depth-p.Up), p.Down)
			if p.Key.IsKey() {
				at = at.guarded(p.Key, []Read{source})
			} else {
				meet(at.down(p.Key))
			}
		}
		for _, key := range s.Node.Keys {
			if key == ref.Target {
				at = at.guarded(key, []Read{r})
			}
		}
		meet(at)
	}
	return at
}
