package simulation

import (
	"maps"
	"slices"
	"strings"
)

// data is a configuration as flat values. The zero value is empty, and clone
// makes one that can be edited.
type data struct {
	values map[string]string // by path
	order  []string          // the paths of the ACL's rules
}

func (d data) clone() data {
	values := maps.Clone(d.values)
	if values == nil {
		values = map[string]string{}
	}
	return data{values, slices.Clone(d.order)}
}

func (d data) has(path string) bool { return d.values[path] != "" }

func (d data) sameValues(other data) bool { return maps.Equal(d.values, other.values) }

// sameLeaves leaves entries, presence containers and order aside.
func (d data) sameLeaves(other data) bool {
	return !slices.ContainsFunc(nodes, func(n *node) bool { return !n.isHolder() && d.values[n.path] != other.values[n.path] })
}

func (d data) equal(other data) bool {
	return d.sameValues(other) && slices.Equal(d.order, other.order)
}

// hasBeneath reports whether there is anything inside the holder at path.
func (d data) hasBeneath(path string) bool {
	for p := range d.values {
		if p != path && under(p, path) {
			return true
		}
	}
	return false
}

// put writes a node as YANG does: its holders come, and its rival goes.
func (d *data) put(path, value string) {
	n := nodeAt[path]
	if n.holder != "" {
		d.put(n.holder, present)
	}
	if n.isRule() && !d.has(path) {
		d.order = append(d.order, path)
	}
	delete(d.values, rivalOf(path))
	d.values[path] = value
}

// remove removes all that is at or under path.
func (d *data) remove(path string) {
	maps.DeleteFunc(d.values, func(p, _ string) bool { return under(p, path) })
	d.order = slices.DeleteFunc(d.order, func(p string) bool { return under(p, path) })
}

// with returns d after some edits.
func (d data) with(edits ...edit) data {
	if len(edits) == 0 {
		return d
	}
	d = d.clone()
	for _, e := range edits {
		switch e.op {
		case mergeOp:
			d.put(e.path, e.value)
		case deleteOp:
			d.remove(e.path)
		case firstOp:
			d.put(e.path, present)
			others := slices.DeleteFunc(d.order, func(p string) bool { return p == e.path })
			d.order = slices.Insert(others, 0, e.path)
		case replaceOp:
			d.replace(e)
		}
	}
	return d
}

func (d *data) replace(e edit) {
	if nodeAt[e.path] == nil {
		d.remove(e.path)
	} else {
		// An entry stays, and keeps its place.
		maps.DeleteFunc(d.values, func(p, _ string) bool { return p != e.path && under(p, e.path) })
		d.put(e.path, present)
	}
	for _, inner := range e.content {
		d.put(inner.path, inner.value)
	}
}

// overlaid returns d under the values of upper.
func (d data) overlaid(upper data) data {
	if len(upper.values) == 0 {
		return d
	}
	return d.with(upper.merges()...)
}

// merges returns the edits that build d, with the rules in their order.
func (d data) merges() []edit {
	var edits []edit
	for _, rule := range d.order {
		edits = append(edits, edit{path: rule, value: present})
	}
	for _, n := range nodes {
		if d.has(n.path) && !n.isRule() {
			edits = append(edits, edit{path: n.path, value: d.values[n.path]})
		}
	}
	return edits
}

// replacement returns the edit that makes any datastore equal to d.
func (d data) replacement() edit { return edit{op: replaceOp, path: rootPath, content: d.merges()} }

// ordersAs reports whether the rules that d and other both have are in the same order.
func (d data) ordersAs(other data) bool {
	shared := func(a, b data) []string {
		return slices.DeleteFunc(slices.Clone(a.order), func(p string) bool { return !b.has(p) })
	}
	return slices.Equal(shared(d, other), shared(other, d))
}

// addsRuleTo reports whether d has a rule that before lacks, among others.
func (d data) addsRuleTo(before data) bool {
	return len(d.order) > 1 && slices.ContainsFunc(d.order, func(rule string) bool { return !before.has(rule) })
}

func (d data) String() string {
	var words []string
	for _, e := range d.merges() {
		if nodeAt[e.path].isRule() || !d.hasBeneath(e.path) {
			words = append(words, e.String())
		}
	}
	return "{" + strings.Join(words, " ") + "}"
}
