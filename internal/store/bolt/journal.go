package bolt

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
)

// The journal is a header and two halves, all written when the store is made,
// so that an append changes no file metadata and needs no free space.
// Generations of records take the halves in turn. A record is
//
//	generation (8)  seq (8)  durable (8)  size (4)  body  padding  checksum (4)
//
// Its checksum comes last, so that a short write never passes, and is seeded
// by the store's id. Durable is the last seq that had been flushed when the
// record was written: it tells damage from the torn tail of a power cut.
const (
	journalMagic = "opstate journal\n"
	headerSize   = 4096
	halfSize     = 1 << 20
	journalSize  = headerSize + 2*halfSize
	recordHead   = 8 + 8 + 8 + 4
	recordAlign  = 8
)

// A mark is a place in the journal's history.
type mark struct {
	generation uint64
	seq        uint64 // of the last record; it runs on through the generations
}

// journalFile is what the journal needs of the disk.
type journalFile interface {
	io.WriterAt
	io.Closer
	Flush() error
}

type diskFile struct{ *os.File }

type journal struct {
	mark
	file    journalFile
	seed    uint32
	durable uint64 // the last seq that was flushed
	used    int    // bytes of this generation's half
	buffer  []byte
}

func halfStart(generation uint64) int { return headerSize + int(generation%2)*halfSize }

func recordSize(body int) int {
	return (recordHead + body + 4 + recordAlign - 1) / recordAlign * recordAlign
}

func journalHeader(id storeID) []byte { return append([]byte(journalMagic), id[:]...) }

func emptyJournal(id storeID) []byte {
	image := make([]byte, journalSize)
	copy(image, journalHeader(id))
	return image
}

func (j *journal) fits(body int) bool { return j.used+recordSize(body) <= halfSize }

func (j *journal) flushed() bool { return j.durable == j.seq }

func (j *journal) next() { j.generation, j.used = j.generation+1, 0 }

// append writes a record that fits. After a failure the next one takes its place.
func (j *journal) append(body []byte) (seq uint64, err error) {
	b := order.AppendUint64(j.buffer[:0], j.generation)
	b = order.AppendUint64(b, j.seq+1)
	b = order.AppendUint64(b, j.durable)
	b = append(order.AppendUint32(b, uint32(len(body))), body...)
	b = append(b, make([]byte, recordSize(len(body))-4-len(b))...)
	j.buffer = order.AppendUint32(b, crc32.Update(j.seed, castagnoli, b))
	if _, err := j.file.WriteAt(j.buffer, int64(halfStart(j.generation)+j.used)); err != nil {
		return 0, err
	}
	j.used += len(j.buffer)
	j.seq++
	return j.seq, nil
}

type record struct {
	mark
	durable uint64
	body    []byte
}

// parse returns the record at the start of b, if a sound one newer than saved is there.
func (j *journal) parse(b []byte, saved mark) (r record, ok bool) {
	if len(b) < recordSize(0) {
		return r, false
	}
	r.generation = order.Uint64(b)
	r.seq = order.Uint64(b[8:])
	r.durable = order.Uint64(b[16:])
	size := order.Uint32(b[24:])
	if r.generation <= saved.generation || r.durable >= r.seq || size == 0 || size > 1+maxInlineBatch || recordSize(int(size)) > len(b) {
		return r, false
	}
	end := recordSize(int(size)) - 4
	r.body = b[recordHead : recordHead+size]
	return r, crc32.Update(j.seed, castagnoli, b[:end]) == order.Uint32(b[end:])
}

// replay visits the bodies that follow saved in image, the journal's content,
// and leaves j's mark past every generation that image could hold.
func (j *journal) replay(image []byte, id storeID, saved mark, visit func(body cell) error) error {
	if len(image) != journalSize {
		return fmt.Errorf("it has %d bytes, not %d", len(image), journalSize)
	}
	if !bytes.HasPrefix(image, journalHeader(id)) {
		return errors.New("its header is not that of this store's journal")
	}
	j.seed = crc32.Checksum(id[:], castagnoli)
	j.mark = saved
	var rests [2][]byte
	for i := range rests {
		j.generation++
		rest := image[halfStart(j.generation):][:halfSize]
		for {
			r, ok := j.parse(rest, saved)
			if !ok || r.mark != (mark{j.generation, j.seq + 1}) {
				break
			}
			if err := visit(r.body); err != nil {
				return err
			}
			j.seq++
			rest = rest[recordSize(len(r.body)):]
		}
		rests[i] = rest
	}
	j.durable = j.seq
	if j.provesLoss(rests[0], saved) || j.provesLoss(rests[1], saved) {
		return fmt.Errorf("record %d is lost, though later ones are there", j.seq+1)
	}
	return nil
}

// provesLoss reports whether b has a record that was written after a flush of more than j has replayed.
func (j *journal) provesLoss(b []byte, saved mark) bool {
	var unused [512]byte
	for len(b) > 0 {
		if bytes.HasPrefix(b, unused[:]) {
			b = b[len(unused):]
			continue
		}
		if r, ok := j.parse(b, saved); ok && (r.durable > j.seq || r.generation > j.generation) {
			return true
		}
		b = b[recordAlign:]
	}
	return false
}
