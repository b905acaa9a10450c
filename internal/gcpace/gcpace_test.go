package gcpace

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"testing"
	"time"
)

func TestThePaceFollowsTheHeap(t *testing.T) {
	t.Setenv("GOGC", "")
	Start()
	settlesAt := func(want uint64) {
		t.Helper()
		got := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); runtime.GC() {
			if metrics.Read(got); got[0].Value.Uint64() == want {
				return
			}
		}
		t.Fatalf("GOGC is %d, want %d", got[0].Value.Uint64(), want)
	}
	settlesAt(1200)
	large := make([]byte, 200<<20)
	settlesAt(50)
	end := Large()
	settlesAt(requestPercent)
	end()
	tighten()
	if got := debug.SetGCPercent(50); got != 50 {
		t.Errorf("after the request GOGC is %d", got)
	}
	runtime.KeepAlive(large)
	settlesAt(1200)
}

func TestABurstEndsOnce(t *testing.T) {
	var b bursts
	var total uint64
	for i, mib := range []uint64{1, 0, 40, 40, 40, 400, 40, 2, 2, 40, 2, 2, 2, 2, 0, 0, 0, 0} {
		total += mib << 20
		if got := b.ended(total); got != (i == 13) {
			t.Errorf("tick %d, of %d MiB: ended is %v", i, mib, got)
		}
	}
}

func TestAGrowingHeapGetsMoreRoom(t *testing.T) {
	if steady, growing := percent(200<<20, 210<<20), percent(200<<20, 280<<20); steady != 50 || growing != 100 {
		t.Errorf("GOGC is %d for a steady heap and %d for a growing one", steady, growing)
	}
}
