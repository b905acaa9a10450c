package subscribe

import (
	"errors"
	"sync"
	"time"

	"github.com/opstate/opstate/internal/wire/gnmibytes"
)

// How far a subscriber may fall behind and still see every step.
const (
	backlogSteps = 1024
	backlogBytes = 4 << 20
	backlogTime  = time.Second
)

// step is what one revision of one target means to a subscriber. It holds no
// tree, so that a backlog keeps nothing alive but its bytes.
type step struct {
	time   int64
	frames []*gnmibytes.Frame
	size   int
	err    error // ends the stream
	// behind, if set, stands for all of that feed's steps from here on.
	behind *targetFeed
}

// errOversized stops the encoding of a step that no backlog has room for. No
// client sees it: each subscriber then streams that difference by itself.
var errOversized = errors.New("the step is larger than a backlog")

func (s *step) add(f *gnmibytes.Frame) error {
	s.frames = append(s.frames, f)
	s.size = s.size + len(f.Bytes())
	if s.size > backlogBytes {
		return errOversized
	}
	return nil
}

// backlog holds the steps that one stream has yet to send, from all its targets.
type backlog struct {
	wake chan struct{} // capacity 1, so a hub never waits

	// mu is taken inside a hub's, and never held while sending.
	mu    sync.Mutex
	steps []*step
	size  int
}

func newBacklog() *backlog { return &backlog{wake: make(chan struct{}, 1)} }

// offer adds s if there is room.
func (b *backlog) offer(s *step) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.steps) >= backlogSteps || b.size+s.size > backlogBytes ||
		(len(b.steps) > 0 && b.steps[0].behind == nil && s.time-b.steps[0].time > int64(backlogTime)) {
		return false
	}
	b.push(s)
	return true
}

// force adds s even to a full backlog. A feed does so once when it falls behind, and once if it fails.
func (b *backlog) force(s *step) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.push(s)
}

func (b *backlog) push(s *step) {
	b.steps = append(b.steps, s)
	b.size = b.size + s.size
	if len(b.steps) == 1 {
		signal(b.wake)
	}
}

// take returns all the steps, and goes on in spare, which an earlier call returned.
func (b *backlog) take(spare []*step) []*step {
	clear(spare)
	b.mu.Lock()
	defer b.mu.Unlock()
	steps := b.steps
	b.steps = spare[:0]
	b.size = 0
	return steps
}

func (b *backlog) len() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.steps)
}
