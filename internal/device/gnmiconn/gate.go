package gnmiconn

import (
	"context"
	"fmt"
	"sync"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/opstate/opstate/internal/device/hint"
)

const (
	// minute has a margin, since the device counts a call when it arrives.
	minute = 61 * time.Second
	// afterRead is the calls that a change needs after its first read: the Set, and the read-back with its mirrors.
	afterRead = 3
	// A device that throttles gets no poll for minRest, and twice as long each time.
	minRest = time.Second
	maxRest = time.Minute
)

type callKind uint8

const (
	otherCall callKind = iota
	readCall
)

// A gate keeps calls under a device's limits, of which 0 is none.
//
// Polls get at most half of the calls of a minute, evenly spaced, and give way
// to any other call. So a change on an idle device never waits.
type gate struct {
	perMinute, concurrent int

	mu       sync.Mutex
	began    []time.Time // the calls of the last minute, oldest first
	open     int
	waiting  int // calls that are no polls
	nextPoll time.Time
	rest     time.Duration
	changed  chan struct{} // closed when a call ends or stops waiting
}

// enter returns when a call may begin. It has to call leave when it has ended.
func (g *gate) enter(ctx context.Context, kind callKind) (leave func(), err error) {
	h := hint.Of(ctx)
	g.mu.Lock()
	defer g.mu.Unlock()
	if turn, isFree := g.turn(h.IsPoll, kind); !isFree || time.Now().Before(turn) {
		if err := g.await(ctx, h, kind); err != nil {
			return nil, err
		}
	}
	g.open++
	if now := time.Now(); g.perMinute > 0 {
		g.began = append(g.began, now)
		if h.IsPoll {
			g.nextPoll = now.Add(minute / time.Duration(g.pollsPerMinute()))
		}
	}
	return sync.OnceFunc(func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.open--
		g.signal()
	}), nil
}

func (g *gate) pollsPerMinute() int { return max(1, g.perMinute/2) }

// turn returns when the rate allows a call, and whether the other calls do.
func (g *gate) turn(isPoll bool, kind callKind) (at time.Time, isFree bool) {
	isFree = g.concurrent == 0 || g.open < g.concurrent
	allowed := g.perMinute
	switch {
	case isPoll:
		at = g.nextPoll
		isFree = isFree && g.waiting == 0
		// Drift is still noticed after a burst of changes, and a quarter is kept for the next.
		allowed = max(g.perMinute*3/4, 1)
	case kind == readCall:
		// What a change has read would be out of date, if its Set then had to wait.
		allowed = max(g.perMinute-afterRead, g.perMinute*3/4, 1)
	}
	for len(g.began) > 0 && time.Since(g.began[0]) >= minute {
		g.began = g.began[1:]
	}
	if over := len(g.began) - allowed; g.perMinute > 0 && over >= 0 && g.began[over].Add(minute).After(at) {
		at = g.began[over].Add(minute)
	}
	return at, isFree
}

// await returns when it is a call's turn. It holds mu only while it looks.
func (g *gate) await(ctx context.Context, h hint.Hint, kind callKind) error {
	if h.Waits != nil {
		h.Waits(true)
		defer h.Waits(false)
	}
	if !h.IsPoll {
		g.waiting++
		defer func() {
			g.waiting--
			g.signal()
		}()
	}
	for ctx.Err() == nil {
		turn, isFree := g.turn(h.IsPoll, kind)
		var due <-chan time.Time
		switch {
		case !h.Until.IsZero() && turn.After(h.Until):
			words := fmt.Sprintf("max-calls-per-minute, %d, allows no call for %v", g.perMinute, time.Until(turn).Round(time.Second))
			return &Error{Cause: Throttled, Code: codes.ResourceExhausted, Words: words, text: words}
		case time.Now().Before(turn):
			due = time.After(time.Until(turn))
		case isFree:
			return nil
		}
		if g.changed == nil {
			g.changed = make(chan struct{})
		}
		changed := g.changed
		g.mu.Unlock()
		select {
		case <-ctx.Done():
		case <-changed:
		case <-due:
		}
		g.mu.Lock()
	}
	return context.Cause(ctx)
}

func (g *gate) signal() {
	if g.changed != nil {
		close(g.changed)
		g.changed = nil
	}
}

// noteThrottled takes in whether the device has turned a call down as one too many.
func (g *gate) noteThrottled(isThrottled bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !isThrottled {
		g.rest = 0
		return
	}
	g.rest = min(max(2*g.rest, minRest), maxRest)
	if until := time.Now().Add(g.rest); until.After(g.nextPoll) {
		g.nextPoll = until
	}
}
