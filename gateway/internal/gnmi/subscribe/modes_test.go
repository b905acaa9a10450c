package subscribe_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

func TestBadRequestsAreRefused(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, gateway.Config{Limits: gateway.Limits{Paths: 2, Depth: 8}})
	future := time.Now().Add(time.Hour).UnixNano()
	inPath := request("", hostname)
	inPath.GetSubscribe().Subscription[0].Path.Target = "sim1"
	for name, c := range map[string]struct {
		request *gnmi.SubscribeRequest
		code    codes.Code
		words   string
	}{
		"a poll first":                {poll, codes.InvalidArgument, "first"},
		"an empty message first":      {&gnmi.SubscribeRequest{}, codes.InvalidArgument, "first"},
		"no subscription":             {request(""), codes.InvalidArgument, "no subscription"},
		"an unknown list mode":        {request("mode: 7", hostname), codes.InvalidArgument, "mode"},
		"an unknown path mode":        {request("", hostname+" mode: 7"), codes.InvalidArgument, "mode"},
		"an encoding not offered":     {request("encoding: ASCII", hostname), codes.Unimplemented, "ASCII"},
		"a short sample interval":     {request("", hostname+" mode: SAMPLE sample_interval: 1000"), codes.InvalidArgument, "10ms"},
		"a short heartbeat":           {request("", hostname+" mode: ON_CHANGE heartbeat_interval: 1000"), codes.InvalidArgument, "10ms"},
		"target-defined and interval": {request("", hostname+" sample_interval: "+fastest), codes.InvalidArgument, "SAMPLE"},
		"an unknown path, STREAM":     {request("", "/system/nope"), codes.Unimplemented, "nope"},
		"an unknown path, ONCE":       {request("mode: ONCE", "/system/nope"), codes.Unimplemented, "nope"},
		"an unknown path, POLL":       {request("mode: POLL", "/system/nope"), codes.Unimplemented, "nope"},
		"a key on a container":        {request("", "/system[a=b]"), codes.InvalidArgument, "system"},
		"an unknown origin":           {request("", "nope:/system"), codes.Unimplemented, "applied"},
		"an origin given twice":       {request(`prefix {origin: "applied"}`, "running:/system"), codes.InvalidArgument, "origin"},
		"an unknown target":           {request(`prefix {target: "nope"}`, hostname), codes.NotFound, "sim1"},
		"a target in a path":          {inPath, codes.InvalidArgument, "prefix"},
		"an unknown model":            {request(`use_models {name: "nope"}`, hostname), codes.Unimplemented, "nope"},
		"too many paths":              {request("", hostname, hostname, hostname), codes.ResourceExhausted, "limit"},
		"too deep a path":             {request("", strings.Repeat("/...", 9)), codes.InvalidArgument, "limit"},
		"an extension of Set":         {extended(request("", hostname), `commit {id: "a"}`), codes.InvalidArgument, "commit"},
		"a repeated extension":        {extended(extended(request("", hostname), "depth {}"), "depth {}"), codes.InvalidArgument, "depth"},
		"sync_done from a client":     {extended(request("", hostname), "config_subscription {sync_done {}}"), codes.InvalidArgument, "start"},
		"a snapshot on a STREAM":      {extended(request("", hostname), "history {snapshot_time: 1}"), codes.InvalidArgument, "ONCE"},
		"a range with ONCE":           {extended(request("mode: ONCE", hostname), "history {range {}}"), codes.InvalidArgument, "STREAM"},
		"a range that runs backwards": {extended(request("", hostname), "history {range {start: 2 end: 1}}"), codes.InvalidArgument, "after"},
		"a time no longer retained":   {extended(request("mode: ONCE", hostname), "history {snapshot_time: 1}"), codes.OutOfRange, "or later"},
		"a time in the future":        {extended(request("mode: ONCE", hostname), "history {snapshot_time: %d}", future), codes.Unimplemented, "future"},
	} {
		t.Run(name, func(t *testing.T) { open(t, g.Client, c.request).wantEnd(c.code, c.words) })
	}
	open(t, g.With("opstate-with-defaults=some"), request("", hostname)).wantEnd(codes.InvalidArgument, "opstate-with-defaults")
}

