package schema

import (
	"slices"
	"sync"
)

// IdentityDef is a YANG identity.
type IdentityDef struct {
	Name      string
	Module    *Module
	Qualified string // "module:name", as in a Value
	Bases     []*IdentityDef

	derived  []*IdentityDef // directly
	disabled bool           // by an if-feature
}

// DerivedFrom reports whether base is among the identity's ancestors.
func (id *IdentityDef) DerivedFrom(base *IdentityDef) bool {
	return slices.ContainsFunc(id.Bases, func(b *IdentityDef) bool { return b == base || b.DerivedFrom(base) })
}

// Identity returns the identity called "module:name", or nil.
func (s *Schema) Identity(qualified string) *IdentityDef { return s.identities[qualified] }

func (c *compiler) defineIdentities() {
	for _, m := range c.schema.Modules {
		for _, def := range c.units[m].statements("identity") {
			_, err := c.identity(def)
			c.failIn(m, err)
		}
	}
}

func (c *compiler) identity(def stmt) (*IdentityDef, error) {
	module := def.scope.file.unit.module
	qualified := module.Name + ":" + def.Argument
	if id := c.schema.identities[qualified]; id != nil {
		return id, nil
	}
	if err := c.enter(def); err != nil {
		return nil, err
	}
	defer c.leave(def)
	bases, err := c.bases(def)
	if err != nil {
		return nil, err
	}
	on, err := c.enabled(def)
	if err != nil {
		return nil, err
	}
	id := &IdentityDef{Name: def.Argument, Module: module, Qualified: qualified, Bases: bases, disabled: !on}
	for _, base := range bases {
		base.derived = append(base.derived, id)
	}
	c.schema.identities[qualified] = id
	return id, nil
}

// bases resolves the base statements of an identity or identityref.
func (c *compiler) bases(s stmt) ([]*IdentityDef, error) {
	var bases []*IdentityDef
	for base := range s.all("base") {
		def, err := base.lookup("identity", base.Argument)
		if err != nil {
			return nil, err
		}
		id, err := c.identity(def)
		if err != nil {
			return nil, err
		}
		bases = append(bases, id)
	}
	return bases, nil
}

// identitySet gives the identities that derive from all of some bases, by bare
// name. Most identityrefs are never written, so it is built on first use.
type identitySet func() map[string][]*IdentityDef

func newIdentitySet(bases []*IdentityDef) identitySet {
	return sync.OnceValue(func() map[string][]*IdentityDef {
		byName := map[string][]*IdentityDef{}
		var visit func(id *IdentityDef)
		visit = func(id *IdentityDef) {
			lacksBase := slices.ContainsFunc(bases, func(base *IdentityDef) bool { return !id.DerivedFrom(base) })
			if !lacksBase && !id.disabled && !slices.Contains(byName[id.Name], id) {
				byName[id.Name] = append(byName[id.Name], id)
			}
			for _, derived := range id.derived {
				visit(derived)
			}
		}
		visit(bases[0])
		return byName
	})
}

// pick finds the identity that text names in a leaf of the module own.
func (set identitySet) pick(text string, own *Module, resolve func(string) *Module) (Value, flaw) {
	prefix, name := splitName(text)
	candidates := set()[name]
	module := prefix
	if prefix == "" {
		module = own.Name
	}
	if resolve != nil {
		if m := resolve(prefix); m != nil {
			module = m.Name
		}
	}
	for _, id := range candidates {
		if id.Module.Name == module {
			return Value{Kind: Identity, Str: id.Qualified}, sound
		}
	}
	switch {
	case name != text || len(candidates) == 0:
		return Value{}, notMember
	case len(candidates) > 1:
		return Value{}, ambiguous
	}
	return Value{Kind: Identity, Str: candidates[0].Qualified}, sound
}
