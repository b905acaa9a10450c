package gcpace

import (
	"runtime"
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
	runtime.KeepAlive(large)
	settlesAt(1200)
}
