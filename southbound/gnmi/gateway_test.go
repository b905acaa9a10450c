package gnmi_test

import (
	"strings"
	"testing"
	"time"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/gnmitest"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/southbound/gnmi"
	"github.com/opstate/opstate/translate"
)

// These tests put a whole gateway in front of a device.

const (
	eth0        = "/interfaces/interface[name=eth0]"
	eth1        = "/interfaces/interface[name=eth1]"
	mtu         = eth0 + "/config/mtu"
	description = eth0 + "/config/description"
	converged   = "opstate:/summary/converged"
	reachable   = "opstate:/summary/reachable"

	inUse     = `{"interfaces":{"interface":[{"name":"eth0","config":{"mtu":1500,"description":"theirs"}}]},"system":{"config":{"hostname":"a"}}}`
	briefly   = 200 * time.Millisecond
	patiently = 30 * time.Second
)

type quirks = gnmitest.Quirks

type front struct {
	*gatewaytest.Gateway
	t   *testing.T
	box *gnmitest.Device
}

func target(t *testing.T, address string, settings gateway.Target) gateway.Target {
	driver, err := gnmi.New(gnmi.Options{Address: address, Insecure: true, SampleInterval: 20 * time.Millisecond})
	if err != nil {
		t.Fatal(err)
	}
	settings.Driver, settings.PollInterval = driver, 20*time.Millisecond
	if settings.SettleTime == 0 {
		settings.SettleTime = patiently
	}
	return settings
}

func inFrontOf(t *testing.T, q quirks, settings gateway.Target) front {
	t.Helper()
	box := gnmitest.Start(t, inUse, q)
	settings.Models.Dirs = []string{gnmitest.ModelDir(t)}
	f := serve(t, target(t, box.Address, settings))
	f.box = box
	return f
}

func serve(t *testing.T, target gateway.Target) front {
	g := gatewaytest.Start(t, gateway.Config{Fleet: gateway.Fleet{Targets: map[string]gateway.Target{"box": target}}})
	g.Await(reachable, "true")
	return front{Gateway: g, t: t}
}

func (f front) restart() front {
	if err := f.Close(); err != nil {
		f.t.Fatal(err)
	}
	f.Gateway = gatewaytest.Start(f.t, f.Config)
	f.Await(reachable, "true")
	return f
}

// result sends req, and returns its opstate-result.
func (f front) result(req *pb.SetRequest, headers ...string) string {
	f.t.Helper()
	var trailer metadata.MD
	if _, err := f.GNMI.Set(f.With(headers...).Context(), req, grpc.Trailer(&trailer)); err != nil {
		f.t.Fatal(err)
	}
	return strings.Join(trailer[translate.TrailerResult], "")
}

func deletion(path string) *pb.SetRequest {
	return &pb.SetRequest{Delete: []*pb.Path{gatewaytest.Path(path)}}
}

func (f front) want(path, want string) {
	f.t.Helper()
	if got, err := f.Get(path); got != want {
		f.t.Errorf("%s is %s (%v), want %s", path, got, err, want)
	}
}

func (f front) wantOnDevice(path, want string) {
	f.t.Helper()
	if got := f.box.Config(path); got != want {
		f.t.Errorf("the device has %q at %s, want %q", got, path, want)
	}
}

func (f front) awaitOnDevice(path, want string) {
	f.t.Helper()
	f.box.Await(path, want)
	f.Await(converged, "true")
}

func wantStatus(t *testing.T, err error, code codes.Code, text string) {
	t.Helper()
	if status.Code(err) != code || !strings.Contains(status.Convert(err).Message(), text) {
		t.Errorf("got %v, want %s with %q", err, code, text)
	}
}

func refuseJumbo(p tree.Path, v schema.Value) error {
	if p.Last().Schema.Name == "mtu" && v.Num > 9000 {
		return status.Error(codes.InvalidArgument, "%ERR: frame too large")
	}
	return nil
}

func clampJumbo(p tree.Path, v schema.Value) schema.Value {
	if p.Last().Schema.Name == "mtu" {
		v.Num = min(v.Num, 9000)
	}
	return v
}

var kinds = map[string]quirks{
	"perfect": {}, "no mirrors": {NoMirrors: true}, "sampled": {NoOnChange: true}, "polled": {NoSubscribe: true},
	"streams only state": {StreamsOnlyState: true}, "subtrees": {Subtrees: true},
}

