package access

import (
	"log/slog"
	"os"
	"slices"
	"sync"
)

// watched is a value that is loaded again when one of its files has changed.
// It looks at each use, so a change holds at once and needs no goroutine.
type watched[T any] struct {
	paths []string
	load  func() (T, error)
	log   *slog.Logger

	mu    sync.Mutex
	seen  []os.FileInfo // nil for a file that is missing
	value T
}

func watch[T any](log *slog.Logger, load func() (T, error), paths ...string) (*watched[T], error) {
	w := &watched[T]{paths: paths, load: load, log: log}
	w.seen = w.stat()
	var err error
	w.value, err = load()
	return w, err
}

// current returns the last value that loaded.
func (w *watched[T]) current() T {
	w.mu.Lock()
	defer w.mu.Unlock()
	now := w.stat()
	if slices.EqualFunc(now, w.seen, unchanged) {
		return w.value
	}
	w.seen = now
	value, err := w.load()
	if err != nil {
		w.log.Error("a changed file cannot be used; keeping what it held before", "error", err)
		return w.value
	}
	w.log.Info("reloaded", "files", w.paths)
	w.value = value
	return value
}

func (w *watched[T]) stat() []os.FileInfo {
	infos := make([]os.FileInfo, len(w.paths))
	for i, path := range w.paths {
		infos[i], _ = os.Stat(path) // load reports why it is missing
	}
	return infos
}

func unchanged(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.ModTime().Equal(b.ModTime()) && a.Size() == b.Size() && a.Mode() == b.Mode()
}
