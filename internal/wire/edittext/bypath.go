package edittext

import "strings"

// byPath has values by the text of a path, and finds those under another at no cost for the rest.
type byPath[T any] struct {
	values map[string]T
	// under has, for each beginning of a path, the paths that have been put.
	under map[string][]string
}

func (b *byPath[T]) put(path string, v T) {
	if b.values == nil {
		b.values = map[string]T{}
		b.under = map[string][]string{}
	}
	if _, has := b.values[path]; !has {
		for i := range len(path) + 1 {
			if i == len(path) || path[i] == '/' || path[i] == '[' {
				b.under[path[:i]] = append(b.under[path[:i]], path)
			}
		}
	}
	b.values[path] = v
}

// removeUnder removes the values at and under a path.
func (b *byPath[T]) removeUnder(path string) {
	path = strings.TrimSuffix(path, "/")
	for _, below := range b.under[path] {
		delete(b.values, below)
	}
	delete(b.under, path)
}
