package subscribe_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

const star = `prefix {target: "*"} `

func shops(names ...string) gateway.Fleet {
	fleet := gateway.Fleet{Targets: map[string]gateway.Target{}}
	for _, name := range names {
		fleet.Targets[name] = shopTarget
	}
	return fleet
}

// twoShops starts a gateway with the targets a and b, each with its name in /shop/name.
func twoShops(t *testing.T) *gatewaytest.Gateway {
	t.Helper()
	t.Parallel()
	fleet := shops("a", "b")
	fleet.Default = "a"
	g := gatewaytest.Start(t, gateway.Config{Fleet: fleet})
	g.On("a").MustSet("/shop/name", `"a"`)
	g.On("b").MustSet("/shop/name", `"b"`)
	return g
}

func reload(t *testing.T, g *gatewaytest.Gateway, fleet gateway.Fleet) {
	t.Helper()
	if err := g.Reload(t.Context(), fleet); err != nil {
		t.Fatal(err)
	}
}

func TestARemovedTargetLeavesNothingInAReplica(t *testing.T) {
	for name, mode := range map[string]string{
		"on change": "mode: ON_CHANGE",
		"sampled":   "mode: SAMPLE suppress_redundant: true",
	} {
		t.Run(name, func(t *testing.T) {
			g := twoShops(t)
			g.On("a").MustSet("/shop", `{"tags": ["x"], "till": {"cash": 1}, "queue": [{"customer": "ann"}]}`)
			s := open(t, g.Client, request(star, "/shop "+mode, "running:/shop "+mode, "opstate:/events "+mode))
			known := replica{}
			known.apply(linesOf(s.untilSync()...))
			ofA := func(line string) bool { return strings.HasPrefix(line, "a@") }
			if !slices.ContainsFunc(known.lines(), ofA) {
				t.Fatalf("the replica starts as %v", known)
			}

			g.On("a").MustSet("/shop/sign/text", `"closing down"`)
			reload(t, g, shops("b"))
			for slices.ContainsFunc(known.lines(), ofA) {
				known.apply(lines(s.next()))
			}
			g.On("b").MustSet("/shop/till/cash", "7")
			known.apply(s.until("b@/shop/till/cash=7"))
			if slices.ContainsFunc(known.lines(), ofA) || known["b@/shop/name"] != `"b"` {
				t.Errorf("the replica ends as %v", known)
			}
		})
	}
}

func TestASubscriberThatIsBehindIsSentDeletesForWhatItHas(t *testing.T) {
	g := twoShops(t)
	g.MustSet("sim-hardware:/shop/till/cash", "1")
	s := open(t, narrow(t, g), request(star, "sim-hardware:/shop/name", "sim-hardware:/shop/till"))
	s.untilSync()
	stall(t, g)
	// This delete is among the steps that the subscriber skips.
	remove(t, g.Client, "sim-hardware:/shop/till/cash")
	reload(t, g, shops("b"))

	got := s.until("delete a@sim-hardware:/shop/name")
	g.On("b").MustSet("sim-hardware:/shop/name", `"end"`)
	after := s.until(`b@sim-hardware:/shop/name="end"`)
	if !slices.Contains(slices.Concat(got, after), "delete a@sim-hardware:/shop/till/cash") {
		t.Error("it keeps the cash of a target that is gone")
	}
	if slices.ContainsFunc(after, func(line string) bool { return strings.HasPrefix(line, "a@") }) {
		t.Error("an update follows the deletes")
	}
}

func TestARestartedTargetIsDeletedAndSentAgain(t *testing.T) {
	g := twoShops(t)
	s := open(t, g.Client, request(star, "running:/shop/name"))
	s.untilSync()
	fleet := shops("a", "b")
	fleet.Targets["a"] = gateway.Target{Models: shopTarget.Models, ApplyTimeout: time.Hour}
	reload(t, g, fleet)
	s.want("delete a@running:/shop/name")
	s.want(`a@running:/shop/name="a"`)
}

func TestAPollIsSentNoDeletesForARemovedTarget(t *testing.T) {
	g := twoShops(t)
	s := open(t, g.Client, request(star+"mode: POLL", "/shop/name"))
	s.untilSync()
	reload(t, g, shops("b"))
	s.send(poll)
	s.wantSync(`b@/shop/name="b"`)
}

func TestAGatewayThatStopsSendsNoDeletes(t *testing.T) {
	g := twoShops(t)
	s := open(t, g.Client, request(star, "/shop/name"))
	s.untilSync()
	if err := g.Close(); err != nil {
		t.Fatal(err)
	}
	s.wantEnd(codes.Unavailable, "")
}
