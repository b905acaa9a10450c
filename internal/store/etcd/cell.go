package etcd

import (
	"encoding/binary"
	"fmt"

	"github.com/opstate/opstate/internal/store"
)

// A cell is inlineCell and a value, or largeCell and a large.
// An empty cell is a deletion.
const (
	inlineCell = iota
	largeCell
)

const (
	maxInline = 32 << 10
	chunkSize = 512 << 10
)

type entry struct {
	key  string
	cell []byte
}

// large says where a value's chunks are.
type large struct {
	id     uint64 // random, so that a new value never touches the chunks of the old
	chunks uint32
}

func (l large) cell() []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64([]byte{largeCell}, l.id), l.chunks)
}

func parseLarge(cell []byte) (large, bool) {
	if len(cell) != 1+8+4 || cell[0] != largeCell {
		return large{}, false
	}
	return large{binary.BigEndian.Uint64(cell[1:]), binary.BigEndian.Uint32(cell[9:])}, true
}

func chunkPrefix(target string, id uint64) string {
	return fmt.Sprintf("%s%016x/", chunksArea+store.Join(target, ""), id)
}

func chunkKey(target string, id uint64, i uint32) string {
	return fmt.Sprintf("%s%08x", chunkPrefix(target, id), i)
}
