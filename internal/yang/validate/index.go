package validate

import (
	"iter"
	"strings"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/xpath"
)

// indexSpec says that the items of a leaf can be found by their value, beneath
// any one of their ancestors at the depth scope.
type indexSpec struct {
	id    int
	scope int
	chain []*schema.Node // from that ancestor down to the leaf
}

// index finds leaves by value, in the tree that it was last brought to.
type index struct {
	specs  *shadow[[]*indexSpec]
	data   *tree.Node
	tables []map[indexKey]placeSet // by indexSpec.id
}

type indexKey struct {
	scope place
	text  string
}

// place is the keys on part of a path. The schema supplies the rest.
type place string

const keyEnd = tree.AnyKey // no key of data has it

// placeOf returns the keys from beneath the given depth down to an item.
func placeOf(it *xpath.Item, beneath int) place {
	var p place
	for ; it.Depth > beneath; it = it.Parent {
		if it.Schema.Kind == schema.List {
			p = place(it.Key) + keyEnd + p
		}
	}
	return p
}

// follow returns the item of the data that a place and a chain of containers and lists lead to.
func (p place) follow(from *xpath.Item, chain []*schema.Node) *xpath.Item {
	rest := string(p)
	for _, s := range chain {
		var key string
		n := from.Node.Child(s)
		if s.Kind == schema.List {
			key, rest, _ = strings.Cut(rest, keyEnd)
			n = n.Entry(tree.Key(key))
		}
		from = from.Branch(s, tree.Key(key), n)
	}
	return from
}

// placeSet is a set that is never empty, and needs no map for the usual one member.
type placeSet struct {
	first  place
	others map[place]struct{}
}

// follow brings the index to the tree at root.
func (x *index) follow(root *xpath.Item) {
	x.specs.changes(root, x.data, x.note)
	x.data = root.Node
}

func (x *index) note(sh *shadow[[]*indexSpec], it *xpath.Item, ev event) {
	if ev == shuffled {
		return
	}
	for _, spec := range sh.data {
		key := indexKey{placeOf(it.Above(spec.scope), 0), it.Value.String()}
		if ev == came {
			x.add(spec, key, placeOf(it, spec.scope))
		} else {
			x.remove(spec, key, placeOf(it, spec.scope))
		}
	}
	sh.below(it, everywhere, func(sh *shadow[[]*indexSpec], it *xpath.Item) { x.note(sh, it, ev) })
}

func (x *index) add(spec *indexSpec, key indexKey, p place) {
	if x.tables[spec.id] == nil {
		x.tables[spec.id] = map[indexKey]placeSet{}
	}
	set, ok := x.tables[spec.id][key]
	switch {
	case !ok || set.first == p:
		set.first = p
	case set.others == nil:
		set.others = map[place]struct{}{p: {}}
	default:
		set.others[p] = struct{}{}
	}
	x.tables[spec.id][key] = set
}

func (x *index) remove(spec *indexSpec, key indexKey, p place) {
	table := x.tables[spec.id]
	set, ok := table[key]
	if !ok || set.first != p {
		delete(set.others, p)
		return
	}
	for other := range set.others {
		delete(set.others, other)
		table[key] = placeSet{other, set.others}
		return
	}
	delete(table, key)
}

// find returns the places of the leaves with a text, within the scope that an item lies in, and their number.
func (x *index) find(spec *indexSpec, near *xpath.Item, text string) (iter.Seq[place], int) {
	set, ok := x.tables[spec.id][indexKey{placeOf(near.Above(spec.scope), 0), text}]
	if !ok {
		return func(func(place) bool) {}, 0
	}
	return func(yield func(place) bool) {
		if !yield(set.first) {
			return
		}
		for p := range set.others {
			if !yield(p) {
				return
			}
		}
	}, 1 + len(set.others)
}
