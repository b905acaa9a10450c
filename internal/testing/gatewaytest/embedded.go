package gatewaytest

import (
	"cmp"
	"log/slog"
	"testing"

	"github.com/opstate/opstate/gateway"
)

// FreePort is the address that has a gateway pick a port on loopback.
const FreePort = "127.0.0.1:0"

// A Gateway runs in the test's own process, and has a plain-text Client.
type Gateway struct {
	*gateway.Gateway
	*Client
	Config gateway.Config // as it was started; give it to Start again, after Close, to restart
	Log    *Log           // empty if the Config had a Logger
}

// Start runs a gateway until the test ends. What config leaves empty becomes a
// free port, a temporary store, and the one simulated target.
func Start(t testing.TB, config gateway.Config) *Gateway {
	t.Helper()
	config.Listen = cmp.Or(config.Listen, FreePort)
	if config.Data == "" {
		config.Data = t.TempDir()
	}
	g := &Gateway{Config: config, Log: newLog(t)}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.NewTextHandler(g.Log, nil)))
	var err error
	if g.Gateway, err = gateway.Start(t.Context(), config); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := g.Close(); err != nil {
			t.Error(err)
		}
	})
	g.Client = Dial(t, g.Addrs().GNMI)
	return g
}

// Simulators returns a fleet of simulated targets with the built-in model.
func Simulators(names ...string) gateway.Fleet {
	f := gateway.Fleet{Targets: map[string]gateway.Target{}}
	for _, name := range names {
		f.Targets[name] = gateway.Target{}
	}
	return f
}
