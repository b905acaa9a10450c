package gcpace

import (
	"runtime/debug"
	"sync"
	"sync/atomic"
)

// requestPercent is the room for garbage during a large request. That keeps
// most of what it allocates until it ends, so collecting meanwhile finds little.
const requestPercent = 400

// The large requests so far.
var begun, ended atomic.Uint64

// Large notes a request that may allocate as much as the heap holds. Call end when it is answered.
func Large() (end func()) {
	begun.Add(1)
	return func() { ended.Add(1) }
}

// room is the runtime's GOGC, and why.
var room struct {
	sync.Mutex
	usual    int
	generous bool   // it is more than usual, for a request
	ended    uint64 // as of then
}

func setRoom(percent int) {
	room.Lock()
	defer room.Unlock()
	room.usual, room.ended = percent, ended.Load()
	if room.generous = begun.Load() > room.ended; room.generous {
		percent = max(percent, requestPercent)
	}
	debug.SetGCPercent(percent)
}

// tighten takes the room back once any large request has ended, so that a stream of them cannot keep it.
func tighten() {
	room.Lock()
	defer room.Unlock()
	if room.generous && ended.Load() > room.ended {
		room.generous = false
		debug.SetGCPercent(room.usual)
	}
}
