package cluster_test

import (
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/opstate/opstate/internal/testing/gatewaytest"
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

// BenchmarkFleet measures what a target with one change costs a node,
// and how fast the targets of a node that leaves are served again.
func BenchmarkFleet(b *testing.B) {
	const size = 1500
	config := "targets:\n"
	for i := range size {
		config += fmt.Sprintf("  t%d: {driver: sim}\n", i)
	}
	for b.Loop() {
		c := startTrio(b, config)
		owners := c.settle()
		write := func(through *gatewaytest.Process, wanted func(owner string) bool) float64 {
			var writers errgroup.Group
			writers.SetLimit(16)
			start, count := time.Now(), 0
			for target, owner := range owners {
				if wanted(owner) {
					count++
					writers.Go(func() error { failover(b, through.On(target)); return nil })
				}
			}
			_ = writers.Wait() // failover fails the benchmark itself
			return float64(count) / time.Since(start).Seconds()
		}
		b.ReportMetric(write(c.nodes[0], func(string) bool { return true }), "sets/s")
		b.ReportMetric(resident(b, c.nodes[2].Pid)/(size/3), "KiB/target")
		c.nodes[1].Stop()
		b.ReportMetric(write(c.nodes[0], func(owner string) bool { return owner == c.nodes[1].Addrs.GNMI }), "takeovers/s")
	}
}

// resident returns the memory of a process, in KiB.
func resident(b *testing.B, pid int) float64 {
	out, err := exec.Command("ps", "-o", "rss=", "-p", strconv.Itoa(pid)).Output()
	size, _ := strconv.ParseFloat(strings.TrimSpace(string(out)), 64)
	if size == 0 {
		b.Fatalf("ps gave %q, %v", out, err)
	}
	return size
}
