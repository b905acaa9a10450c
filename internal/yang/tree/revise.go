package tree

import (
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
)

// Revise returns list, a list of s or nil, after a change to its entry for each
// entry that the lists was and now do not share. revise gets nil for an entry
// that list lacks, and returns nil to remove one. New entries go last, in the order of now.
//
// The three lists are walked in step, so this costs less than a SetEntry for
// each, and the result shares with now whatever it has in common with it.
func (e Editor) Revise(s *schema.Node, list, was, now *Node, revise func(c NodeChange, entry *Node) *Node) *Node {
	if list == nil {
		list = e.NewList(s)
	}
	if s.UserOrdered {
		for _, c := range slices.Collect(ChangedInOrder(was, now)) {
			list = e.SetEntry(list, c.Key, revise(c, list.Entry(c.Key)))
		}
		return list.pruned()
	}
	r := reviser{e: e, revise: revise}
	if list == was {
		r.e = NewEditor() // so that nothing changes in place under the walk
	}
	entries := r.entries(list.entries, cursor{treap: was.top()}, cursor{treap: now.top()})
	switch {
	case !r.changed:
	case entries == now.top() && now != nil && now.schema == s:
		return now
	default:
		list = e.own(list)
		list.entries = entries
	}
	return list.pruned()
}

type reviser struct {
	e       Editor
	revise  func(NodeChange, *Node) *Node
	changed bool
}

// entries revises t, which has the entries in one range of keys.
func (r *reviser) entries(t *treap, was, now cursor) *treap {
	if was.treap == now.treap {
		return t
	}
	top := higher(higher(t, was.treap), now.treap)
	wasBelow, wasHit, wasBeyond := was.split(top)
	nowBelow, nowHit, nowBeyond := now.split(top)
	left, last, right := r.e.part(t, top)
	fresh := treap{key: top.key, priority: top.priority, entry: last.node(), left: r.entries(left, wasBelow, nowBelow)}
	if from, to := wasHit.node(), nowHit.node(); from != to {
		fresh.entry = r.revise(NodeChange{firstOf(from, to).schema, top.key, from, to}, fresh.entry)
		r.changed = r.changed || fresh.entry != last.node()
	}
	fresh.right = r.entries(right, wasBeyond, nowBeyond)
	return r.e.assemble(&fresh, last, nowHit, nil)
}
