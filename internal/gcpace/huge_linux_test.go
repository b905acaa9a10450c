//go:build !race

package gcpace

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
)

// flagsAt returns the kernel's flags for the mapping that holds an address.
func flagsAt(t *testing.T, address uintptr) string {
	smaps, err := os.ReadFile("/proc/self/smaps")
	if err != nil {
		t.Fatal(err)
	}
	inside := false
	for line := range strings.Lines(string(smaps)) {
		var from, to uintptr
		if n, _ := fmt.Sscanf(line, "%x-%x", &from, &to); n == 2 {
			inside = from <= address && address < to
		} else if inside && strings.HasPrefix(line, "VmFlags:") {
			return line
		}
	}
	return ""
}

func faults(t *testing.T) int64 {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		t.Fatal(err)
	}
	return int64(usage.Minflt) //nolint:unconvert // it is narrower on some machines
}

// The test is a process of its own, as reserve is meant for a young heap.
func TestReservingTouchesNoMemory(t *testing.T) {
	if os.Getenv("GCPACE_ALONE") == "" {
		alone := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		alone.Env = append(os.Environ(), "GCPACE_ALONE=1")
		if out, err := alone.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		return
	}
	garbage.Store(new([8 << 20]byte)) // leaves used pages at the top of the heap
	garbage.Store(nil)
	runtime.GC()
	before := faults(t)
	new(hugePages).reserve()
	if touched := (faults(t) - before) * int64(os.Getpagesize()); touched > advisedSize/4 {
		t.Errorf("it touched %d MiB", touched>>20)
	}
}

var garbage atomic.Pointer[[8 << 20]byte]

func TestHugePagesComeAndGo(t *testing.T) {
	var h hugePages
	if h.reserve(); h.start == 0 {
		t.Skip("this system does not give huge pages on request")
	}
	for _, on := range []bool{true, false, true, false} {
		h.use(on)
		if flags := flagsAt(t, h.start+advisedSize/2); strings.Contains(flags, " hg") != on {
			t.Errorf("after use(%v) the heap has %s", on, flags)
		}
	}
}
