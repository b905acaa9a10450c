// Package bolt owns the embedded store: a directory that one process holds.
//
//	journal     recent batches; a write is durable after one flush of this file
//	opstate.db  a bbolt database, into which the journal is checkpointed
//	values/     one file for each large value, so that none holds up the journal
//
// The journal is the only point of commit. Batches that the database does not
// have yet are also held in memory, in layers that reads lay over it.
package bolt

import (
	"context"
	"encoding/binary"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
)

// Store is a store.Store in a directory.
type Store struct {
	dir        *os.File // open for its lock
	db         *bbolt.DB
	values     *valueDir
	readOnly   bool
	background sync.WaitGroup
	outdated   atomic.Bool // the database still names an earlier format

	// mu guards the fields below. It is released while the journal is flushed
	// and during a checkpoint; changed is broadcast when either ends.
	mu            sync.Mutex
	changed       sync.Cond
	journal       *journal
	active        *layer            // what the journal's current generation holds
	frozen        *layer            // the generation before, until it is checkpointed
	files         map[string]uint64 // the value file of each key that has one
	pending       []*write          // in the journal, and waiting for a flush
	lazyTimer     *time.Timer
	lazyDue       uint64 // the record that lazyTimer is set for, or 0
	flushing      bool
	checkpointing bool
	reclaiming    bool
	tainted       error    // why the journal takes no record until it is reset
	dumps         int      // running dumps, which may still read dead files
	dead          []uint64 // value files to remove once no dump runs
	closed        bool
}

var errClosed = fault.New(fault.Unavailable, "the store is closed")

// Space returns the target's space.
func (s *Store) Space(target string) store.Space { return space{s, target} }

// Targets lists the targets whose spaces hold anything.
func (s *Store) Targets(ctx context.Context) ([]string, error) {
	var targets []string
	err := s.walk(ctx, "", func(e entry) error {
		if target, _ := store.Split(e.key); len(targets) == 0 || targets[len(targets)-1] != target {
			targets = append(targets, target)
		}
		return nil
	})
	return targets, err
}

// Purge empties a target's space.
func (s *Store) Purge(ctx context.Context, target string) error {
	var b store.Batch
	err := s.walk(ctx, store.Join(target, ""), func(e entry) error {
		_, key := store.Split(e.key)
		b.Pairs = append(b.Pairs, store.Pair{Key: key})
		return nil
	})
	if err != nil {
		return err
	}
	return s.Space(target).Write(ctx, b)
}

// Dump visits one consistent state of all spaces, while writes go on.
func (s *Store) Dump(ctx context.Context, visit func(string, store.Pair) error) error {
	s.mu.Lock()
	s.dumps++
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.dumps--
		s.bury(nil)
	}()
	return s.pairs(ctx, "", visit)
}

// Close checkpoints the journal and releases the directory.
func (s *Store) Close() error {
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		return nil
	}
	s.closed = true
	s.lazyTimer.Stop()
	if s.readOnly {
		s.mu.Unlock()
		return s.release()
	}
	var err error
	for err == nil && s.tainted == nil && !s.journal.flushed() {
		err = s.flush()
	}
	if s.tainted == nil {
		s.tainted = errClosed
	}
	err = errors.Join(err, s.reset())
	s.mu.Unlock()
	s.background.Wait()
	return errors.Join(err, s.release())
}

// pairs visits the pairs whose joined keys start with prefix.
func (s *Store) pairs(ctx context.Context, prefix string, visit func(string, store.Pair) error) error {
	return s.walk(ctx, prefix, func(e entry) error {
		value, err := s.values.load(e.cell)
		if err != nil {
			return err
		}
		target, key := store.Split(e.key)
		return visit(target, store.Pair{Key: key, Value: value})
	})
}

// walk visits the entries under prefix, as they were at one instant.
func (s *Store) walk(ctx context.Context, prefix string, visit func(entry) error) error {
	tx, recent, err := s.snapshot(prefix)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // ending a read cannot fail
	for e, err := range overlay(stored(tx, prefix), recent) {
		if err == nil {
			err = ctx.Err()
		}
		if err == nil && e.cell != nil {
			err = visit(e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) snapshot(prefix string) (*bbolt.Tx, []entry, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, nil, errClosed
	}
	tx, err := s.db.Begin(false)
	return tx, merge(s.frozen.under(prefix), s.active.under(prefix)), err
}

type space struct {
	store  *Store
	target string
}

func (sp space) Scan(ctx context.Context, prefix string, visit func(store.Pair) error) error {
	return sp.store.pairs(ctx, store.Join(sp.target, prefix), func(_ string, p store.Pair) error { return visit(p) })
}

func (sp space) Write(ctx context.Context, b store.Batch) error {
	if err := b.Check(sp.target); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil || len(b.Pairs) == 0 {
		return err
	}
	if sp.store.readOnly {
		return fault.New(fault.Internal, "the store was opened only to be read")
	}
	w := &write{entries: make([]entry, len(b.Pairs))}
	err := sp.store.upgrade()
	if err == nil {
		err = sp.prepare(w, b.Pairs)
	}
	if err == nil {
		err = sp.store.commit(w, b.Lazy)
	}
	if err == nil || errors.Is(err, store.ErrLost) {
		return err
	}
	sp.store.values.remove(w.files())
	if errors.Is(err, errClosed) {
		return err
	}
	return fault.New(fault.Internal, "the store could not be written: %v", err).WithFix("check the disk and its free space, then try again")
}

// prepare encodes pairs into w, and puts what is large into value files.
// Keys and cells each come after their length. The entries' cells are parts of that one buffer.
func (sp space) prepare(w *write, pairs []store.Pair) (err error) {
	size := 1
	for _, p := range pairs {
		size += len(sp.target) + len(p.Key) + cellSize(p) + 1 + 2*binary.MaxVarintLen16
	}
	b := append(make([]byte, 0, size), inlineCell)
	for i, p := range pairs {
		e := &w.entries[i]
		e.key = store.Join(sp.target, p.Key)
		b = append(binary.AppendUvarint(b, uint64(len(e.key))), e.key...)
		if b = binary.AppendUvarint(b, uint64(cellSize(p))); p.Value == nil {
			continue
		}
		start := len(b)
		if b, err = sp.store.values.appendCell(b, p); err != nil {
			return err
		}
		e.cell = b[start:len(b):len(b)]
	}
	if w.body = b; len(b) > 1+maxInlineBatch {
		w.body, err = sp.store.values.appendFile(nil, b[1:])
	}
	return err
}
