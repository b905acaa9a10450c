package stream_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/internal/gatewaytest"
)

// narrow opens a connection that buffers little of what its streams leave unread.
func narrow(t *testing.T, g *gatewaytest.Gateway) *gatewaytest.Client {
	t.Helper()
	return gatewaytest.Dial(t, g.Addrs().GNMI, grpc.WithStaticStreamWindowSize(64<<10))
}

func TestSubscriberThatDoesNotReadDelaysNoOneAndIsCoalesced(t *testing.T) {
	g := shop(t, "{}")
	const revisions, leaves = 2000, 50
	const counts = "sim-hardware:/shop/shelf/count"
	stalled, never, prompt := watch(t, narrow(t, g), counts), watch(t, narrow(t, g), "sim-hardware:/"), watch(t, g.Client, counts)
	defer never.cancel()

	for i := 1; i <= revisions; i++ {
		shelves := make([]string, leaves)
		for row := range shelves {
			shelves[row] = fmt.Sprintf(`{"row": %d, "fruit": "apple", "count": %d}`, row, i)
		}
		g.MustSet("sim-hardware:/shop/shelf", "["+strings.Join(shelves, ",")+"]")
		updates := prompt.next().GetUpdate().GetUpdate()
		if len(updates) != leaves || valueText(updates[0].Val) != fmt.Sprint(i) || updates[0].Duplicates > 0 {
			t.Fatalf("at revision %d, the subscriber that keeps up got %v", i, updates)
		}
	}

	sent, dropped := 0, 0
	for newest := 0; newest < leaves; {
		for _, u := range stalled.next().GetUpdate().GetUpdate() {
			if sent, dropped = sent+1, dropped+int(u.Duplicates); valueText(u.Val) == fmt.Sprint(revisions) {
				newest++
			}
		}
	}
	// All that was kept for it is its backlog of 1,024 steps, and what gRPC had buffered.
	if sent > 1200*leaves || sent+dropped != revisions*leaves {
		t.Errorf("of %d changes it was sent %d, with %d duplicates", revisions*leaves, sent, dropped)
	}
	g.MustSet("sim-hardware:"+apples+"/count", "0")
	stalled.want("sim-hardware:" + apples + "/count=0")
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
