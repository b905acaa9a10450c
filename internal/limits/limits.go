// Package limits owns how much a client may ask for, in any protocol, and the
// words in which it is refused.
package limits

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/opstate/opstate/internal/fault"
)

// Limits bounds requests. Start from Default: a zero field allows nothing.
type Limits struct {
	RequestBytes int           // one request
	Depth        int           // nesting of a path, or of a JSON or XML value
	Paths        int           // paths in one Get or subscription
	Streams      int           // open subscriptions and sessions, of all protocols together
	Queue        int           // queued changes of one target
	MinInterval  time.Duration // sample and heartbeat intervals
}

// Default returns the limits of a gateway that was given none.
func Default() Limits {
	return Limits{
		RequestBytes: 256 << 20,
		Depth:        128,
		Paths:        10_000,
		Streams:      10_000,
		Queue:        1_000,
		MinInterval:  10 * time.Millisecond,
	}
}

// CheckRequest refuses a request of which n bytes are known, if that is too many.
func (l Limits) CheckRequest(n int64) error {
	if n <= int64(l.RequestBytes) {
		return nil
	}
	return refusal(fault.Exhausted, "split it", "max-request-size", "the request is larger than the limit of %s", Size(l.RequestBytes))
}

// CheckDepth refuses nesting that is n deep, if that is too deep.
func (l Limits) CheckDepth(n int) error {
	if n <= l.Depth {
		return nil
	}
	return refusal(fault.Invalid, "flatten it", "max-depth", "nesting is deeper than the limit of %d", l.Depth)
}

// CheckPaths refuses a Get or subscription of n paths, if that is too many.
func (l Limits) CheckPaths(n int) error {
	if n <= l.Paths {
		return nil
	}
	return refusal(fault.Exhausted, "use wildcards", "max-paths", "%d paths are more than the limit of %d", n, l.Paths)
}

// CheckInterval refuses an interval that is too short. what is "sample" or "heartbeat".
func (l Limits) CheckInterval(what string, d time.Duration) error {
	if d >= l.MinInterval {
		return nil
	}
	return fault.New(fault.Invalid, "a %s interval of %v is below the limit of %v", what, d, l.MinInterval).
		WithFix("use a longer one, or lower the gateway's --min-interval")
}

func refusal(code fault.Code, remedy, setting, format string, args ...any) error {
	return fault.New(code, format, args...).WithFix("%s, or raise the gateway's --%s", remedy, setting)
}

// Size is a number of bytes that prints in the largest unit that divides it.
type Size int

func (s Size) String() string {
	for i, unit := range []string{"GiB", "MiB", "KiB"} {
		if n := Size(1) << (30 - 10*i); s >= n && s%n == 0 {
			return fmt.Sprintf("%d %s", s/n, unit)
		}
	}
	return fmt.Sprintf("%d bytes", int(s))
}

// Streams counts the open streams of all protocols.
type Streams struct {
	limit int64
	open  atomic.Int64
}

// NewStreams returns a counter that admits limit streams at once.
func NewStreams(limit int) *Streams { return &Streams{limit: int64(limit)} }

// Open admits one more stream. After a nil error, the caller owes one Close.
func (s *Streams) Open() error {
	if s.open.Add(1) <= s.limit {
		return nil
	}
	s.open.Add(-1)
	return refusal(fault.Exhausted, "close one", "max-streams", "the gateway is at its limit of %d streams", s.limit)
}

// Close gives back what Open took.
func (s *Streams) Close() { s.open.Add(-1) }

// Count returns how many streams are open.
func (s *Streams) Count() int { return int(s.open.Load()) }
