package adapter_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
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

// These tests are of what the adapter carries. Those of what is applied are the core's.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	eth0     = "/interfaces/interface[name=eth0]"
	eth1     = "/interfaces/interface[name=eth1]"
	mtu      = eth0 + "/config/mtu"
	oneEntry = `{"interfaces":{"interface":[{"name":"eth0","config":{"mtu":1500}}]}}`
)

type (
	heard  = devicetest.Heard
	quirks = gnmitest.Quirks
)

type rig struct {
	*devicetest.Rig
	t      *testing.T
	box    *gnmitest.Device
	remote *adapter.Device
}

func connect(t *testing.T, config string, q quirks, settings adapter.Settings) rig {
	t.Helper()
	box := gnmitest.StartInMemory(t, gnmitest.VendorModel(), config, q)
	driver, err := gnmidriver.New(gnmidriver.Options{Address: box.Address, Insecure: true})
	if err != nil {
		t.Fatal(err)
	}
	driver.DialWith(box.Dial)
	r := drive(t, driver, settings)
	r.box = box
	r.awaitLink(true)
	return r
}

func drive(t *testing.T, driver southbound.Driver, settings adapter.Settings) rig {
	t.Helper()
	settings.Log = cmp.Or(settings.Log, slog.New(slog.DiscardHandler))
	d, err := adapter.New(driver, gnmitest.Model(), settings)
	if err != nil {
		t.Fatal(err)
	}
	return rig{Rig: devicetest.Start(t, gnmitest.Model(), d), t: t, remote: d}
}

// with runs a test in fake time, on a device that has oneEntry.
func with(t *testing.T, q quirks, test func(*testing.T, rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, connect(t, oneEntry, q, adapter.Settings{})) })
}

func (r rig) awaitLink(up bool) heard {
	return r.Await("the link to change", func(h heard) bool { return h.Up == up })
}

func (r rig) awaitConfig(path, want string) heard {
	return r.Await(path+" = "+want, func(h heard) bool { return h.Up && r.Text(h.Config, path) == want })
}

func (r rig) awaitMirror(path, want string) heard {
	return r.Await("the mirror of "+path+" = "+want, func(h heard) bool { return h.Up && r.Text(h.Mirrors, path) == want })
}

func (r rig) awaitState(path, want string) heard {
	return r.Await(path+" = "+want, func(h heard) bool { return r.Text(h.State, path) == want })
}

// wantPaths checks paths, which want has in brackets with spaces between them.
func (r rig) wantPaths(what string, got []tree.Path, want string) {
	r.t.Helper()
	if fmt.Sprint(got) != want {
		r.t.Errorf("%s is %v, want %s", what, got, want)
	}
}

func TestEveryKindOfDeviceIsWrittenReadAndFollowed(t *testing.T) {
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
			with(t, q, func(_ *testing.T, r rig) {
				want := func(path, want string) {
					r.t.Helper()
					r.Want(r.Heard().Config, path, want)
					if q.NoMirrors {
						want = ""
					}
					r.Want(r.Heard().Mirrors, path, want)
				}
				want(eth0+"/config", `{"name":"eth0","mtu":1500}`)

				const entry = `{"name":"eth1","config":{"name":"eth1","mtu":1400,"tags":["a","b"]}}`
				r.Push(r.Merge(mtu, "9000"), r.Merge(eth1, entry))
				r.wantPaths("the read", r.Read(eth0+"/config", eth1), "["+eth0+"/config "+eth1+"]")
				want(mtu, "9000")
				want(eth1, entry)

				r.Push(r.Remove(eth1), r.Remove(mtu))
				r.Read(eth0+"/config", eth1)
				want("/interfaces/interface", `[{"name":"eth0","config":{"name":"eth0"}}]`)
				r.WantVerdicts()

				r.box.Write(mtu, "1234")
				r.awaitConfig(mtu, "1234")
				r.box.Write(eth0, "")
				r.awaitConfig(eth0, "")
				r.awaitMirror(eth0, "")

				r.box.Observe(eth0+"/state/oper-status", `"UP"`)
				r.Want(r.awaitState(eth0+"/state", `{"oper-status":"UP"}`).Config, "/", "")
				r.box.Observe(eth0, "")
				r.awaitState("/", "")
			})
		})
	}
}

