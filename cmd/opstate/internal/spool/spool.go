// Package spool owns the log's way out of the process: in batches, and never
// at the cost of making a request wait for whoever reads it.
package spool

import (
	"io"
	"sync"
	"time"
)

const (
	gather  = 20 * time.Millisecond // how long a line waits for others to share its write
	maxHeld = 8 << 20
)

// A Writer takes one line in each Write, and passes it on in the background.
// While its reader is too far behind, it drops lines.
type Writer struct {
	out  io.Writer
	lost func(lines int)

	mu      sync.Mutex // not held while writing to out
	held    []byte
	dropped int
	drained chan struct{} // non-nil while a drain is due or running
}

// New returns a Writer to out. It calls lost after it has dropped lines; lost may Write.
func New(out io.Writer, lost func(lines int)) *Writer { return &Writer{out: out, lost: lost} }

func (w *Writer) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.held) >= maxHeld {
		w.dropped++
		return len(line), nil
	}
	w.held = append(w.held, line...)
	if w.drained == nil {
		w.drained = make(chan struct{})
		time.AfterFunc(gather, w.drain)
	}
	return len(line), nil
}

func (w *Writer) drain() {
	for {
		batch, dropped := w.take()
		if batch == nil {
			return
		}
		_, _ = w.out.Write(batch) // there is nowhere to report a log that fails
		if dropped > 0 {
			w.lost(dropped)
		}
	}
}

// take empties the spool, or ends the drain if it is empty.
func (w *Writer) take() (batch []byte, dropped int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	batch = w.held
	dropped = w.dropped
	w.held = nil
	w.dropped = 0
	if batch == nil {
		close(w.drained)
		w.drained = nil
	}
	return batch, dropped
}

// Flush returns when all lines are out, or after the timeout.
func (w *Writer) Flush(timeout time.Duration) {
	w.mu.Lock()
	drained := w.drained
	w.mu.Unlock()
	if drained != nil {
		select {
		case <-drained:
		case <-time.After(timeout):
		}
	}
}
