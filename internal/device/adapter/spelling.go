package adapter

import (
	"net/netip"
	"slices"
	"sync"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// spellings are the keys that a device writes otherwise than in canonical form, such as 2001:DB8::1.
// It may compare them as text, so its entries are addressed as it spells them.
type spellings struct {
	mu sync.Mutex
	// entries has each such entry under its canonical key, with the device's spelling in its key leaves.
	entries *tree.Node
	twins   twins
}

func (s *spellings) snapshot() *tree.Node {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.entries
}

// note takes in how the device has spelt the key of the entry at p.
func (s *spellings) note(p tree.Path, written tree.Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	list := p.Last().Schema
	known := s.entries.At(p)
	if written == spelling(known, p.Last().Key) {
		return
	}
	e := tree.NewEditor()
	s.entries = e.Update(s.entries, p, func(entry *tree.Node) *tree.Node {
		if entry == nil {
			entry = e.New(list)
		}
		for key, leaf := range e.NewEntry(list, written).Leaves() {
			entry = e.SetLeaf(entry, key, leaf)
		}
		return entry
	})
}

// eachSpelt visits the entries on the way to p whose keys have a form, until visit returns false. The device has written p as some elements.
func eachSpelt(p tree.Path, elems []*gnmi.PathElem, visit func(entry tree.Path, written tree.Key) bool) bool {
	for i, step := range p {
		if !step.Keyed || !slices.ContainsFunc(step.Schema.Keys, hasForm) {
			continue
		}
		texts := make([]string, len(step.Schema.Keys))
		for k, key := range step.Schema.Keys {
			texts[k] = step.Key.Text(k)
			if written, isGiven := elems[i].GetKey()[key.Name]; isGiven && hasForm(key) {
				texts[k] = written
			}
		}
		if !visit(p[:i+1], tree.NewKey(texts...)) {
			return false
		}
	}
	return true
}

// unseenEntry returns the first entry on the way to p that neither tree has, and that a device may have under another spelling, or nil.
func unseenEntry(p tree.Path, answered, held *tree.Node) tree.Path {
	for i, step := range p {
		for k := 0; step.Keyed && k < len(step.Schema.Keys); k++ {
			address, _ := netip.ParseAddr(step.Key.Text(k))
			if hasForm(step.Schema.Keys[k]) && !address.Is4() && !answered.Contains(p[:i+1]) && !held.Contains(p[:i+1]) {
				return p[:i+1]
			}
		}
	}
	return nil
}

func hasForm(key *schema.Node) bool { return key.Type.HasForm() }

// forget drops what is at a pattern.
func (s *spellings) forget(pattern tree.Path) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range matches(s.entries, pattern) {
		if isAtKey(p) {
			p = p.Parent()
		}
		if !p.AtValue() {
			s.entries = tree.NewEditor().Remove(s.entries, p)
		}
	}
}

func spelling(entry *tree.Node, canonical tree.Key) tree.Key {
	if entry == nil {
		return canonical
	}
	written, _ := tree.KeyOf(entry)
	return written
}

// path returns p as the device spells it.
func (s *spellings) path(p tree.Path) tree.Path {
	entries := s.snapshot()
	if entries == nil {
		return p
	}
	spelt := slices.Clone(p)
	for i, step := range p {
		if step.Keyed {
			spelt[i].Key = spelling(entries.At(p[:i+1]), step.Key)
		}
	}
	return spelt
}

// edits returns some edits as the device spells them: their paths, and the leaves that repeat the last key of those.
func (s *spellings) edits(edits []tree.Edit) []tree.Edit {
	entries := s.snapshot()
	if entries == nil {
		return edits
	}
	edits = slices.Clone(edits)
	for i, ed := range edits {
		edits[i].Path = s.path(ed.Path)
		entry := ed.Path
		for len(entry) > 0 && !entry.Last().Keyed {
			entry = entry.Parent()
		}
		if ed.Writes() {
			edits[i] = withReferencesTo(entries, edits[i])
		}
		if len(entry) > 0 && ed.Writes() {
			edits[i] = withKeysOf(entries.At(entry), edits[i])
		}
	}
	return edits
}

// withReferencesTo returns ed with each leaf that refers to the key of one of some entries as that is spelt.
func withReferencesTo(entries *tree.Node, ed tree.Edit) tree.Edit {
	if ed.Path.AtValue() {
		ed.Value = referredSpelling(entries, ed.Path.Last().Schema, ed.Value)
		return ed
	}
	e := tree.NewEditor()
	ed.Node.Walk(ed.Path, func(p tree.Path, leaf tree.Leaf) bool {
		if v := referredSpelling(entries, p.Last().Schema, leaf.Value); v != leaf.Value {
			ed.Node = e.Put(ed.Node, p[len(ed.Path):], v, 0)
		}
		return true
	})
	return ed
}

func referredSpelling(entries *tree.Node, s *schema.Node, v schema.Value) schema.Value {
	if s.Kind != schema.Leaf || s.Identifies || s.Type.Base != schema.TypeLeafref || !hasForm(s) {
		return v
	}
	target := s.Type.Leafref.Target
	spelt := v
	entries.Walk(nil, func(p tree.Path, leaf tree.Leaf) bool {
		if key := p.Last().Schema; (key == target || key.KeySource == target) && key.Canonical(leaf.Value) == v {
			spelt = leaf.Value
		}
		return spelt == v
	})
	return spelt
}

// withKeysOf returns ed with the keys that an entry has, wherever ed writes those or their sources.
func withKeysOf(entry *tree.Node, ed tree.Edit) tree.Edit {
	at := ed.Path.Last().Schema
	e := tree.NewEditor()
	for key, leaf := range entry.Leaves() {
		source := key.KeySource
		switch at {
		case key, source:
			ed.Value = leaf.Value
		case key.Parent:
			ed.Node = e.SetLeaf(ed.Node, key, leaf)
			if source != nil && ed.Node.Child(source.Parent).Has(source) {
				ed.Node = e.SetChild(ed.Node, source.Parent, e.SetLeaf(ed.Node.Child(source.Parent), source, leaf))
			}
		}
	}
	return ed
}
