package gateway_test

import (
	"fmt"
	"maps"
	"os"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"

	"github.com/opstate/opstate/internal/testing/etcdtest"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

const peersYANG = "testdata/peers"

func peer(address string) string { return "/bgp/peer[address=" + address + "]" }

// The first release's binary made testdata/v1-spellings.backup. On a, two spellings of ::1 agree, ::2 was written
// at length, ::3 lost its second spelling, and a note awaits its confirmation. On b, two spellings disagree.
func TestStoredSpellingsBecomeOne(t *testing.T) {
	data := t.TempDir()
	mustRun(t, "", "restore", "testdata/v1-spellings.backup", "--data", data)
	args := []string{"--data", data, "--yang", peersYANG, "--config", writeFile(t, t.TempDir(), "opstate.yaml", twoSimulators)}
	both := []string{"b: ", "running:" + peer("2001:DB8::1"), "same entry as " + peer("2001:db8::1"), "another as", "--drop-orphans"}

	found, exit := opstate(t, "", append([]string{"models", "check"}, args...)...)
	wantText(t, fmt.Sprint(found, "exit ", exit), append(both, "1 finding\nexit 1")...)
	wantRefusal(t, serveArgs(data, args...), both...)

	// The second start reads what the first has written.
	first := gatewaytest.Serve(t, append(args, "--drop-orphans")...)
	first.Kill()
	p := gatewaytest.Serve(t, args...)
	a, b := p.On("a"), p.On("b")
	wantValue(t, b, "running:/bgp", `{"peers:peer":[{"address":"2001:db8::1","as":1,"note":"upper"}]}`)

	const saved = `{"peers:best":"2001:db8::1","peers:peer":[{"address":"2001:db8::1","as":1,"note":"same","via":["fe80::1"]},` +
		`{"address":"2001:db8::2","as":22},{"address":"2001:db8::3","as":3}]}`
	wantValue(t, a, "startup:/bgp", saved)
	a.Await("applied:"+peer("2001:db8::2")+"/note", `"unconfirmed"`)
	cancel := &gnmi_ext.Commit{Id: "pending", Action: &gnmi_ext.Commit_Cancel{Cancel: &gnmi_ext.CommitCancel{}}}
	_, err := a.GNMI.Set(a.Context(), &gnmi.SetRequest{
		Prefix: &gnmi.Path{Target: "a"}, Extension: []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_Commit{Commit: cancel}}},
	})
	must(t, err)
	wantValue(t, a, "running:/bgp", saved)

	wantText(t, cli(t, p.Addrs.GNMI, 0, "log", "--target", "a"), "upper", "edited")
	wantText(t, cli(t, p.Addrs.GNMI, 1, "revert", "--target", "a", "lower"), "two spellings")
	cli(t, p.Addrs.GNMI, 0, "revert", "--target", "a", "edited")
	wantValue(t, a, "applied:"+peer("2001:db8::2")+"/as", "2")
}

func TestADevicesEntryIsAddressedAsItSpellsIt(t *testing.T) {
	device := textComparingDevice(t)
	device.MustSet(peer("2001:DB8::A"), `{"as": 1, "via": ["FE80::1"]}`)

	p := inFrontOf(t, device, "")
	p.Await("system:"+peer("2001:db8:0::a")+"/via", `["fe80::1"]`)
	p.MustSet(peer("2001:db8::a"), `{"address": "2001:0db8::a", "note": "ours"}`, peer("2001:DB8::B")+"/as", "2")
	wantValue(t, device.Client, "running:/bgp",
		`{"peers:peer":[{"address":"2001:DB8::A","as":1,"note":"ours","via":["FE80::1"]},{"address":"2001:db8::b","as":2}]}`)

	cli(t, p.Addrs.GNMI, 0, "set", "--prune", "--delete", peer("2001:db8::a"))
	wantValue(t, device.Client, "running:/bgp", `{"peers:peer":[{"address":"2001:db8::b","as":2}]}`)
}

func textComparingDevice(t *testing.T) *gatewaytest.Process {
	text, err := os.ReadFile(peersYANG + "/peers.yang")
	must(t, err)
	plain := t.TempDir()
	writeFile(t, plain, "peers.yang", strings.NewReplacer("inet:ipv6-address", "string", "import ietf-inet-types { prefix inet; }", "").Replace(string(text)))
	return gatewaytest.Serve(t, "--yang", plain)
}

func inFrontOf(t *testing.T, device *gatewaytest.Process, keys string) *gatewaytest.Process {
	config := fmt.Sprintf("targets: {box: {driver: gnmi, address: %q, insecure: true%s}}", device.Addrs.GNMI, keys)
	return gatewaytest.Serve(t, "--yang", peersYANG, "--config", writeFile(t, t.TempDir(), "opstate.yaml", config))
}

func TestAnEntryThatIsNotFollowedIsFoundInItsOwnSpelling(t *testing.T) {
	device := textComparingDevice(t)
	device.MustSet(peer("2001:DB8::A")+"/as", "1")
	p := inFrontOf(t, device, ", subscribe: [/bgp/best], constraints: device")
	p.Await("opstate:/summary/reachable", "true")
	p.MustSet(peer("2001:db8::a")+"/note", `"ours"`)
	p.MustSet("/bgp/best", `"2001:db8::a"`)
	wantValue(t, device.Client, "running:/bgp", `{"peers:best":"2001:DB8::A","peers:peer":[{"address":"2001:DB8::A","as":1,"note":"ours"}]}`)
}

