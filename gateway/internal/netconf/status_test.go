package netconf_test

import (
	"os/exec"
	"testing"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

func TestStatusShowsWhatASessionHolds(t *testing.T) {
	g := start(t, gateway.Config{})
	status := func(args ...string) string {
		t.Helper()
		out, err := exec.CommandContext(t.Context(), gatewaytest.Binary(t), append([]string{"status", "--address", g.Addrs().GNMI}, args...)...).Output()
		if err != nil {
			t.Fatalf("the target has converged, but status fails: %v: %s", err, out)
		}
		return string(out)
	}
	c := connect(t, g, "ann", "1.1")
	c.want(c.call(`<lock><target><running/></target></lock>`), "<ok/>")
	c.want(c.call(`<commit><confirmed/></commit>`), "<ok/>")

	c.want(status(), "sim1: running is locked (user ann, from 127.0.0.1, NETCONF session 1, since ", "until that session unlocks it or ends",
		"is pending (user ann, NETCONF session 1, since ", ", or when its session ends")
	c.want(status("--json"), `"datastore": "running"`, `"session-id": 1`, `"persistent": false`)
	g.Await("opstate:/blockers/lock[datastore=running]/username", `"ann"`)
	g.Await("opstate:/blockers/confirmed-commit/persistent", "false")

	c.tcp.Close()
	g.Await("opstate:/blockers", "")
}
