package subscribe

import (
	"github.com/opstate/opstate/internal/yang/tree"
)

// No input is known to make a hub panic, so tests plant the bugs. Each function
// damages the hub of one target, for the subscribers to one origin or for all.

// DamageRequests has the encoding of their steps panic.
func (s *Service) DamageRequests(target, origin string) {
	s.eachPart(target, origin, func(_ *hub, p *part) { p.trie.damage() })
}

// DamageView has the search for who is concerned by a change panic.
func (s *Service) DamageView(target, origin string) {
	s.eachPart(target, origin, func(h *hub, p *part) { h.views[p.spec].index.damage() })
}

// DamageHub has the next revision panic in what the hub does for everyone.
func (s *Service) DamageHub(target, origin string) {
	s.eachPart(target, origin, func(h *hub, _ *part) { h.touched = append(h.touched, nil) })
}

func (s *Service) eachPart(target, origin string, visit func(*hub, *part)) {
	t, err := s.config.Fleet.Lookup(target)
	if err != nil {
		panic(err)
	}
	h := s.acquireHub(t)
	defer s.releaseHub(h)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.advance()
	for _, g := range h.groups {
		for _, p := range g.selection.parts {
			if p.origin == origin {
				visit(h, p)
			}
		}
	}
}

// damage gives each list a wildcard that leads to no branch.
func (t *trie[T]) damage() {
	if len(t.exact) > 0 {
		t.wild = append(t.wild, tree.AnyKey)
	}
	for _, child := range t.children {
		child.damage()
	}
}
