package validate_test

import (
	"strings"
	"testing"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/validate"
)

func TestFaults(t *testing.T) {
	f := rules(t)
	for _, c := range []struct{ config, tags, message string }{
		{`{"service":{}}`, "data-missing missing-choice", "/service: choice transport is mandatory, and no case is set; set one of tcp, udp"},
		{`{"service":{"backlog":1}}`, "data-missing ", "/service/tcp-port: it is mandatory, and missing"},
		{`{"service":{"tcp-port":1,"udp-port":1}}`, "bad-element ", "/service: it has both case tcp and case udp of choice transport"},
		{`{"service":{"hard":{"lanes":[1]}}}`, "operation-failed too-few-elements", "/service/hard/lanes: it has 1 entry, and min-elements is 2; add 1 more"},
		{`{"global":{"tags":["a","b","c"]}}`, "operation-failed too-many-elements", "/global/tags: it has 3 entries, and max-elements is 2; remove 1"},
		{`{"global":{"limit":4,"tuning":{"level":2}}}`, "operation-failed step-clash", "/global/tuning/fine/step: step equals the limit"},
		{`{"global":{"first-server":"a"}}`, "operation-failed must-violation", `/global/first-server: it breaks the rule must ". = ../servers[1]"`},
		{`{"global":{"mode":"off","tuning":{"level":2}}}`, "unknown-element ", `/global/tuning: it can exist only when "../mode = 'on'"`},
		{`{"global":{"pointer":"/rules:global/tags[.='a']"}}`, "data-missing instance-required", "names a node that does not exist"},
		{
			`{"binding":[{"left":"a","right":1,"port":"b"}]}`, "data-missing instance-required",
			`/binding[left=a][right=1]/port: "b" is a leafref to /ports/port/name, and none has that value`,
		},
		{
			`{"ports":{"port":[{"name":"a","slot":1},{"name":"b","slot":1,"place":{"row":1}}]}}`, "operation-failed data-not-unique",
			"/ports/port[name=a]: it has the same slot and place/row as /ports/port[name=b]",
		},
	} {
		_, err := f.NewChecker().Check(nil, f.tree(t, c.config), nil)
		if !fault.Is(err, fault.Invalid) {
			t.Errorf("%s: got %v", c.config, err)
		} else if e := fault.From(err); e.Tag+" "+e.AppTag != c.tags || !strings.Contains(e.Error(), c.message) || e.Fix == "" {
			t.Errorf("%s:\ngot  %s %s: %v\nwant %s: %s", c.config, e.Tag, e.AppTag, e, c.tags, c.message)
		}
	}
}

func TestErrorsListsEveryFault(t *testing.T) {
	f := rules(t)
	if got := f.Errors(f.tree(t, `{"service":{},"global":{"tags":["a","b","c"],"first-server":"c"}}`)); len(got) != 3 {
		t.Errorf("got %v", got)
	}
}

func TestFalseWhenRemovesInCascade(t *testing.T) {
	f := rules(t)
	before := f.tree(t, `{"ports":{"port":[{"name":"a","medium":"fibre","optics":{"power":2},"tuned":[null]}]}}`)
	after := apply(t, before, f.merge(t, "/ports/port[name=a]/medium", `"copper"`))
	got, err := f.NewChecker().Check(before, after, nil)
	if want := `{"ports":{"port":[{"name":"a","medium":"copper"}]}}`; err != nil || text(got) != want {
		t.Errorf("got %s, %v", text(got), err)
	}
}

// RFC 7950, section 8.3.1. yanglint, too, names the when.
func TestWriteUnderFalseWhenIsRefusedForThat(t *testing.T) {
	f := rules(t)
	before := f.tree(t, `{"global":{"limit":4,"tuning":{"level":3,"fine":{"step":1}}}}`)
	// The step also breaks its must, but no other step would be accepted either.
	for after, want := range map[string]string{
		`{"global":{"limit":2,"tuning":{"fine":{"step":2}}}}`:                        "/global/tuning/fine",
		`{"global":{"limit":2,"mode":"off","tuning":{"level":3,"fine":{"step":2}}}}`: "/global/tuning",
		`{"global":{"limit":2,"mode":"off","tuning":{"fine":{"step":2}}}}`:           "/global/tuning",
	} {
		_, err := f.NewChecker().Check(before, f.tree(t, after), nil)
		if err == nil || fault.From(err).Tag != "unknown-element" || fault.From(err).Path != want {
			t.Errorf("%s: got %v, want unknown-element at %s", after, err, want)
		}
	}
}

