package gcpace

import (
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	tick       = 500 * time.Millisecond
	quietTicks = 4         // so that the next of a series of requests finds the memory still there
	minBurst   = 16 << 20  // allocated in one tick
	minTrimmed = 128 << 20 // a smaller process is not worth a collection
)

// followBursts keeps huge pages only while much is allocated. After a burst it returns
// memory that the runtime would hold for minutes, since it takes allocation to start a collection.
func followBursts() {
	samples := []metrics.Sample{
		{Name: "/gc/heap/allocs:bytes"}, {Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	b := bursts{total: samples[0].Value.Uint64()}
	for range time.Tick(tick) {
		tighten()
		metrics.Read(samples)
		allocated := samples[0].Value.Uint64()
		huge.use(allocated-b.total >= minBurst)
		if b.ended(allocated) && samples[1].Value.Uint64()-samples[2].Value.Uint64() > minTrimmed {
			debug.FreeOSMemory()
		}
	}
}

// bursts follows how much is allocated in each tick.
type bursts struct {
	total, peak uint64
	quiet       int // ticks in a row
}

// ended takes the bytes allocated so far, and reports once when their rate has
// stayed far below its peak. A steady load, however heavy, is no burst.
func (b *bursts) ended(total uint64) bool {
	rate := total - b.total
	b.total, b.peak = total, max(b.peak, rate)
	if b.quiet++; b.peak < minBurst || rate > b.peak/16 {
		b.quiet = 0
	}
	if b.quiet < quietTicks {
		return false
	}
	b.peak, b.quiet = 0, 0
	return true
}
