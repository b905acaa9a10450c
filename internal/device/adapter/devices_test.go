package adapter_test

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"go.uber.org/goleak"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/device/adapter"
	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/testing/gnmitest"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound"
	gnmidriver "github.com/opstate/opstate/southbound/gnmi"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	eth0     = "/interfaces/interface[name=eth0]"
	eth1     = "/interfaces/interface[name=eth1]"
	mtu      = eth0 + "/config/mtu"
	oneEntry = `{"interfaces":{"interface":[{"name":"eth0","config":{"mtu":1500}}]}}`

	// Tests that wait out the settle time use the short one; no other depends on its length.
	short, long = 100 * time.Millisecond, time.Minute
	unreported  = ": the device accepted it, and has not reported it applied after 100ms"
)

type (
	heard  = devicetest.Heard
	quirks = gnmitest.Quirks
)

type rig struct {
	*devicetest.Rig
	box    *gnmitest.Device
	remote *adapter.Device
}

func connect(t *testing.T, config string, q quirks, settings adapter.Settings) rig {
	t.Helper()
	box := gnmitest.Start(t, config, q)
	driver, err := gnmidriver.New(gnmidriver.Options{Address: box.Address, Insecure: true, SampleInterval: 20 * time.Millisecond})
	if err != nil {
		t.Fatal(err)
	}
	r := drive(t, driver, settings)
	r.box = box
	r.awaitLink(true)
	return r
}

func drive(t *testing.T, driver southbound.Driver, settings adapter.Settings) rig {
	t.Helper()
	if settings.PollInterval == 0 {
		settings.PollInterval = 20 * time.Millisecond
	}
	if settings.Log == nil {
		settings.Log = slog.New(slog.DiscardHandler)
	}
	d, err := adapter.New(driver, gnmitest.Model(), settings)
	if err != nil {
		t.Fatal(err)
	}
	return rig{Rig: devicetest.Start(t, gnmitest.Model(), d), remote: d}
}

func (r rig) awaitLink(up bool) heard {
	return r.Await("the link to change", func(h heard) bool { return h.Up == up })
}

func (r rig) awaitEffective(path, want string) heard {
	return r.Await(path+" = "+want, func(h heard) bool { return h.Up && r.Text(h.Effective, path) == want })
}

func (r rig) awaitState(path, want string) heard {
	return r.Await(path+" = "+want, func(h heard) bool { return r.Text(h.State, path) == want })
}

func TestEveryKindOfDeviceGivesTheSameResults(t *testing.T) {
	for name, q := range map[string]quirks{
		"perfect":                         {},
		"no mirrors":                      {NoMirrors: true},
		"sampled":                         {NoOnChange: true},
		"polled":                          {NoSubscribe: true},
		"polled, no mirrors":              {NoSubscribe: true, NoMirrors: true, NoGetTypes: true},
		"streams only state":              {StreamsOnlyState: true},
		"streams no configuration at all": {StreamsOnlyState: true, NoMirrors: true},
		"subtrees":                        {Subtrees: true, Encodings: []gnmi.Encoding{gnmi.Encoding_JSON_IETF}},
		"only JSON":                       {Encodings: []gnmi.Encoding{gnmi.Encoding_JSON}},
		"only PROTO":                      {Encodings: []gnmi.Encoding{gnmi.Encoding_PROTO}},
		"lacks part of the model":         {Lacks: "routes"},
		"sampled, and lacks part":         {Lacks: "routes", NoOnChange: true},
		"has no types for its Get":        {NoGetTypes: true, StreamsOnlyState: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := connect(t, oneEntry, q, adapter.Settings{SettleTime: long})
			r.Want(r.Heard().Configured, eth0+"/config", `{"name":"eth0","mtu":1500}`)
			r.Want(r.Heard().Effective, eth0+"/config", `{"name":"eth0","mtu":1500}`)

			const entry = `{"name":"eth1","config":{"name":"eth1","mtu":1400,"tags":["a","b"]}}`
			h := r.Push(r.Merge(mtu, "9000"), r.Merge(eth1, entry))
			r.Want(h.Effective, mtu, "9000")
			r.Want(h.Effective, eth1, entry)
			r.Want(h.Configured, eth1, entry)
			r.Want(r.Push(r.Merge(eth1+"/config/tags", `["c"]`)).Effective, eth1+"/config/tags", "[c]")

			h = r.Push(r.Remove(eth1), r.Remove(mtu))
			r.Want(h.Configured, "/interfaces/interface", `[{"name":"eth0","config":{"name":"eth0"}}]`)
			r.Want(h.Effective, "/interfaces/interface", `[{"name":"eth0","config":{"name":"eth0"}}]`)
			r.WantVerdicts()

			// What changes in effect is configured by the time it is reported.
			r.box.Write(mtu, "1234")
			r.Want(r.awaitEffective(mtu, "1234").Configured, mtu, "1234")
			r.box.Write(eth0, "")
			r.Want(r.awaitEffective(eth0, "").Configured, eth0, "")

			r.box.Observe(eth0+"/state/oper-status", `"UP"`)
			r.Want(r.awaitState(eth0+"/state", `{"oper-status":"UP"}`).Configured, "/", "")
			r.box.Observe(eth0, "")
			r.awaitState("/", "")
		})
	}
}

