package tree

import "hash/maphash"

// treap holds a list's entries. Priorities are hashes of the keys, so equal
// key sets have equal shapes whatever their history, and lists can be
// compared by walking them in step.
type treap struct {
	left, right *treap
	entry       *Node
	key         Key
	rank        uint64 // the place in a user-ordered list
	editor      Editor
	priority    uint32
	size        uint32
}

// The seed is random so that no client can choose keys that unbalance a list.
var seed = maphash.MakeSeed()

func (t *treap) count() uint32 {
	if t == nil {
		return 0
	}
	return t.size
}

func (t *treap) above(other *treap) bool {
	return t.priority > other.priority || (t.priority == other.priority && t.key > other.key)
}

func (t *treap) find(key Key) *treap {
	for t != nil {
		switch c := key.Compare(t.key); {
		case c < 0:
			t = t.left
		case c > 0:
			t = t.right
		default:
			return t
		}
	}
	return nil
}

func (t *treap) walk(yield func(*treap) bool) bool {
	return t == nil || (t.left.walk(yield) && yield(t) && t.right.walk(yield))
}

func (e Editor) ownTreap(t *treap) *treap {
	if t.editor == e {
		return t
	}
	c := *t
	c.editor = e
	return &c
}

// insert adds fresh, whose key t lacks.
func (e Editor) insert(t, fresh *treap) *treap {
	if t == nil || fresh.above(t) {
		fresh.size = t.count() + 1
		fresh.left, fresh.right = e.split(t, fresh.key)
		return fresh
	}
	t = e.ownTreap(t)
	t.size++
	if fresh.key.Compare(t.key) < 0 {
		t.left = e.insert(t.left, fresh)
	} else {
		t.right = e.insert(t.right, fresh)
	}
	return t
}

// split parts t at a key that it lacks.
func (e Editor) split(t *treap, key Key) (below, beyond *treap) {
	if t == nil {
		return nil, nil
	}
	if t.key.Compare(key) < 0 {
		below, beyond = e.split(t.right, key)
		return e.rebuild(t, t.left, below), beyond
	}
	below, beyond = e.split(t.left, key)
	return below, e.rebuild(t, beyond, t.right)
}

// rebuild returns t's top node over other subtrees.
func (e Editor) rebuild(t, left, right *treap) *treap {
	size := left.count() + right.count() + 1
	if t.left != left || t.right != right || t.size != size {
		t = e.ownTreap(t)
		t.left = left
		t.right = right
		t.size = size
	}
	return t
}

// part takes t apart at top's key, which t has on top or lacks.
func (e Editor) part(t, top *treap) (below, hit, beyond *treap) {
	if t != nil && t.priority == top.priority && t.key == top.key {
		return t.left, t, t.right
	}
	below, beyond = e.split(t, top.key)
	return below, nil, beyond
}

// assemble undoes part: it returns a treap like fresh, or one without its key if
// it has no entry. It allocates only if neither of two others will do, nor last, which was in its place.
func (e Editor) assemble(fresh, last, a, b *treap) *treap {
	switch {
	case fresh.entry == nil:
		return e.join(fresh.left, fresh.right)
	case fresh.twin(a):
		return a
	case fresh.twin(b):
		return b
	case last != nil && last.entry == fresh.entry && last.rank == fresh.rank:
		return e.rebuild(last, fresh.left, fresh.right)
	}
	t := *fresh
	t.editor = e
	t.size = t.left.count() + t.right.count() + 1
	return &t
}

func (t *treap) twin(other *treap) bool {
	return other != nil && t.entry == other.entry && t.rank == other.rank && t.left == other.left && t.right == other.right
}

// change gives key, which t has, another entry and rank, or removes it for a nil entry.
func (e Editor) change(t *treap, key Key, entry *Node, rank uint64) *treap {
	c := key.Compare(t.key)
	if c == 0 && entry == nil {
		return e.join(t.left, t.right)
	}
	t = e.ownTreap(t)
	switch {
	case c < 0:
		t.left = e.change(t.left, key, entry, rank)
	case c > 0:
		t.right = e.change(t.right, key, entry, rank)
	default:
		t.entry = entry
		t.rank = rank
	}
	if entry == nil {
		t.size--
	}
	return t
}

func (e Editor) join(left, right *treap) *treap {
	switch {
	case left == nil:
		return right
	case right == nil:
		return left
	case left.above(right):
		left = e.ownTreap(left)
		left.size += right.size
		left.right = e.join(left.right, right)
		return left
	default:
		right = e.ownTreap(right)
		right.size += left.size
		right.left = e.join(left, right.left)
		return right
	}
}

func (e Editor) newTreap(key Key, entry *Node, rank uint64) *treap {
	return &treap{key: key, entry: entry, rank: rank, editor: e, priority: uint32(maphash.String(seed, string(key)))}
}
