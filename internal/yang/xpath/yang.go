package xpath

import (
	"math"
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
)

// maxPatterns bounds the patterns that an Evaluator keeps compiled, since data can supply them.
const maxPatterns = 64

// reMatch is false for a pattern that is malformed.
func reMatch(c context, args []value) value {
	source := c.text(args[1])
	pattern, ok := c.ev.patterns[source]
	if !ok {
		if c.ev.patterns == nil || len(c.ev.patterns) == maxPatterns {
			c.ev.patterns = map[string]*schema.Pattern{}
		}
		c.ev.spend(len(source) * bytesPerStep)
		pattern, _ = schema.NewPattern(source)
		c.ev.patterns[source] = pattern
	}
	return ofBoolean(pattern != nil && pattern.Allows(c.text(args[0])))
}

func derivedFrom(orSelf bool) function {
	return function{gives: boolean, least: 2, most: 2, takesNodes: true, run: func(c context, args []value) value {
		return ofBoolean(slices.ContainsFunc(args[0].items, func(it *Item) bool {
			id := identityOf(it)
			base := c.x.identity(it.Schema, c.text(args[1]))
			return id != nil && base != nil && ((orSelf && id == base) || id.DerivedFrom(base))
		}))
	}}
}

func enumValue(_ context, args []value) value {
	if items := args[0].items; len(items) > 0 && items[0].Value.Kind == schema.Enum {
		if n, ok := items[0].Schema.Type.EnumValue(items[0].Value.Str); ok {
			return ofNumber(float64(n))
		}
	}
	return ofNumber(math.NaN())
}

func bitIsSet(c context, args []value) value {
	items := args[0].items
	return ofBoolean(len(items) > 0 && items[0].Value.Kind == schema.Bits &&
		slices.Contains(words(items[0].Value.Str), c.text(args[1])))
}

func deref(c context, args []value) value {
	if len(args[0].items) == 0 || !args[0].items[0].Value.Exists() {
		return ofItems(nil)
	}
	it := args[0].items[0]
	for _, t := range Members(it.Schema) {
		if t.Base == schema.TypeLeafref {
			if targets := c.ev.Targets(it, t.Leafref); len(targets) > 0 {
				return ofItems(targets)
			}
		}
	}
	return ofItems(c.ev.Identified(it))
}

// Members returns the members of a leaf's union, or else its one type.
func Members(s *schema.Node) []*schema.Type {
	switch {
	case s.Type == nil:
		return nil
	case s.Type.Base == schema.TypeUnion:
		return s.Type.Members
	}
	return []*schema.Type{s.Type}
}

// Identified returns the node that an instance identifier names, if it exists.
func (ev *Evaluator) Identified(it *Item) []*Item {
	if it.Value.Kind != schema.InstanceID {
		return nil
	}
	x, err := Compile(it.Value.Str, it.Schema.Schema().ModuleByName)
	if err != nil {
		return nil
	}
	return ev.evaluate(x, it).items
}

// Targets returns the leaves that a leafref's item refers to. It looks up
// each list whose keys follow from the path's predicates and the item's value.
func (ev *Evaluator) Targets(it *Item, ref *schema.Leafref) []*Item {
	items := []*Item{it.Above(Summit(it.Depth, ref))}
	for _, s := range ref.Steps {
		from := items
		items = nil
		for _, parent := range from {
			items = ev.referredChildren(items, parent, s, it, ref)
		}
	}
	return slices.DeleteFunc(items, func(target *Item) bool {
		return target.Value != it.Value && target.Value.String() != it.Value.String()
	})
}

// Summit returns the depth to which a leafref's path climbs from a leaf at the given depth.
func Summit(depth int, ref *schema.Leafref) int {
	if ref.Absolute {
		return 0
	}
	return max(0, depth-ref.Up)
}

// Direct reports whether Targets follows a leafref without scanning a list.
func Direct(ref *schema.Leafref) bool {
	for _, s := range ref.Steps {
		for _, key := range s.Node.Keys {
			if predicateOn(s, key) == nil && !namedBy(key, ref) {
				return false
			}
		}
	}
	return true
}

func predicateOn(s schema.Step, key *schema.Node) *schema.Predicate {
	for i := range s.Predicates {
		if s.Predicates[i].Key == key {
			return &s.Predicates[i]
		}
	}
	return nil
}

// namedBy reports whether a leafref's value is that of the key.
func namedBy(key *schema.Node, ref *schema.Leafref) bool {
	return key == ref.Target || key.KeySource == ref.Target
}

func (ev *Evaluator) referredChildren(items []*Item, parent *Item, s schema.Step, it *Item, ref *schema.Leafref) []*Item {
	var texts [][]string
	for _, key := range s.Node.Keys {
		if namedBy(key, ref) {
			texts = append(texts, []string{it.Value.String()})
		} else if p := predicateOn(s, key); p != nil {
			texts = append(texts, ev.wanted(it, p))
		}
	}
	start := len(items)
	if len(texts) > 0 && len(texts) == len(s.Node.Keys) && !ev.hides(s.Node) {
		items = ev.lookup(items, parent, s.Node, texts)
	} else {
		items = ev.Children(items, parent, s.Node)
	}
	for _, p := range s.Predicates {
		wanted := ev.wanted(it, &p)
		items = items[:start+len(slices.DeleteFunc(items[start:], func(entry *Item) bool {
			have := ev.canonicals(ev.Children(nil, entry, p.Key))
			return !slices.ContainsFunc(have, func(t string) bool { return slices.Contains(wanted, t) })
		}))]
	}
	return items
}

// wanted returns the values on the right side of a leafref's predicate.
func (ev *Evaluator) wanted(it *Item, p *schema.Predicate) []string {
	return withForms(p.Key, ev.canonicals(ev.Descend(it.Above(max(0, it.Depth-p.Up)), p.Down)))
}

// Descend returns the items that are reached from one by a chain of children.
func (ev *Evaluator) Descend(it *Item, chain []*schema.Node) []*Item {
	items := []*Item{it}
	for _, s := range chain {
		from := items
		items = nil
		for _, parent := range from {
			items = ev.Children(items, parent, s)
		}
	}
	return items
}
