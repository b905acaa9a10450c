// The race detector would touch its shadow of all the addresses that are reserved here.

//go:build !race

package gcpace

import (
	"bytes"
	"os"
	"runtime/debug"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// advisedSize is how much of the heap can have huge pages.
	advisedSize = 1 << 30
	partSize    = 8 << 20
)

// hugePages is the addresses that the heap grows into, and what the kernel was last told of them.
//
// Each small page that a growing heap touches is a fault, and those can be half of
// a large request. Huge pages are asked for only meanwhile: for good, the kernel
// would stop the process every ten seconds to merge pages, and fill in what it has given back.
type hugePages struct {
	mu    sync.Mutex
	start uintptr // 0 if there are none to be had
	on    bool
}

// reserve has the runtime map the addresses now, untouched, since advice holds
// only for what is mapped. Where huge pages are always on, or never, it does nothing.
func (h *hugePages) reserve() {
	mode, _ := os.ReadFile("/sys/kernel/mm/transparent_hugepage/enabled") // none, if the kernel lacks them
	if !bytes.Contains(mode, []byte("[madvise]")) {
		return
	}
	// The runtime would crash where the system refuses.
	trial, err := unix.Mmap(-1, 0, 2*advisedSize-1, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil || unix.Munmap(trial) != nil {
		return
	}
	defer debug.FreeOSMemory()
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	// In parts, since the runtime clears all of an allocation that begins on a page that was used before.
	parts := make([][]byte, advisedSize/partSize)
	for i := range parts {
		parts[i] = make([]byte, partSize)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.start = uintptr(unsafe.Pointer(&parts[0][0]))
}

func (h *hugePages) use(on bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.start == 0 || h.on == on {
		return
	}
	advice := uintptr(unix.MADV_NOHUGEPAGE)
	if h.on = on; on {
		advice = unix.MADV_HUGEPAGE
	}
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, h.start, advisedSize, advice) // it is only advice, so it may fail
}
