package gateway_test

import (
	"encoding/json"
	"os"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/opstate/opstate/internal/testing/etcdtest"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

// The first release's binary made testdata/v1.backup, and the keys of testdata/v1-etcd.json, from one
// cluster: the changes first, both and second were complete, and held was being sent to b.
const twoSimulators = "targets: {a: {driver: sim}, b: {driver: sim}}"

func wantFormat1Data(t *testing.T, p *gatewaytest.Process) {
	t.Helper()
	a, b := p.On("a"), p.On("b")
	a.Await("applied:"+hostname, `"new"`)
	b.Await("opstate:/events/sync-complete[sync-id=held]/result", `"ok"`)
	wantValue(t, b, "applied:"+hostname, `"late"`)

	cli(t, p.Addrs.GNMI, 0, "set", "--target", "a", "--sync-id", "first", "--update", hostname+"=old")
	wantValue(t, a, "running:"+hostname, `"new"`)
	cli(t, p.Addrs.GNMI, 0, "revert", "--target", "a", "second")
	wantValue(t, a, "applied:"+hostname, `"old"`)

	cli(t, p.Addrs.GNMI, 0, "revert", "--target", "b", "both")
	cli(t, p.Addrs.GNMI, 0, "transact", "--sync-id", "both", "--update", "a="+leaf(0, "mtu")+"=2000", "--update", "b="+leaf(0, "mtu")+"=2000")
	wantValue(t, a, "running:"+leaf(0, "mtu"), "2000")
	wantValue(t, b, "running:"+leaf(0, "mtu"), "")
}

func TestAFormat1BackupRestores(t *testing.T) {
	data := t.TempDir()
	mustRun(t, "", "restore", "testdata/v1.backup", "--data", data)
	wantFormat1Data(t, gatewaytest.Serve(t, "--data", data, "--config", writeFile(t, t.TempDir(), "opstate.yaml", twoSimulators)))
}

func TestAFormat1ClusterIsUpgradedOnceItHasStopped(t *testing.T) {
	url, ctx := "http://"+etcdtest.Start(t).Address, t.Context()
	client, err := clientv3.NewFromURL(url)
	must(t, err)
	defer client.Close()
	text, err := os.ReadFile("testdata/v1-etcd.json")
	must(t, err)
	var keys map[string]string
	must(t, json.Unmarshal(text, &keys))
	const oldNode = "/opstate/cluster/nodes/old:57400"
	keys[oldNode] = "{}"
	for key, value := range keys {
		_, err := client.Put(ctx, key, value)
		must(t, err)
	}
	wantFormat := func(want string) {
		t.Helper()
		resp, err := client.Get(ctx, "/opstate/format")
		must(t, err)
		if got := string(resp.Kvs[0].Value); got != want {
			t.Errorf("the store has format %s, want %s", got, want)
		}
	}
	args := []string{"--etcd", url, "--config", writeFile(t, t.TempDir(), "opstate.yaml", twoSimulators)}
	wantRefusal(t, serveArgs(t.TempDir(), args...), "earlier release", "old:57400", "stop them all")
	_, err = client.Delete(ctx, oldNode)
	must(t, err)
	wantRefusal(t, []string{"restore", "testdata/v1.backup", "--etcd", url}, "already holds data")
	wantFormat("1")

	p := gatewaytest.Serve(t, args...)
	wantFormat("2")
	wantFormat1Data(t, p)
}