func TestAReportSaysHowFarItIsCompleteAndFollowed(t *testing.T) {
	const all, none = "[/interfaces]", "[]"
	for name, c := range map[string]struct {
		quirks             quirks
		complete, followed string
	}{
		"streams all":                       {quirks{}, all, all},
		"streams all, and has no Get":       {quirks{GetFails: true}, all, all},
		"streams only state":                {quirks{StreamsOnlyState: true}, all, none},
		"streams only state, and no Get":    {quirks{StreamsOnlyState: true, GetFails: true}, none, none},
		"sampled":                           {quirks{NoOnChange: true}, all, none},
		"polled":                            {quirks{NoSubscribe: true}, all, none},
		"polled, and Get takes just CONFIG": {quirks{NoSubscribe: true, GetsOnlyConfig: true}, all, none},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := connect(t, oneEntry, c.quirks, adapter.Settings{Subscribe: []string{"/interfaces"}})
				h := r.Heard()
				r.wantPaths("Complete", h.Complete, c.complete)
				r.wantPaths("Followed", h.Followed, c.followed)
				if c.complete == all {
					r.Want(h.Config, mtu, "1500")
				}
			})
		})
	}
}

func TestAPathThatCouldNotBeReadIsCompleteOnceItIs(t *testing.T) {
	with(t, quirks{StreamsOnlyState: true, GetFails: true}, func(_ *testing.T, r rig) {
		r.box.Become(quirks{StreamsOnlyState: true})
		time.Sleep(time.Minute)
		r.wantPaths("Complete", r.Heard().Complete, "[/interfaces /system /filter /vlan /routes]")
		r.Want(r.Heard().Config, mtu, "1500")
	})
}

func TestOnlyWhatTheStreamLeavesOutIsPolled(t *testing.T) {
	const oneRule, twoRules = `{"filter":{"rule":[{"id":1,"action":"a"}]}}`, `{"filter":{"rule":[{"id":1,"action":"a"},{"id":2}]}}`
	for name, c := range map[string]struct {
		config string
		quirks quirks
		polls  int
	}{
		"nothing":           {oneRule, quirks{}, 0},
		"an order":          {twoRules, quirks{}, 3},
		"the configuration": {oneRule, quirks{StreamsOnlyState: true}, 3},
		"deletes":           {oneRule, quirks{NoOnChange: true}, 3 + 10},
		"everything":        {oneRule, quirks{NoSubscribe: true}, 30},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := connect(t, c.config, c.quirks, adapter.Settings{Subscribe: []string{"/filter"}})
				before := len(r.box.Gets())
				time.Sleep(30*time.Second + time.Second/2)
				if polls := len(r.box.Gets()) - before; polls != c.polls {
					t.Errorf("%d polls in 30 intervals, want %d", polls, c.polls)
				}
			})
		})
	}
}

func TestAReadSaysWhereItWasAnswered(t *testing.T) {
	for name, c := range map[string]struct {
		quirks        quirks
		answered, mtu string
	}{
		"an absence is an answer": {quirks{}, "[" + eth0 + " " + eth1 + "]", "9000"},
		"only CONFIG":             {quirks{GetsOnlyConfig: true}, "[" + eth0 + " " + eth1 + "]", "9000"},
		"only top-level nodes":    {quirks{GetsOnlyTops: true}, "[/interfaces]", "9000"},
		"an error is none":        {quirks{GetFails: true}, "[]", "1500"},
		"nor is a late one":       {quirks{GetDelay: 6 * time.Second}, "[]", "1500"},
	} {
		t.Run(name, func(t *testing.T) {
			with(t, quirks{StreamsOnlyState: true}, func(t *testing.T, r rig) {
				c.quirks.StreamsOnlyState = true
				r.box.Become(c.quirks)
				r.box.Write(mtu, "9000")
				synctest.Wait()
				r.wantPaths("the read", r.Read(eth0, eth1), c.answered)
				r.Want(r.Heard().Config, mtu, c.mtu)
				r.Want(r.Heard().Mirrors, mtu, "9000")
				if h := r.Heard(); !h.Up {
					t.Errorf("the link is down: %s", h.Reason)
				}
			})
		})
	}
}

