package priority

import (
	"runtime"
	"testing"
	"testing/synctest"
	"time"
)

// onRoad runs a test on a fake clock, which moves only while a stream waits.
func onRoad(t *testing.T, test func(*testing.T)) {
	synctest.Test(t, func(t *testing.T) {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
		road.Store(&traffic{cores: 2, poll: func() {}, start: time.Now()})
		defer road.Store(nil)
		test(t)
	})
}

func waited(b *Bulk) time.Duration {
	began := time.Now()
	for range itemsPerLook {
		b.GiveWay()
	}
	return time.Since(began)
}

func TestTelemetryWaitsForAChange(t *testing.T) {
	for name, c := range map[string]struct {
		stream      string
		takes, want time.Duration
	}{
		"until it is done":          {"other", time.Millisecond, time.Millisecond + delivery},
		"but not for a slow one":    {"other", time.Minute, headStart},
		"nor for one that needs it": {"changed", time.Millisecond, 0},
	} {
		t.Run(name, func(t *testing.T) {
			onRoad(t, func(t *testing.T) {
				defer time.AfterFunc(c.takes, Claim("changed")).Stop()
				b := Bulk{Target: c.stream}
				if first, second := waited(&b), waited(&b); first != c.want || second != 0 {
					t.Errorf("it waited %v and then %v, want %v once", first, second, c.want)
				}
			})
		})
	}
}

func TestEndlessChangesLeaveTelemetryMostOfItsTime(t *testing.T) {
	onRoad(t, func(t *testing.T) {
		const long = 10 * time.Second
		var b Bulk
		var lost time.Duration
		for began := time.Now(); time.Since(began) < long; <-time.After(100 * time.Microsecond) {
			release := Claim("changed")
			lost += waited(&b)
			release()
		}
		if most := long/share + maxCredit + headStart; lost > most || lost < most/2 {
			t.Errorf("it gave away %v of %v, want nearly %v", lost, long, most)
		}
	})
}

func TestTelemetryKeepsItsTurnWhileNothingChanges(t *testing.T) {
	onRoad(t, func(t *testing.T) {
		givesWay := func() bool {
			var b Bulk
			for range 10 {
				waited(&b)
				<-time.After(turn / 2)
			}
			return !b.repaid.IsZero()
		}
		before := givesWay()
		Claim("changed")()
		soon := givesWay()
		<-time.After(2 * wariness)
		if late := givesWay(); before || !soon || late {
			t.Errorf("it gave way before a change: %v, soon after: %v, long after: %v", before, soon, late)
		}
	})
}

func TestAllStreamsStopUntilTheNetworkIsPolled(t *testing.T) {
	onRoad(t, func(t *testing.T) {
		traffic := road.Load()
		traffic.poll = func() { <-time.After(time.Millisecond) }
		Claim("changed")()
		go traffic.letIn()
		synctest.Wait()
		var b Bulk
		if first, second := waited(&b), waited(&b); first != time.Millisecond || second != 0 {
			t.Errorf("it waited %v and then %v, want 1ms once", first, second)
		}
	})
}

func TestATurnEndsOnlyAfterUnbrokenWork(t *testing.T) {
	ends := func(step time.Duration) (n int) {
		road := traffic{start: time.Now()}
		for i := range 100 {
			if road.turnEnds(road.start.Add(time.Duration(i) * step)) {
				n++
			}
		}
		return n
	}
	if busy, sparse := ends(turn/3+1), ends(2*turn); busy != 33 || sparse != 0 {
		t.Errorf("%d turns ended in a burst and %d in a trickle, want 33 and 0", busy, sparse)
	}
}

func TestStartRespectsTheEnvironmentAndManyCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, c := range []struct {
		env         string
		cores, want int
	}{{"", 2, 4}, {"2", 2, 2}, {"", 8, 8}} {
		t.Setenv("GOMAXPROCS", c.env)
		runtime.GOMAXPROCS(c.cores)
		Start()
		Claim("changed")()
		idle := runtime.GOMAXPROCS(0)
		for b, deadline := new(Bulk), time.Now().Add(time.Minute); runtime.GOMAXPROCS(0) != c.want && time.Now().Before(deadline); {
			b.GiveWay()
		}
		cores, busy, on := Cores(), runtime.GOMAXPROCS(0), road.Swap(nil) != nil
		if cores != c.cores || idle != c.cores || busy != c.want || on != (c.want != c.cores) {
			t.Errorf("%+v: %d cores, %d threads and then %d, giving way: %v", c, cores, idle, busy, on)
		}
	}
}
