package gateway_test

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sys/unix"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding/gzip"

	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

func setLimit(t *testing.T, p *gatewaytest.Process, resource int, limit uint64) {
	must(t, unix.Prlimit(p.Pid, resource, &unix.Rlimit{Cur: limit, Max: unix.RLIM_INFINITY}, nil))
}

// memoryOf returns a figure of /proc/PID/status, in MiB.
func memoryOf(t testing.TB, p *gatewaytest.Process, field string) (mib uint64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Pid))
	must(t, err)
	_, rest, _ := strings.Cut(string(status), field+":")
	_, err = fmt.Sscan(rest, &mib)
	must(t, err)
	return mib >> 10
}

func TestAFullDiskFailsTheSetAlone(t *testing.T) {
	p := gatewaytest.Serve(t)
	p.MustSet(hostname, `"before"`)
	setLimit(t, p, unix.RLIMIT_FSIZE, 1) // no file can be written past its first byte
	for _, c := range []*gatewaytest.Client{p.Client, p.With(async)} {
		if err := c.Set(hostname, `"lost"`, leaf(0, "mtu"), "1400"); err == nil || !strings.Contains(err.Error(), "store") {
			t.Errorf("a Set on a full disk: %v", err)
		}
		for _, origin := range []string{"", "running:", "applied:", "sim-hardware:"} {
			wantValue(t, p.Client, origin+hostname, `"before"`)
		}
	}

	setLimit(t, p, unix.RLIMIT_FSIZE, unix.RLIM_INFINITY)
	p.MustSet(leaf(1, "mtu"), "1500")
	p = p.Restart()
	wantValue(t, p.Client, "running:"+hostname, `"before"`)
	wantValue(t, p.Client, "running:"+leaf(0, "mtu"), "")
	wantValue(t, p.Client, "running:"+leaf(1, "mtu"), "1500")
}

func TestLimitsHoldUnderAMemoryCap(t *testing.T) {
	p := gatewaytest.Serve(t, "--max-request-size", "8MiB", "--max-streams", "3", "--max-queued-changes", "5")
	setLimit(t, p, unix.RLIMIT_DATA, (memoryOf(t, p, "VmData")+256)<<20)
	ctx := p.Context()

	huge := p.Updates(hostname, strconv.Quote(strings.Repeat("a", 16<<20)))
	_, err := p.GNMI.Set(ctx, huge)
	wantStatus(t, err, codes.ResourceExhausted, "8388608")
	_, err = p.GNMI.Set(ctx, huge, grpc.UseCompressor(gzip.Name))
	wantStatus(t, err, codes.ResourceExhausted, "8388608")

	wantStatus(t, p.Set("/system", strings.Repeat(`{"config":`, 500_000)), codes.InvalidArgument, "128", "--max-depth")
	_, err = p.Get(strings.Repeat("/...", 129))
	wantStatus(t, err, codes.InvalidArgument, "128", "--max-depth")
	_, err = p.Get(strings.Fields(strings.Repeat("/system ", 10_001))...)
	wantStatus(t, err, codes.ResourceExhausted, "10000", "--max-paths")

	hasty, err := p.GNMI.Subscribe(ctx)
	must(t, err)
	must(t, hasty.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: &gnmi.SubscriptionList{
		Subscription: []*gnmi.Subscription{{Path: gatewaytest.Path("/system"), Mode: gnmi.SubscriptionMode_SAMPLE, SampleInterval: 1000}},
	}}}))
	wantStatus(t, endOf(hasty), codes.InvalidArgument, "10ms", "--min-interval")
	for range 3 {
		_, err = untilSync(p.Subscribe("/system"))
		must(t, err)
	}
	wantStatus(t, endOf(p.Subscribe("/system")), codes.ResourceExhausted, "--max-streams")

	p.MustSet("sim:/rules/rule[name=stuck]", `{"path": "/system", "action": "hold"}`)
	for n := range 5 {
		p.With(async).MustSet(hostname, fmt.Sprintf(`"h%d"`, n))
	}
	wantStatus(t, p.With(async).Set(hostname, `"more"`), codes.ResourceExhausted, "max-queued-changes")

	wantValue(t, p.Client, "running:"+hostname, `"h4"`)
	t.Logf("peak resident memory: %d MiB", memoryOf(t, p, "VmHWM"))
}

// BenchmarkStalledSubscriber makes b.N changes beside a subscriber that never reads, and without one.
func BenchmarkStalledSubscriber(b *testing.B) {
	for _, name := range []string{"none", "stalled"} {
		b.Run(name, func(b *testing.B) {
			p := gatewaytest.Serve(b)
			if name == "stalled" {
				gatewaytest.Dial(b, p.Addrs.GNMI).Subscribe("/")
			}
			for n := 0; b.Loop(); n++ {
				p.MustSet(leaf(n%8, "description"), fmt.Sprintf(`"%0200d"`, n))
			}
			b.ReportMetric(float64(memoryOf(b, p, "VmHWM")), "peak-MiB")
		})
	}
}
