package gateway_test

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

// interfaces returns a value for /interfaces with n entries, which differs for each round.
func interfaces(n, round int) string {
	entries := make([]string, n)
	for i := range entries {
		entries[i] = fmt.Sprintf(`{"name":"lo%d","config":{"name":"lo%[1]d","mtu":1500,"description":"round %d"}}`, i, round)
	}
	return `{"interface":[` + strings.Join(entries, ",") + `]}`
}

// cpuTime is steadier than the clock on a machine that is shared.
func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkGrowth runs each kind of large request at a usual size and at ten
// times that. Neither time nor memory should grow much more than tenfold.
func BenchmarkGrowth(b *testing.B) {
	for _, c := range []struct {
		name  string
		usual int
		// prepare returns the request that is measured.
		prepare func(c *gatewaytest.Client, n int) func(round int) error
	}{
		{"set-subtree", 2000, func(c *gatewaytest.Client, n int) func(int) error {
			values := []string{interfaces(n, 0), interfaces(n, 1)}
			return func(round int) error { return c.Set("/interfaces", values[round%2]) }
		}},
		{"set-leaves", 2000, func(c *gatewaytest.Client, n int) func(int) error {
			var updates [2][]string
			for i := range 2 * n {
				updates[i%2] = append(updates[i%2], fmt.Sprintf("/interfaces/interface[name=lo%d]/config/mtu", i/2), fmt.Sprint(1500+i%2))
			}
			return func(round int) error { return c.Set(updates[round%2]...) }
		}},
		{"get-list", 2000, func(c *gatewaytest.Client, n int) func(int) error {
			c.MustSet("/interfaces", interfaces(n, 0))
			return func(int) error { _, err := c.Get("/interfaces/interface/config/mtu"); return err }
		}},
		{"get-wildcards", 12, func(c *gatewaytest.Client, n int) func(int) error {
			c.MustSet("/interfaces", interfaces(1000, 0))
			return func(int) error { _, err := c.Get(strings.Repeat("/...", n) + "/mtu"); return err }
		}},
	} {
		for _, n := range []int{c.usual, 10 * c.usual} {
			b.Run(fmt.Sprintf("%s/%d", c.name, n), func(b *testing.B) {
				g := gatewaytest.Start(b, gateway.Config{Logger: slog.New(slog.NewTextHandler(io.Discard, nil))})
				request := c.prepare(g.Client, n)
				must(b, request(1))
				b.ReportAllocs()
				before := cpuTime(b)
				for round := 0; b.Loop(); round++ {
					must(b, request(round))
				}
				b.ReportMetric((cpuTime(b)-before).Seconds()*1000/float64(b.N), "cpu-ms/op")
			})
		}
	}
}