const (
	ports = `module ports { namespace "urn:p"; prefix p;
	  list port { key name; leaf name { type string; } leaf type { type string; mandatory true; } leaf mtu { type uint16; }
	    leaf lag { type leafref { path "../../port/name"; } } leaf fec { when "../type = 'eth'"; type boolean; } } }`
	demanding = `module demanding { namespace "urn:d"; prefix d;
	  leaf id { type string; mandatory true; } leaf note { type string; } container c { leaf x { type string; mandatory true; } } }`
)

func TestOverSystem(t *testing.T) {
	f := compile(t, ports, demanding)
	const eth0, mtu = `{"port":[{"name":"eth0","type":"eth"}]}`, `{"port":[{"name":"eth0","mtu":1}]}`
	for _, c := range []struct{ name, system, before, after, fault string }{
		{"the system supplies what is mandatory", eth0, "", mtu, ""},
		{"a missing port needs it", "", "", mtu, "/port[name=eth0]/type"},
		{"before is trusted once the port is gone", "", mtu, `{"port":[{"name":"eth0","mtu":2}]}`, ""},
		{"a reference to the system holds", eth0, "", `{"port":[{"name":"x","type":"eth","lag":"eth0"}]}`, ""},
		{
			"one that dangles already blocks no deletion", "", `{"port":[{"name":"x","type":"eth","lag":"gone"},{"name":"y","type":"eth"}]}`,
			`{"port":[{"name":"x","type":"eth","lag":"gone"}]}`, "",
		},
		{"a fault of the system blocks no write", `{"port":[{"name":"eth0","lag":"gone"}]}`, "", mtu, ""},
		{"nor its coming to light", `{"port":[{"name":"eth0"}]}`, eth0, "", ""},
		{"a false when leaves the system's node", `{"port":[{"name":"eth0","type":"eth","fec":true}]}`, "", `{"port":[{"name":"eth0","type":"lag"}]}`, ""},
		{"a module with data needs its mandatory leaf", eth0, "", `{"note":"n","c":{"x":"x"}}`, "/id"},
		{"and that in its container", eth0, "", `{"id":"i"}`, "/c/x"},
		{"which cannot be deleted", "", `{"id":"i","c":{"x":"x"}}`, `{"id":"i"}`, "/c/x"},
		{"except with all the rest", "", `{"id":"i","c":{"x":"x"}}`, "", ""},
	} {
		after := f.tree(t, c.after)
		got, err := f.NewChecker().Check(f.tree(t, c.before), after, f.tree(t, c.system))
		if c.fault == "" && (err != nil || got != after) || c.fault != "" && (err == nil || fault.From(err).Path != c.fault) {
			t.Errorf("%s: got %s, %v", c.name, text(got), err)
		}
	}
}

func TestMalformedExpressionNamesItsLine(t *testing.T) {
	s, err := schema.Compile("module m { namespace \"urn:m\"; prefix m;\n leaf a { type string;\n must \"../b = \"; } }")
	if err != nil {
		t.Fatal(err)
	}
	if _, w := validate.New(s); len(w) != 1 || !strings.Contains(w[0].Text, ":3") || !strings.Contains(w[0].Text, "../b =") {
		t.Errorf("got %v", w)
	}
}

func TestSloppyAndCircularConditionsLoad(t *testing.T) {
	f := compile(t, `module m { yang-version 1.1; namespace "urn:m"; prefix m;
	  leaf a { type uint8; default 1; when "../b = 1"; } leaf b { type uint8; default 1; when "../a = 1"; }
	  leaf c { type uint8; default 1; when "not(../../nowhere/x:y)"; } }`)
	if got := text(f.NewFiller().Fill(nil)); got != `{"c":1}` {
		t.Errorf("got %s", got)
	}
}

func TestRealisticConfigurationsAreAccepted(t *testing.T) {
	accepts := func(t *testing.T, f fixture, file string) {
		config := f.file(t, file)
		if got, err := f.NewChecker().Check(nil, config, nil); got != config || len(f.Errors(config)) > 0 {
			t.Errorf("Check says %v, Errors %v", err, f.Errors(config))
		}
	}
	t.Run("openconfig", func(t *testing.T) { accepts(t, published(t, "openconfig"), "openconfig.json") })
	t.Run("ietf", func(t *testing.T) { accepts(t, published(t, "ietf", "ietf-interfaces", "ietf-ip"), "ietf.json") })
}

func TestMendedMustStillNeedsTheAction(t *testing.T) {
	f := published(t, "openconfig")
	const config = "/routing-policy/policy-definitions/policy-definition[name=p]/statements/statement[name=1]/actions/bgp-actions/config"
	for _, json := range []string{`{"set-med":5}`, `{"set-med":"IGP","set-med-action":"ADD"}`} {
		if _, err := f.NewChecker().Check(nil, apply(t, nil, f.merge(t, config, json)), nil); err == nil || fault.From(err).Path != config {
			t.Errorf("%s: got %v", json, err)
		}
	}
}
