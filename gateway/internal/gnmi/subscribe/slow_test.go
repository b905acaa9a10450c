package subscribe_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

// narrow opens a connection that buffers little of what its streams leave unread.
func narrow(t *testing.T, g *gatewaytest.Gateway) *gatewaytest.Client {
	t.Helper()
	return gatewaytest.Dial(t, g.Addrs().GNMI, grpc.WithStaticStreamWindowSize(64<<10))
}

func TestSubscriberThatDoesNotReadDelaysNoOneAndIsCoalesced(t *testing.T) {
	g := chassis(t)
	const ticks, counters, octets = 2200, "derived:/interfaces/interface/state/counters", "derived:" + eth0 + "/state/counters/in-octets"
	stalled := open(t, narrow(t, g), request("encoding: PROTO updates_only: true", counters, hostname))
	stalled.wantSync()
	watch(t, narrow(t, g), "derived:/") // never reads again
	prompt := watch(t, g.Client, octets)

	g.MustSet("sim:/counter-interval-ms", "1")
	for seen := 0; seen < ticks; {
		seen += 1 + int(prompt.next().GetUpdate().Update[0].Duplicates)
	}
	g.MustSet("sim:/counter-interval-ms", "0")
	g.MustSet(hostname, `"end"`)

	var values []uint64 // of octets
	changes, dropped := 0, 0
	for ended := false; !ended; {
		n := stalled.next().GetUpdate()
		for _, u := range n.Update {
			changes += 1 + int(u.Duplicates)
			ended = ended || u.Val.GetStringVal() == "end"
			if u.Path.Elem[len(u.Path.Elem)-1].Name == "in-octets" && fullPath(n, u.Path) == octets {
				values, dropped = append(values, u.Val.GetUintVal()), dropped+int(u.Duplicates)
			}
		}
	}
	// All that was kept for it is its backlog of 1,024 steps, and what gRPC had buffered.
	happened := 1 + int((values[len(values)-1]-values[0])/(values[1]-values[0]))
	if changes < 100_000 || len(values) > 1300 || len(values)+dropped != happened {
		t.Errorf("beside %d changes, it was sent %d of a counter's %d values, with %d duplicates", changes, len(values), happened, dropped)
	}
	g.MustSet(hostname, `"after"`)
	stalled.until(hostname + `=string_val:"after"`)
}

// stall fills the buffers, and then the backlog, of those who watch /shop/name and do not read.
func stall(t *testing.T, g *gatewaytest.Gateway) {
	t.Helper()
	for i := range 12 {
		g.MustSet("sim-hardware:/shop/name", fmt.Sprintf(`"%d%s"`, i, strings.Repeat("x", 1<<20)))
	}
	g.MustSet("sim-hardware:/shop/name", `"last"`)
}

func TestBacklogIsBoundedInBytesAndHeartbeatsFollowTheSkip(t *testing.T) {
	g := shop(t, "{}")
	s := watch(t, narrow(t, g), "sim-hardware:/shop/name", "/shop/open heartbeat_interval: "+fastest)
	stall(t, g)
	large := slices.DeleteFunc(s.until(`sim-hardware:/shop/name="last"`), func(line string) bool { return len(line) < 1<<20 })
	if len(large) > 8 {
		t.Errorf("%d MiB were kept for it", len(large))
	}
	s.want("/shop/open=true")
	s.want("/shop/open=true")
}

func TestOnlyASubscriberThatWouldMissAnEventIsEnded(t *testing.T) {
	g := shop(t, "{}")
	const completions = "opstate:/events/sync-complete"
	prompt := watch(t, g.Client, completions)
	behind := watch(t, narrow(t, g), completions, "sim-hardware:/shop/name")
	behindOnData := watch(t, narrow(t, g), "opstate:/summary", "/shop/till", "sim-hardware:/shop/name")
	stall(t, g)

	const events = 1001
	var deleted []string
	for i := range events {
		g.With(fmt.Sprint("opstate-sync-id=c", i)).MustSet("/shop/till/cash", fmt.Sprint(i))
		n := prompt.next().GetUpdate()
		for ; !n.Atomic; n = prompt.next().GetUpdate() {
			deleted = append(deleted, linesOf(n)...)
		}
		if got := n.Prefix.Elem[1].Key["sync-id"]; got != fmt.Sprint("c", i) {
			t.Fatalf("event %d is for %s", i, got)
		}
	}
	if !slices.Contains(deleted, "delete "+completions+"[sync-id=c0]") {
		t.Errorf("the events that left the window are %v", deleted)
	}

	behindOnData.until(fmt.Sprint("/shop/till/cash=", events-1))
	var err error
	for err == nil {
		_, err = behind.Recv()
	}
	if status.Code(err) != codes.ResourceExhausted {
		t.Errorf("got %v, want ResourceExhausted", err)
	}
}
