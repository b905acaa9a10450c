package gateway_test

import (
	"net/http"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

func TestMetrics(t *testing.T) {
	g := gatewaytest.Start(t, gateway.Config{Metrics: gatewaytest.FreePort, Fleet: gatewaytest.Simulators("a", "b")})
	a, addr := g.On("a"), g.Addrs().Metrics
	a.MustSet(hostname, `"x"`)
	a.MustSet("/interfaces/interface[name=eth1/0]/config/mtu", "1500")
	wantStatus(t, a.Set(leaf(0, "mtu"), "9999"), codes.Aborted)
	a.MustSet("sim:/rules/rule[name=stuck]", `{"path": "/system", "action": "hold"}`)
	a.With(async).MustSet(hostname, `"y"`)
	g.On("b").MustSet("sim:/reachable", "false")
	g.On("b").Await("opstate:/summary/reachable", "false")
	_, err := untilSync(a.Subscribe("/system"))
	must(t, err)

	_, text := httpGet(t, addr, "/metrics")
	wantText(t, text,
		`grpc_server_handled_total{grpc_code="Aborted",grpc_method="Set",grpc_service="gnmi.gNMI",grpc_type="unary"} 1`,
		`grpc_server_started_total{grpc_method="Subscribe",grpc_service="gnmi.gNMI",grpc_type="bidi_stream"} 1`,
		`opstate_changes_total{result="ok",target="a"} 1`,
		`opstate_changes_total{result="apply-warning",target="a"} 1`,
		`opstate_changes_total{result="rpc-error",target="a"} 1`,
		`opstate_apply_duration_seconds_count 3`,
		`opstate_unapplied_leaves{status="in-progress",target="a"} 1`,
		`opstate_unapplied_leaves{status="waiting",target="a"} 3`, // the MTU, the key and config/name
		`opstate_unapplied_leaves{status="failed",target="a"} 0`,
		`opstate_queue_depth{target="a"} 1`,
		`opstate_target_converged{target="a"} 0`,
		`opstate_target_reachable{target="a"} 1`,
		`opstate_target_reachable{target="b"} 0`,
		"opstate_streams 1", "opstate_subscriber_lag 0", "go_goroutines")

	for path, want := range map[string]int{"/healthz": http.StatusOK, "/readyz": http.StatusOK, "/debug/pprof/": http.StatusNotFound} {
		if code, _ := httpGet(t, addr, path); code != want {
			t.Errorf("%s: status %d, want %d", path, code, want)
		}
	}
}

func TestPprof(t *testing.T) {
	g := gatewaytest.Start(t, gateway.Config{Metrics: gatewaytest.FreePort, Pprof: true})
	_, text := httpGet(t, g.Addrs().Metrics, "/debug/pprof/goroutine?debug=1")
	wantText(t, text, "goroutine profile")
}

func TestEachChangeHasAnAuditLine(t *testing.T) {
	g := gatewaytest.Start(t, gateway.Config{Users: usersFile(t)})
	writer := as(g.Client, "writer")
	writer.With("opstate-sync-id=one", "opstate-app-tag=ticket 7", async).MustSet(hostname, `"x"`)
	wantStatus(t, writer.With("opstate-sync-id=two").Set(leaf(0, "mtu"), "9999"), codes.Aborted)
	wantText(t, g.Log.Await("sync-id=one"), "msg=change target=sim1", "user=writer host=127.0.0.1 operation=set", "result=ok", `app-tag="ticket 7"`)
	wantText(t, g.Log.Await("sync-id=two"), "result=rpc-error", "rolled-back=true", "config/mtu", "9216")
}
