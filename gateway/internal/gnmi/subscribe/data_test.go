package subscribe_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/seeded"
	"github.com/opstate/opstate/translate"
)

const (
	twoShelves = `{"shelf": [{"row": 1, "fruit": "apple", "count": 10, "label": {"text": "red"}}, {"row": 2, "fruit": "mango", "count": 20}]}`
	apples     = "/shop/shelf[fruit=apple][row=1]"
	mangoes    = "/shop/shelf[fruit=mango][row=2]"
)

func once(t *testing.T, c *gatewaytest.Client, list string, paths ...string) []string {
	t.Helper()
	return linesOf(open(t, c, request("mode: ONCE "+list, paths...)).untilSync()...)
}

func TestEachUpdateIsOneLeafInTheAskedEncoding(t *testing.T) {
	g := shop(t, `{"favourite": "mango", "tags": ["b", "a"], "till": {"float": "1.5"}}`)
	paths := []string{"/shop/favourite", "/shop/tags", "/shop/till"}
	same(t, once(t, g.Client, "allow_aggregation: true", paths...),
		[]string{`/shop/favourite="mango"`, `/shop/tags=["b","a"]`, `/shop/till/float="1.5"`})
	same(t, once(t, g.Client, "encoding: JSON_IETF", paths[0]), []string{`/shop/favourite=json_ietf_val:"\"shop-extras:mango\""`})
	same(t, once(t, g.Client, "encoding: PROTO", paths...), []string{
		`/shop/favourite=string_val:"mango"`,
		`/shop/tags=leaflist_val:{element:{string_val:"b"}element:{string_val:"a"}}`,
		`/shop/till/float=double_val:1.5`,
	})
}

func TestWildcardsAreFilledInAndOverlapsSentOnce(t *testing.T) {
	g := shop(t, twoShelves)
	both := []string{apples + "/count=10", mangoes + "/count=20"}
	same(t, once(t, g.Client, "", "/shop/shelf/count", "/.../count", "/shop/*/count", apples+"/count"), both)
	same(t, once(t, g.Client, `prefix {elem {name: "shop"} elem {name: "shelf" key {key: "row" value: "*"}}}`, "/count"), both)

	s := watch(t, g.Client, "/shop/shelf[row=2]/count", "/shop/shelf[fruit=mango]/count")
	g.MustSet(apples+"/count", "11")
	g.MustSet(mangoes+"/count", "21")
	s.want(mangoes + "/count=21")
	g.MustSet("/shop/shelf[fruit=apple][row=2]/count", "1")
	s.want("/shop/shelf[fruit=apple][row=2]/count=1")
}

func TestRepliesRepeatTargetAndOriginAsSpelt(t *testing.T) {
	g := shop(t, `{"name": "corner"}`)
	same(t, once(t, g.Client, `prefix {target: "shop"}`, "/shop/name", "openconfig:/shop/name", "persistent:/shop/name"),
		[]string{`shop@/shop/name="corner"`, `shop@openconfig:/shop/name="corner"`, `shop@persistent:/shop/name="corner"`})
	same(t, once(t, g.Client, `prefix {origin: "applied"}`, "/shop/name"), []string{`applied:/shop/name="corner"`})
}

func TestReadHeadersApply(t *testing.T) {
	g := shop(t, `{"name": "corner"}`)
	plain := watch(t, g.Client, "/shop/open", "/shop/name")
	explicit := watch(t, g.With("opstate-with-defaults=explicit"), "/shop/open", "/shop/name")
	g.MustSet("/shop/open", "true")
	g.MustSet("/shop/name", `"kiosk"`)
	explicit.want("/shop/open=true")
	plain.want(`/shop/name="kiosk"`)
}

func TestRemovedEntryIsOneDelete(t *testing.T) {
	g := shop(t, twoShelves)
	whole, part := watch(t, g.Client, "/"), watch(t, g.Client, "/shop/shelf/label", "/shop/shelf/count")
	remove(t, g.Client, "/shop/shelf")
	whole.want("delete "+apples, "delete "+mangoes)
	part.want("delete "+apples+"/count", "delete "+apples+"/label/text", "delete "+mangoes+"/count")
}

