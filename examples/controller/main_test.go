package main

import (
	"strings"
	"testing"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

func TestController(t *testing.T) {
	g := gatewaytest.Start(t, gateway.Config{})
	for _, c := range []struct {
		port          string
		mtu           uint16
		says, applied string
	}{
		{"eth0/1", 9000, "complete ok", "9000"},
		{"eth0/1", 9600, "refused (rolled back: true)", "9000"},
		{"eth1/0", 9000, "complete apply-warning", ""},
	} {
		var out strings.Builder
		if err := run(&out, g.Addrs().GNMI, uplink(c.port, c.mtu)); err != nil {
			out.WriteString(err.Error())
		}
		if !strings.HasPrefix(out.String(), "accepted ") || !strings.Contains(out.String(), c.says) {
			t.Errorf("MTU %d on %s: got %q; want it accepted, and then %q", c.mtu, c.port, &out, c.says)
		}
		g.Await("applied:/interfaces/interface[name="+c.port+"]/config/mtu", c.applied)
	}
}
