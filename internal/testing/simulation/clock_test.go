package simulation

import (
	"cmp"
	"slices"
	"sync"
	"testing/synctest"
	"time"
)

// A moment is the fake time since a history began.
type moment = time.Duration

// A clock runs all of the test's own work on one goroutine, one event at a time,
// and only while every goroutine of the gateway is blocked. So the devices and
// the judge need no locks, and what they see does not depend on Go's scheduler.
type clock struct {
	began  time.Time
	agenda []event // in the order of their times
	atRest func()  // is called each time that the gateway has done all it can
	timer  *time.Timer
	wake   chan struct{} // capacity 1

	mu    sync.Mutex // guards inbox
	inbox []message
}

type event struct {
	at moment
	do func()
}

// A message is work that another goroutine hands in. Those of one instant are done in the order of their keys.
type message struct {
	key string
	do  func()
}

func newClock(atRest func()) *clock {
	return &clock{began: time.Now(), atRest: atRest, timer: time.NewTimer(time.Hour), wake: make(chan struct{}, 1)}
}

func (c *clock) now() moment { return time.Since(c.began) }

// post is the only method that other goroutines may use to reach the test's state.
func (c *clock) post(key string, do func()) {
	c.mu.Lock()
	c.inbox = append(c.inbox, message{key, do})
	c.mu.Unlock()
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// after schedules do. Events of the same time keep the order of their scheduling.
func (c *clock) after(d time.Duration, do func()) {
	e := event{c.now() + d, do}
	i := len(c.agenda)
	for i > 0 && c.agenda[i-1].at > e.at {
		i--
	}
	c.agenda = slices.Insert(c.agenda, i, e)
}

// run lets time pass, until done holds or for d at most.
func (c *clock) run(d time.Duration, done func() bool) {
	deadline := c.now() + d
	for {
		synctest.Wait()
		c.atRest()
		if c.deliver() {
			continue
		}
		now := c.now()
		if len(c.agenda) > 0 && c.agenda[0].at <= now {
			do := c.agenda[0].do
			c.agenda = c.agenda[1:]
			do()
			continue
		}
		if now >= deadline || done() {
			return
		}
		next := deadline
		if len(c.agenda) > 0 {
			next = min(next, c.agenda[0].at)
		}
		c.timer.Reset(next - now)
		select {
		case <-c.timer.C:
		case <-c.wake:
		}
	}
}

// deliver does the first message, if there is one.
func (c *clock) deliver() bool {
	select {
	case <-c.wake:
	default:
	}
	c.mu.Lock()
	if len(c.inbox) == 0 {
		c.mu.Unlock()
		return false
	}
	slices.SortStableFunc(c.inbox, func(a, b message) int { return cmp.Compare(a.key, b.key) })
	first := c.inbox[0]
	c.inbox = c.inbox[1:]
	c.mu.Unlock()
	first.do()
	return true
}
