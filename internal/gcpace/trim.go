package gcpace

import (
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	tick       = 500 * time.Millisecond
	minBurst   = 16 << 20  // allocated in one tick
	minTrimmed = 128 << 20 // a smaller process is not worth a collection
)

// trimAfterBursts returns memory that the runtime would hold for minutes,
// since it takes allocation to start a collection.
func trimAfterBursts() {
	samples := []metrics.Sample{
		{Name: "/gc/heap/allocs:bytes"}, {Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"},
	}
	var b bursts
	for range time.Tick(tick) {
		metrics.Read(samples)
		if b.ended(samples[0].Value.Uint64()) && samples[1].Value.Uint64()-samples[2].Value.Uint64() > minTrimmed {
			debug.FreeOSMemory()
		}
	}
}

// bursts follows how much is allocated in each tick.
type bursts struct{ total, peak uint64 }

// ended takes the bytes allocated so far, and reports once when their rate has
// fallen far below its peak. A steady load, however heavy, is no burst.
func (b *bursts) ended(total uint64) bool {
	rate := total - b.total
	b.total, b.peak = total, max(b.peak, rate)
	if b.peak < minBurst || rate > b.peak/16 {
		return false
	}
	b.peak = 0
	return true
}
