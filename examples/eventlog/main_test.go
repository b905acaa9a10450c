package main

import (
	"context"
	"encoding/json"
	"io"
	"maps"
	"testing"
	"time"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

func TestRetainedAndLiveEventsBecomeLines(t *testing.T) {
	g := gatewaytest.Start(t, gateway.Config{Fleet: gatewaytest.Simulators("a", "b")})
	g.On("a").With("opstate-sync-id=before").MustSet("/system/config/hostname", `"a"`)

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	r, w := io.Pipe()
	defer r.Close()
	go func() { w.CloseWithError(run(ctx, w, g.Addrs().GNMI)) }()
	lines := json.NewDecoder(r)
	expect := func(target string, want map[string]string) {
		t.Helper()
		got := map[string]string{}
		for len(got) < len(want) {
			var e event
			if err := lines.Decode(&e); err != nil {
				t.Fatal(err)
			}
			if e.Target == target {
				got[e.Kind] = string(e.Leaves["result"]) + string(e.Leaves["apply-result"])
			}
		}
		if !maps.Equal(got, want) {
			t.Errorf("%s: got %v; want %v", target, got, want)
		}
	}
	expect("a", map[string]string{"sync-complete": `"ok"`, "intent-configuration-updated": `"success"`})

	g.On("b").With("opstate-sync-behavior=async").MustSet("/interfaces/interface[name=eth0/0]/config/mtu", "9600")
	expect("b", map[string]string{"sync-complete": `"rpc-error"`, "intent-configuration-updated": `"fail"`})
}
