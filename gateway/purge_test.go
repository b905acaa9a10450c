package gateway_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/opstate/opstate/internal/core"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/txn"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/store/bolt"
	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/testing/etcdtest"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/yang/models"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/validate"
	"github.com/opstate/opstate/southbound/sim"
)

// interruptedTransaction returns the backup file of a gateway that stopped when a, b and c had applied
// the transaction "all". Its leader, a, has committed or not, and the others have not heard.
func interruptedTransaction(t *testing.T, committed bool) string {
	s, err := bolt.Open(t.TempDir())
	must(t, err)
	defer s.Close()
	chassis := models.Chassis()
	model, _ := validate.New(chassis)
	name := func(value string) change.Request {
		return change.Request{Running: []tree.Edit{devicetest.Merge(t, chassis, hostname, value)}}
	}
	for _, target := range []string{"a", "b", "c"} {
		opened, err := core.Open(t.Context(), core.Settings{Name: target, Schema: chassis, Model: model, Device: sim.New(chassis), Space: s.Space(target)})
		must(t, err)
		defer opened.Close()
		_, err = opened.Set(t.Context(), name(`"old"`))
		must(t, err)
		part := core.Part{Request: name(`"new"`), Transaction: txn.Ref{Leader: "a", SyncID: "all", ID: "unique"}}
		part.SyncID = "all"
		part.Caller.User = "ann"
		branch, err := opened.Prepare(part)
		must(t, err)
		must(t, branch.Apply())
		if committed && target == "a" {
			_, err = branch.Commit()
			must(t, err)
		}
	}
	var backup bytes.Buffer
	must(t, store.Backup(t.Context(), s, &backup))
	return writeFile(t, t.TempDir(), "backup", backup.String())
}

func TestPurgingALeaderSettlesItsTransaction(t *testing.T) {
	config := writeFile(t, t.TempDir(), "opstate.yaml", "targets: {b: {driver: sim}, c: {driver: sim}}")
	starts := map[string]func(t *testing.T, backup string) *gatewaytest.Process{
		"one gateway": func(t *testing.T, backup string) *gatewaytest.Process {
			data := t.TempDir()
			mustRun(t, "", "restore", backup, "--data", data)
			return gatewaytest.Serve(t, "--config", config, "--data", data)
		},
		"cluster": func(t *testing.T, backup string) *gatewaytest.Process {
			url := "http://" + etcdtest.Start(t).Address
			mustRun(t, "", "restore", backup, "--etcd", url)
			gatewaytest.Serve(t, "--config", config, "--etcd", url)
			node := gatewaytest.Serve(t, "--config", config, "--etcd", url)
			// Once it has taken one of the two, it has to forward for the other.
			node.Log.Await("waiting for the leader")
			return node
		},
	}
	for where, start := range starts {
		for committed, want := range map[bool]string{true: `"new"`, false: `"old"`} {
			t.Run(fmt.Sprintf("%s, committed %v", where, committed), func(t *testing.T) {
				p := start(t, interruptedTransaction(t, committed))
				for _, target := range []string{"b", "c"} {
					p.On(target).Await("opstate:/blockers/transaction-in-doubt/reason", `"target a is not served"`)
					wantValue(t, p.On(target), "opstate:/blockers/transaction-in-doubt/leader", `"a"`)
				}
				p.On("b").With(async, "opstate-sync-id=behind").MustSet(leaf(0, "mtu"), "2000")
				wantText(t, cli(t, p.Addrs.GNMI, 1, "status"), "b: transaction all is in doubt (user ann, since ", "c: transaction all is in doubt",
					"its leader, a, has not answered: target a is not served", "`opstate purge a`", "b: 2 writes are unfinished")

				wantText(t, cli(t, p.Addrs.GNMI, 0, "purge", "a"), `in doubt on "b"`, `in doubt on "c"`, `purged "a"`)
				for _, target := range []string{"b", "c"} {
					c := p.On(target)
					c.Await("opstate:/events/sync-complete[sync-id=all]/rolled-back", fmt.Sprint(!committed))
					c.Await("applied:"+hostname, want)
					wantValue(t, c, "running:"+hostname, want)
					wantValue(t, c, "opstate:/blockers", "")
				}
				p.On("b").Await("opstate:/events/sync-complete[sync-id=behind]/result", `"ok"`)
				wantText(t, cli(t, p.Addrs.GNMI, 1, "purge", "a"), "nothing is stored")
			})
		}
	}
}

func TestATargetThatMissedThePurgeOfItsLeaderHasAWayOut(t *testing.T) {
	dir, data := t.TempDir(), t.TempDir()
	mustRun(t, "", "restore", interruptedTransaction(t, false), "--data", data)
	p := gatewaytest.Serve(t, "--data", data, "--config", writeFile(t, dir, "opstate.yaml", "targets: {b: {driver: sim}}"))
	cli(t, p.Addrs.GNMI, 0, "purge", "a")

	writeFile(t, dir, "opstate.yaml", "targets: {c: {driver: sim}}")
	p = p.Restart()
	wantValue(t, p.Client, "opstate:/blockers/transaction-in-doubt/leader", `"a"`)
	wantText(t, cli(t, p.Addrs.GNMI, 0, "purge", "a"), `in doubt on "c"`)
	p.Await("applied:"+hostname, `"old"`)
}
