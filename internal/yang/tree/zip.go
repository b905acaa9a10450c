package tree

// Lists are walked in step. Among the treaps' top nodes within a range of
// keys, the highest has a key that every treap either has on top or lacks; it
// splits the range in two. A treap that lacked it reaches beyond both halves,
// and is trimmed to each before use.

// span is an open range of keys; a nil bound is no bound.
type span struct{ low, high *treap }

// trim returns the topmost node of t within the span.
func (s span) trim(t *treap) *treap {
	for t != nil {
		switch {
		case s.low != nil && t.key.Compare(s.low.key) <= 0:
			t = t.right
		case s.high != nil && t.key.Compare(s.high.key) >= 0:
			t = t.left
		default:
			return t
		}
	}
	return nil
}

// cursor is a treap, and the bounds that its keys may overstep.
type cursor struct {
	*treap
	span
}

// split parts c at top's key: what is below, the node with that key, and what is beyond.
func (c cursor) split(top *treap) (below cursor, hit *treap, beyond cursor) {
	switch {
	case c.treap == nil:
		return cursor{}, nil, cursor{}
	case c.treap == top || (c.priority == top.priority && c.key == top.key):
		below = cursor{c.left, span{low: c.low}}
		hit = c.treap
		beyond = cursor{c.right, span{high: c.high}}
	default:
		below = cursor{c.treap, span{c.low, top}}
		beyond = cursor{c.treap, span{top, c.high}}
	}
	below.treap = below.trim(below.treap)
	beyond.treap = beyond.trim(beyond.treap)
	return below, hit, beyond
}

func higher(a, b *treap) *treap {
	if a == nil || (b != nil && a != b && b.above(a)) {
		return b
	}
	return a
}

func (t *treap) node() *Node {
	if t == nil {
		return nil
	}
	return t.entry
}

// zipPair visits, in order, the keys outside the subtrees that a and b share,
// until visit returns false.
func zipPair(a, b *treap, visit func(key Key, a, b *treap) bool) bool {
	return zipCursors(cursor{treap: a}, cursor{treap: b}, visit)
}

func zipCursors(a, b cursor, visit func(key Key, a, b *treap) bool) bool {
	if a.treap == b.treap {
		return true
	}
	top := higher(a.treap, b.treap)
	aBelow, aHit, aBeyond := a.split(top)
	bBelow, bHit, bBeyond := b.split(top)
	return zipCursors(aBelow, bBelow, visit) && visit(top.key, aHit, bHit) && zipCursors(aBeyond, bBeyond, visit)
}
