package gnmiwire

import (
	"cmp"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A searcher walks the schema once and follows every reading of a path's
// wildcards at the same time, so that many of them cost no backtracking.
type searcher struct {
	origin string
	elems  []*gnmi.PathElem
	trail  tree.Path // to the node being visited, without keys
	found  []tree.Path
	badKey *fault.Error
}

// A reading is one way in which the elements before next match the trail.
type reading struct {
	next int
	keys []keyAt
}

type keyAt struct {
	level int
	key   tree.Key
}

func search(root *schema.Node, full *gnmi.Path) ([]tree.Path, *fault.Error) {
	s := searcher{origin: full.GetOrigin()}
	s.elems = slices.CompactFunc(slices.Clone(full.GetElem()), func(a, b *gnmi.PathElem) bool {
		return a.GetName() == anyLevels && b.GetName() == anyLevels
	})
	s.visit(root, s.add(nil, reading{}))
	if len(s.found) == 0 {
		return nil, cmp.Or(s.badKey, fault.New(fault.UnknownPath, "nothing in the model matches"))
	}
	return s.found, nil
}

// add adds r, and the reading in which its next element stands for no level at all.
func (s *searcher) add(all []reading, r reading) []reading {
	if slices.ContainsFunc(all, func(had reading) bool { return had.next == r.next && slices.Equal(had.keys, r.keys) }) {
		return all
	}
	all = append(all, r)
	if r.next < len(s.elems) && s.elems[r.next].GetName() == anyLevels {
		return s.add(all, reading{r.next + 1, r.keys})
	}
	return all
}

func (s *searcher) visit(n *schema.Node, readings []reading) {
	readings = s.harvest(readings)
	if len(readings) == 0 {
		return
	}
	var below []reading
	for _, c := range n.Children {
		below = below[:0]
		for _, r := range readings {
			if next, ok := s.advance(r, c); ok {
				below = s.add(below, next)
			}
		}
		s.trail = append(s.trail, tree.Step{Schema: c})
		s.visit(c, below)
		s.trail = s.trail.Parent()
	}
}

// harvest records the readings that are complete, and returns those that can still add to them.
func (s *searcher) harvest(readings []reading) []reading {
	first := len(s.found)
	for _, r := range readings {
		if r.next == len(s.elems) {
			s.found = append(s.found, s.path(r))
		}
	}
	if len(s.found) == first {
		return readings
	}
	return slices.DeleteFunc(readings, func(r reading) bool {
		p := s.path(r)
		return slices.ContainsFunc(s.found[first:], func(match tree.Path) bool { return match.Covers(p) })
	})
}

func (s *searcher) path(r reading) tree.Path {
	p := slices.Clone(s.trail)
	for _, k := range r.keys {
		p[k.level].Key = k.key
		p[k.level].Keyed = true
	}
	return p
}

// advance returns what becomes of r on the way down to c.
func (s *searcher) advance(r reading, c *schema.Node) (reading, bool) {
	elem := s.elems[r.next]
	switch name := elem.GetName(); {
	case name == anyLevels:
		return r, true
	case name == anyOne:
		return reading{r.next + 1, r.keys}, true
	case len(name) < len(c.Name) || name[len(name)-len(c.Name):] != c.Name || child(c.Parent, s.origin, name) != c:
		return r, false
	}
	step, err := stepTo(c, elem.GetKey())
	if step.Keyed {
		r.keys = append(slices.Clip(r.keys), keyAt{len(s.trail), step.Key})
	}
	s.badKey = cmp.Or(s.badKey, err)
	return reading{r.next + 1, r.keys}, err == nil
}