func TestLaterRequestsEndOnlyTheirOwnStream(t *testing.T) {
	g := chassis(t)
	other := watch(t, g.Client, hostname)
	for _, c := range []struct {
		mode  string
		later *gnmi.SubscribeRequest
		words string
	}{
		{"STREAM", request("", hostname), "already"},
		{"POLL", request("", hostname), "already"},
		{"STREAM", poll, "POLL"},
		{"POLL", &gnmi.SubscribeRequest{}, "empty"},
	} {
		s := open(t, g.Client, request("mode: "+c.mode, hostname))
		s.wantSync()
		s.send(c.later)
		s.wantEnd(codes.InvalidArgument, c.words)
	}
	g.MustSet(hostname, `"a"`)
	other.want(hostname + `="a"`)
}

func TestStreamsAreLimited(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, gateway.Config{Limits: gateway.Limits{Streams: 1}})
	first := watch(t, g.Client, hostname)
	open(t, g.Client, request("", hostname)).wantEnd(codes.ResourceExhausted, "limit")
	first.send(poll)
	first.wantEnd(codes.InvalidArgument, "")
	watch(t, g.Client, hostname)
}

func TestOnceSendsDataThenSyncThenCloses(t *testing.T) {
	g := shop(t, `{"name": "corner"}`)
	s := open(t, g.Client, request("mode: ONCE qos {marking: 46}", "/shop mode: SAMPLE sample_interval: 1", "/shop/till"))
	if err := s.CloseSend(); err != nil {
		t.Fatal(err)
	}
	s.wantSync(`/shop/name="corner"`, "/shop/open=true")
	s.wantEnd(codes.OK, "")
}

func TestOnceWithUpdatesOnlySendsOnlyTheSync(t *testing.T) {
	s := open(t, shop(t, `{"name": "corner"}`).Client, request("mode: ONCE updates_only: true", "/shop"))
	s.wantSync()
	s.wantEnd(codes.OK, "")
}

func TestPollAnswersOnCreationAndOnEachPoll(t *testing.T) {
	g := chassis(t)
	s := open(t, g.Client, request("mode: POLL", hostname))
	s.wantSync()
	g.MustSet(hostname, `"a"`)
	s.send(poll)
	s.send(poll)
	if err := s.CloseSend(); err != nil {
		t.Fatal(err)
	}
	s.wantSync(hostname + `="a"`)
	s.wantSync(hostname + `="a"`)
	s.wantEnd(codes.OK, "")
}

func TestPollWithUpdatesOnlySkipsOnlyTheFirstData(t *testing.T) {
	s := open(t, shop(t, `{"name": "corner"}`).Client, request("mode: POLL updates_only: true", "/shop/name"))
	s.wantSync()
	s.send(poll)
	s.wantSync(`/shop/name="corner"`)
}

func TestOnChangeSendsAllAndThenOnlyChanges(t *testing.T) {
	g := shop(t, `{"name": "corner"}`)
	s := open(t, g.Client, request("", "/shop"))
	s.wantSync(`/shop/name="corner"`, "/shop/open=true")
	g.MustSet("/shop/name", `"corner"`)
	g.MustSet("/shop/name", `"corner"`, "/shop/till/cash", "5")
	s.want("/shop/till/cash=5")
}

func TestStreamSurvivesHalfCloseAndWaitsForData(t *testing.T) {
	g := chassis(t)
	s := open(t, g.Client, request("", "/interfaces/interface[name=lo]/config/mtu mode: ON_CHANGE"))
	if err := s.CloseSend(); err != nil {
		t.Fatal(err)
	}
	s.wantSync()
	g.MustSet("/interfaces/interface[name=lo]/config/mtu", "1400")
	s.want("/interfaces/interface[name=lo]/config/mtu=1400")
}

func TestNoChangeIsLostBetweenInitialDataAndFeed(t *testing.T) {
	g := shop(t, `{"till": {"cash": 0}}`)
	const last = 60
	done := make(chan error, 1)
	go func() {
		var err error
		for i := 1; i <= last && err == nil; i++ {
			err = g.Set("/shop/till/cash", fmt.Sprint(i))
		}
		done <- err
	}()
	var subscribers []*subscriber
	var initial []string
	for range 20 {
		s := open(t, g.Client, request("", "/shop/till/cash"))
		subscribers, initial = append(subscribers, s), append(initial, linesOf(s.untilSync()...)...)
	}
	if err := <-done; err != nil {
		t.Fatal(err)
	}
	for i, s := range subscribers {
		var cash int
		if _, err := fmt.Sscanf(initial[i], "/shop/till/cash=%d", &cash); err != nil {
			t.Fatal(err)
		}
		for cash++; cash <= last; cash++ {
			s.want(fmt.Sprint("/shop/till/cash=", cash))
		}
	}
}