func TestFallingBackToADefaultIsAnUpdate(t *testing.T) {
	g := shop(t, `{"open": false}`)
	s := watch(t, g.Client, "/shop/open", "running:/shop/open")
	remove(t, g.Client, "/shop/open")
	s.want("/shop/open=true", "delete running:/shop/open")
}

func TestUserOrderIsKeptAndANewOneReplacesTheList(t *testing.T) {
	g := shop(t, `{"queue": [{"customer": "b"}, {"customer": "a"}]}`)
	a, b := `/shop/queue[customer=a]/customer="a"`, `/shop/queue[customer=b]/customer="b"`
	s := open(t, g.Client, request("", "/shop/queue"))
	if got := linesOf(s.untilSync()...); !slices.Equal(got, []string{b, a}) {
		t.Errorf("got %v", got)
	}
	change(t, g.Client, []string{"/shop/queue"}, "/shop", `{"queue": [{"customer": "a"}, {"customer": "b"}]}`)
	if got := s.until(b); !slices.Equal(got, []string{"delete /shop/queue", a, b}) {
		t.Errorf("got %v", got)
	}
}

func wantAtomic(t *testing.T, n *gnmi.Notification, want ...string) {
	t.Helper()
	if got := linesOf(n); !n.Atomic || translate.PathString(n.Prefix) != "/shop/route" || !slices.Equal(got, want) {
		t.Fatalf("got %v, want an atomic notification at /shop/route of %v", n, want)
	}
}

func TestAtomicContainerIsAlwaysSentWhole(t *testing.T) {
	g := shop(t, `{"route": {"driver": "d", "van": "v", "stop": [{"town": "y"}, {"town": "x"}]}}`)
	driver, x, y := `/shop/route/driver="d"`, `/shop/route/stop[town=x]/town="x"`, `/shop/route/stop[town=y]/town="y"`
	s := open(t, g.Client, request("", "/shop/route"))
	wantAtomic(t, s.untilSync()[0], driver, `/shop/route/van="v"`, y, x)
	remove(t, g.Client, "/shop/route/van")
	wantAtomic(t, s.next().GetUpdate(), driver, y, x)
	change(t, g.Client, []string{"/shop/route/stop"}, "/shop/route", `{"stop": [{"town": "x"}, {"town": "y"}]}`)
	wantAtomic(t, s.next().GetUpdate(), driver, x, y)

	remove(t, g.Client, "/shop/route")
	n := s.next().GetUpdate()
	if same(t, linesOf(n), []string{"delete /shop/route"}); translate.PathString(n.Prefix) != "/shop/route" {
		t.Errorf("the delete has the prefix %v", n.Prefix)
	}
}

func TestPartOfAnAtomicContainerHasItsPrefix(t *testing.T) {
	g := shop(t, `{"route": {"driver": "d", "van": "v"}}`)
	s := open(t, g.Client, request("", "/shop/route/van"))
	wantAtomic(t, s.untilSync()[0], `/shop/route/van="v"`)
	g.MustSet("/shop/route/driver", `"e"`)
	remove(t, g.Client, "/shop/route/van")
	s.want("delete /shop/route")
}

func TestDepthCountsFromEachMatchAndFiltersChanges(t *testing.T) {
	g := shop(t, twoShelves)
	g.MustSet("/shop/till", `{"cash": 1, "drawer": {"coins": "2"}}`)
	atDepth := func(level int, path string) []string {
		return linesOf(open(t, g.Client, extended(request("mode: ONCE", path), "depth {level: %d}", level)).untilSync()...)
	}
	same(t, atDepth(1, "/shop"), []string{"/shop/open=true"})
	same(t, atDepth(2, "/shop/till"), []string{"/shop/till/cash=1", `/shop/till/drawer/coins="2"`})
	same(t, atDepth(0, "/shop"), once(t, g.Client, "", "/shop"))
	same(t, atDepth(1, "/shop/shelf"), []string{
		apples + "/row=1", apples + `/fruit="apple"`, apples + "/count=10", mangoes + "/row=2", mangoes + `/fruit="mango"`, mangoes + "/count=20",
	})

	s := open(t, g.Client, extended(request("", "/shop/till"), "depth {level: 1}"))
	s.wantSync("/shop/till/cash=1")
	g.MustSet("/shop/till/drawer/coins", "3")
	remove(t, g.Client, "/shop/till")
	s.want("delete /shop/till/cash")
}

