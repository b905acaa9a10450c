package bolt

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"time"

	"go.etcd.io/bbolt"

	"github.com/opstate/opstate/internal/store"
)

// newerFormat is the format of a store that a later version wrote.
type newerFormat uint32

func (f newerFormat) Error() string {
	return fmt.Sprintf("it has format %d, newer than this program's %d", uint32(f), store.Format)
}

// verifyDatabase reads all of a database without changing it, and visits its entries.
func verifyDatabase(path string, size int64, visit func(entry)) (st state, err error) {
	if size == 0 {
		return st, errors.New("it is empty")
	}
	// bbolt answers bad pages with a panic, or by reading outside its map.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("its pages cannot be read: %v", r)
		}
	}()
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{ReadOnly: true, Timeout: time.Second})
	if err != nil {
		return st, err
	}
	defer db.Close()
	err = db.View(func(tx *bbolt.Tx) error {
		if tx.Size() > size {
			return fmt.Errorf("it has %d bytes of %d", size, tx.Size())
		}
		if err := verifyPages(tx); err != nil {
			return err
		}
		st, err = verifyContent(tx, visit)
		return err
	})
	return st, err
}

func verifyContent(tx *bbolt.Tx, visit func(entry)) (state, error) {
	if tx.Bucket(metaBucket) == nil {
		return state{}, errors.New("it is not an opstate database")
	}
	format, err := readFormat(tx)
	if err != nil {
		return state{}, err
	}
	if format > store.Format {
		return state{}, newerFormat(format)
	}
	st, err := readState(tx)
	if err != nil {
		return st, err
	}
	var sum uint64
	err = tx.Bucket(pairsBucket).ForEach(func(key, sealed []byte) error {
		value, err := unseal(key, sealed)
		if err == nil {
			sum += uint64(order.Uint32(sealed))
			visit(entry{string(key), value})
		}
		return err
	})
	if err == nil && sum != st.sum {
		err = errors.New("some of its pairs are missing")
	}
	return st, err
}

// The layout of bbolt's pages.
const (
	pageHead    = 16 // id (8), flags (2), count (2), overflow (4)
	pageElement = 16 // branch: position, key size, child (8); leaf: flags, position, key size, value size
	branchPage  = 1
	leafPage    = 2
	bucketFlag  = 1
)

// verifyPages proves that the pages form ordered trees. bbolt's own check cannot
// stand in: on a bad file it may loop for ever, or fault in a goroutine of its own.
func verifyPages(tx *bbolt.Tx) error {
	f, err := os.Open(tx.DB().Path())
	if err != nil {
		return err
	}
	defer f.Close()
	size := int64(tx.DB().Info().PageSize)
	p := pages{file: f, size: size, seen: make([]bool, tx.Size()/size)}
	return p.walk(uint64(tx.Cursor().Bucket().RootPage()), new(keyOrder))
}

type pages struct {
	file io.ReaderAt
	size int64
	seen []bool
}

// keyOrder follows the keys of one tree, where a branch repeats its child's first key.
type keyOrder struct {
	last     []byte
	mayEqual bool
}

func (o *keyOrder) follows(key []byte, branch bool) bool {
	c := bytes.Compare(key, o.last)
	ok := c > 0 || (c == 0 && o.mayEqual)
	o.last = key
	o.mayEqual = branch
	return ok
}

// read returns a page with its overflow, or nil if it is not sound or is used twice.
func (p *pages) read(id uint64) []byte {
	head := make([]byte, pageHead)
	if id >= uint64(len(p.seen)) {
		return nil
	}
	if _, err := p.file.ReadAt(head, int64(id)*p.size); err != nil || order.Uint64(head) != id {
		return nil
	}
	span := 1 + uint64(order.Uint32(head[12:]))
	for i := id; i < id+span; i++ {
		if i >= uint64(len(p.seen)) || p.seen[i] {
			return nil
		}
		p.seen[i] = true
	}
	page := make([]byte, int64(span)*p.size)
	if _, err := p.file.ReadAt(page, int64(id)*p.size); err != nil {
		return nil
	}
	return page
}

// walk checks the tree at a page. An element that points outside its page panics.
func (p *pages) walk(id uint64, keys *keyOrder) error {
	page := p.read(id)
	if page == nil {
		return fmt.Errorf("page %d is not sound", id)
	}
	kind := order.Uint16(page[8:])
	count := int(order.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || count == 0) {
		return fmt.Errorf("page %d is neither branch nor leaf", id)
	}
	for i := range count {
		e := page[pageHead+i*pageElement:]
		place := e
		if kind == leafPage {
			place = e[4:]
		}
		data := e[order.Uint32(place):]
		keySize := order.Uint32(place[4:])
		var err error
		switch {
		case !keys.follows(data[:keySize], kind == branchPage):
			err = fmt.Errorf("the keys of page %d are out of order", id)
		case kind == branchPage:
			err = p.walk(order.Uint64(e[8:]), keys)
		case order.Uint32(e)&bucketFlag != 0:
			err = p.walkBucket(data[keySize:])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// walkBucket checks a bucket: its root page (8), a sequence (8), and one leaf in place if it has no root.
func (p *pages) walkBucket(bucket []byte) error {
	if root := order.Uint64(bucket); root != 0 {
		return p.walk(root, new(keyOrder))
	}
	if order.Uint16(bucket[16+8:]) != leafPage {
		return errors.New("a bucket is not sound")
	}
	return nil
}
