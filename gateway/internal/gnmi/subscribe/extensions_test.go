package subscribe_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"

	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

// renames sets the hostname to each name, and returns a time just after each.
func renames(g *gatewaytest.Gateway, names ...string) []int64 {
	var times []int64
	for _, name := range names {
		g.MustSet(hostname, `"`+name+`"`)
		times = append(times, time.Now().UnixNano())
	}
	return times
}

func TestHistorySnapshotIsTheDataAsOfThen(t *testing.T) {
	g := chassis(t)
	after := renames(g, "a", "b")
	s := open(t, g.Client, extended(request("mode: ONCE", "applied:"+hostname), "history {snapshot_time: %d}", after[0]))
	past := s.untilSync()
	if same(t, linesOf(past...), []string{"applied:" + hostname + `="a"`}); past[0].Timestamp > after[0] {
		t.Errorf("its timestamp %d is after %d", past[0].Timestamp, after[0])
	}
	s.wantEnd(codes.OK, "")
}

func TestHistoryRangeSendsStartThenUpdatesThenCloses(t *testing.T) {
	g := chassis(t)
	after := renames(g, "a", "b", "c", "d")
	for list, initial := range map[string][]string{"": {hostname + `="a"`}, "updates_only: true": nil} {
		s := open(t, g.Client, extended(request(list, hostname), "history {range {start: %d end: %d}}", after[0], after[2]))
		s.wantSync(initial...)
		s.want(hostname + `="b"`)
		s.want(hostname + `="c"`)
		s.wantEnd(codes.OK, "")
	}
}

func TestHistoryRangeGoesOnIntoTheFuture(t *testing.T) {
	g := chassis(t)
	after := renames(g, "a", "b")
	const history = "history {range {start: %d end: %d}}"
	brief := open(t, g.Client, extended(request("", hostname), history, after[0], time.Now().Add(100*time.Millisecond).UnixNano()))
	endless := open(t, g.Client, extended(request("", hostname), history, after[0], int64(math.MaxInt64)))
	for _, s := range []*subscriber{brief, endless} {
		s.wantSync(hostname + `="a"`)
		s.want(hostname + `="b"`)
	}
	brief.wantEnd(codes.OK, "")
	renames(g, "c")
	endless.want(hostname + `="c"`)
}

const configSubscription = "config_subscription {start {}}"

func TestConfigSubscriptionSendsConfigAndEndsEachCommit(t *testing.T) {
	g := chassis(t)
	renames(g, "a")
	s := open(t, g.Client, extended(request("", "/"), configSubscription))
	s.wantSync(hostname + `="a"`)
	running := open(t, g.Client, extended(request("updates_only: true", "running:/"), configSubscription))
	running.wantSync()
	renames(g, "b", "b", "c")
	for prefix, s := range map[string]*subscriber{"": s, "running:": running} {
		for _, name := range []string{`"b"`, `"c"`} {
			s.want(prefix + hostname + "=" + name)
			s.want("sync_done")
		}
	}
}

func TestConfigSubscriptionFollowsConfirmedCommits(t *testing.T) {
	g := chassis(t)
	s := open(t, g.Client, extended(request("", hostname), configSubscription))
	s.wantSync()
	commit := func(action string, pathsAndValues ...string) {
		r := g.Updates(pathsAndValues...)
		r.Extension = []*gnmi_ext.Extension{parse(&gnmi_ext.Extension{}, "commit {"+action+"}")}
		if _, err := g.GNMI.Set(t.Context(), r); err != nil {
			t.Fatal(err)
		}
	}
	commit(`id: "one" commit {}`, hostname, `"a"`)
	commit(`id: "one" confirm {}`)
	commit(`id: "two" commit {}`, hostname, `"b"`)
	commit(`id: "two" cancel {}`)
	for _, line := range []string{hostname + `="a"`, "sync_done one", hostname + `="b"`, "sync_done two", hostname + `="a"`, "sync_done two"} {
		s.want(line)
	}
}

func TestNoExtensionIsSentUnasked(t *testing.T) {
	g := chassis(t)
	s := open(t, g.Client, extended(request("", hostname), `registered_ext {id: 4711 msg: "x"}`))
	responses := []*gnmi.SubscribeResponse{s.next()}
	renames(g, "a", "b")
	responses = append(responses, s.next(), s.next())
	if slices.ContainsFunc(responses, func(r *gnmi.SubscribeResponse) bool { return len(r.Extension) > 0 }) {
		t.Errorf("got %v", responses)
	}
}
