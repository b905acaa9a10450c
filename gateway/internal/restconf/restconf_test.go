package restconf_test

import (
	"bufio"
	"cmp"
	"encoding/base64"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

func TestDiscovery(t *testing.T) {
	s := start(t, gateway.Config{})
	base := "http://" + s.Addrs().RESTCONF + "/restconf"
	s.get("/.well-known/host-meta").has(`<Link rel="restconf" href="/restconf"/>`)
	s.get("/restconf").is(`{"ietf-restconf:restconf":{"data":{},"operations":{},"yang-library-version":"2019-01-04"}}`)
	s.get("/restconf/yang-library-version", acceptXML).
		is(`<yang-library-version xmlns="urn:ietf:params:xml:ns:yang:ietf-restconf">2019-01-04</yang-library-version>`)
	s.get("/restconf/operations").is(`{"ietf-restconf:operations":{"ietf-netconf:commit":[null],"ietf-netconf:discard-changes":[null]}}`)
	s.get("/restconf/data/ietf-restconf-monitoring:restconf-state").has("capability:applied:1.0", base+"/streams/NETCONF/json")
	s.get("/restconf/data?fields=ietf-yang-library:modules-state/module(name;revision)").
		has(`{"ietf-restconf:data":{"ietf-yang-library:modules-state":{"module":[`, `{"name":"opstate-chassis","revision":"2026-12-21"}`)
	s.get("/restconf/data/ietf-yang-library:yang-library/module-set=complete/module=opstate-chassis/location").
		is(`{"ietf-yang-library:location":["` + base + `/yang/opstate-chassis@2026-12-21"]}`)
	s.get("/restconf/yang/opstate-chassis@2026-12-21").says("Content-Type", "application/yang").has("module opstate-chassis {")
	s.expect(200, "OPTIONS "+eth0MTU, "").says("Allow", "OPTIONS, GET, HEAD, PUT, PATCH, DELETE")
	s.expect(200, "OPTIONS "+eth0+"/state", "").says("Allow", "OPTIONS, GET, HEAD").says("Accept-Patch", "")
	s.expect(200, "HEAD /restconf", "").says("Content-Type", "application/yang-data+json").is("")
}

func TestContentNegotiation(t *testing.T) {
	s := start(t, gateway.Config{})
	for accept, want := range map[string]string{
		"*/*":                            "application/yang-data+json",
		"*/*, application/yang-data+xml": "application/yang-data+xml",
		"application/yang.data+json":     "application/yang.data+json",
		"text/html, application/*;q=0.1": "application/yang-data+json",
		"application/yang-data+json;q=0.5, application/yang-data+xml": "application/yang-data+xml",
	} {
		s.get("/restconf", "Accept: "+accept).says("Content-Type", want)
	}
	s.expect(406, "GET "+eth0, "", "Accept: text/html")
}

func TestMethods(t *testing.T) {
	s := startWith(t, shopFolder(t))
	const entry = shop + "/shelf=a%2Fb%2C%20c"
	s.expect(201, "POST "+shop, `{"shop:shelf":[{"name":"a/b, c"}]}`).says("Location", "http://"+s.Addrs().RESTCONF+entry)
	s.expect(409, "POST "+shop, `<shelf `+shopNS+`><name>a/b, c</name></shelf>`).
		has("<error-tag>data-exists</error-tag>", `/shop:shop/shop:shelf[shop:name='a/b, c']</error-path>`)
	s.expect(201, "PUT "+entry+"/config/height", `{"shop:height":1}`).says("opstate-result", "ok")
	s.expect(204, "PUT "+entry+"/config/height", `<height `+shopNS+`>2</height>`)
	s.expect(204, "PATCH "+entry, `{"shop:shelf":[{"item":[{"row":1,"paint":"red"}]}]}`)
	s.get(entry + "?content=config").
		is(`{"shop:shelf":[{"name":"a/b, c","config":{"name":"a/b, c","height":2},"item":[{"row":1,"paint":"shop:red"}]}]}`)
	s.get(entry+"/item=1,shop%3Ared/row", acceptXML).is(`<row ` + shopNS + `>1</row>`)
	s.expect(400, "PUT "+entry, `{"shop:shelf":[{"name":"other"}]}`).has("make them agree")
	s.expect(204, "PUT "+entry, `<shelf `+shopNS+`><name>a/b, c</name></shelf>`)
	s.expect(404, "GET "+entry+"/config/height", "")
	s.expect(204, "DELETE "+entry, "")
	s.expect(409, "DELETE "+entry, "").has(`"error-tag":"data-missing"`)
	s.expect(404, "PATCH "+entry, `{"shop:shelf":[{"name":"a/b, c"}]}`)
	s.expect(404, "POST "+entry, `{"shop:config":{"height":1}}`)

	s.expect(204, "PUT /restconf/data", `{"ietf-restconf:data":{"shop:shop":{"floor":1}}}`)
	s.expect(400, "PUT /restconf/data", `<shop `+shopNS+`/>`)
	s.get("/restconf/data?content=config", acceptXML).
		is(`<data xmlns="urn:ietf:params:xml:ns:yang:ietf-restconf"><shop ` + shopNS + `><floor>1</floor></shop></data>`)
}

func TestOrderedByUser(t *testing.T) {
	s := startWith(t, shopFolder(t))
	s.expect(201, "POST "+shop, `{"shop:queue":[1]}`)
	s.expect(201, "POST "+shop+"?insert=first", `<queue `+shopNS+`>2</queue>`)
	s.expect(201, "PUT "+shop+"/queue=3?insert=after&point=%2Fshop%3Ashop%2Fqueue%3D2", `{"shop:queue":[3]}`)
	s.get(shop + "/queue").is(`{"shop:queue":[2,3,1]}`)
	s.expect(400, "GET "+shop+"/queue", "", acceptXML)
	s.expect(204, "DELETE "+shop+"/queue=3", "")
	s.expect(404, "GET "+shop+"/queue=3", "")
	s.get(shop + "/queue=1").is(`{"shop:queue":[1]}`)

	s.expect(201, "POST "+shop, `{"shop:step":[{"name":"a"}]}`)
	s.expect(201, "POST "+shop+"?insert=before&point=/shop:shop/step=a", `{"shop:step":[{"name":"b"}]}`)
	s.get(shop + "/step").is(`{"shop:step":[{"name":"b"},{"name":"a"}]}`)
	s.expect(400, "POST "+shop+"?insert=first", `{"shop:tags":["x"]}`)
}

func TestReadParameters(t *testing.T) {
	s := start(t, gateway.Config{})
	s.expect(201, "PUT "+eth0MTU, mtu(9000))
	const config = `"config":{"name":"eth0/0","mtu":9000`
	for query, want := range map[string]string{
		"depth=1":                                   `"name":"eth0/0"`,
		"depth=2":                                   `"name":"eth0/0","config":{},"state":{}`,
		"content=config":                            `"name":"eth0/0",` + config + `,"enabled":true}`,
		"content=config&with-defaults=explicit":     `"name":"eth0/0",` + config + `}`,
		"content=nonconfig&fields=state/mtu":        `"name":"eth0/0","state":{"mtu":9000}`,
		"fields=config(name;mtu);state/oper-status": `"name":"eth0/0",` + config + `},"state":{"oper-status":"UP"}`,
		"fields=state/counters&depth=1":             `"name":"eth0/0","state":{"counters":{}}`,
		"fields=config/description":                 `"name":"eth0/0"`,
	} {
		s.get(eth0 + "?" + query).is(`{"opstate-chassis:interface":[{` + want + `}]}`)
	}
	s.get(eth0+"?depth=2", acceptXML).is(`<interface ` + chassisNS + `><name>eth0/0</name><config/><state/></interface>`)
	s.get("/restconf/data?depth=1").is(`{"ietf-restconf:data":{}}`)
}

func TestRefusals(t *testing.T) {
	s := start(t, gateway.Config{Limits: gateway.Limits{RequestBytes: 4096, Depth: 8}})
	for _, c := range []struct {
		status                int
		request, body, header string
		want                  string
	}{
		{404, "GET /elsewhere", "", "", "is not a resource"},
		{404, "GET /restconf/data/nope", "", "", "the model has"},
		{404, "GET /restconf/ds/nope", "", "", "running"},
		{404, "GET /targets/nope/restconf", "", "", "nope"},
		{404, "POST /restconf/operations/nope", "", "", "no operation"},
		{400, "GET " + interfaces + "/interface/config", "", "", "interface=KEY"},
		{400, "GET /restconf/data?nope", "", "", "takes no parameter"},
		{400, "GET /restconf/data?depth=0", "", "", "1 to 65535"},
		{400, "GET /restconf/data?depth=1&depth=1", "", "", "twice"},
		{400, "GET /restconf/data?content=some", "", "", "all, config, nonconfig"},
		{400, "GET /restconf/data?fields=system(config", "", "", "malformed"},
		{400, "GET /restconf/data?applied=yes", "", "", "takes no value"},
		{400, "GET /restconf/data?with-origin", "", "", "takes no parameter"},
		{400, "PUT " + eth0MTU + "?applied", mtu(1), "", "read-only"},
		{400, "OPTIONS " + eth0MTU + "?applied", "", "", "read-only"},
		{400, "PUT " + eth0MTU, mtu(70000), "", `"error-path":"/opstate-chassis:interfaces/interface[name='eth0/0']/config/mtu"`},
		{400, "PUT " + eth0MTU, `{"opstate-chassis:mtu":`, "", "malformed-message"},
		{400, "PUT " + eth0MTU, `<!DOCTYPE m [<!ENTITY n "1">]><mtu>&n;</mtu>`, "", "malformed-message"},
		{400, "PUT " + eth0MTU, strings.Repeat("<a>", 9), "", "limit of 8"},
		{400, "PUT " + eth0MTU, mtu(1), "opstate-sync-behavior: later", "later"},
		{400, "POST " + eth0, `{"nope":1}`, "", "unknown-element"},
		{413, "PUT " + eth0MTU, mtu(1) + strings.Repeat(" ", 5000), "", "too-big"},
		{415, "PUT " + eth0MTU, mtu(1), "Content-Type: text/plain", "yang-data+json"},
		{405, "PUT " + eth0 + "/state/mtu", mtu(1), "", "operation-not-supported"},
		{405, "DELETE " + interfaces + "/interface", "", "", "GET, HEAD"},
		{405, "DELETE /restconf/data", "", "", "does not take DELETE"},
		{405, "PATCH /restconf/ds/ietf-datastores:operational", "{}", "", "GET, HEAD"},
		{403, "PUT " + eth0MTU, mtu(1), "Origin: http://" + s.Addrs().RESTCONF, "web page"},
		{403, "POST /restconf/operations/ietf-netconf:commit", "", "Sec-Fetch-Site: cross-site", "web page"},
	} {
		s.expect(c.status, c.request, c.body, cmp.Or(c.header, "Accept: */*")).has(c.want)
	}
	s.expect(403, "GET /restconf/data", "", "Host: rebound.example", "User-Agent: Mozilla/5.0")
	s.get("/restconf/ds/ietf-datastores:running", "Host: example.com").is(`{"ietf-restconf:data":{}}`)
}

func TestEntityTags(t *testing.T) {
	s := start(t, gateway.Config{})
	s.expect(412, "PUT "+eth0MTU, mtu(1), "If-Match: *")
	s.expect(201, "PUT "+eth0MTU, mtu(1500), "If-None-Match: *")
	s.expect(412, "PUT "+eth0MTU, mtu(1), "If-None-Match: *")
	const config = eth0 + "/config"
	first, whole := s.get(config).header.Get("ETag"), s.get("/restconf/data").header.Get("ETag")
	s.expect(304, "GET "+config, "", "If-None-Match: "+first)
	inXML := s.get(config, acceptXML, "If-None-Match: "+first).header.Get("ETag")

	s.MustSet("/interfaces/interface[name=eth0/1]/config/mtu", "1")
	s.get(config).says("ETag", first)
	s.expect(412, "PATCH /restconf/data", `{"ietf-restconf:data":{}}`, "If-Match: "+whole)

	second := s.expect(204, "PATCH "+config, `{"opstate-chassis:config":{"mtu":2000}}`, "If-Match: "+inXML).header.Get("ETag")
	s.expect(412, "DELETE "+config, "", "If-Match: "+first).says("ETag", second)
	s.expect(412, "DELETE "+config, "", "If-Unmodified-Since: "+time.Unix(0, 0).UTC().Format(http.TimeFormat))
	s.expect(304, "GET "+config, "", "If-Modified-Since: "+s.get(config).header.Get("Last-Modified"))
	s.get(eth0MTU).is(mtu(2000))
}

func TestYANGPatch(t *testing.T) {
	s := startWith(t, shopFolder(t))
	edits := func(edits ...string) string {
		return `{"ietf-yang-patch:yang-patch":{"patch-id":"p","edit":[` + strings.Join(edits, ",") + `]}}`
	}
	create := func(id, name string) string {
		return fmt.Sprintf(`{"edit-id":%q,"operation":"create","target":"/step=%s","value":{"shop:step":[{"name":%[2]q}]}}`, id, name)
	}
	s.expect(200, "PATCH "+shop, edits(create("1", "a"), create("2", "b"))).
		is(`{"ietf-yang-patch:yang-patch-status":{"patch-id":"p","ok":[null]}}`)
	s.expect(409, "PATCH "+shop, edits(create("1", "c"), create("2", "a"))).
		has(`"edit-status":{"edit":[{"edit-id":"2","errors":{"error":[{"error-type":"application","error-tag":"data-exists"`)
	s.expect(404, "PATCH "+shop, edits(`{"edit-id":"d","operation":"delete","target":"/step=z"}`)).has(`"edit-id":"d"`, "data-missing")
	s.expect(404, "PATCH "+shop, edits(`{"edit-id":"m","operation":"move","target":"/step=z","where":"first"}`)).has(`"edit-id":"m"`)
	s.expect(400, "PATCH "+shop, edits(`{"edit-id":"x","operation":"merge","target":"/floor","value":{"floor":999}}`)).has(`"edit-id":"x"`)
	s.expect(200, "PATCH "+shop, `<yang-patch xmlns="urn:ietf:params:xml:ns:yang:ietf-yang-patch"><patch-id>q</patch-id>
		<edit><edit-id>1</edit-id><operation>move</operation><target>/step=b</target><where>first</where></edit></yang-patch>`).
		is(`<yang-patch-status xmlns="urn:ietf:params:xml:ns:yang:ietf-yang-patch"><patch-id>q</patch-id><ok/></yang-patch-status>`)
	s.get(shop + "/step").is(`{"shop:step":[{"name":"b"},{"name":"a"}]}`)
}

func TestIntendedIsNotApplied(t *testing.T) {
	s := start(t, gateway.Config{})
	const waiting = interfaces + "/interface=eth1%2F0/config/mtu"
	s.expect(201, "PUT "+waiting, mtu(9000)).says("opstate-result", "apply-warning")
	s.get(waiting).is(mtu(9000))
	s.expect(404, "GET "+waiting+"?applied", "")
	s.get(waiting + "?with-config-state=all-cfg").
		is(`{"opstate-chassis:mtu":{"cfg-intended":9000,"cfg-status":"waiting","cfg-status-reason":"Linecard 1 is not available"}}`)
	s.get(interfaces+"?content=config&with-config-state=diff-cfg-only", acceptXML).
		has(`<interface><cfg-intended/><cfg-status>waiting</cfg-status>`, `<name><cfg-intended>eth1/0</cfg-intended>`)
	s.get(interfaces + "?with-config-state=intended-cfg-only&content=config&fields=interface/config/mtu").
		is(`{"opstate-chassis:interfaces":{"interface":[{"name":{"cfg-intended":"eth1/0"},"config":{"mtu":{"cfg-intended":9000}}}]}}`)
	s.get(waiting+"?with-config-state=all-cfg", "opstate-config-state: metadata").has(`"@opstate-chassis:mtu"`, "waiting")

	s.expect(204, "PUT "+waiting+"?with-config-state=all-cfg", `{"opstate-chassis:mtu":{"cfg-intended":1}}`)
	s.expect(400, "PUT "+waiting+"?with-config-state=all-cfg", `{"opstate-chassis:mtu":{"cfg-applied":1}}`)
	s.expect(204, "PUT "+waiting+"/cfg-intended?with-config-state=all-cfg", `{"opstate-chassis:cfg-intended":2}`)
	s.expect(204, "PUT "+waiting+"/cfg-intended?with-config-state=all-cfg", `<cfg-intended `+chassisNS+`>3</cfg-intended>`)
	s.MustSet("sim:/linecards/linecard[slot=1]/present", "true")
	s.Await("applied:/interfaces/interface[name=eth1/0]/config/mtu", "3")
	s.get(waiting + "?applied").is(mtu(3))
}

func TestChangeOptions(t *testing.T) {
	s := start(t, gateway.Config{})
	s.expect(200, "PUT "+eth0MTU, mtu(1400), "opstate-dry-run: true").says("opstate-sync-id", "").has(`"patch-id": "dry-run"`, "1400")
	s.expect(404, "GET "+eth0MTU, "")
	s.expect(202, "PUT "+eth0MTU, mtu(1500), "opstate-sync-behavior: async", "opstate-sync-id: one").
		says("opstate-sync-id", "one").says("opstate-result", "accepted")
	s.expect(409, "PUT "+eth0MTU, mtu(1501), "opstate-sync-id: one")
	s.expect(500, "PUT "+eth0MTU, mtu(9999), "opstate-sync-id: two").says("opstate-sync-id", "two").has("operation-failed", "9216")
	s.get(eth0MTU).is(mtu(1500))
	s.expect(500, "PUT "+eth0MTU, mtu(9999), "opstate-error-option: continue-on-error")
	s.get(eth0MTU).is(mtu(9999))
	s.MustSet("sim:/reachable", "false")
	s.Await("opstate:/summary/reachable", "false")
	s.expect(503, "PUT "+eth0MTU, mtu(1))
}

func TestDatastores(t *testing.T) {
	s := start(t, gateway.Config{})
	in := func(ds string) string { return strings.Replace(eth0MTU, "/data/", "/ds/"+ds+"/", 1) }
	s.expect(201, "PUT "+in("ietf-datastores:candidate"), mtu(1))
	s.expect(204, "POST /restconf/operations/ietf-netconf:discard-changes", "")
	s.expect(201, "PUT "+in("ietf-datastores:candidate"), mtu(2))
	s.expect(404, "GET "+in("ietf-datastores:running"), "")
	s.expect(204, "POST /restconf/operations/ietf-netconf:commit", "").says("opstate-result", "ok")
	s.expect(201, "PUT "+in("ephemeral"), mtu(3))
	s.get(in("ietf-datastores%3Arunning")).is(mtu(2))
	s.get(in("ietf-datastores:intended")).is(mtu(3))
	s.get(in("ietf-datastores:operational") + "?with-origin").
		is(`{"opstate-chassis:mtu":3,"@opstate-chassis:mtu":{"ietf-origin:origin":"ietf-origin:intended"}}`)
}

func TestTargetsAndRoles(t *testing.T) {
	users := filepath.Join(t.TempDir(), "users.yaml")
	hash, err := access.HashPassword("correct horse")
	if err != nil {
		t.Fatal(err)
	}
	roles := map[string]access.Role{"a": access.Write, "c": access.None}
	if err := access.PutUser(users, access.User{Name: "ann", PasswordHash: hash, Role: access.Read, Targets: roles}); err != nil {
		t.Fatal(err)
	}
	s := start(t, gateway.Config{Users: users, Fleet: gatewaytest.Simulators("a", "b", "c")})
	ann := "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte("ann:correct horse"))
	s.expect(401, "GET /targets/a/restconf", "").says("WWW-Authenticate", `Basic realm="opstate", charset="UTF-8"`)
	s.expect(400, "GET /restconf", "", ann).has("/targets/NAME/restconf")
	s.expect(201, "PUT /targets/a"+eth0MTU, mtu(1), ann).says("Location", "http://"+s.Addrs().RESTCONF+"/targets/a"+eth0MTU)
	s.expect(403, "PUT /targets/b"+eth0MTU, mtu(1), ann)
	s.expect(403, "POST /targets/b/restconf/operations/ietf-netconf:commit", "", ann)
	s.expect(404, "GET /targets/b"+eth0MTU, "", ann)
	s.expect(403, "GET /targets/c/restconf/streams/NETCONF/json", "", ann)
}

// nextEvent returns the data of the next event, or "" at the stream's end.
func nextEvent(lines *bufio.Scanner) string {
	var data []string
	for lines.Scan() && (lines.Text() != "" || data == nil) {
		if text, ok := strings.CutPrefix(lines.Text(), "data: "); ok {
			data = append(data, text)
		}
	}
	return strings.Join(data, "\n")
}

func TestEventStream(t *testing.T) {
	s := start(t, gateway.Config{Limits: gateway.Limits{Streams: 2}})
	const streams = "GET /restconf/streams/NETCONF/"
	began := time.Now().Add(-time.Minute).UTC().Format(time.RFC3339)
	live := s.open(streams+"json", "", "Accept: text/event-stream")
	defer live.Body.Close()
	lines := bufio.NewScanner(live.Body)
	next := func() reply { return reply{t: t, request: "the next event", body: nextEvent(lines)} }

	s.With("opstate-sync-id=w", "opstate-app-tag=a<b").MustSet("/interfaces/interface[name=eth1/0]/config/mtu", "9000")
	next().has(`{"ietf-restconf:notification":{"eventTime":`, `"ietf-nmda-notifications:intent-configuration-updated"`,
		`"app-tag":"a<b"`, `"dst-ds":"ietf-datastores:`, `"value":{"opstate-chassis:mtu":9000}`, "Linecard 1 is not available",
		`"target":"/opstate-chassis:interfaces/interface=eth1%2F0/config/mtu"`)
	next().has(`"ietf-netconf-opstate:sync-complete":{"sync-id":"w","apply-warning":[null]}`)
	s.expect(500, "PUT "+eth0MTU, mtu(9999), "opstate-sync-id: f")
	next().has(`"apply-result":"fail"`)
	next().has(`"sync-id":"f","rpc-error":{"error-type":"application","error-tag":"operation-failed","error-severity":"error"`)

	ended := time.Now().UTC().Format(time.RFC3339Nano)
	s.expect(200, streams+"xml?start-time="+began+"&stop-time="+ended, "").has("<app-tag>a&lt;b</app-tag>",
		`<sync-complete xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-opstate"><sync-id>w</sync-id><apply-warning/></sync-complete>`)
	s.expect(200, streams+"xml?start-time="+ended+"&stop-time="+ended, "").lacks("data:")
	s.expect(400, streams+"xml?stop-time="+ended, "")
	s.expect(406, streams+"xml", "", acceptXML)

	second := s.open(streams+"xml", "")
	defer second.Body.Close()
	s.expect(409, streams+"xml", "").has("resource-denied")

	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	next().has("has stopped")
	next().is("")
}
