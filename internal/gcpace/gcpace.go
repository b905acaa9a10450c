// Package gcpace owns how the gateway's process takes memory and collects garbage.
//
// Go's default lets a heap double between collections. That collects a small
// heap all the time, and doubles the footprint of a large one. Here the room
// for garbage is a fixed amount until the heap is large, and half of it after,
// or all of it while the heap grows, when it also asks for huge pages. A large
// request gets more room.
// What a burst of work leaves behind goes back to the system once it is over.
package gcpace

import (
	"os"
	"runtime"
	"runtime/metrics"
)

const (
	minRoom        = 48 << 20
	minPercent     = 50
	growingPercent = 100

	// The runtime collects no heap below this size times the percentage,
	// so a smaller one is paced as if it had this size.
	smallestHeap = 4 << 20
)

var huge hugePages

// Start paces the collector for the rest of the process's life, unless the
// environment has a GOGC.
func Start() {
	if os.Getenv("GOGC") == "" {
		huge.reserve()
		pace(0)
		go followBursts()
	}
}

// pace sets the goal of the next collection, and runs again after it. before is what was live at the last.
func pace(before uint64) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(samples)
	live := samples[0].Value.Uint64() + samples[1].Value.Uint64()
	setRoom(percent(before, live))
	if before > 0 && growing(before, live) {
		huge.use(true) // sooner than the next tick would
	}
	runtime.AddCleanup(new(*byte), pace, live)
}

func percent(before, live uint64) int {
	least := minPercent
	if growing(before, live) {
		least = growingPercent
	}
	return max(least, int(100*minRoom/max(live, smallestHeap)))
}

// growing reports whether little of what is being allocated is garbage.
func growing(before, live uint64) bool { return live > before+before/4 }
