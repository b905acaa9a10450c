package cluster_test

import (
	"fmt"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/opstate/opstate/internal/gatewaytest"
)

func median(times []time.Duration) float64 {
	slices.Sort(times)
	return times[len(times)/2].Seconds() * 1000
}

// BenchmarkSet takes turns between the embedded store, a target's owner and another node.
func BenchmarkSet(b *testing.B) {
	owner, other := startTrio(b, simulators).around("a")
	clients := map[string]*gatewaytest.Client{"embedded": gatewaytest.Serve(b).Client, "owner": owner.On("a"), "forwarded": other.On("a")}
	times := map[string][]time.Duration{}
	for n := 0; b.Loop(); {
		for name, c := range clients {
			n++
			start := time.Now()
			c.MustSet(hostname, strconv.Quote(fmt.Sprint("h", n)))
			times[name] = append(times[name], time.Since(start))
		}
	}
	for name := range clients {
		b.ReportMetric(median(times[name]), name+"-ms")
	}
}

// BenchmarkFailover measures from the signal to the first Set that succeeds, with the default lease.
func BenchmarkFailover(b *testing.B) {
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP, syscall.SIGTERM} {
		b.Run(signal.String(), func(b *testing.B) {
			c := startTrio(b, simulators)
			var times []time.Duration
			for b.Loop() {
				owner, other := c.around("a")
				start := time.Now()
				owner.Signal(signal)
				if signal == syscall.SIGTERM {
					owner.Log.Await("stopped driving a target")
				}
				failover(b, other.On("a"))
				times = append(times, time.Since(start))
				c.nodes[slices.Index(c.nodes, owner)] = owner.Restart()
			}
			b.ReportMetric(median(times), "median-ms")
			b.ReportMetric(slices.Max(times).Seconds()*1000, "max-ms")
		})
	}
}