func TestAnAcknowledgementIsNoProof(t *testing.T) {
	for name, q := range map[string]quirks{
		"forgets": {Forgets: true}, "forgets, no mirrors": {Forgets: true, NoMirrors: true}, "stalls": {Stalls: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := connect(t, oneEntry, q, adapter.Settings{SettleTime: short})
			h := r.Push(r.Merge(eth0+"/config", `{"mtu":9000,"description":"new"}`), r.Merge(eth1+"/config/mtu", "1400"))
			r.Want(h.Effective, "/interfaces/interface", `[{"name":"eth0","config":{"name":"eth0","mtu":1500}}]`)
			r.WantVerdicts(
				"waiting "+mtu+unreported, "waiting "+eth0+"/config/description"+unreported,
				"waiting "+eth1+"/name"+unreported, "waiting "+eth1+"/config/name"+unreported, "waiting "+eth1+"/config/mtu"+unreported)
		})
	}
}

func TestARemovalThatIsNotCarriedOutWaits(t *testing.T) {
	r := connect(t, oneEntry, quirks{Forgets: true}, adapter.Settings{SettleTime: short})
	r.Push(r.Remove(eth0))
	r.WantVerdicts("waiting " + eth0 + strings.Replace(unreported, " it,", " the removal,", 1))
}

func TestAMirrorThatOutlivesARemovalIsTheDevicesOwn(t *testing.T) {
	r := connect(t, oneEntry, quirks{Stalls: true}, adapter.Settings{SettleTime: long})
	h := r.Push(r.Remove(mtu))
	r.Want(h.Configured, mtu, "")
	r.Want(h.Effective, mtu, "1500")
	r.WantVerdicts()
}

func TestARemovalIsDoneWhenTheDefaultShows(t *testing.T) {
	const enabled = eth0 + "/config/enabled"
	r := connect(t, oneEntry, quirks{Forgets: true}, adapter.Settings{SettleTime: long})
	r.box.Write(enabled, "false")
	r.awaitEffective(enabled, "false")
	done := r.Begin(t.Context(), r.Remove(enabled))
	r.box.Write(enabled, "true")
	if err := <-done; err != nil {
		t.Fatal(err)
	}
	r.WantVerdicts()
}

func TestADeviceThatAppliesLate(t *testing.T) {
	for name, config := range map[string]string{"configured": oneEntry, "that has shown nothing yet": "{}"} {
		t.Run(name, func(t *testing.T) {
			r := connect(t, config, quirks{Stalls: true}, adapter.Settings{SettleTime: long})
			done := r.Begin(t.Context(), r.Merge(mtu, "9000"))
			h := r.Await("the read-back", func(h heard) bool { return r.Text(h.Configured, mtu) == "9000" })
			if r.Text(h.Effective, mtu) == "9000" || len(done) > 0 {
				t.Fatal("what is only stored counts as applied")
			}
			r.box.Become(quirks{})
			if err := <-done; err != nil {
				t.Fatal(err)
			}
			r.Want(r.Heard().Effective, mtu, "9000")
			r.WantVerdicts()
		})
	}
}

