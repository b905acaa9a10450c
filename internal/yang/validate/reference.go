package validate

import (
	"slices"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/xpath"
)

// reference is a leafref that needs its target.
type reference struct {
	*schema.Leafref
	targets *indexSpec // if set, the way to them in place of a scan
}

// needsInstance reports whether a value of t has to refer to something. A
// reference from configuration to state could never be met, so it need not.
func needsInstance(t *schema.Type) bool {
	return (t.Base == schema.TypeInstanceID && t.RequireInstance) ||
		(t.Base == schema.TypeLeafref && t.Leafref.RequireInstance && t.Leafref.Target.Config)
}

// references makes the rule that a leaf's leafrefs and instance identifiers lead somewhere.
func (c *compiler) references(s *schema.Node) {
	members := xpath.Members(s)
	if !slices.ContainsFunc(members, needsInstance) {
		return
	}
	refs := make([]reference, len(members))
	for i, t := range members {
		if t.Base == schema.TypeLeafref && needsInstance(t) {
			refs[i] = c.reference(s, t.Leafref)
		}
	}
	// An entry whose key differs from the leaf that repeats it has two names, which no device can settle.
	r := &rule{subject: s, isStructural: s.KeySource != nil, judge: func(sc *scene, it *xpath.Item) *fault.Error {
		// Where a member lacks its instance, those after it are tried on the same text (RFC 7950, section 9.12.4).
		isPastOwn := false
		for i, t := range members {
			if len(members) > 1 && !t.Admits(it.Value) && (!isPastOwn || !s.ReadsAs(t, it.Value)) {
				continue
			}
			isPastOwn = true
			if !needsInstance(t) || sc.resolves(it, refs[i]) {
				return nil
			}
		}
		return dangling(it, refs)
	}}
	c.add(r, func(v *xpath.Survey) {
		for _, ref := range refs {
			if ref.Leafref != nil {
				v.Reference(ref.Leafref)
			}
		}
	})
	if slices.ContainsFunc(members, func(t *schema.Type) bool { return t.Base == schema.TypeInstanceID && t.RequireInstance }) {
		c.identifiers = append(c.identifiers, r)
	}
}

func (c *compiler) reference(s *schema.Node, ref *schema.Leafref) reference {
	plain := !slices.ContainsFunc(ref.Steps, func(s schema.Step) bool { return len(s.Predicates) > 0 })
	if !plain || xpath.CanBeImplied(ref.Target) || (xpath.Direct(ref) && ref.Target.Kind != schema.LeafList) {
		return reference{Leafref: ref}
	}
	return reference{ref, c.ruleWatch.index(ref.Target, xpath.Summit(xpath.Depth(s), ref))}
}

func (sc *scene) resolves(it *xpath.Item, ref reference) bool {
	switch {
	case ref.Leafref == nil:
		return len(sc.Identified(it)) > 0
	case ref.targets != nil && sc.index != nil:
		_, n := sc.index.find(ref.targets, it, it.Value.String())
		return n > 0
	case it.Schema.KeySource == ref.Target && it.Parent.Node.Child(ref.Target.Parent).Leaf(ref.Target).Value == it.Value:
		return true // every OpenConfig entry has one of these
	}
	return len(sc.Targets(it, ref.Leafref)) > 0
}

func dangling(it *xpath.Item, refs []reference) *fault.Error {
	problem := "names a node that does not exist"
	if i := slices.IndexFunc(refs, func(r reference) bool { return r.Leafref != nil }); i >= 0 && it.Value.Kind != schema.InstanceID {
		problem = "is a leafref to " + refs[i].Target.String() + ", and none has that value"
	}
	return broken(it, "data-missing", "instance-required", "%s %s", shown(it.Schema, it.Value), problem).
		WithFix("configure what it refers to, or change or delete the reference")
}
