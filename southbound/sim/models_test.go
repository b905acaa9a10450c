package sim_test

import (
	"path/filepath"
	"testing"

	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/testing/need"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

func load(t *testing.T, dir string, modules ...string) rig {
	t.Helper()
	root := need.Models(t)
	s, err := schema.Load(schema.Options{Dirs: []string{filepath.Join(root, dir)}, Modules: modules})
	if err != nil {
		t.Fatal(err)
	}
	return start(t, s)
}

func TestOpenConfig(t *testing.T) {
	r := load(t, "openconfig", "openconfig-interfaces", "openconfig-if-ip", "ietf-interfaces", "openconfig-lldp", "openconfig-platform")
	h := r.Heard()
	r.Want(h.Builtin, eth01+"/config/type", "iana-if-type:ethernetCsmacd")
	r.Want(h.Builtin, "/ietf-interfaces:interfaces", "")
	r.Want(h.State, "/components/component[name=linecard0]/state/type", "openconfig-platform-types:LINECARD")

	const sub = eth01 + "/subinterfaces/subinterface[index=0]"
	const address = sub + "/ipv4/addresses/address[ip=100.64.0.1]"
	h = r.Push(r.Merge(sub+"/ipv4/config/dhcp-client", "true"), r.Merge("/lldp/interfaces/interface[name=eth2/3]/config/enabled", "true"))
	r.WantVerdicts("waiting /lldp/interfaces/interface[name=eth2/3]: Linecard 2 is not available")
	r.Want(h.Learned, address+"/config", `{"ip":"100.64.0.1","prefix-length":10}`)
	r.Want(h.Mirrors, address+"/config/ip", "100.64.0.1")
	r.Want(h.Config, address, "")
	r.Want(h.State, address+"/state/origin", "DHCP")
	r.Want(h.State, sub+"/state/oper-status", "UP")

	r.Want(r.Push(r.Merge(eth01+"/config/mtu", "1500")).Learned, address+"/ip", "100.64.0.1")
	h = r.Push(r.Merge(eth01+"/config/enabled", "false"))
	r.Want(h.Learned, "/", "")
	r.Want(h.State, sub+"/ipv4", "")
	r.Want(h.State, sub+"/state/oper-status", "DOWN")
}

func TestIETF(t *testing.T) {
	r := load(t, "ietf", "ietf-interfaces")
	h := r.Push(r.Merge(eth01+"/enabled", "false"))
	r.Want(h.Mirrors, eth01+"/type", "iana-if-type:ethernetCsmacd")
	r.Want(h.State, eth01+"/oper-status", "down")
	r.Want(h.State, "/interfaces-state/interface[name=eth0/1]/oper-status", "down")
	r.Want(h.State, "/interfaces-state/interface[name=eth0/1]/type", "iana-if-type:ethernetCsmacd")
	for _, entry := range []string{eth01, "/interfaces-state/interface[name=eth0/1]"} {
		r.Want(h.State, entry+"/if-index", "2")
		if r.Text(h.State, entry+"/statistics/discontinuity-time") == "" {
			t.Errorf("%s lacks its discontinuity-time, which is mandatory", entry)
		}
	}
	r.steer("/counter-interval-ms", "1")
	r.Await("traffic", func(h devicetest.Heard) bool {
		return r.Text(h.State, "/interfaces-state/interface[name=eth0/0]/statistics/in-octets") != "0"
	})
}

func TestAModelWithoutInterfaces(t *testing.T) {
	s, err := schema.Compile(`module m { namespace "urn:m"; prefix m;
		container ssh { presence "on"; }
		choice transport { leaf tcp { type uint16; } container udp { leaf port { type uint16; } } }
		leaf-list servers { type string; }
		list rule { key id; ordered-by user; leaf id { type uint8; } } }`)
	if err != nil {
		t.Fatal(err)
	}
	r := start(t, s)
	r.Push(r.Merge("/", `{"ssh":{},"tcp":22,"servers":["a","b"],"rule":[{"id":2},{"id":1},{"id":3}]}`))
	reorder := tree.Edit{Op: tree.Reorder, Path: devicetest.Path(t, s, "/rule"), Order: []tree.Key{"3", "2", "1"}}
	h := r.Push(r.Merge("/udp/port", "53"), r.Merge("/servers", `["c"]`), reorder)
	r.Want(h.Mirrors, "/ssh", "{}")
	r.Want(h.Mirrors, "/tcp", "")
	r.Want(h.Mirrors, "/servers", "[c]")
	r.Want(h.Mirrors, "/rule", `[{"id":3},{"id":2},{"id":1}]`)
	r.Want(h.State, "/", "")
}
