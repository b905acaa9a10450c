package adapter

import (
	"log/slog"
	"regexp"
	"sync"
	"sync/atomic"

	"github.com/opstate/opstate/internal/fault"
)

// maxStraysLogged bounds the paths that are remembered, and so logged.
const maxStraysLogged = 256

var keysInPath = regexp.MustCompile(`\[(\\.|[^\]\\])*\]`)

// strays counts what a device sends that its model has no place for, and logs each kind once.
type strays struct {
	log     *slog.Logger
	count   atomic.Uint64
	isMuted bool // for a second look at what has been counted

	mu     sync.Mutex
	logged map[string]bool // by path, without keys
}

func (s *strays) note(f *fault.Error) {
	if s.isMuted {
		return
	}
	s.count.Add(1)
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.logged) >= maxStraysLogged {
		return
	}
	// Any other problem would quote the value, which may be a secret.
	problem := "its value or its key does not fit the model"
	if f.Code == fault.UnknownPath {
		problem = f.Problem
	}
	kind := keysInPath.ReplaceAllString(f.Path, "") + problem
	if s.logged[kind] {
		return
	}
	if s.logged == nil {
		s.logged = map[string]bool{}
	}
	s.logged[kind] = true
	s.log.Warn("skipping what the device sends outside the model", "path", f.Path, "problem", problem)
}
