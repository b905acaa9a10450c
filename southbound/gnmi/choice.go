package gnmi

import (
	"log/slog"
	"slices"
	"sync"
)

// A memory has what was found to work on a device, by the key that would say so. It outlasts connections.
type memory struct {
	mu     sync.Mutex
	values map[string]string
	said   map[[2]string]bool
	plan   *plan // the last that had to be searched for
}

// note remembers a finding, and logs it the first time.
func (m *memory) note(log *slog.Logger, key, value string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.values == nil {
		m.values = map[string]string{}
		m.said = map[[2]string]bool{}
	}
	m.values[key] = value
	if finding := [2]string{key, value}; !m.said[finding] {
		m.said[finding] = true
		log.Info("found what works on the device", key, value)
	}
}

func (m *memory) value(key string) string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.values[key]
}

func (m *memory) swapPlan(p *plan) *plan {
	m.mu.Lock()
	defer m.mu.Unlock()
	last := m.plan
	m.plan = p
	return last
}

// A choice is the values that one key may have on a connection, until one has been seen to work.
type choice[T comparable] struct {
	memory *memory
	key    string
	name   func(T) string
	usual  T

	mu         sync.Mutex
	candidates []T // best first
}

// newChoice has only what the user has given, if anything. Otherwise what worked last comes first.
func newChoice[T comparable](m *memory, key string, given, candidates []T, name func(T) string) *choice[T] {
	if len(given) > 0 {
		candidates = given
	}
	c := &choice[T]{memory: m, key: key, name: name, usual: candidates[0], candidates: slices.Clone(candidates)}
	if i := slices.IndexFunc(candidates, func(v T) bool { return name(v) == m.value(key) }); i > 0 {
		c.candidates = slices.Concat(candidates[i:i+1], candidates[:i], candidates[i+1:])
	}
	return c
}

func (c *choice[T]) toTry() []T {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.candidates
}

// works makes v the only candidate.
func (c *choice[T]) works(log *slog.Logger, v T) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.candidates) == 1 {
		return
	}
	c.candidates = []T{v}
	if v != c.usual || c.memory.value(c.key) != "" {
		c.memory.note(log, c.key, c.name(v))
	}
}

// doubt puts the first candidate last.
func (c *choice[T]) doubt() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.candidates = slices.Concat(c.candidates[1:], c.candidates[:1])
}