func TestDerivedStateAloneDoesNotRuleOutMirrors(t *testing.T) {
	r := connect(t, "{}", quirks{Stalls: true}, adapter.Settings{SettleTime: long})
	r.box.Observe(eth0+"/state/oper-status", `"UP"`)
	r.awaitState(eth0+"/state/oper-status", "UP")
	done := r.Begin(t.Context(), r.Merge(mtu, "9000"))
	h := r.Await("the read-back", func(h heard) bool { return r.Text(h.Configured, mtu) == "9000" })
	if r.Text(h.Effective, mtu) == "9000" {
		t.Error("what is only stored counts as applied")
	}
	r.box.Become(quirks{})
	if err := <-done; err != nil {
		t.Fatal(err)
	}
	r.Want(r.Heard().Effective, mtu, "9000")
}

func TestAnEmptyDeviceThatNeverShowsAMirrorIsReadBack(t *testing.T) {
	r := connect(t, "{}", quirks{NoMirrors: true}, adapter.Settings{SettleTime: short})
	r.Want(r.Push(r.Merge(mtu, "9000")).Effective, mtu, "9000")
	r.WantVerdicts()
}

func TestALeafThatTheDeviceDoesNotMirror(t *testing.T) {
	const description = eth0 + "/config/description"
	q := quirks{Hides: []string{"/interfaces/interface/state/description"}}
	t.Run("is known from what it had", func(t *testing.T) {
		r := connect(t, strings.Replace(oneEntry, `"mtu"`, `"description":"old","mtu"`, 1), q, adapter.Settings{SettleTime: long})
		r.Want(r.Push(r.Merge(description, `"new"`)).Effective, description, "new")
	})
	t.Run("is known from the leaves beside it", func(t *testing.T) {
		r := connect(t, oneEntry, q, adapter.Settings{SettleTime: short})
		r.Want(r.Push(r.Merge(description, `"new"`), r.Merge(mtu, "9000")).Effective, description, "new")
		r.WantVerdicts()
	})
	t.Run("is named by the operator", func(t *testing.T) {
		r := connect(t, oneEntry, q, adapter.Settings{SettleTime: long, Unmirrored: []string{"/interfaces/.../description"}})
		r.Want(r.Push(r.Merge(description, `"new"`)).Effective, description, "new")
	})
}

func clamp(p tree.Path, v schema.Value) schema.Value {
	if p.Last().Schema.Name == "mtu" {
		v.Num = min(v.Num, 9000)
	}
	return v
}

func TestAThirdValueIsARefusal(t *testing.T) {
	r := connect(t, oneEntry, quirks{Alters: clamp}, adapter.Settings{SettleTime: short})
	r.Want(r.Push(r.Merge(mtu, "9999")).Effective, mtu, "9000")
	r.WantVerdicts("refused " + mtu + ": the device took 9000 instead")
}

func TestARefusalHasTheDevicesWordsAndNoSecret(t *testing.T) {
	refuse := func(p tree.Path, v schema.Value) error {
		if p.Last().Schema.Name == "password" {
			return status.Errorf(codes.InvalidArgument, "%q is too weak, as is %s", v, "public")
		}
		return nil
	}
	r := connect(t, oneEntry, quirks{Refuses: refuse}, adapter.Settings{WriteOnly: []string{"/system/config/community"}})
	err := <-r.Begin(t.Context(), r.Merge(mtu, "9000"), r.Merge("/system/config", `{"password":"a\"b","community":"public"}`))
	if refusal, ok := errors.AsType[*device.Refusal](err); !ok || refusal.Reason != `"****" is too weak, as is ****` {
		t.Errorf("Apply returned %#v", err)
	}
	r.WantVerdicts(`refused /system/config/password: "****" is too weak, as is ****`)
}

