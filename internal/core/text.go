package core

import "github.com/opstate/opstate/internal/store"

const pieceSize = 128 << 10

// text is a value on its way to the store. A large one is kept in pieces, so
// that it is never copied: not to grow, and not to become part of another.
type text struct {
	pieces [][]byte
	last   []byte
}

func (t text) size() int { return t.pair("").Size() }

func (t text) pair(key string) store.Pair {
	if t.last == nil {
		t.last = []byte{} // no value would be a deletion
	}
	return store.Pair{Key: key, Head: t.pieces, Value: t.last}
}

// spill keeps a piece, and returns the buffer for the next.
func (t *text) spill(full []byte) []byte {
	t.pieces = append(t.pieces, full)
	return make([]byte, 0, pieceSize)
}

// section adds lines under a name, if there are any.
func (t *text) section(name string, lines text) {
	if lines.size() == 0 {
		return
	}
	t.last = append(append(append(t.last, '#'), name...), '\n')
	if lines.pieces == nil {
		t.last = append(t.last, lines.last...)
		return
	}
	t.pieces, t.last = append(append(append(t.pieces, t.last), lines.pieces...), lines.last), nil
}
