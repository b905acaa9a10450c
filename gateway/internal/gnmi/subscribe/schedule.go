package subscribe

import (
	"slices"
	"time"
)

// cadence is when a path is sent, apart from when it changes.
type cadence struct {
	sample    time.Duration // 0 for ON_CHANGE
	heartbeat time.Duration // 0 for none
	suppress  bool
}

func (c cadence) sampled() bool { return c.sample > 0 }

func (c cadence) timed() bool { return c.sampled() || c.heartbeat > 0 }

// timer is one of a cadence's two intervals.
type timer struct {
	cadence
	every      time.Duration
	everything bool // not only what changed
	next       time.Time
}

// schedule is a stream's timers. Of two that are due together, the heartbeat comes first.
type schedule []*timer

func newSchedule(cadences []cadence, start time.Time) schedule {
	var s schedule
	for _, c := range cadences {
		if c.heartbeat > 0 && (!c.sampled() || c.suppress || c.heartbeat < c.sample) {
			s = append(s, &timer{c, c.heartbeat, true, start.Add(c.heartbeat)})
		}
		if c.sampled() {
			s = append(s, &timer{c, c.sample, !c.suppress, start.Add(c.sample)})
		}
	}
	return s
}

func (s schedule) first() *timer {
	return slices.MinFunc(s, func(a, b *timer) int { return a.next.Compare(b.next) })
}

// advance sets t's next time. A stream that was too slow for some skips them.
func (t *timer) advance(now time.Time) {
	t.next = t.next.Add(now.Sub(t.next).Truncate(t.every) + t.every)
}
