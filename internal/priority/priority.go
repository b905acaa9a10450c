// Package priority owns who goes first when cores are few: a change before telemetry.
//
// Go has no priorities. A burst of telemetry fills its run queues, and nobody
// then looks for new requests; the kernel lets a busy thread run for milliseconds.
// A change needs half a dozen turns on a core, and would wait like that for each.
// So while changes are being made, telemetry gives way now and then, and stands
// still when one has just begun.
// That is only ever a matter of time: no lock or order depends on it.
package priority

import (
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// fewCores is the most that a burst is likely to fill.
	fewCores = 4
	// spareThreads leaves one thread to wait for requests, and one for a change that returns from the disk.
	// They cost every change a little, so they come only when the two first meet.
	spareThreads = 2

	// headStart is how long a change goes first. One that takes longer is large, or waits for its device.
	headStart = 5 * time.Millisecond
	// delivery is for its reply and its updates to get out.
	delivery = 400 * time.Microsecond
	// wariness is how long after a change another is expected. Giving way costs CPU time.
	wariness = time.Minute
	// turn is how long telemetry runs before it lets other threads and new requests in.
	turn = 100 * time.Microsecond
	// itemsPerLook spares most messages the look at the clock.
	itemsPerLook = 8

	// A stream gives away no more than maxCredit at once, and one part in share over time.
	maxCredit = 50 * time.Millisecond
	share     = 4
)

// road is the process's, or nil while nobody gives way.
var road atomic.Pointer[traffic]

type traffic struct {
	cores int
	spare sync.Once
	poll  func() // see networkPoll
	start time.Time
	pause atomic.Pointer[chan struct{}] // between two turns; closed when the next begins
	claim atomic.Pointer[claim]         // the latest
	// When telemetry was last seen running, and when its turn began, since start.
	seen, began atomic.Int64
}

type claim struct {
	target   string
	until    time.Time
	released chan struct{}
}

// Start has telemetry give way for the rest of the process's life, if it has
// few cores and the environment has no GOMAXPROCS.
func Start() {
	cores := runtime.GOMAXPROCS(0)
	if cores > fewCores || os.Getenv("GOMAXPROCS") != "" {
		return
	}
	if poll, err := networkPoll(); err == nil { // without it the gateway is only slower
		road.Store(&traffic{cores: cores, poll: poll, start: time.Now()})
	}
}

// Cores returns how many cores the process has to work with.
func Cores() int {
	if t := road.Load(); t != nil {
		return t.cores
	}
	return runtime.GOMAXPROCS(0)
}

// Claim gives a change to a target its head start. Call release when it is done.
func Claim(target string) (release func()) {
	t := road.Load()
	if t == nil {
		return func() {}
	}
	c := &claim{target, time.Now().Add(headStart), make(chan struct{})}
	t.claim.Store(c)
	return func() { close(c.released) }
}

// Bulk is one stream of telemetry, or other long work that no client waits for. It is not safe for concurrent use.
type Bulk struct {
	// Target, if set, is one whose changes may be waiting for this stream, so that it does not wait for them.
	Target string

	items int
	// repaid is when the stream will have made up for the time that it gave away.
	repaid time.Time
}

// GiveWay is called before each item of the stream's work.
func (b *Bulk) GiveWay() {
	if b.items++; b.items%itemsPerLook != 0 {
		return
	}
	t := road.Load()
	if t == nil {
		return
	}
	c, now := t.claim.Load(), time.Now()
	switch pause := t.pause.Load(); {
	case c == nil || now.Sub(c.until) > wariness || b.repaid.Sub(now) > share*maxCredit:
		return
	case c.target != b.Target && c.holds(now):
		c.await()
	case pause != nil:
		<-*pause
	case t.turnEnds(now):
		t.letIn()
	default:
		return
	}
	if b.repaid.Before(now) {
		b.repaid = now
	}
	b.repaid = b.repaid.Add(share * time.Since(now))
}

// letIn stops all telemetry until other threads have had the core, and new requests have been seen.
func (t *traffic) letIn() {
	pause := make(chan struct{})
	if !t.pause.CompareAndSwap(nil, &pause) {
		return
	}
	t.spare.Do(func() { runtime.GOMAXPROCS(t.cores + spareThreads) })
	yieldCore()
	t.poll()
	t.pause.Store(nil)
	close(pause)
}

func (c *claim) holds(now time.Time) bool {
	select {
	case <-c.released:
		return false
	default:
		return now.Before(c.until)
	}
}

func (c *claim) await() {
	limit := time.NewTimer(time.Until(c.until))
	defer limit.Stop()
	select {
	case <-c.released:
		time.Sleep(delivery)
	case <-limit.C:
	}
}

// turnEnds reports whether telemetry has run for a whole turn, and if so begins the next.
func (t *traffic) turnEnds(now time.Time) bool {
	at := int64(now.Sub(t.start))
	paused := at-t.seen.Swap(at) > int64(turn)
	if !paused && at-t.began.Load() <= int64(turn) {
		return false
	}
	t.began.Store(at)
	return !paused
}
