package adapter_test

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device/adapter"
	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/testing/gnmitest"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	gnmidriver "github.com/opstate/opstate/southbound/gnmi"
	"github.com/opstate/opstate/translate"
)

// notification updates each path to the JSON that follows it, or deletes it for "".
func notification(prefix string, pathsAndValues ...string) *gnmi.Notification {
	parse := func(text string) *gnmi.Path {
		path, err := translate.ParsePath(text)
		if err != nil {
			panic(err)
		}
		return path
	}
	n := &gnmi.Notification{Timestamp: 42, Prefix: parse(prefix)}
	for i := 0; i < len(pathsAndValues); i += 2 {
		if path, value := parse(pathsAndValues[i]), pathsAndValues[i+1]; value == "" {
			n.Delete = append(n.Delete, path)
		} else {
			n.Update = append(n.Update, &gnmi.Update{Path: path, Val: gnmiwire.JSON([]byte(value), gnmi.Encoding_JSON_IETF)})
		}
	}
	return n
}

func TestFormsOfTelemetry(t *testing.T) {
	const counters, route = eth0 + "/state/counters", "/routes/route[prefix=10.0.0.0/8][table=1]"
	r := connect(t, "{}", quirks{}, adapter.Settings{})
	whole := notification(route, "metric", "7")
	whole.Atomic = true
	for _, c := range []struct {
		n          *gnmi.Notification
		path, want string
	}{
		{notification(counters, "in-octets", `"18446744073709551615"`), counters + "/in-octets", "18446744073709551615"},
		{notification(counters, "in-octets", `18446744073709551614`), counters + "/in-octets", "18446744073709551614"},
		{notification("openconfig:/box:interfaces", "box:interface[box:name=eth0]/state/offset", `-3`), eth0 + "/state/offset", "-3"},
		{notification(eth0, "state", `{"box:counters":{"out-octets":5}}`), counters + "/out-octets", "5"},
		{notification(eth0, "state", `{"box:state":{"power":"1.5"}}`), eth0 + "/state/power", "1.5"},
		{notification("", "/", `{"box:routes":{"alarm":[{"text":"a"},{"text":"b"}]}}`), "/routes", `{"alarm":[{"text":"a"},{"text":"b"}]}`},
		{notification("/routes", "alarm", `[{"text":"c"}]`), "/routes", `{"alarm":[{"text":"c"}]}`},
		{notification(eth0, "state", `[{"offset":1},{"power":"2.5"}]`), eth0 + "/state/power", "2.5"},
		{notification("", eth0, `[{"name":"eth0","state":{"offset":2}}]`), eth0 + "/state/offset", "2"},
		{notification("/interfaces", "interface", `{"name":"eth0","state":{"offset":3}}`), eth0 + "/state/offset", "3"},
		{notification("", "interfaces", `{"interface":{"eth0":{"state":{"offset":4}}}}`), eth0 + "/state/offset", "4"},
		{notification("", "routes", `{"route":{"10.0.0.0/8 1":{"metric":4}}}`), route + "/metric", "4"},
		{&gnmi.Notification{Timestamp: 42, Prefix: &gnmi.Path{Element: []string{"interfaces", "interface[name=eth0]"}}, Update: []*gnmi.Update{{ //nolint:staticcheck // as old devices send it
			Path: &gnmi.Path{Element: []string{"state", "offset"}}, Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_DoubleVal{DoubleVal: 5}}, //nolint:staticcheck // likewise
		}}}, eth0 + "/state/offset", "5"},
		{notification(route, "metric", "5", "active", "true"), route + "/active", "true"},
		{whole, route, `{"prefix":"10.0.0.0/8","table":1,"metric":7}`},
		{notification(route, "metric", ""), route, ""},
		{notification("/interfaces", "interface[name=*]/state", ""), "/interfaces", ""},
	} {
		r.box.Send(c.n)
		h := r.awaitState(c.path, c.want)
		if p := devicetest.Path(t, gnmitest.Model(), c.path); p.AtValue() && h.State.LeafAt(p).Time != 42 {
			t.Errorf("%s lacks the device's time", c.path)
		}
	}
	if n := r.remote.Skipped(); n > 0 {
		t.Errorf("%d were skipped", n)
	}
}

func TestPathsOutsideTheModelAreCountedAndLoggedOnce(t *testing.T) {
	var log strings.Builder
	r := connect(t, "{}", quirks{}, adapter.Settings{Log: slog.New(slog.NewTextHandler(&log, nil))})
	r.box.Send(&gnmi.Notification{Delete: []*gnmi.Path{{Element: []string{"vendor-magic"}}}})
	for _, entry := range []string{eth1, eth0} {
		r.box.Send(notification(entry+"/state", "vendor-magic", "1", "offset", `"hunter2"`, "counters", `{"crc":1,"in-octets":2}`))
	}
	r.awaitState(eth0+"/state/counters/in-octets", "2")
	if n := r.remote.Skipped(); n != 7 || strings.Count(log.String(), "\n") != 4 || strings.Contains(log.String(), "hunter2") {
		t.Errorf("%d were skipped, and the log is:\n%s", n, &log)
	}
}

func TestAModulesOwnPrefixIsReadAsItsName(t *testing.T) {
	model := gnmitest.ModelWith(`module link-kinds {
	  namespace "urn:kinds"; prefix lk; identity kind; identity fibre { base kind; }
	  container links { config false; list link { key kind; leaf kind { type identityref { base kind; } } leaf peer { type identityref { base kind; } } } }
	}`)
	r := connectWith(t, model, quirks{}, gnmidriver.Options{})
	r.box.Send(notification("/lk:links", "lk:link[kind=lk:fibre]", `{"lk:peer":"lk:fibre"}`))
	r.awaitState("/links/link[kind=fibre]/peer", "link-kinds:fibre")
}
