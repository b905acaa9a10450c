package subscribe_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/translate"
)

func TestRolledBackSetShowsOnlyOnTheNamedOrigins(t *testing.T) {
	g := chassis(t)
	g.MustSet(eth0+"/config/mtu", "1500")
	usual := watch(t, g.Client, eth0+"/config/mtu", eth0+"/state/mtu", hostname)
	applied := watch(t, g.Client, "applied:"+eth0+"/config/mtu")
	if err := g.Set(eth0+"/config/mtu", "9000", eth1+"/config/mtu", "9999"); status.Code(err) != codes.Aborted {
		t.Fatalf("got %v, want Aborted", err)
	}
	g.MustSet(hostname, `"a"`)
	applied.want("applied:" + eth0 + "/config/mtu=9000")
	applied.want("applied:" + eth0 + "/config/mtu=1500")
	usual.want(hostname + `="a"`)
}

func TestDiffIsALiveListOfWhatIsNotApplied(t *testing.T) {
	g := chassis(t)
	const port = "/interfaces/interface[name=eth1/0]"
	s, wrong := watch(t, g.Client, "diff-cfg-only:/"), replica{}
	g.MustSet(port+"/config/mtu", "1400")
	wrong.apply(s.until("diff-cfg-only:" + port + `/config/mtu/cfg-status="waiting"`))
	if got := wrong["diff-cfg-only:"+port+"/config/mtu/cfg-intended"]; got != "1400" {
		t.Errorf("got %v", wrong)
	}
	g.MustSet("sim:/linecards/linecard[slot=1]/present", "true")
	for len(wrong) > 0 {
		wrong.apply(lines(s.next()))
	}
}

func TestEventIsOneNotificationAfterItsData(t *testing.T) {
	g := chassis(t)
	s := watch(t, g.Client, "opstate:/events/sync-complete", "applied:"+hostname, hostname)
	g.With("opstate-sync-id=one").MustSet(hostname, `"a"`)
	s.want("applied:"+hostname+`="a"`, hostname+`="a"`)
	const event = "opstate:/events/sync-complete[sync-id=one]"
	n := s.next().GetUpdate()
	if !n.Atomic || translate.PathString(n.Prefix) != event || !slices.Contains(linesOf(n), event+`/result="ok"`) {
		t.Errorf("got %v", n)
	}
}

func TestEventsAreReplayedInTheirOrderAfterTheData(t *testing.T) {
	g := chassis(t)
	ids := []string{"z", "a", "m"}
	for _, id := range ids {
		g.With("opstate-sync-id="+id).MustSet(hostname, `"`+id+`"`)
	}
	all := open(t, g.Client, request("", "opstate:/events", hostname)).untilSync()
	same(t, linesOf(all[0]), []string{hostname + `="m"`})
	var completed []string
	for _, n := range all[1:] {
		if entry := n.Prefix.Elem[1]; entry.Name == "sync-complete" {
			completed = append(completed, entry.Key["sync-id"])
		}
	}
	inOrder := slices.IsSortedFunc(all[1:], func(a, b *gnmi.Notification) int { return int(a.Timestamp - b.Timestamp) })
	if !inOrder || !slices.Equal(completed, ids) || len(all) < 1+2*len(ids) {
		t.Errorf("got %v", all)
	}
}

func TestStarFollowsAllTargetsAsTheyComeAndGo(t *testing.T) {
	t.Parallel()
	fleet := gatewaytest.Simulators("a", "b")
	fleet.Targets["shop"] = shopTarget
	g := gatewaytest.Start(t, gateway.Config{Fleet: fleet})
	g.On("a").MustSet(hostname, `"a"`)
	open(t, g.Client, request("", hostname)).wantEnd(codes.InvalidArgument, "a, b")
	open(t, g.Client, request(`prefix {target: "*"}`, "/nope")).wantEnd(codes.Unimplemented, "nope")

	all, onlyA := open(t, g.Client, request(`prefix {target: "*"}`, hostname)), open(t, g.Client, request(`prefix {target: "a"}`, hostname))
	all.wantSync("a@" + hostname + `="a"`)
	onlyA.wantSync("a@" + hostname + `="a"`)
	g.On("b").MustSet(hostname, `"b"`)
	all.want("b@" + hostname + `="b"`)

	if err := g.Reload(t.Context(), gatewaytest.Simulators("b", "c")); err != nil {
		t.Fatal(err)
	}
	onlyA.wantEnd(codes.Unavailable, "target a")
	all.want("delete a@" + hostname)
	g.On("c").MustSet(hostname, `"c"`)
	all.want("c@" + hostname + `="c"`)
	g.On("b").MustSet(hostname, `"b2"`)
	all.want("b@" + hostname + `="b2"`)
}

func TestCancellingOneOfAGroupLeavesTheOthers(t *testing.T) {
	g := chassis(t)
	first, second := watch(t, g.Client, hostname), watch(t, g.Client, hostname)
	first.send(poll)
	first.wantEnd(codes.InvalidArgument, "")
	g.MustSet(hostname, `"a"`)
	second.want(hostname + `="a"`)
	second.cancel()
	if _, err := second.Recv(); !strings.Contains(err.Error(), "canceled") {
		t.Errorf("got %v", err)
	}
}

func TestReadRoleSharesNoBytesWithThoseWhoSeeSecrets(t *testing.T) {
	t.Parallel()
	hash, err := access.HashPassword("secret")
	if err != nil {
		t.Fatal(err)
	}
	users := filepath.Join(t.TempDir(), "users.yaml")
	const file = "users:\n  writer: {password-hash: %[1]q, role: write}\n  reader: {password-hash: %[1]q, targets: {shop: read}}\n"
	if err := os.WriteFile(users, fmt.Appendf(nil, file, hash), 0o600); err != nil {
		t.Fatal(err)
	}
	fleet := gateway.Fleet{Targets: map[string]gateway.Target{"shop": shopTarget}}
	g := gatewaytest.Start(t, gateway.Config{Users: users, Fleet: fleet})
	writer, reader := g.With("username=writer", "password=secret"), g.With("username=reader", "password=secret")
	all := request(`prefix {target: "*"} updates_only: true`, "/shop/safe-code")
	plain, masked := open(t, writer, all), open(t, reader, all)
	plain.wantSync()
	masked.wantSync()

	fleet.Targets["closed"] = shopTarget
	if err := g.Reload(t.Context(), fleet); err != nil {
		t.Fatal(err)
	}
	open(t, reader, request(`prefix {target: "closed"}`, "/")).wantEnd(codes.PermissionDenied, "closed")
	writer.On("closed").MustSet("/shop/safe-code", `"0000"`)
	plain.want(`closed@/shop/safe-code="0000"`)
	writer.On("shop").MustSet("/shop/safe-code", `"1234"`)
	plain.want(`shop@/shop/safe-code="1234"`)
	masked.want(`shop@/shop/safe-code="********"`)
}
