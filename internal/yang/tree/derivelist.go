package tree

import (
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
)

// layer parts the ranks of one input's entries from those of the next.
const layer = 1 << 40

// cursors holds one list's treaps for each input, as they were and as they are.
type cursors [maxInputs][2]cursor

// listing is a list that is being derived.
type listing struct {
	schema   *schema.Node
	path     Path
	changed  bool
	nextRank uint64
}

func (d *deriver) list(p Path, s *schema.Node, was, now *Inputs, out *Node) *Node {
	var c cursors
	for i := range d.Inputs {
		c[i][0].treap = was[i].top()
		c[i][1].treap = now[i].top()
	}
	l := listing{schema: s, path: p, nextRank: 1}
	if out != nil {
		l.nextRank = out.nextRank
	}
	entries := d.entries(&l, &c, out.top())
	switch {
	case !l.changed:
		return out
	case entries == nil:
		return nil
	case entries == now[0].top():
		return now[0]
	case entries == now[1].top():
		return now[1]
	}
	return &Node{schema: s, entries: entries, nextRank: l.nextRank}
}

// entries derives the entries in one range of keys, of which out has the last result's.
func (d *deriver) entries(l *listing, c *cursors, out *treap) *treap {
	changed := false
	bounded := false
	top := out
	for i := range d.Inputs {
		was := c[i][0].treap
		now := c[i][1].treap
		changed = changed || was != now
		bounded = bounded || (i < d.within && (was != nil || now != nil))
	}
	if !changed || !bounded {
		return out
	}
	if whole, ok := d.wholeRange(l.schema, c); ok {
		l.changed = l.changed || whole != out
		return whole
	}
	if only := d.onlyKey(c, out); only != nil {
		return d.oneEntry(l, c, only, out)
	}
	for i := range d.Inputs {
		top = higher(higher(top, c[i][0].treap), c[i][1].treap)
	}
	var below, beyond cursors
	var hits [maxInputs][2]*treap
	for i := range d.Inputs {
		below[i][0], hits[i][0], beyond[i][0] = c[i][0].split(top)
		if c[i][1].treap == c[i][0].treap {
			below[i][1] = below[i][0]
			hits[i][1] = hits[i][0]
			beyond[i][1] = beyond[i][0]
		} else {
			below[i][1], hits[i][1], beyond[i][1] = c[i][1].split(top)
		}
	}
	left, last, right := d.e.part(out, top)
	fresh := treap{key: top.key, priority: top.priority, left: d.entries(l, &below, left)}
	fresh.entry, fresh.rank = d.entry(l, top.key, &hits, last)
	fresh.right = d.entries(l, &beyond, right)
	return d.e.assemble(&fresh, last, hits[0][1], hits[1][1])
}

// onlyKey returns a node for the one key that the result can have in a range, or nil if it can have more.
func (d *deriver) onlyKey(c *cursors, out *treap) *treap {
	only := out
	if out != nil && (out.left != nil || out.right != nil) {
		return nil
	}
	for i := range d.within {
		for _, t := range [...]*treap{c[i][0].treap, c[i][1].treap} {
			if t == nil {
				continue
			}
			if t.left != nil || t.right != nil || (only != nil && only.key != t.key) {
				return nil
			}
			only = t
		}
	}
	return only
}

// oneEntry is entries for a range in which only one key matters. Looking that up
// in long lists costs far less than walking them in step.
func (d *deriver) oneEntry(l *listing, c *cursors, only, last *treap) *treap {
	var hits [maxInputs][2]*treap
	var searched, found *treap
	for side := range 2 {
		for i := range d.Inputs {
			switch t := c[i][side].treap; {
			case side == 1 && t == c[i][0].treap:
				hits[i][1] = hits[i][0]
			case t != nil:
				if t != searched {
					searched = t
					found = t.find(only.key)
				}
				hits[i][side] = found
			}
		}
	}
	fresh := treap{key: only.key, priority: only.priority}
	fresh.entry, fresh.rank = d.entry(l, only.key, &hits, last)
	return d.e.assemble(&fresh, last, hits[0][1], hits[1][1])
}

// wholeRange asks Whole about one range of keys, as if that were all of a list.
// Two long lists that differ in a few entries are then as cheap as two short ones.
func (d *deriver) wholeRange(s *schema.Node, c *cursors) (*treap, bool) {
	if d.Whole == nil || s.UserOrdered { // the result's ranks are not those of an input
		return nil, false
	}
	var in Inputs
	for i := range d.Inputs {
		t := c[i][1].treap
		if t == nil {
			continue
		}
		first := 0
		for c[first][1].treap != t {
			first++
		}
		in[i] = &d.ranges[first]
		in[i].schema = s
		in[i].entries = t
		in[i].nextRank = 1
	}
	if firstOf(in[:d.within]...) == nil {
		return nil, true
	}
	whole, ok := d.Whole(s, in)
	if !ok || whole == nil {
		return nil, ok
	}
	// A treap that may reach beyond the range is of no use as it is.
	i := slices.Index(in[:], whole)
	return whole.entries, i >= 0 && c[i][1].span == span{}
}

// entry derives one entry and its rank from the inputs' nodes for its key.
func (d *deriver) entry(l *listing, key Key, hits *[maxInputs][2]*treap, last *treap) (entry *Node, rank uint64) {
	var was, now Inputs
	for i := d.Inputs - 1; i >= 0; i-- {
		was[i] = hits[i][0].node()
		now[i] = hits[i][1].node()
		if now[i] != nil && l.schema.UserOrdered {
			rank = hits[i][1].rank + uint64(i)*layer
		}
	}
	entry = d.node(append(l.path.Parent(), Step{l.schema, key, true}), was, now, last.node())
	if entry != last.node() || (entry != nil && rank != last.rank) {
		l.changed = true
		l.nextRank = max(l.nextRank, rank+1)
	}
	return entry, rank
}