func forEachKind(t *testing.T, test func(*testing.T, quirks)) {
	for name, q := range kinds {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, q)
		})
	}
}

func TestOnlyWhatWasWrittenIsRemoved(t *testing.T) {
	forEachKind(t, func(t *testing.T, q quirks) {
		f := inFrontOf(t, q, gateway.Target{Ignore: []string{"/system"}})
		f.want("system:"+description, `"theirs"`)
		if len(f.box.Sets()) > 0 {
			t.Errorf("connecting sent %v", f.box.Sets())
		}
		replace := &pb.SetRequest{Replace: f.Updates("/interfaces", `{"interface":[{"name":"eth0","config":{"mtu":9000}},{"name":"eth1"}]}`).GetUpdate()}
		if result := f.result(replace, "opstate-sync-id=one"); result != "ok" {
			t.Errorf("the result is %q", result)
		}
		f.want("applied:"+mtu, "9000")
		f.wantOnDevice(eth1+"/name", "eth1")
		f.wantOnDevice(description, "theirs")

		if _, err := f.Opstate.Revert(f.Context(), &opstatev1.RevertRequest{SyncId: "one"}); err != nil {
			t.Fatal(err)
		}
		f.wantOnDevice("/interfaces/interface", `[{"name":"eth0","config":{"name":"eth0","mtu":1500,"description":"theirs"}}]`)
		f.want("system:"+mtu, "1500")

		f.result(deletion("/"))
		f.wantOnDevice(description, "theirs")
		f.result(deletion("/"), "opstate-prune=true")
		f.wantOnDevice("/", `{"system":{"config":{"hostname":"a"}}}`)
		f.want(converged, "true")
	})
}

func TestOutcomes(t *testing.T) {
	t.Run("never applied", func(t *testing.T) {
		f := inFrontOf(t, quirks{Stalls: true}, gateway.Target{SettleTime: briefly})
		if result := f.result(f.Updates(mtu, "9000")); result != "apply-warning" {
			t.Errorf("the result is %q", result)
		}
		f.want("applied:"+mtu, "1500")
		f.want("all-cfg:"+mtu+"/cfg-status", `"waiting"`)
		f.box.Become(quirks{})
		f.Await(converged, "true")
	})
	t.Run("refused for one leaf", func(t *testing.T) {
		f := inFrontOf(t, quirks{Refuses: refuseJumbo}, gateway.Target{})
		wantStatus(t, f.Set(mtu, "9999", description, `"ours"`), codes.Aborted, "%ERR: frame too large")
		f.want("running:"+eth0, "")
		f.wantOnDevice(description, "theirs")
		f.want(converged, "true")
		wantStatus(t, f.With("opstate-error-option=continue-on-error").Set(mtu, "9999"), codes.FailedPrecondition, "frame too large")
		f.want("all-cfg:"+mtu+"/cfg-status-reason", `"%ERR: frame too large"`)
	})
	t.Run("another value", func(t *testing.T) {
		f := inFrontOf(t, quirks{Alters: clampJumbo}, gateway.Target{SettleTime: briefly})
		wantStatus(t, f.Set(mtu, "9999", description, `"ours"`, eth1+"/config/mtu", "1400"), codes.Aborted, "took 9000 instead")
		f.wantOnDevice("/interfaces/interface", `[{"name":"eth0","config":{"name":"eth0","mtu":1500,"description":"theirs"}}]`)
		f.Await(converged, "true")
	})
	t.Run("no answer", func(t *testing.T) {
		f := inFrontOf(t, quirks{}, gateway.Target{ApplyTimeout: time.Second})
		f.box.Become(quirks{Hangs: true})
		wantStatus(t, f.Set(mtu, "9000"), codes.Aborted, "state is unknown")
		f.want(reachable, "false")
		f.want("system:"+description, `"theirs"`)
		wantStatus(t, f.Set(mtu, "9000"), codes.Unavailable, "")

		f.box.Write(mtu, "9000") // it had taken the Set after all
		f.box.Become(quirks{})
		f.awaitOnDevice(mtu, "1500")
	})
}

