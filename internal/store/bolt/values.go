package bolt

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/opstate/opstate/internal/store"
)

const (
	maxInlineValue = 32 << 10
	maxInlineBatch = 128 << 10
	// flushEvery keeps a large value from filling the disk's queue ahead of the journal.
	flushEvery = 2 << 20
)

var (
	order      = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// A cell is a value as it is kept: inlineCell and the value itself,
// or fileCell, the id of a value file and that file's checksum.
type cell []byte

const (
	inlineCell = iota
	fileCell
)

const fileCellSize = 1 + 8 + 4

func (c cell) file() (id uint64, ok bool) {
	if len(c) != fileCellSize || c[0] != fileCell {
		return 0, false
	}
	return order.Uint64(c[1:]), true
}

// valueDir holds the value files. Each is written once, and named by its id.
type valueDir struct {
	path string
	last atomic.Uint64 // the highest id so far
}

func (d *valueDir) name(id uint64) string {
	return filepath.Join(d.path, strconv.FormatUint(id, 10))
}

// cellSize returns the size of a pair's cell, or 0 for a deletion.
func cellSize(p store.Pair) int {
	switch size := p.Size(); {
	case p.Value == nil:
		return 0
	case size > maxInlineValue:
		return fileCellSize
	default:
		return 1 + size
	}
}

// appendCell appends a pair's cell. A large value goes into a file.
func (d *valueDir) appendCell(b []byte, p store.Pair) ([]byte, error) {
	if p.Size() > maxInlineValue {
		return d.appendFile(b, p.Pieces()...)
	}
	return append(append(b, inlineCell), p.Whole()...), nil
}

// appendFile puts a value into a durable file, and appends the cell that refers to that.
func (d *valueDir) appendFile(b []byte, value ...[]byte) ([]byte, error) {
	id := d.last.Add(1)
	err := writeDurably(d.name(id), value...)
	if err == nil {
		err = flushDir(d.path)
	}
	if err != nil {
		d.remove([]uint64{id})
		return nil, err
	}
	var sum uint32
	for _, piece := range value {
		sum = crc32.Update(sum, castagnoli, piece)
	}
	return order.AppendUint32(order.AppendUint64(append(b, fileCell), id), sum), nil
}

func (d *valueDir) load(c cell) ([]byte, error) {
	id, ok := c.file()
	if !ok {
		return c[1:], nil
	}
	value, err := os.ReadFile(d.name(id))
	if err == nil && crc32.Checksum(value, castagnoli) != order.Uint32(c[1+8:]) {
		err = fmt.Errorf("%s fails its checksum", d.name(id))
	}
	return value, err
}

func (d *valueDir) remove(ids []uint64) {
	for _, id := range ids {
		_ = os.Remove(d.name(id)) // what is left over goes at the next start
	}
}

// sweep removes every file but those needed, such as one that a crash cut short.
func (d *valueDir) sweep(needed []uint64) error {
	if err := os.MkdirAll(d.path, 0o700); err != nil {
		return err
	}
	files, err := os.ReadDir(d.path)
	if err != nil {
		return err
	}
	slices.Sort(needed)
	if len(needed) > 0 {
		d.last.Store(needed[len(needed)-1])
	}
	for _, f := range files {
		id, err := strconv.ParseUint(f.Name(), 10, 64)
		if _, found := slices.BinarySearch(needed, id); err == nil && !found {
			d.remove([]uint64{id})
		}
	}
	return nil
}

// writeDurably makes a private file of the pieces, flushing it as it goes.
func writeDurably(path string, pieces ...[]byte) (err error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	unflushed := 0
	for _, piece := range pieces {
		for part := range slices.Chunk(piece, flushEvery) {
			if unflushed += len(part); unflushed > flushEvery {
				unflushed = len(part)
				err = diskFile{f}.Flush()
			}
			if err == nil {
				_, err = f.Write(part)
			}
			if err != nil {
				return err
			}
		}
	}
	return diskFile{f}.Flush()
}

func flushDir(path string) error {
	d, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}