func TestHeartbeatResendsUnchangedValues(t *testing.T) {
	g := shop(t, `{"name": "corner"}`)
	for _, mode := range []string{"mode: ON_CHANGE", "mode: SAMPLE suppress_redundant: true sample_interval: 18446744073709551615"} {
		s := watch(t, g.Client, "/shop/name heartbeat_interval: "+fastest+" "+mode)
		s.want(`/shop/name="corner"`)
		s.want(`/shop/name="corner"`)
	}
}

func TestHeartbeatsNeverGoBackInTime(t *testing.T) {
	g := shop(t, `{"till": {"cash": 100}}`)
	s := watch(t, g.Client, "/shop/till/cash heartbeat_interval: "+fastest)
	for i := 101; i <= 200; i++ {
		g.MustSet("/shop/till/cash", fmt.Sprint(i))
	}
	if got := s.until("/shop/till/cash=200"); !slices.IsSorted(got) {
		t.Errorf("values came out of order: %v", got)
	}
}

func TestSampleSendsAllValuesEachTimeAndDeletes(t *testing.T) {
	g := shop(t, `{"name": "corner"}`)
	s := open(t, g.Client, request("", "/shop mode: SAMPLE"))
	all := []string{`/shop/name="corner"`, "/shop/open=true"}
	s.wantSync(all...)
	first, second := s.next().GetUpdate(), s.next().GetUpdate()
	same(t, linesOf(first), all)
	same(t, linesOf(second), all)
	if second.Timestamp <= first.Timestamp {
		t.Errorf("a later sample has timestamp %d after %d", second.Timestamp, first.Timestamp)
	}
	remove(t, g.Client, "/shop/name")
	s.until("delete /shop/name")
	s.want("/shop/open=true")
	s.want("/shop/open=true")
}

func TestSuppressRedundantSendsOnlyWhatChanged(t *testing.T) {
	g := shop(t, `{"name": "corner"}`)
	s := open(t, g.Client, request("", "/shop mode: SAMPLE suppress_redundant: true"))
	s.wantSync(`/shop/name="corner"`, "/shop/open=true")
	g.MustSet("/shop/open", "false")
	s.want("/shop/open=false")
}

func TestUpdatesOnlyIsNotSuppressRedundant(t *testing.T) {
	g := shop(t, `{"name": "corner"}`)
	s := watch(t, g.Client, "/shop/name mode: SAMPLE")
	s.want(`/shop/name="corner"`)
	s.want(`/shop/name="corner"`)
	watch(t, g.Client, "/shop/name mode: SAMPLE suppress_redundant: true").want(`/shop/name="corner"`)
}

func TestOneStreamMixesModes(t *testing.T) {
	g := shop(t, `{"name": "corner", "till": {"cash": 1}}`)
	s := open(t, g.Client, request("", "/shop/name mode: SAMPLE", "/shop/till mode: ON_CHANGE"))
	s.wantSync(`/shop/name="corner"`, "/shop/till/cash=1")
	s.want(`/shop/name="corner"`)
	g.MustSet("/shop/till/cash", "2")
	s.until("/shop/till/cash=2")
	s.want(`/shop/name="corner"`)
	s.want(`/shop/name="corner"`)
}

func TestDeviceTimestampsAreKeptWhileItIsAway(t *testing.T) {
	g := chassis(t)
	const octets = eth0 + "/state/counters/in-octets"
	changes := watch(t, g.Client, octets)
	g.MustSet("sim:/counter-interval-ms", "10")
	changes.next()
	g.MustSet("sim:/counter-interval-ms", "0")

	before := time.Now().UnixNano()
	sampled := watch(t, g.Client, octets+" mode: SAMPLE")
	sampled.next()
	if got := sampled.next().GetUpdate().Timestamp; got < before {
		t.Errorf("a sample of a device that is there has the old timestamp %d", got)
	}

	g.MustSet("sim:/reachable", "false")
	g.Await("opstate:/summary/reachable", "false")
	cut := time.Now().UnixNano()
	s := open(t, g.Client, request("", octets+" mode: SAMPLE"))
	initial, sample := s.untilSync()[0].Timestamp, s.next().GetUpdate().Timestamp
	if initial >= cut || sample != initial {
		t.Errorf("after the link was cut at %d, the timestamps are %d and %d", cut, initial, sample)
	}
}
