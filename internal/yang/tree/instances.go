package tree

import "slices"

// Instances returns the pattern p, made to match each entry in turn if it ends
// at a whole list that has keys.
func (p Path) Instances() Path {
	if len(p) == 0 || p.Last().Keyed || len(p.Last().Schema.Keys) == 0 {
		return p
	}
	return p.Entry(NewKey(slices.Repeat([]string{AnyKey}, len(p.Last().Schema.Keys))...))
}
