package simulation

import (
	"slices"
	"strings"
)

// shrink returns a history that still fails, and from which no one step, edit or option can go.
func shrink(h history, fails func(history) bool) history {
	for shrunk := true; shrunk; {
		shrunk = false
		for i := len(h) - 1; i >= 0; i-- {
			if shorter := slices.Delete(slices.Clone(h), i, i+1); fails(shorter) {
				h = shorter
				shrunk = true
				continue
			}
			for next := simplify(h, i, fails); next != nil; next = simplify(h, i, fails) {
				h = next
				shrunk = true
			}
		}
	}
	return h
}

// simplify returns a history that fails with less in its i-th step, or nil.
func simplify(h history, i int, fails func(history) bool) history {
	for _, simpler := range h[i].simplifications() {
		next := slices.Clone(h)
		next[i] = simpler
		if fails(next) {
			return next
		}
	}
	return nil
}

// essentialOptions are those without which a step means nothing.
var essentialOptions = []string{"id", "of", "from", "to", "store", "path", "by"}

// simplifications returns s less one option, one edit, or one part of a replace.
func (s step) simplifications() []step {
	var all []step
	for _, option := range s.options {
		name, _, _ := strings.Cut(option, "=")
		needsSession := name == "session" && (s.text("store") != "" || s.verb == "end-session")
		if !slices.Contains(essentialOptions, name) && !needsSession {
			all = append(all, s.without(name))
		}
	}
	with := func(group int, edits []edit) {
		next := s
		next.groups = slices.Clone(s.groups)
		next.groups[group] = edits
		all = append(all, next)
	}
	for g, edits := range s.groups {
		for i, e := range edits {
			if s.verb == "target" || len(edits) > 1 || (s.verb == "set" && len(s.edits(1-g)) > 0) {
				with(g, slices.Delete(slices.Clone(edits), i, i+1))
			}
			for j := range e.content {
				simpler := slices.Clone(edits)
				simpler[i].content = slices.Delete(slices.Clone(e.content), j, j+1)
				with(g, simpler)
			}
		}
	}
	return all
}