func TestADeviceThatRebootsEmptyIsConfiguredAgain(t *testing.T) {
	forEachKind(t, func(t *testing.T, q quirks) {
		f := inFrontOf(t, q, gateway.Target{Drift: "adopt"})
		f.MustSet(mtu, "9000")
		f.box.Become(quirks{Down: true})
		f.Await(reachable, "false")
		f.box.Write("/", "")
		f.box.Become(q)
		f.awaitOnDevice(mtu, "9000")
		f.want("system:"+description, "")
	})
}

func TestDrift(t *testing.T) {
	const state = "all-cfg:" + mtu + "/cfg-status"
	forEachKind(t, func(t *testing.T, q quirks) {
		drifted := func(settings gateway.Target, to string) front {
			f := inFrontOf(t, q, settings)
			f.MustSet(mtu, "9000")
			f.box.Write(mtu, to)
			return f
		}
		f := drifted(gateway.Target{}, "1400")
		f.Await(state, `"failed"`)
		f.want(state+"-reason", `"changed on the device"`)
		f.want("applied:"+mtu, "1400")
		f = f.restart()
		f.Await(state, `"failed"`)
		f.wantOnDevice(mtu, "1400")

		drifted(gateway.Target{Drift: "repair"}, "1400").awaitOnDevice(mtu, "9000")
		drifted(gateway.Target{Drift: "repair"}, "").awaitOnDevice(mtu, "9000")

		f = drifted(gateway.Target{Drift: "adopt"}, "1400")
		f.Await("running:"+mtu, "1400")
		f.Await(converged, "true")
		f.box.Write(mtu, "")
		f.Await(state, `"failed"`)
		f.want("running:"+mtu, "1400")

		f = drifted(gateway.Target{Drift: "repair", Ignore: []string{"/interfaces"}}, "1400")
		f.Await("applied:"+mtu, "1400")
		f.want(converged, "true")
		if sets := f.box.Sets(); len(sets) != 1 {
			t.Errorf("the device had %v", sets)
		}
	})
}

func TestRepairBacksOff(t *testing.T) {
	t.Parallel()
	f := inFrontOf(t, quirks{}, gateway.Target{Drift: "repair", SettleTime: briefly})
	f.MustSet(mtu, "9000")
	f.Await(converged, "true")
	repairs := make(chan time.Time, 100)
	f.box.Become(quirks{Alters: func(_ tree.Path, v schema.Value) schema.Value {
		repairs <- time.Now()
		v.Num = 1400 // it changes the leaf back at once
		return v
	}})
	f.box.Write(mtu, "1400")
	last := <-repairs
	for _, least := range []time.Duration{time.Second, 2 * time.Second} {
		now := <-repairs
		if pause := now.Sub(last); pause < least {
			t.Errorf("a repair came after %v, want at least %v", pause, least)
		}
		last = now
	}
	f.Await("all-cfg:"+mtu+"/cfg-status", `"failed"`)
}

func TestCopyAdoptsADeviceWithoutAWrite(t *testing.T) {
	forEachKind(t, func(t *testing.T, q quirks) {
		f := inFrontOf(t, q, gateway.Target{})
		if _, err := f.Opstate.Copy(f.Context(), &opstatev1.CopyRequest{Source: "operational", Destination: "running"}); err != nil {
			t.Fatal(err)
		}
		f.want("running:"+description, `"theirs"`)
		f.want("applied:"+mtu, "1500")
		f.want(converged, "true")
		if len(f.box.Sets()) > 0 {
			t.Errorf("the device had %v", f.box.Sets())
		}
		f.result(deletion(description))
		f.wantOnDevice(description, "")
	})
}

func TestHashedAndWriteOnlyLeavesConvergeAndStaySecret(t *testing.T) {
	const password, community = "/system/config/password", "/system/config/community"
	hash := func(p tree.Path, v schema.Value) schema.Value {
		if p.Last().Schema.Name == "password" && !strings.HasPrefix(v.Str, "$6$") {
			v.Str = "$6$" + strings.ToUpper(v.Str)
		}
		return v
	}
	q := quirks{Alters: hash, Hides: []string{community, "/system/state/community"}}
	f := inFrontOf(t, q, gateway.Target{WriteOnly: []string{community}, Drift: "adopt"})
	if result := f.result(f.Updates(password, `"hunter2"`, community, `"public2"`)); result != "ok" {
		t.Errorf("the result is %q", result)
	}
	f.box.Write("/system/config", `{"password":"$6$SALTED","hostname":"b"}`)
	f.Await("system:/system/config/hostname", `"b"`)
	f.want(converged, "true")

	log := f.Log.String()
	f = f.restart()
	f.awaitOnDevice(password, "$6$HUNTER2")
	f.want("running:"+password, `"hunter2"`)
	events, err := f.Get("opstate:/")
	if all := events + log + f.Log.String(); err != nil || strings.Contains(all, "hunter2") || strings.Contains(all, "public2") {
		t.Errorf("%v; a secret is in:\n%s", err, all)
	}
	if result := f.result(deletion("/system")); result != "ok" {
		t.Errorf("the result is %q", result)
	}
	f.wantOnDevice("/system/config", `{"hostname":"b"}`)
}

