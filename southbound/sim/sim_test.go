package sim_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/yang/models"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound/sim"
)

const (
	eth01 = "/interfaces/interface[name=eth0/1]"
	eth10 = "/interfaces/interface[name=eth1/0]"
	lo0   = "/interfaces/interface[name=lo0]"
)

type rig struct {
	*devicetest.Rig
	t   testing.TB
	sim *sim.Simulator
}

func start(t testing.TB, s *schema.Schema) rig {
	d := sim.New(s)
	return rig{devicetest.Start(t, s, d), t, d}
}

// scenario runs a test of the built-in model on a fake clock.
func scenario(t *testing.T, test func(*testing.T, rig)) {
	s := models.Chassis()
	synctest.Test(t, func(t *testing.T) { test(t, start(t, s)) })
}

func (r rig) steer(path, json string) devicetest.Heard {
	r.t.Helper()
	ed := tree.Edit{Op: tree.Remove, Path: devicetest.Path(r.t, sim.Controls(), path)}
	if json != "" {
		ed = devicetest.Merge(r.t, sim.Controls(), path, json)
	}
	if err := r.sim.Steer([]tree.Edit{ed}, nil); err != nil {
		r.t.Fatal(err)
	}
	return r.Heard()
}

func (r rig) rule(action, path string) {
	r.t.Helper()
	r.steer("/rules/rule[name="+action+"]", `{"action":"`+action+`","reason":"No room","path":"`+path+`"}`)
}

func (r rig) wantBlocked(done <-chan error) {
	r.t.Helper()
	synctest.Wait()
	if len(done) > 0 {
		r.t.Fatalf("Apply returned %v", <-done)
	}
}

func TestStartsWithOneCard(t *testing.T) {
	scenario(t, func(t *testing.T, r rig) {
		h := r.Heard()
		r.Want(h.Builtin, "/interfaces/interface[name=eth0/7]/config/name", "eth0/7")
		r.Want(h.Builtin, "/interfaces/interface[name=eth0/8]", "")
		r.Want(h.Mirrors, "/components/component[name=linecard0]/name", "linecard0")
		r.Want(h.Mirrors, "/components/component[name=linecard1]", "")
		r.Want(h.State, eth01+"/state/oper-status", "UP")
		r.Want(h.Config, "/", "")
		const want = `{"apply-delay-ms":0,"counter-interval-ms":1000,"reachable":true,"linecards":{"linecard":[` +
			`{"slot":0,"present":true,"ports":8},{"slot":1,"present":false,"ports":8},` +
			`{"slot":2,"present":false,"ports":8},{"slot":3,"present":false,"ports":8}]}}`
		if d := tree.Diff(h.Controls, devicetest.Merge(t, sim.Controls(), "/", want).Node); len(d) > 0 {
			t.Errorf("controls are %s", devicetest.JSON(h.Controls))
		}
	})
}

func TestDecidesLeafByLeafInOneReport(t *testing.T) {
	scenario(t, func(t *testing.T, r rig) {
		h := r.Push(
			r.Merge(eth01, `{"config":{"mtu":9217,"description":"uplink"}}`),
			r.Merge(eth10+"/config/mtu", "1500"), r.Merge(eth10+"/config/description", `"spare"`),
			r.Merge("/interfaces/interface[name=eth7/0]/config/mtu", "1500"),
			r.Merge(lo0+"/config/mtu", "9216"))
		r.WantVerdicts(
			"refused "+eth01+"/config/mtu: The hardware supports an MTU of at most 9216",
			"waiting "+eth10+": Linecard 1 is not available",
			"waiting /interfaces/interface[name=eth7/0]: Linecard 7 is not available")
		r.Want(h.Config, eth01+"/config", `{"name":"eth0/1","description":"uplink"}`)
		r.Want(h.Mirrors, lo0+"/config/mtu", "9216")
		r.Want(h.Mirrors, eth10, "")
		if h.Reports != 2 {
			t.Errorf("%d reports, want the first and one more", h.Reports)
		}
	})
}

func TestSharesWithTheGoalOnlyWhatItTook(t *testing.T) {
	scenario(t, func(t *testing.T, r rig) {
		var goal *tree.Node
		push := func(path, json string) *tree.Node {
			ed := r.Merge(path, json)
			goal, _ = tree.Apply(goal, ed)
			ed = tree.Edit{Op: tree.Merge, Node: goal.Select(ed.Path)}
			if err := r.sim.Apply(t.Context(), device.Push{Edits: []tree.Edit{ed}, Intended: goal}); err != nil {
				t.Fatal(err)
			}
			return r.Heard().Config
		}
		push(lo0, `{"config":{"mtu":1500}}`)
		if push(lo0+"/config/mtu", "1600") != goal {
			t.Error("the simulator keeps a copy of a goal that it has reached")
		}
		r.Want(push(lo0+"/config/mtu", "9217"), lo0+"/config/mtu", "1600")
		r.Want(push(lo0+"/config/description", `"kept"`), lo0+"/config", `{"name":"lo0","mtu":1600,"description":"kept"}`)
	})
}