func TestOneBadLeafKeepsTheRestFromADeviceOnlyIfToldToStop(t *testing.T) {
	refuse := func(_ tree.Path, v schema.Value) error {
		if v.Num == 9999 {
			return status.Error(codes.InvalidArgument, "too large")
		}
		return nil
	}
	for stop, want := range map[bool]string{true: "1500", false: "9000"} {
		r := connect(t, oneEntry, quirks{Refuses: refuse}, adapter.Settings{})
		err := r.Device.Apply(t.Context(), device.Push{Stop: stop, Edits: []tree.Edit{
			r.Merge(mtu, "9000"), r.Merge("/interfaces/interface[name=new]/config", `{"mtu":9999,"description":"d"}`),
		}})
		if refusal, ok := errors.AsType[*device.Refusal](err); !ok || refusal.Reason != "too large" {
			t.Errorf("Apply returned %#v", err)
		}
		if r.Want(r.Heard().Effective, mtu, want); stop {
			r.WantVerdicts()
			continue
		}
		r.Want(r.Heard().Effective, "/interfaces/interface[name=new]/config/description", "d")
		r.WantVerdicts("refused /interfaces/interface[name=new]/config/mtu: too large")
	}
}

func TestAKeyThatReadsAsAWildcardIsNotSent(t *testing.T) {
	r := connect(t, oneEntry, quirks{}, adapter.Settings{})
	removal := r.Remove(eth0)
	removal.Path[1].Key = "*"
	if _, refused := errors.AsType[*device.Refusal](<-r.Begin(t.Context(), removal)); !refused || len(r.box.Sets()) > 0 {
		t.Errorf("the device had %v", r.box.Sets())
	}
}

func hash(p tree.Path, v schema.Value) schema.Value {
	if p.Last().Schema.Name == "password" {
		v.Str = "$6$" + strings.ToUpper(v.Str)
	}
	return v
}

// secretive hashes its password, and never shows its community.
var secretive = quirks{Alters: hash, Hides: []string{"/system/config/community", "/system/state/community"}}

func TestWriteOnlyLeavesAreAppliedOnAcknowledgement(t *testing.T) {
	const both = `{"password":"secret","community":"public"}`
	r := connect(t, oneEntry, secretive, adapter.Settings{SettleTime: long, WriteOnly: []string{"/system/config/community"}})
	r.Want(r.Push(r.Merge("/system/config", both)).Effective, "/system/config", both)

	r.box.Write("/system/config/password", `"rehashed"`)
	r.box.Write(mtu, "1400")
	r.Want(r.awaitEffective(mtu, "1400").Configured, "/system/config", both)

	r.Want(r.Push(r.Remove("/system/config/community")).Effective, "/system/config", `{"password":"secret"}`)
	r.WantVerdicts()

	r.box.Become(quirks{Down: true})
	r.awaitLink(false)
	r.box.Become(secretive)
	r.Want(r.awaitLink(true).Effective, "/system", "") // so that it is sent again
}

func TestOrderIsKeptAndNoEntryIsLost(t *testing.T) {
	for name, q := range map[string]quirks{"JSON": {}, "PROTO": {Encodings: []gnmi.Encoding{gnmi.Encoding_PROTO}}} {
		t.Run(name, func(t *testing.T) {
			r := connect(t, oneEntry, q, adapter.Settings{SettleTime: long})
			want := func(h heard, rules string) {
				t.Helper()
				r.Want(h.Effective, "/filter/rule", rules)
				if got := r.box.Config("/filter/rule"); got != rules {
					t.Errorf("the device has %s", got)
				}
			}
			want(r.Push(r.Merge("/filter/rule", `[{"id":3},{"id":1,"action":"drop"}]`)), `[{"id":3},{"id":1,"action":"drop"}]`)
			r.box.Write("/filter/rule[id=9]/action", `"theirs"`)
			order := tree.Edit{Op: tree.Reorder, Path: devicetest.Path(t, gnmitest.Model(), "/filter/rule"), Order: []tree.Key{"3", "2", "1"}}
			want(r.Push(r.Merge("/filter/rule", `[{"id":2}]`), order), `[{"id":3},{"id":2},{"id":9,"action":"theirs"},{"id":1,"action":"drop"}]`)
			if last := r.box.Sets()[1]; len(last.GetReplace()) > 0 || len(last.GetDelete()) != 2 {
				t.Errorf("more was sent than the entries out of place: %v", last)
			}
			r.WantVerdicts()
		})
	}
}

