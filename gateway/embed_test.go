package gateway_test

import (
	"context"
	"log/slog"
	"net"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"go.uber.org/goleak"
	"google.golang.org/grpc/codes"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/southbound"
	driver "github.com/opstate/opstate/southbound/gnmi"
)

// faulty is a driver for an empty device, on which a Set goes wrong.
type faulty struct{ set func(context.Context) }

func (*faulty) Get(context.Context, *gnmi.Path, gnmi.GetRequest_DataType) ([]*gnmi.Notification, error) {
	return nil, nil
}

func (f *faulty) Set(ctx context.Context, _ *gnmi.SetRequest) error {
	f.set(ctx)
	return ctx.Err()
}

func withSimulator(drivers map[string]southbound.Driver) gateway.Fleet {
	f := gatewaytest.Simulators("sim")
	for name, d := range drivers {
		f.Targets[name] = gateway.Target{Driver: d}
	}
	return f
}

func TestAPanickingDriverFailsItsTargetAlone(t *testing.T) {
	g := gatewaytest.Start(t, gateway.Config{Fleet: withSimulator(map[string]southbound.Driver{
		"bad": &faulty{func(context.Context) { panic("out of cheese") }},
	})})
	g.On("bad").Await("opstate:/summary/reachable", "true")
	wantStatus(t, g.On("bad").Set(hostname, `"x"`), codes.Aborted, "panic")
	wantValue(t, g.On("bad"), "running:"+hostname, "")
	g.On("sim").MustSet(hostname, `"x"`)
	g.Log.Await("out of cheese")
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	device := gatewaytest.Serve(t)
	wantValue(t, device.Client, "opstate:/summary/reachable", "true")
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())

	t.Run("busy gateway", func(t *testing.T) {
		real, err := driver.New(driver.Options{Address: device.Addrs.GNMI, Insecure: true})
		must(t, err)
		g := gatewaytest.Start(t, gateway.Config{
			Metrics: gatewaytest.FreePort,
			Fleet:   withSimulator(map[string]southbound.Driver{"real": real, "hung": &faulty{func(ctx context.Context) { <-ctx.Done() }}}),
		})
		for _, target := range []string{"sim", "real", "hung"} {
			g.On(target).Await("opstate:/summary/reachable", "true")
			g.On(target).With(async).MustSet(hostname, `"x"`)
		}
		g.On("real").Await("applied:"+hostname, `"x"`)
		_, metrics := httpGet(t, g.Addrs().Metrics, "/metrics")
		wantText(t, metrics, `opstate_device_skipped_total{target="real"} 0`)
		stream := g.On("*").Subscribe("/")
		_, err = untilSync(stream)
		must(t, err)

		must(t, g.Close())
		wantStatus(t, endOf(stream), codes.Unavailable)
		if g.Reload(t.Context(), gateway.Fleet{}) == nil {
			t.Error("a closed gateway took new targets")
		}
	})
}

func TestAFailedStartHoldsNothing(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	taken, err := net.Listen("tcp", gatewaytest.FreePort)
	must(t, err)
	defer taken.Close()
	config := gateway.Config{Listen: gatewaytest.FreePort, Metrics: taken.Addr().String(), Data: t.TempDir(), Logger: slog.New(slog.DiscardHandler)}
	if _, err := gateway.Start(t.Context(), config); err == nil {
		t.Fatal("started on a port in use")
	}
	config.Metrics = ""
	g, err := gateway.Start(t.Context(), config)
	must(t, err)
	must(t, g.Close())
}

func TestAReloadThatWouldOrphanDataIsUndone(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, dir, "other.yang", `module other { namespace "urn:other"; prefix o; leaf x { type string; } }`)
	g := gatewaytest.Start(t, gateway.Config{Fleet: gatewaytest.Simulators("a", "b")})
	g.On("a").MustSet(hostname, `"x"`)
	g.On("a").MustSet("ephemeral:"+leaf(0, "mtu"), "1400")

	err := g.Reload(t.Context(), gateway.Fleet{Targets: map[string]gateway.Target{"a": {Models: gateway.Models{Dirs: []string{dir}}}, "c": {}}})
	if err == nil {
		t.Fatal("no error")
	}
	wantText(t, err.Error(), "target a", "running:/system")
	g.On("a").Await("applied:"+hostname, `"x"`)
	g.On("a").Await("applied:"+leaf(0, "mtu"), "1400")
	g.On("b").MustSet(hostname, `"y"`)
	wantStatus(t, g.On("c").Set(hostname, `"z"`), codes.NotFound)
}
