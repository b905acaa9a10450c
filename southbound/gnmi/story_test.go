package gnmi_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gnmitest"
	"github.com/opstate/opstate/internal/testing/need"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound/gnmi"
)

// ownConfig is what the device of the story has before the gateway comes.
const ownConfig = `{
	"openconfig-system:system": {"config": {"hostname": "leaf1"}},
	"openconfig-interfaces:interfaces": {"interface": [
		{"name": "eth0/0", "config": {"type": "iana-if-type:ethernetCsmacd", "mtu": 1500, "description": "uplink"}},
		{"name": "eth0/1", "config": {"type": "iana-if-type:ethernetCsmacd", "mtu": 1500}},
		{"name": "eth0/2", "config": {"type": "iana-if-type:ethernetCsmacd"}},
		{"name": "mgmt0", "config": {"type": "iana-if-type:ethernetCsmacd", "mtu": 1400}}
	]}
}`

func TestTheStoryOfTheReadmeOnOpenConfig(t *testing.T) {
	t.Parallel()
	models := gateway.Models{
		Dirs:    []string{filepath.Join(need.Models(t), "openconfig")},
		Modules: []string{"openconfig-interfaces", "openconfig-if-ip", "openconfig-system"},
	}
	model, err := schema.Load(schema.Options{Dirs: models.Dirs, Modules: models.Modules})
	if err != nil {
		t.Fatal(err)
	}
	port := func(name string) string { return fmt.Sprintf("/interfaces/interface[name=%s]", name) }
	mtuOf := func(name string) string { return port(name) + "/config/mtu" }
	statusOf := func(name string) string { return "diff-cfg-only:" + mtuOf(name) + "/cfg-status" }
	const event = "opstate:/events/sync-complete[sync-id=mtu-1]"

	// The device sits on the first Set until it is released, and lacks the card of eth1/0.
	released := make(chan struct{})
	release := sync.OnceFunc(func() { close(released) })
	defer release()
	q := quirks{StreamsOnlyState: true, GetsOnlyConfig: true, Unplugged: []string{port("eth1/0")}}
	q.Refuses = func(p tree.Path, v schema.Value) error {
		<-released
		return refuseJumbo(p, v)
	}
	box := gnmitest.StartInMemory(t, model, ownConfig, q)
	settings := target(t, box.Address, gateway.Target{Models: models, SettleTime: time.Second})
	settings.Driver.(*gnmi.Driver).DialWith(box.Dial)
	f := serve(t, settings)
	f.box = box
	f.want("system:"+mtuOf("eth0/0"), "1500")

	request := f.Updates(
		mtuOf("eth0/0"), "9000", mtuOf("eth0/1"), "9000", mtuOf("eth0/2"), "9000",
		mtuOf("eth1/0"), "9000", port("eth1/0")+"/config/type", `"iana-if-type:ethernetCsmacd"`)
	if result := f.result(request, "opstate-sync-behavior=async", "opstate-sync-id=mtu-1"); result != "accepted" {
		t.Fatalf("the result is %q", result)
	}
	f.want("intended:"+mtuOf("eth0/0"), "9000")
	f.want("applied:"+mtuOf("eth0/0"), "1500")
	f.want(statusOf("eth0/0"), `"in-progress"`)
	f.want(event, "")

	release()
	f.Await(event+"/result", `"apply-warning"`)
	f.want(event+"/rolled-back", "false")
	f.Await("applied:"+mtuOf("*"), "9000\n9000\n9000")
	f.Await(statusOf("*"), `"waiting"`)
	f.want(statusOf("eth1/0"), `"waiting"`)
	f.want(converged, "false")

	q.Unplugged = nil
	box.Become(q)
	f.Await(converged, "true")
	f.want("applied:"+mtuOf("eth1/0"), "9000")
	if sets := box.Sets(); len(sets) != 1 {
		t.Errorf("the last MTU should apply with no second Set, and the device had %v", sets)
	}

	wantStatus(t, f.Set(mtuOf("eth0/0"), "9600", mtuOf("mgmt0"), "9000"), codes.Aborted, "frame too large; the change was rolled back")
	f.want("intended:"+mtuOf("eth0/0"), "9000")
	f.want("applied:"+mtuOf("eth0/0"), "9000")
	f.wantOnDevice(mtuOf("eth0/0"), "9000")
	f.want(converged, "true")

	for path, want := range map[string]string{
		"/system/config/hostname": "leaf1", port("eth0/0") + "/config/description": "uplink", mtuOf("mgmt0"): "1400",
	} {
		f.wantOnDevice(path, want)
		f.want("running:"+path, "")
		f.want("applied:"+path, "")
		if got, err := f.Get("system:" + path); strings.Trim(got, `"`) != want {
			t.Errorf("system has %s (%v) at %s, want %s", got, err, path, want)
		}
	}
}