func TestAnEmptyPresenceContainer(t *testing.T) {
	r := connect(t, oneEntry, quirks{Subtrees: true}, adapter.Settings{SettleTime: long})
	r.Want(r.Push(r.Merge(eth0+"/lldp", "{}")).Effective, eth0+"/lldp", "{}")
	r.Want(r.Push(r.Remove(eth0+"/lldp")).Effective, eth0+"/lldp", "")
}

func TestAPushOutsideTheSubscriptionIsReadBack(t *testing.T) {
	r := connect(t, `{"system":{"config":{"hostname":"a"}}}`, quirks{}, adapter.Settings{SettleTime: long, Subscribe: []string{"/system"}})
	entries := make([]tree.Edit, 40) // more than are read one by one
	for i := range entries {
		entries[i] = r.Merge("/interfaces/interface[name=eth"+strings.Repeat("1", i+1)+"]/config/mtu", "1400")
	}
	r.Want(r.Push(entries...).Effective, eth1+"/config/mtu", "1400")
	r.WantVerdicts()
}

func TestWhatVanishedDuringAnOutageIsDeleted(t *testing.T) {
	r := connect(t, oneEntry, quirks{}, adapter.Settings{})
	r.box.Observe(eth1+"/state/oper-status", `"UP"`)
	r.box.Observe(eth0+"/state/oper-status", `"UP"`)
	status := devicetest.Path(t, gnmitest.Model(), eth0+"/state/oper-status")
	before := r.awaitState(status.String(), "UP").State.LeafAt(status)

	r.box.Become(quirks{Down: true})
	down := r.awaitLink(false)
	if !strings.Contains(down.Reason, "rebooting") || down.State.LeafAt(status) != before {
		t.Errorf("the reason is %q, and the state %s", down.Reason, devicetest.JSON(down.State))
	}
	r.box.Write("/", "")
	r.box.Observe(eth1, "")
	r.box.Become(quirks{})
	up := r.awaitLink(true)
	r.Want(up.Effective, "/", "")
	r.Want(up.State, eth1, "")
	if up.State.LeafAt(status) != before {
		t.Error("a leaf that did not change lost its time")
	}
}

func TestTheLinkIsDownBeforeAHungApplyReturns(t *testing.T) {
	r := connect(t, oneEntry, quirks{}, adapter.Settings{})
	r.box.Become(quirks{Hangs: true})
	ctx, cancel := context.WithTimeout(t.Context(), short)
	defer cancel()
	err := <-r.Begin(ctx, r.Merge(mtu, "9000"))
	if _, refused := errors.AsType[*device.Refusal](err); err == nil || refused || r.Heard().Up {
		t.Fatalf("Apply returned %v, and the link is up: %v", err, r.Heard().Up)
	}
	r.box.Become(quirks{})
	r.awaitLink(true)
	r.Want(r.Push(r.Merge(mtu, "1400")).Effective, mtu, "1400")
}

func TestALaggingStreamIsNotTakenForDrift(t *testing.T) {
	r := connect(t, oneEntry, quirks{}, adapter.Settings{})
	r.box.Send(notification("", eth0+"/state/mtu", "1111", mtu, "1111", "/system/state/hostname", `"marker"`))
	r.Want(r.awaitEffective("/system/config/hostname", "marker").Effective, mtu, "1500")
}

func TestBadSettings(t *testing.T) {
	for want, settings := range map[string]adapter.Settings{
		"subscribe: /nothing": {Subscribe: []string{"/nothing"}},
		"subscribe: path":     {Subscribe: []string{"/a[b"}},
		"write-only: /x":      {WriteOnly: []string{"/x"}},
		"unmirrored: /y":      {Unmirrored: []string{"/y"}},
	} {
		if _, err := adapter.New(nil, gnmitest.Model(), settings); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