func TestNothingIsWrittenWhereADeviceHasTwoSpellingsOfOneKey(t *testing.T) {
	device := textComparingDevice(t)
	device.MustSet(peer("2001:DB8::A")+"/as", "1", peer("2001:db8::a")+"/as", "2")
	before := valueOf(t, device.Client, "running:/bgp")
	p := inFrontOf(t, device, "")
	p.Await("system:"+peer("2001:db8::a")+"/as", "1")
	wantStatus(t, p.Set(peer("2001:db8::a")+"/as", "3"), codes.Aborted, peer("2001:DB8::A"), peer("2001:db8::a"), "remove one")
	wantText(t, cli(t, p.Addrs.GNMI, 1, "set", "--prune", "--delete", peer("2001:db8::a")), "remove one")
	wantValue(t, device.Client, "running:/bgp", before)

	cli(t, device.Addrs.GNMI, 0, "set", "--delete", peer("2001:DB8::A"))
	p.Await("system:"+peer("2001:db8::a")+"/as", "2")
	p.MustSet(peer("2001:db8::a")+"/as", "3")
	wantValue(t, device.Client, "running:/bgp", `{"peers:peer":[{"address":"2001:db8::a","as":3}]}`)
}

func TestModelsCheckTellsBeforeAnUpgradeAndWritesNothing(t *testing.T) {
	dir := t.TempDir()
	model := func(nodes string) {
		writeFile(t, dir, "box.yang", `module box { namespace "urn:box"; prefix b; container box { `+nodes+` } }`)
	}
	check := func(wantExit int, args ...string) string {
		t.Helper()
		out, exit := opstate(t, "", append([]string{"models", "check", "--yang", dir}, args...)...)
		if exit != wantExit {
			t.Errorf("%q: exit %d, want %d: %s", args, exit, wantExit, out)
		}
		return out
	}
	model(`leaf size { type uint8; } leaf note { type string; } leaf pin { type string; }`)
	p := gatewaytest.Serve(t, "--yang", dir)
	p.MustSet("/box", `{"size": 200, "note": "old", "pin": "s3cret"}`)
	wantText(t, check(2, "--data", p.Data), "in use", "--backup")
	backup := t.TempDir() + "/backup"
	cli(t, p.Addrs.GNMI, 0, "backup", backup)
	p.Kill()
	before := filesIn(t, p.Data)
	wantText(t, check(0, "--data", p.Data), "fits")
	wantText(t, check(2, "--data", t.TempDir()), "no store")
	wantText(t, check(2, "--data", p.Data, "--config", writeFile(t, t.TempDir(), "opstate.yaml", twoSimulators)), "sim1", "nothing was checked")
	const unloadable = "targets: {sim1: {driver: sim}, new: {driver: sim, yang: [nowhere]}}"
	wantText(t, check(2, "--data", p.Data, "--config", writeFile(t, t.TempDir(), "opstate.yaml", unloadable)), "target new", "nowhere")

	model(`leaf size { type uint8; must ". < 10"; } leaf pin { type uint8; }`)
	for _, store := range [][]string{{"--data", p.Data}, {"--backup", backup}} {
		out := check(1, append(store, "--write-only", "/box/pin")...)
		wantText(t, out, "not described: running:/box/note", "not described: running:/box/pin", "not allowed: running:/box/size", "3 findings")
		if strings.Contains(out, "s3cret") {
			t.Errorf("a secret is shown: %s", out)
		}
	}
	wantText(t, check(1, "--data", p.Data, "--waive", "/box/size"), "2 findings")
	if !maps.Equal(before, filesIn(t, p.Data)) {
		t.Error("the check has changed the store")
	}

	t.Run("etcd", func(t *testing.T) {
		url := "http://" + etcdtest.Start(t).Address
		wantText(t, check(2, "--etcd", url), "no store")
		mustRun(t, "", "restore", backup, "--etcd", url)
		wantText(t, check(1, "--etcd", url), "3 findings")
	})
}

func TestConstraintsCanBeLeftToTheDevice(t *testing.T) {
	config := "targets: {strict: {driver: sim}, lax: {driver: sim, constraints: device}, part: {driver: sim, waive: [/bgp/best]}}"
	p := gatewaytest.Serve(t, "--yang", peersYANG, "--config", writeFile(t, t.TempDir(), "opstate.yaml", config))
	wantStatus(t, p.On("strict").Set("/bgp/best", `"::1"`), codes.InvalidArgument, "leafref", "--constraints device", "--waive")
	for _, name := range []string{"lax", "part"} {
		p.On(name).MustSet("/bgp/best", `"0::1"`)
		wantValue(t, p.On(name), "applied:/bgp/best", `"::1"`)
		wantStatus(t, p.On(name).Set("/bgp/best", `"nowhere"`), codes.InvalidArgument, "nowhere")
	}
}