func TestAReadGivesUpAtTheFirstTimeout(t *testing.T) {
	with(t, quirks{}, func(t *testing.T, r rig) {
		r.box.Become(quirks{GetDelay: time.Hour})
		before := len(r.box.Gets())
		r.Read(eth0, eth1)
		if gets := r.box.Gets()[before:]; len(gets) != 1 {
			t.Errorf("the device had %v", gets)
		}
	})
}

func TestAReadOutweighsWhatTheStreamSaidBefore(t *testing.T) {
	with(t, quirks{}, func(_ *testing.T, r rig) {
		r.box.Send(notification("", eth0+"/state/mtu", "1111", mtu, "1111"))
		r.awaitConfig(mtu, "1111")
		r.Read(eth0 + "/config")
		r.Want(r.Heard().Config, mtu, "1500")
		r.Want(r.Heard().Mirrors, mtu, "1500")
	})
}

func TestAnEntryWithLeavesOutsideTheModelIsPartial(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := connect(t, `{"filter":{"rule":[{"id":1},{"id":2,"vendor:vrf":"mgmt"}]}}`, quirks{}, adapter.Settings{})
		r.Want(r.Heard().Partial, "/filter/rule", `[{"id":2}]`)
		r.box.Write("/filter/rule[id=2]/vrf", "")
		r.box.Write("/filter/rule[id=1]/vrf", `"mgmt"`)
		r.Read("/filter")
		r.Want(r.Heard().Partial, "/filter/rule", `[{"id":1}]`)
	})
}

func TestAStreamOfStateRemovesNoConfiguration(t *testing.T) {
	whole := notification(eth0, "state/oper-status", `"DOWN"`)
	whole.Atomic = true
	for name, n := range map[string]*gnmi.Notification{"delete": notification("", eth0, ""), "atomic": whole} {
		t.Run(name, func(t *testing.T) {
			with(t, quirks{StreamsOnlyState: true}, func(_ *testing.T, r rig) {
				r.box.Send(n)
				r.Want(r.awaitMirror(mtu, "").Config, mtu, "1500")
			})
		})
	}
}

func TestTheLinkIsDownBeforeAReadThatItCutShortReturns(t *testing.T) {
	with(t, quirks{}, func(t *testing.T, r rig) {
		r.box.Become(quirks{GetDelay: time.Hour})
		time.AfterFunc(time.Second, func() { r.box.Become(quirks{Down: true}) })
		if answered := r.Read(eth0); len(answered) > 0 || r.Heard().Up {
			t.Errorf("%v was answered, and the link is up: %v", answered, r.Heard().Up)
		}
	})
}

func TestASampledMirrorGoesWithItsLeaf(t *testing.T) {
	with(t, quirks{NoOnChange: true, StreamsOnlyState: true, GetsOnlyConfig: true}, func(_ *testing.T, r rig) {
		r.box.Write(mtu, "")
		r.Want(r.awaitConfig(mtu, "").Mirrors, mtu, "")
		r.box.Write(eth0, "")
		r.Want(r.awaitConfig(eth0, "").Mirrors, eth0, "")
	})
}

func TestASampledMirrorOfNoLeafIsDroppedBeforeASet(t *testing.T) {
	with(t, quirks{NoOnChange: true, StreamsOnlyState: true, GetsOnlyConfig: true, Forgets: true}, func(_ *testing.T, r rig) {
		const description = eth0 + "/config/description"
		r.box.Send(notification("", eth0+"/state/description", `"stale"`))
		r.awaitMirror(description, "stale")
		h := r.Push(r.Merge(description, `"stale"`), r.Merge(mtu, "1500"))
		r.Want(h.Mirrors, description, "")
		r.Want(h.Mirrors, mtu, "1500")
	})
}

