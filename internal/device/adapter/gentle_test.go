package adapter_test

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/opstate/opstate/internal/device/adapter"
	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/testing/gnmitest"
	"github.com/opstate/opstate/internal/yang/schema"
	gnmidriver "github.com/opstate/opstate/southbound/gnmi"
)

// release returns the model of a device, and fifty top-level nodes that it lacks.
func release() *schema.Schema {
	var nodes strings.Builder
	for i := range 50 {
		fmt.Fprintf(&nodes, "container absent-%d { leaf x { type string; } }", i)
	}
	return gnmitest.ModelWith(`module aaa { namespace "urn:aaa"; prefix a; ` + nodes.String() + ` }`)
}

func connectWith(t *testing.T, model *schema.Schema, q quirks, o gnmidriver.Options) rig {
	box := gnmitest.StartInMemory(t, model, `{"interfaces":{"interface":[{"name":"eth0","config":{"mtu":1500}}]},"system":{"mode":"m"}}`, q)
	o.Address, o.Insecure = box.Address, true
	driver, err := gnmidriver.New(o)
	if err != nil {
		t.Fatal(err)
	}
	driver.DialWith(box.Dial)
	d, err := adapter.New(driver, model, adapter.Settings{Log: slog.New(slog.DiscardHandler), ApplyTimeout: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	r := rig{Rig: devicetest.Start(t, model, d), t: t, box: box, remote: d}
	r.awaitLink(true)
	return r
}

func TestConnectingWithAWholeReleaseTakesFewCalls(t *testing.T) {
	has := []string{"interfaces", "system"}
	for name, q := range map[string]quirks{
		"takes every path":       {},
		"streams only state":     {StreamsOnlyState: true},
		"has two":                {Demands: gnmitest.Demands{Only: has}},
		"lists its models":       {Demands: gnmitest.Demands{Only: has}, Models: []string{"box"}},
		"has two, and no root":   {Demands: gnmitest.Demands{Only: has, NoRoot: true}},
		"only samples":           {Demands: gnmitest.Demands{Only: has}, NoOnChange: true},
		"only samples, no root":  {Demands: gnmitest.Demands{Only: has, NoRoot: true}, NoOnChange: true},
		"only polls":             {Demands: gnmitest.Demands{Only: has}, NoSubscribe: true},
		"only polls, no root":    {Demands: gnmitest.Demands{Only: has, NoRoot: true}, NoSubscribe: true},
		"gets only CONFIG":       {Demands: gnmitest.Demands{Only: has}, GetsOnlyConfig: true, StreamsOnlyState: true},
		"gets only ALL, no root": {Demands: gnmitest.Demands{Only: has, NoRoot: true}, NoGetTypes: true},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := connectWith(t, release(), q, gnmidriver.Options{})
				if calls, _ := r.box.Calls(); len(calls) > 20 {
					t.Errorf("connecting took %d calls", len(calls))
				}
				r.Want(r.Heard().Config, mtu, "1500")
				r.Want(r.Heard().Mirrors, mtu, "1500")
				// What those calls did not reach is read soon after.
				time.Sleep(5 * time.Second)
				r.Want(r.Heard().Config, "/system/mode", "m")
				r.box.Write(mtu, "1400")
				r.awaitMirror(mtu, "1400")

				before, _ := r.box.Calls()
				time.Sleep(time.Minute)
				if calls, _ := r.box.Calls(); len(calls)-len(before) > 60 && !q.NoSubscribe && !q.NoOnChange {
					t.Errorf("an idle minute took %d calls", len(calls)-len(before))
				}
			})
		})
	}
}

func TestDataInAPartThatWasEmptyIsFound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := connectWith(t, release(), quirks{NoSubscribe: true}, gnmidriver.Options{})
		r.box.Write("/absent-49/x", `"here"`)
		time.Sleep(10 * time.Minute)
		r.Want(r.Heard().Config, "/absent-49/x", "here")
	})
}

func TestTheLimitsAreKeptAndAChangeGoesFirst(t *testing.T) {
	for name, q := range map[string]quirks{"polled": {NoSubscribe: true}, "sampled": {NoOnChange: true}, "counters": {NoChangeOf: []string{"/interfaces/interface/state"}}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				q.CallsPerMinute, q.ConcurrentCalls = 60, 3
				r := connectWith(t, gnmitest.Model(), q, gnmidriver.Options{MaxCallsPerMinute: 60, MaxConcurrentCalls: 3})
				for i := range 20 {
					began := time.Now()
					r.Read(eth0 + "/config")
					r.Push(r.Merge(mtu, fmt.Sprint(2000+i)))
					r.Read(eth0 + "/config")
					if waited := time.Since(began); waited > 0 {
						t.Errorf("change %d waited %v", i, waited)
					}
					time.Sleep(17 * time.Second)
				}
				// More than the limit allows at once has to wait, and is not lost.
				for i := range 100 {
					r.Push(r.Merge(mtu, fmt.Sprint(3000+i)))
					r.wantPaths("the read", r.Read(eth0+"/config"), "["+eth0+"/config]")
				}
				if _, throttled := r.box.Calls(); throttled > 0 || !r.Heard().Up {
					t.Errorf("%d calls were too many, and the link is up: %v", throttled, r.Heard().Up)
				}
			})
		})
	}
}