func TestATransactionRestoresRealDevices(t *testing.T) {
	willing, strict := gnmitest.Start(t, inUse, quirks{}), gnmitest.Start(t, inUse, quirks{Refuses: refuseJumbo})
	settings := gateway.Target{Models: gateway.Models{Dirs: []string{gnmitest.ModelDir(t)}}}
	g := gatewaytest.Start(t, gateway.Config{Fleet: gateway.Fleet{Targets: map[string]gateway.Target{
		"a": target(t, willing.Address, settings), "b": target(t, strict.Address, settings),
	}}})
	g.On("a").Await(reachable, "true")
	g.On("b").Await(reachable, "true")
	for value, want := range map[string]codes.Code{"9999": codes.Aborted, "1500": codes.OK} {
		requests := []*pb.SetRequest{g.On("a").Updates(mtu, value), g.On("b").Updates(mtu, value)}
		_, err := g.Opstate.Transact(g.Context(), &opstatev1.TransactRequest{Requests: requests})
		wantStatus(t, err, want, "")
		if a, b := willing.Config(mtu), strict.Config(mtu); a != "1500" || b != "1500" {
			t.Errorf("the devices have %s and %s", a, b)
		}
	}
}

func TestASecondOpstateAsTheDevice(t *testing.T) {
	const port, spare = "/interfaces/interface[name=eth0/1]", "/interfaces/interface[name=eth1/0]"
	inner := gatewaytest.Serve(t)
	f := serve(t, target(t, inner.Addrs.GNMI, gateway.Target{SettleTime: time.Second}))
	f.want("derived:"+port+"/state/oper-status", `"UP"`)

	if result := f.result(f.Updates(port+"/config/mtu", "9000", port+"/config/enabled", "false")); result != "ok" {
		t.Errorf("the result is %q", result)
	}
	inner.Await("applied:"+port+"/config/mtu", "9000")
	f.Await("derived:"+port+"/state/oper-status", `"DOWN"`)
	wantStatus(t, f.Set(port+"/config/mtu", "9999"), codes.Aborted, "9216")
	f.want("applied:"+port+"/config/mtu", "9000")

	if result := f.result(f.Updates(spare+"/config/description", `"spare"`)); result != "apply-warning" {
		t.Errorf("the result is %q", result)
	}
	f.want("applied:"+spare, "")
	inner.MustSet("sim:/linecards/linecard[slot=1]/present", "true")
	f.Await(converged, "true")
	inner.MustSet("sim:/linecards/linecard[slot=1]/present", "false")
	f.Await("all-cfg:"+spare+"/config/description/cfg-status", `"waiting"`)

	if result := f.result(deletion(port + "/config/enabled")); result != "ok" {
		t.Errorf("the result of a return to the default is %q", result)
	}
	if result := f.result(deletion("/interfaces")); result != "ok" {
		t.Errorf("the result is %q", result)
	}
	inner.Await("running:/interfaces", "")
	f.want(converged, "true")
	f.Await("system:"+port+"/config/name", `"eth0/1"`)

	inner.Kill()
	f.Await(reachable, "false")
	f.want("derived:"+port+"/state/oper-status", `"UP"`)
}

func TestPathsThatTheModelLacksAreRefusedAtTheStart(t *testing.T) {
	for want, settings := range map[string]gateway.Target{
		"write-only: /x": {WriteOnly: []string{"/x"}},
		"unmirrored: /y": {Unmirrored: []string{"/y"}},
	} {
		targets := map[string]gateway.Target{"box": settings}
		g, err := gateway.Start(t.Context(), gateway.Config{Listen: gatewaytest.FreePort, Data: t.TempDir(), Fleet: gateway.Fleet{Targets: targets}})
		if err == nil {
			err = g.Close()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
