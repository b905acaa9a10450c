package bolt

import (
	"fmt"
	"time"

	"github.com/opstate/opstate/internal/store"
)

// lazyDelay is how long a lazy batch waits for another write's flush.
const lazyDelay = 50 * time.Millisecond

// A write is a batch on its way through the journal.
type write struct {
	entries []entry
	body    cell // entries, encoded
	seq     uint64
	done    bool
	err     error
}

// files lists the value files that were made for w.
func (w *write) files() []uint64 {
	var ids []uint64
	for _, e := range w.entries {
		if id, ok := e.cell.file(); ok {
			ids = append(ids, id)
		}
	}
	if id, ok := w.body.file(); ok {
		ids = append(ids, id)
	}
	return ids
}

// commit appends w to the journal and, unless lazy, waits for a flush.
// Whoever finds no flush running does one for all who wait.
func (s *Store) commit(w *write, lazy bool) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.makeRoom(len(w.body)); err != nil {
		return err
	}
	if w.seq, err = s.journal.append(w.body); err != nil {
		return err
	}
	if lazy {
		s.apply(w)
		s.flushSoon()
	} else {
		s.pending = append(s.pending, w)
		for !w.done {
			_ = s.flush() // a failure comes back in w.err
		}
	}
	if len(s.active.garbage) > 0 {
		s.reclaim()
	}
	return w.err
}

// The methods below are called with s.mu held, and may release it for a while.

func (s *Store) makeRoom(size int) (err error) {
	for err == nil {
		switch {
		case s.closed:
			return errClosed
		case s.tainted != nil:
			err = s.reset()
		case s.journal.fits(size):
			return nil
		default:
			err = s.turn()
		}
	}
	return err
}

// apply makes w visible to reads.
func (s *Store) apply(w *write) {
	s.active.put(w.entries)
	for _, e := range w.entries {
		if old, ok := s.files[e.key]; ok {
			s.active.garbage = append(s.active.garbage, old)
			delete(s.files, e.key)
		}
		if id, ok := e.cell.file(); ok {
			s.files[e.key] = id
		}
	}
	if id, ok := w.body.file(); ok {
		s.active.garbage = append(s.active.garbage, id)
	}
	w.done = true
}

// flush makes the journal durable, or waits for the flush that is running.
func (s *Store) flush() error {
	if s.flushing {
		s.changed.Wait()
		return nil
	}
	if s.tainted != nil {
		return s.reset()
	}
	s.flushing = true
	file := s.journal.file
	upTo := s.journal.seq
	covered := len(s.pending)
	s.mu.Unlock()
	err := file.Flush()
	s.mu.Lock()
	s.flushing = false
	s.changed.Broadcast()
	if err != nil {
		// A second flush would prove nothing: the kernel may have dropped the pages.
		s.tainted = err
		return s.reset()
	}
	s.journal.durable = upTo
	for _, w := range s.pending[:covered] {
		s.apply(w)
	}
	s.pending = append([]*write(nil), s.pending[covered:]...)
	return nil
}

func (s *Store) flushSoon() {
	if s.lazyDue == 0 {
		s.lazyDue = s.journal.seq
		s.lazyTimer.Reset(lazyDelay)
	}
}

// flushLazy runs on lazyTimer, and takes s.mu itself.
func (s *Store) flushLazy() {
	s.mu.Lock()
	defer s.mu.Unlock()
	var err error // stays in s.tainted, for the next write to meet
	for err == nil && !s.closed && s.journal.durable < s.lazyDue {
		err = s.flush()
	}
	s.lazyDue = 0
	if err == nil && !s.closed && !s.journal.flushed() {
		s.flushSoon()
	}
}

// turn takes one step towards the journal's next generation. That overwrites
// the generation before this one, so it needs that one checkpointed; and
// recovery relies on this one being durable before the next begins.
func (s *Store) turn() error {
	switch {
	case s.frozen != nil:
		return s.checkpoint()
	case !s.journal.flushed():
		return s.flush()
	}
	s.frozen = s.active
	s.active = new(layer)
	s.frozen.upTo = s.journal.mark
	s.journal.next()
	s.reclaim()
	return nil
}

// reclaim checkpoints in the background, until no layer is frozen and none
// keeps a dead value file on disk. After a failure, a later write tries again.
func (s *Store) reclaim() {
	if s.closed || s.reclaiming {
		return
	}
	s.reclaiming = true
	s.background.Go(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		var err error
		for err == nil && !s.closed && s.tainted == nil && (s.frozen != nil || len(s.active.garbage) > 0) {
			err = s.turn()
		}
		s.reclaiming = false
	})
}

// checkpoint moves the frozen layer into the database, or waits for the checkpoint that is running.
func (s *Store) checkpoint() error {
	if s.checkpointing {
		s.changed.Wait()
		return nil
	}
	s.checkpointing = true
	frozen := s.frozen
	entries := s.frozen.sorted()
	s.mu.Unlock()
	err := save(s.db, entries, frozen.upTo)
	s.mu.Lock()
	s.checkpointing = false
	s.changed.Broadcast()
	if err == nil {
		s.frozen = nil
		s.bury(frozen.garbage)
	}
	return err
}

// reset voids a tainted journal, by checkpointing all that was acknowledged.
// Writes that waited for a flush fail: for certain if it succeeds, and
// otherwise in doubt, since their records could still be found after a crash.
func (s *Store) reset() error {
	for s.flushing || s.checkpointing {
		s.changed.Wait()
	}
	if s.tainted == nil {
		return nil
	}
	err := save(s.db, merge(s.frozen.under(""), s.active.sorted()), s.journal.mark)
	for _, w := range s.pending {
		w.done = true
		w.err = s.tainted
		if err != nil {
			w.err = fmt.Errorf("%w: %w", store.ErrLost, s.tainted)
		}
	}
	s.pending = nil
	if err != nil {
		return err
	}
	if s.frozen != nil {
		s.bury(s.frozen.garbage)
	}
	s.bury(s.active.garbage)
	s.frozen = nil
	s.active = new(layer)
	s.tainted = nil
	s.journal.durable = s.journal.seq
	s.journal.next()
	return nil
}

// bury removes value files that the database no longer refers to.
func (s *Store) bury(ids []uint64) {
	s.dead = append(s.dead, ids...)
	if s.dumps > 0 || len(s.dead) == 0 {
		return
	}
	dead := s.dead
	s.dead = nil
	if s.closed {
		s.values.remove(dead)
		return
	}
	s.background.Go(func() { s.values.remove(dead) })
}