func TestRemovingAnEntryLeavesItsPort(t *testing.T) {
	scenario(t, func(_ *testing.T, r rig) {
		r.Push(r.Merge(eth01+"/config/enabled", "false"), r.Merge(lo0+"/config/mtu", "1500"))
		r.Want(r.Heard().State, eth01+"/state/oper-status", "DOWN")
		h := r.Push(r.Remove(eth01), r.Remove(lo0))
		r.Want(h.Config, "/", "")
		r.Want(h.Mirrors, eth01+"/config/name", "eth0/1")
		r.Want(h.State, eth01+"/state/oper-status", "UP")
		r.Want(h.State, lo0, "")
	})
}

func TestCardsComeAndGo(t *testing.T) {
	scenario(t, func(t *testing.T, r rig) {
		h := r.steer("/linecards/linecard[slot=1]", `{"present":true,"ports":2}`)
		r.Want(h.Builtin, "/interfaces/interface[name=eth1/1]/name", "eth1/1")
		r.Want(h.Builtin, "/interfaces/interface[name=eth1/2]", "")
		if !h.Arrived {
			t.Error("the card's arrival was not reported")
		}
		r.Push(r.Merge(eth10+"/config/mtu", "1500"), r.Merge(eth01+"/config/mtu", "1400"))
		h = r.steer("/linecards/linecard[slot=1]/present", "false")
		r.WantVerdicts("waiting " + eth10 + ": Linecard 1 is not available")
		r.Want(h.Mirrors, eth10, "")
		r.Want(h.State, eth10, "")
		r.Want(h.State, "/components/component[name=linecard1]", "")
		r.Want(h.Mirrors, eth01+"/config/mtu", "1400")
		r.Want(r.steer("/linecards/linecard[slot=1]/present", "true").Mirrors, eth10+"/config/mtu", "")
	})
}

func TestHold(t *testing.T) {
	scenario(t, func(t *testing.T, r rig) {
		r.rule("hold", "/interfaces/interface[name=*]/config/mtu")
		done := r.Begin(t.Context(), r.Merge(lo0, `{"config":{"mtu":1500,"description":"loop"}}`))
		r.wantBlocked(done)
		r.Want(r.Heard().Mirrors, lo0+"/config", `{"name":"lo0","description":"loop"}`)
		r.Want(r.steer("/rules/rule[name=hold]", "").Mirrors, lo0+"/config/mtu", "1500")
		if err := <-done; err != nil {
			t.Fatal(err)
		}

		r.rule("hold", lo0+"/config/mtu")
		done = r.Begin(t.Context(), r.Remove(lo0))
		r.wantBlocked(done)
		r.Want(r.Heard().Mirrors, lo0+"/config", `{"name":"lo0","mtu":1500}`)
		r.Want(r.steer("/rules", "").Mirrors, lo0, "")
		if err := <-done; err != nil {
			t.Fatal(err)
		}
		r.WantVerdicts()
	})
}

func TestHeldLeavesAreDroppedWhenTheApplyEnds(t *testing.T) {
	scenario(t, func(t *testing.T, r rig) {
		r.rule("hold", "/system")
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if err := <-r.Begin(ctx, r.Merge("/system/config/hostname", `"a"`)); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("Apply returned %v", err)
		}
		r.Want(r.steer("/rules", "").Mirrors, "/system", "")
	})
}

func TestFail(t *testing.T) {
	scenario(t, func(_ *testing.T, r rig) {
		r.Push(r.Merge(eth01, `{"config":{"mtu":1500,"description":"old"}}`))
		r.rule("fail", "/interfaces/.../mtu")
		r.Push(r.Merge(eth01+"/config/mtu", "1500"))
		r.WantVerdicts()
		r.Want(r.Push(r.Remove(eth01)).Config, eth01+"/config", `{"name":"eth0/1","mtu":1500}`)
		r.WantVerdicts("refused " + eth01 + "/config/mtu: No room")

		r.rule("fail", lo0)
		r.Want(r.Push(r.Merge(lo0+"/config/mtu", "1500")).Mirrors, lo0, "")
		r.WantVerdicts("refused " + lo0 + ": No room")

		// What is left of a refused write can be taken back.
		r.rule("fail", lo0+"/config")
		r.Want(r.Push(r.Merge(lo0+"/config/mtu", "1500")).Mirrors, lo0+"/config", `{"name":"lo0"}`)
		r.Want(r.Push(r.Remove(lo0)).Mirrors, lo0, "")
		r.WantVerdicts("refused " + lo0 + "/config/mtu: No room")
	})
}

func TestStopLeavesTheRestUntried(t *testing.T) {
	scenario(t, func(t *testing.T, r rig) {
		err := r.sim.Apply(t.Context(), device.Push{Stop: true, Edits: []tree.Edit{
			r.Merge(lo0+"/config/mtu", "1500"), r.Merge(eth01+"/config/mtu", "9999"), r.Merge("/system/config/hostname", `"a"`),
		}})
		if _, ok := errors.AsType[*device.Refusal](err); !ok {
			t.Errorf("Apply returned %v", err)
		}
		r.Want(r.Heard().Mirrors, lo0+"/config/mtu", "1500")
		r.Want(r.Heard().Mirrors, "/system", "")
	})
}