func TestUseModelsLeavesOutOtherModules(t *testing.T) {
	g := shop(t, `{"motto": "fresh", "favourite": "apple"}`)
	s := open(t, g.Client, request(`use_models {name: "shop"}`, "/shop"))
	s.wantSync(`/shop/favourite="apple"`, "/shop/open=true")
	g.MustSet("/shop/motto", `"ripe"`)
	g.MustSet("/shop/favourite", `"mango"`)
	s.want("delete /shop/favourite")
}

func TestLargeDataIsSplitBelowWhatClientsAccept(t *testing.T) {
	g := shop(t, "{}")
	const entries = 100
	s := watch(t, g.Client, "/shop/shelf/label/text")
	var pairs []string
	for row := range entries {
		pairs = append(pairs, fmt.Sprintf("/shop/shelf[fruit=apple][row=%d]/label/text", row), `"`+strings.Repeat("x", 50_000)+`"`)
	}
	g.MustSet(pairs...)
	notifications := open(t, g.Client, request("mode: ONCE", "/shop/shelf/label/text")).untilSync()
	for seen := 0; seen < entries; {
		n := s.next().GetUpdate()
		notifications, seen = append(notifications, n), seen+len(n.Update)
	}
	updates := 0
	for _, n := range notifications {
		if updates += len(n.Update); proto.Size(n) >= 4<<20 {
			t.Errorf("a notification has %d bytes", proto.Size(n))
		}
	}
	if updates != 2*entries {
		t.Errorf("got %d updates, want %d", updates, 2*entries)
	}
}

func TestReplayedStreamEqualsGet(t *testing.T) {
	g := chassis(t)
	origins := []string{"", "running:", "applied:", "operational:", "all-cfg:", "diff-cfg-only:"}
	subscribers := map[string]*subscriber{}
	for _, origin := range origins {
		subscribers[origin] = open(t, g.Client, request("encoding: PROTO", origin+"/interfaces", "sim:/apply-delay-ms"))
	}
	random := seeded.Rand(t)
	for range 150 {
		port := fmt.Sprintf("/interfaces/interface[name=eth%d/%d]", random.IntN(2), random.IntN(3))
		var pairs []string
		switch random.IntN(6) {
		case 0:
			remove(t, g.Client, port)
		case 1:
			remove(t, g.Client, port+"/config/enabled", port+"/subinterfaces")
		case 2:
			pairs = []string{port + "/config/enabled", fmt.Sprint(random.IntN(2) == 0)}
		case 3:
			pairs = []string{fmt.Sprintf("%s/subinterfaces/subinterface[index=%d]/config/description", port, random.IntN(3)), `"sub"`}
		default:
			pairs = []string{port + "/config/mtu", fmt.Sprint(9000 + random.IntN(300))}
		}
		if len(pairs) > 0 {
			if err := g.Set(pairs...); err != nil && !strings.Contains(err.Error(), "9216") {
				t.Fatal(err)
			}
		}
	}
	g.MustSet("/interfaces/interface[name=eth1/0]/config/mtu", "1400")
	g.MustSet("sim:/apply-delay-ms", "1")
	for _, origin := range origins {
		known := replica{}
		known.apply(slices.DeleteFunc(subscribers[origin].until("sim:/apply-delay-ms=uint_val:1"), func(line string) bool {
			return line == "sync" || strings.HasPrefix(line, "sim:")
		}))
		got, err := g.GNMI.Get(t.Context(), &gnmi.GetRequest{Path: []*gnmi.Path{gatewaytest.Path(origin + "/interfaces")}, Encoding: gnmi.Encoding_PROTO})
		if err != nil {
			t.Fatal(err)
		}
		same(t, known.lines(), linesOf(got.Notification...))
	}
}

func TestRelatedNodesAreWatchedToo(t *testing.T) {
	g := shop(t, `{"sign": {"text": "open"}, "till": {"cash": 1}}`)
	s := open(t, g.With("opstate-with-related=true"), request("", "/shop/sign"))
	s.wantSync(`/shop/sign/text="open"`, "/shop/till/cash=1")
	g.MustSet("/shop/till/cash", "2")
	s.want("/shop/till/cash=2")
}