func TestARefusalHasTheDevicesWordsRedacted(t *testing.T) {
	refuse := func(p tree.Path, v schema.Value) error {
		if p.Last().Schema.Name == "password" {
			return status.Errorf(codes.InvalidArgument, "%s is too weak", v)
		}
		return nil
	}
	with(t, quirks{Refuses: refuse}, func(t *testing.T, r rig) {
		p := device.Push{
			Edits:  []tree.Edit{r.Merge(mtu, "9000"), r.Merge("/system/config/password", `"hunter2"`)},
			Redact: strings.NewReplacer("hunter2", "****").Replace,
			Stop:   true,
		}
		err := r.Device.Apply(t.Context(), p)
		if refusal, ok := errors.AsType[*device.Refusal](err); !ok || refusal.Reason != "**** is too weak" {
			t.Errorf("Apply returned %#v", err)
		}
		p.Stop = false
		if err := r.Device.Apply(t.Context(), p); err != nil {
			t.Error(err)
		}
		r.WantVerdicts("refused /system/config/password: **** is too weak")
	})
}

func TestOneBadLeafKeepsTheRestFromADeviceOnlyIfToldToStop(t *testing.T) {
	refuse := func(_ tree.Path, v schema.Value) error {
		if v.Num == 9999 {
			return status.Error(codes.InvalidArgument, "too large")
		}
		return nil
	}
	with(t, quirks{Refuses: refuse}, func(t *testing.T, r rig) {
		edits := []tree.Edit{r.Merge(mtu, "9000"), r.Merge(eth1+"/config", `{"mtu":9999,"description":"d"}`)}
		err := r.Device.Apply(t.Context(), device.Push{Stop: true, Edits: edits})
		if refusal, ok := errors.AsType[*device.Refusal](err); !ok || refusal.Reason != "too large" || len(r.box.Sets()) != 1 {
			t.Errorf("Apply returned %#v, after %v", err, r.box.Sets())
		}
		r.WantVerdicts()

		r.Push(edits...)
		r.WantVerdicts("refused " + eth1 + "/config/mtu: too large")
		r.awaitConfig(mtu, "9000")
		r.awaitConfig(eth1+"/config", `{"name":"eth1","description":"d"}`)
	})
}

func TestAKeyThatReadsAsAWildcardIsNotSent(t *testing.T) {
	with(t, quirks{}, func(t *testing.T, r rig) {
		removal := r.Remove(eth0)
		removal.Path[1].Key = "*"
		if _, refused := errors.AsType[*device.Refusal](<-r.Begin(t.Context(), removal)); !refused || len(r.box.Sets()) > 0 {
			t.Errorf("the device had %v", r.box.Sets())
		}
	})
}

func TestWhatVanishedDuringAnOutageIsDeleted(t *testing.T) {
	with(t, quirks{}, func(t *testing.T, r rig) {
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
		r.Want(up.Config, "/", "")
		r.Want(up.Mirrors, "/", "")
		r.Want(up.State, eth1, "")
		if up.State.LeafAt(status) != before {
			t.Error("a leaf that did not change lost its time")
		}
	})
}

func TestTheLinkIsDownBeforeAHungApplyReturns(t *testing.T) {
	with(t, quirks{}, func(t *testing.T, r rig) {
		r.box.Become(quirks{Hangs: true})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		err := <-r.Begin(ctx, r.Merge(mtu, "9000"))
		if _, refused := errors.AsType[*device.Refusal](err); err == nil || refused || r.Heard().Up {
			t.Fatalf("Apply returned %v, and the link is up: %v", err, r.Heard().Up)
		}
		r.box.Become(quirks{})
		r.awaitLink(true)
		r.Push(r.Merge(mtu, "1400"))
		r.awaitMirror(mtu, "1400")
	})
}

func TestBadSubscriptions(t *testing.T) {
	for path, want := range map[string]string{"/nothing": "subscribe: /nothing", "/a[b": "subscribe: path"} {
		_, err := adapter.New(nil, gnmitest.Model(), adapter.Settings{Subscribe: []string{path}})
		if err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