func TestDelay(t *testing.T) {
	scenario(t, func(t *testing.T, r rig) {
		r.steer("/apply-delay-ms", "300")
		began := time.Now()
		r.Push(r.Merge(lo0+"/config/mtu", "1500"), r.Merge(eth01+"/config/mtu", "1500"))
		if took := time.Since(began); took != 300*time.Millisecond {
			t.Errorf("the push took %v", took)
		}
		done := r.Begin(t.Context(), r.Remove(lo0))
		r.wantBlocked(done)
		r.Want(r.steer("/apply-delay-ms", "").Mirrors, lo0, "")
		if err := <-done; err != nil {
			t.Fatal(err)
		}
	})
}

func TestCutLink(t *testing.T) {
	scenario(t, func(t *testing.T, r rig) {
		r.rule("hold", "/")
		done := r.Begin(t.Context(), r.Merge(lo0+"/config/mtu", "1500"))
		r.wantBlocked(done)
		down := r.steer("/reachable", "false")
		if err := <-done; err == nil || down.Up || down.Reason == "" {
			t.Fatalf("Apply returned %v, and the report is %+v", err, down.Report)
		}
		if err := r.sim.Steer(nil, []tree.Edit{r.Merge(eth01+"/config/enabled", "false")}); err != nil {
			t.Fatal(err)
		}
		time.Sleep(3 * time.Second)
		h := r.Heard()
		if h.Reports != down.Reports || h.State != down.State {
			t.Error("the device was heard over a cut link")
		}
		r.Want(h.Hardware, eth01+"/config/enabled", "false")
		h = r.steer("/reachable", "true")
		r.Want(h.Config, eth01+"/config/enabled", "false")
		r.Want(h.State, eth01+"/state/oper-status", "DOWN")
		r.Want(h.Mirrors, lo0, "")
	})
}

func TestCountersOfPortsThatAreUpAdvance(t *testing.T) {
	scenario(t, func(t *testing.T, r rig) {
		const octets = "/state/counters/in-octets"
		r.Push(r.Merge(eth01+"/config/enabled", "false"), r.Merge(lo0+"/config/mtu", "1500"))
		time.Sleep(2 * time.Second)
		h := r.steer("/counter-interval-ms", "0")
		r.Want(h.State, eth01+octets, "0")
		if leaf := h.State.LeafAt(devicetest.Path(t, models.Chassis(), lo0+octets)); leaf.Num == 0 || leaf.Time == 0 {
			t.Errorf("the counter is %+v", leaf)
		}
		time.Sleep(time.Minute)
		if r.Heard().State != h.State {
			t.Error("stopped counters advanced")
		}
	})
}

func TestLongListsTakeTurnsToCount(t *testing.T) {
	scenario(t, func(t *testing.T, r rig) {
		r.Push(r.interfaces(5000))
		time.Sleep(2*time.Second + time.Millisecond)
		for _, name := range []string{"eth0/0", "eth0/4000", "eth0/4999"} {
			if r.Text(r.Heard().State, "/interfaces/interface[name="+name+"]/state/counters/in-octets") == "0" {
				t.Errorf("%s has not counted", name)
			}
		}
	})
}

func TestBadSteeringChangesNothing(t *testing.T) {
	scenario(t, func(t *testing.T, r rig) {
		rule := func(json string) []tree.Edit {
			return []tree.Edit{devicetest.Merge(t, sim.Controls(), "/rules/rule[name=r]", json)}
		}
		slot := devicetest.Merge(t, sim.Controls(), "/linecards/linecard[slot=1]/present", "true")
		slot.Path[1].Key = "4"
		before := r.Heard()
		for want, edits := range map[string][2][]tree.Edit{
			"no slot 4":                   {{slot}},
			"needs a path and an action":  {rule(`{"path":"/"}`)},
			"nothing":                     {rule(`{"path":"/nothing","action":"hold"}`)},
			"closing ]":                   {rule(`{"path":"/interfaces/interface[name=a","action":"hold"}`)},
			"covers no configuration":     {rule(`{"path":"/interfaces/interface/state","action":"hold"}`)},
			"at most 9216":                {rule(`{"path":"/","action":"hold"}`), {r.Merge(eth01+"/config/mtu", "9217")}},
			"Linecard 1 is not available": {nil, {r.Merge(lo0+"/config/mtu", "1500"), r.Merge(eth10+"/config/mtu", "1500")}},
		} {
			if err := r.sim.Steer(edits[0], edits[1]); !fault.Is(err, fault.Invalid) || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
		if h := r.Push(); h.Config != nil || tree.Distance(h.Controls, before.Controls) > 0 {
			t.Error("refused steering left a trace")
		}
	})
}
