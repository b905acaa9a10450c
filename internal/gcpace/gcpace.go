// Package gcpace owns how often the gateway's process collects garbage.
//
// Go's default lets a heap double between collections. That collects a small
// heap all the time, and doubles the footprint of a large one. Here the room
// for garbage is a fixed amount until the heap is large, and half of it after,
// or all of it while the heap grows.
// What a burst of work leaves behind goes back to the system once it is over.
package gcpace

import (
	"os"
	"runtime"
	"runtime/debug"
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

// Start paces the collector for the rest of the process's life, unless the
// environment has a GOGC.
func Start() {
	if os.Getenv("GOGC") == "" {
		pace(0)
		go trimAfterBursts()
	}
}

// pace sets the goal of the next collection, and runs again after it. before is what was live at the last.
func pace(before uint64) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(samples)
	live := samples[0].Value.Uint64() + samples[1].Value.Uint64()
	debug.SetGCPercent(percent(before, live))
	runtime.AddCleanup(new(*byte), pace, live)
}

func percent(before, live uint64) int {
	least := minPercent
	if live > before+before/4 {
		least = growingPercent // little of what is being allocated is garbage
	}
	return max(least, int(100*minRoom/max(live, smallestHeap)))
}
