package bolt

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"iter"

	"go.etcd.io/bbolt"

	"github.com/opstate/opstate/internal/store"
)

var (
	metaBucket  = []byte("meta")
	formatKey   = []byte("format")
	stateKey    = []byte("state")
	pairsBucket = []byte("pairs")
)

// storeID ties a journal to its database.
type storeID [16]byte

// state is the database's account of itself.
type state struct {
	id    storeID
	saved mark   // how much of the journal the database holds
	sum   uint64 // of the checksums of all pairs, which shows if one goes missing
}

// seal puts a checksum of key and value before value, since bbolt keeps none.
func seal(key, value []byte) []byte {
	return append(order.AppendUint32(make([]byte, 0, 4+len(value)), checksum(key, value)), value...)
}

func unseal(key, sealed []byte) ([]byte, error) {
	if len(sealed) <= 4 || order.Uint32(sealed) != checksum(key, sealed[4:]) {
		return nil, errors.New("a stored value fails its checksum")
	}
	return sealed[4:], nil
}

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

// readFormat returns the version of everything in the directory. Every version keeps
// it under formatKey, so that an older program can tell a newer store.
func readFormat(tx *bbolt.Tx) (uint32, error) {
	b, err := unseal(formatKey, tx.Bucket(metaBucket).Get(formatKey))
	if err != nil {
		return 0, err
	}
	return order.Uint32(b), nil
}

func writeFormat(tx *bbolt.Tx, format uint32) error {
	return tx.Bucket(metaBucket).Put(formatKey, seal(formatKey, order.AppendUint32(nil, format)))
}

func readState(tx *bbolt.Tx) (state, error) {
	b, err := unseal(stateKey, tx.Bucket(metaBucket).Get(stateKey))
	if err != nil {
		return state{}, err
	}
	return state{storeID(b), mark{order.Uint64(b[16:]), order.Uint64(b[24:])}, order.Uint64(b[32:])}, nil
}

func (st state) write(tx *bbolt.Tx) error {
	b := st.id[:]
	for _, n := range []uint64{st.saved.generation, st.saved.seq, st.sum} {
		b = order.AppendUint64(b, n)
	}
	return tx.Bucket(metaBucket).Put(stateKey, seal(stateKey, b))
}

// openDatabase opens a database for writing. One that exists must have been verified.
func openDatabase(path string, size int64, readOnly bool) (*bbolt.DB, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{
		ReadOnly: readOnly,
		// A list of free pages on disk would be one more thing to find damaged.
		NoFreelistSync: true,
		NoStatistics:   true,
		// Growing the map waits for readers, so leave room for a slow backup.
		InitialMmapSize: int(size) + 64<<20,
	})
	if err == nil {
		db.AllocSize = 256 << 10
	}
	return db, err
}

func createDatabase(path string, id storeID) error {
	db, err := openDatabase(path, 0, false)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		if _, err := tx.CreateBucket(pairsBucket); err != nil {
			return err
		}
		if _, err := tx.CreateBucket(metaBucket); err != nil {
			return err
		}
		if err := writeFormat(tx, store.Format); err != nil {
			return err
		}
		return state{id: id}.write(tx)
	})
	return errors.Join(err, db.Close())
}

// save writes entries, which bring the database up to the given mark.
func save(db *bbolt.DB, entries []entry, upTo mark) error {
	return db.Update(func(tx *bbolt.Tx) error {
		st, err := readState(tx)
		if err != nil {
			return err
		}
		st.saved = upTo
		pairs := tx.Bucket(pairsBucket)
		for _, e := range entries {
			key := []byte(e.key)
			if old := pairs.Get(key); old != nil {
				st.sum -= uint64(order.Uint32(old))
			}
			if e.cell == nil {
				err = pairs.Delete(key)
			} else {
				sealed := seal(key, e.cell)
				st.sum += uint64(order.Uint32(sealed))
				err = pairs.Put(key, sealed)
			}
			if err != nil {
				return err
			}
		}
		return st.write(tx)
	})
}

// stored yields the database's entries under prefix. Their cells are valid as long as tx.
func stored(tx *bbolt.Tx, prefix string) iter.Seq2[entry, error] {
	return func(yield func(entry, error) bool) {
		c := tx.Bucket(pairsBucket).Cursor()
		start := []byte(prefix)
		for key, sealed := c.Seek(start); key != nil && bytes.HasPrefix(key, start); key, sealed = c.Next() {
			value, err := unseal(key, sealed)
			if err != nil {
				err = fmt.Errorf("%s: %w", tx.DB().Path(), err)
			}
			if !yield(entry{string(key), value}, err) {
				return
			}
		}
	}
}
