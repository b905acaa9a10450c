package patch

import (
	"slices"
	"sort"
	"strconv"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Edit is one edit of a patch that is being written. If it HasValue, that is
// Value where Path leads to a value, and otherwise Node. An edit of a leaf-list
// always has the one value that it is about as its Value.
type Edit struct {
	Header
	Path  tree.Path
	Value schema.Value
	Node  *tree.Node
}

// FromDiff returns the edits of diff, which is tree.Diff(before, after), as a
// patch of the whole datastore. Leaf-lists change value by value, and a new
// order takes the fewest moves.
func FromDiff(before *tree.Node, diff []tree.Edit) []Edit {
	w := writer{after: tree.Patch(before, withoutReorders(diff)...)}
	for _, ed := range diff {
		switch {
		case ed.Op == tree.Reorder:
			w.reorder(ed)
		case ed.Path.AtValue() && ed.Path.Last().Schema.Kind == schema.LeafList:
			w.leafList(ed.Path, before.LeafAt(ed.Path).Items(), ed.Value.Items())
		case ed.Op == tree.Remove:
			w.delete(Resource{Path: ed.Path})
		default:
			operation := "create"
			if before.Contains(ed.Path) {
				operation = "replace"
			}
			w.writes = append(w.writes, Edit{header(operation, Resource{Path: ed.Path}), ed.Path, ed.Value, ed.Node})
		}
	}
	// Deletes go first: writing one case of a choice would take another's nodes from under them.
	edits := slices.Concat(w.deletes, w.writes)
	for i := range edits {
		edits[i].ID = "edit" + strconv.Itoa(i+1)
	}
	return edits
}

// withoutReorders returns nothing if the diff has no Reorder, since then nobody looks at the result.
func withoutReorders(diff []tree.Edit) []tree.Edit {
	isReorder := func(ed tree.Edit) bool { return ed.Op == tree.Reorder }
	if !slices.ContainsFunc(diff, isReorder) {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(diff), isReorder)
}

type writer struct {
	after           *tree.Node // as it is before any list is reordered
	deletes, writes []Edit
}

func header(operation string, target Resource) Header {
	return Header{Operation: operation, Target: target.String()}
}

func editOf(operation string, r Resource) Edit {
	return Edit{Header: header(operation, r), Path: r.Path, Value: schema.Pack(r.Item.Items())}
}

func (w *writer) delete(r Resource) {
	w.deletes = append(w.deletes, editOf("delete", r))
}

func (w *writer) reorder(ed tree.Edit) {
	moves(w, w.after.At(ed.Path).Keys(), ed.Order, func(key tree.Key) Resource { return Resource{Path: ed.Path.Entry(key)} })
}

func (w *writer) leafList(p tree.Path, old, items []schema.Value) {
	had := positions(old)
	has := positions(items)
	var order []schema.Value
	for _, v := range old {
		if _, stays := has[v]; stays {
			order = append(order, v)
		} else {
			w.delete(Resource{p, v})
		}
	}
	for _, v := range items {
		if _, stayed := had[v]; !stayed {
			order = append(order, v)
			w.writes = append(w.writes, editOf("create", Resource{p, v}))
		}
	}
	if p.Last().Schema.UserOrdered {
		moves(w, order, items, func(v schema.Value) Resource { return Resource{p, v} })
	}
}

// moves adds the moves that put have in the order of want.
func moves[T comparable](w *writer, have, want []T, resource func(T) Resource) {
	place := positions(have)
	places := make([]int, len(want))
	for i, v := range want {
		places[i] = place[v]
	}
	for i, stays := range longestRise(places) {
		if stays {
			continue
		}
		ed := editOf("move", resource(want[i]))
		if ed.Where = "first"; i > 0 {
			ed.Where = "after"
			ed.Point = resource(want[i-1]).String()
		}
		w.writes = append(w.writes, ed)
	}
}

func positions[T comparable](all []T) map[T]int {
	at := make(map[T]int, len(all))
	for i, v := range all {
		at[v] = i
	}
	return at
}

// longestRise marks a longest increasing subsequence of numbers.
func longestRise(numbers []int) []bool {
	ends := []int{-1} // ends[n] is where the best rise of length n ends
	previous := make([]int, len(numbers))
	for i, number := range numbers {
		n := sort.Search(len(ends)-1, func(n int) bool { return numbers[ends[n+1]] >= number })
		if previous[i] = ends[n]; n+1 == len(ends) {
			ends = append(ends, i)
		}
		ends[n+1] = i
	}
	marks := make([]bool, len(numbers))
	for i := ends[len(ends)-1]; i >= 0; i = previous[i] {
		marks[i] = true
	}
	return marks
}
