package edittext

const pieceSize = 128 << 10

// Text is lines on their way to the store. A large one is kept in pieces, so
// that it is never copied: not to grow, and not to become part of another.
type Text struct {
	pieces [][]byte
	last   []byte
}

// TextOf returns the text that is b.
func TextOf(b []byte) Text { return Text{last: b} }

// Pieces returns the text: the head, and then the last piece, which is never nil.
func (t Text) Pieces() (head [][]byte, last []byte) {
	if t.last == nil {
		return t.pieces, []byte{}
	}
	return t.pieces, t.last
}

// Size returns the text's length in bytes.
func (t Text) Size() int {
	size := len(t.last)
	for _, piece := range t.pieces {
		size += len(piece)
	}
	return size
}

// spill keeps a piece, and returns the buffer for the next.
func (t *Text) spill(full []byte) []byte {
	t.pieces = append(t.pieces, full)
	return make([]byte, 0, pieceSize)
}

// Section adds lines under a name, if there are any.
func (t *Text) Section(name string, lines Text) {
	if lines.Size() == 0 {
		return
	}
	t.last = append(t.last, "#"+name+"\n"...)
	if lines.pieces == nil {
		t.last = append(t.last, lines.last...)
		return
	}
	t.pieces = append(t.pieces, t.last)
	t.pieces = append(t.pieces, lines.pieces...)
	t.pieces = append(t.pieces, lines.last)
	t.last = nil
}
