package gateway_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/gnmitest"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate"
)

const holdRule = "sim:/rules/rule[name=hold]"

func logged(syncID string) string {
	return "opstate:/transactions/transaction[sync-id=" + syncID + "]"
}

// cli runs a client command against a gateway, and checks its exit status.
func cli(t *testing.T, address string, wantExit int, args ...string) string {
	t.Helper()
	out, exit := opstate(t, "", append(args, "--address", address)...)
	if exit != wantExit {
		t.Errorf("opstate %q: exit %d, want %d: %s", args, exit, wantExit, out)
	}
	return out
}

// awaitOnStream reads a subscription up to a line that has the text. Lines are "PATH=JSON" and "-PATH".
func awaitOnStream(t *testing.T, stream gnmi.GNMI_SubscribeClient, text string) {
	t.Helper()
	for {
		reply, err := stream.Recv()
		if err != nil {
			t.Fatalf("waiting for %s: %v", text, err)
		}
		n := reply.GetUpdate()
		whole := func(p *gnmi.Path) string {
			return translate.PathString(&gnmi.Path{Elem: slices.Concat(n.GetPrefix().GetElem(), p.GetElem())})
		}
		var lines []string
		for _, p := range n.GetDelete() {
			lines = append(lines, "-"+whole(p))
		}
		for _, u := range n.GetUpdate() {
			lines = append(lines, whole(u.Path)+"="+string(u.Val.GetJsonIetfVal()))
		}
		if strings.Contains(strings.Join(lines, "\n"), text) {
			return
		}
	}
}

func inBackground(call func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- call() }()
	return done
}

func remove(t *testing.T, c *gatewaytest.Client, path string) {
	t.Helper()
	req := c.Updates()
	req.Delete = []*gnmi.Path{gatewaytest.Path(path)}
	_, err := c.GNMI.Set(c.Context(), req)
	must(t, err)
}

func TestWritesThatWaitForTheirTurnAreShown(t *testing.T) {
	g := gatewaytest.Start(t, gateway.Config{})
	address := g.Addrs().GNMI
	stream := g.Subscribe("opstate:/transactions")
	g.MustSet(holdRule, `{"path": "/system", "action": "hold"}`)
	set := func(syncID, path, value string) <-chan error {
		return inBackground(func() error { return g.With("opstate-sync-id="+syncID, "username=ann").Set(path, value) })
	}
	first := set("first", hostname, `"a"`)
	awaitOnStream(t, stream, `[sync-id=first]/status="applying"`)
	second := set("second", leaf(0, "mtu"), "2000")
	awaitOnStream(t, stream, `[sync-id=second]/status="queued"`)
	retry := set("second", leaf(0, "mtu"), "2000")
	rival := set("second", leaf(0, "mtu"), "3000")
	refused := inBackground(func() error {
		_, err := g.Opstate.Revert(g.With("opstate-sync-id=refused").Context(), &opstatev1.RevertRequest{SyncId: "unknown"})
		return err
	})
	awaitOnStream(t, stream, `[sync-id=refused]/status="queued"`)
	saved := inBackground(func() error {
		_, err := g.Opstate.Copy(g.Context(), &opstatev1.CopyRequest{Source: "running", Destination: "startup"})
		return err
	})
	awaitOnStream(t, stream, `/dst-ds="startup"`)

	wantText(t, cli(t, address, 1, "status"), "sim1: 4 writes are unfinished", "applying", "second ", "queued, waits for its turn")
	wantText(t, cli(t, address, 1, "status", "--json"), `"unfinished": 4`, `"stored": false`, `"username": "ann"`)
	wantText(t, cli(t, address, 0, "log"), "revert: waits for its turn", "copy: waits for its turn to write startup")
	wantText(t, cli(t, address, 0, "log", "second"), "queued", "nothing yet")
	wantValue(t, g.Client, logged("second")+"/seq", "")

	remove(t, g.Client, holdRule)
	for _, done := range []<-chan error{first, second, retry, saved} {
		must(t, <-done)
	}
	wantStatus(t, <-rival, codes.AlreadyExists)
	wantStatus(t, <-refused, codes.NotFound)
	awaitOnStream(t, stream, "-/transactions/transaction[sync-id=refused]")
	wantValue(t, g.Client, logged("*")+"/status", "\"complete\"\n\"complete\"")
	wantValue(t, g.Client, logged("second")+"/changed-leaves", "1")
	if out := cli(t, address, 0, "status", "--json"); strings.Contains(out, "blockers") {
		t.Errorf("nothing is left to wait, but status says %s", out)
	}
}

func TestATransactionShowsWhereItHoldsATurn(t *testing.T) {
	g := gatewaytest.Start(t, gateway.Config{Fleet: gatewaytest.Simulators("a", "b")})
	b := g.On("b")
	b.MustSet(holdRule, `{"path": "/system", "action": "hold"}`)
	b.With(async).MustSet(hostname, `"held"`)
	done := inBackground(func() error {
		requests := []*gnmi.SetRequest{g.On("a").Updates(hostname, `"new"`), b.Updates(hostname, `"new"`)}
		_, err := g.Opstate.Transact(g.With("opstate-sync-id=both").Context(), &opstatev1.TransactRequest{Requests: requests})
		return err
	})
	g.On("*").Await(logged("both")+"/status", "\"queued\"\n\"queued\"")
	remove(t, b, holdRule)
	must(t, <-done)
	wantValue(t, g.On("*"), logged("both")+"/result", "\"ok\"\n\"ok\"")
}

func TestAConfirmedCommitIsShownWithoutItsID(t *testing.T) {
	const id = "the-credential"
	g := gatewaytest.Start(t, gateway.Config{})
	address := g.Addrs().GNMI
	stream := g.Subscribe("opstate:/blockers")
	_, err := untilSync(stream)
	must(t, err)
	send := func(c *gatewaytest.Client, req *gnmi.SetRequest, commit *gnmi_ext.Commit) {
		req.Extension = []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_Commit{Commit: commit}}}
		_, err := c.GNMI.Set(c.Context(), req)
		must(t, err)
	}
	begin := &gnmi_ext.Commit_Commit{Commit: &gnmi_ext.CommitRequest{RollbackDuration: durationpb.New(time.Hour)}}
	send(g.With("opstate-sync-id=trial", "username=ann"), g.Updates(hostname, `"new"`), &gnmi_ext.Commit{Id: id, Action: begin})
	awaitOnStream(t, stream, `/blockers/confirmed-commit/username="ann"`)

	var status struct {
		Targets []struct {
			Blockers struct {
				Commit struct{ Since, Until time.Time } `json:"confirmed-commit"`
			}
		}
	}
	asJSON := cli(t, address, 0, "status", "--json")
	must(t, json.Unmarshal([]byte(asJSON), &status))
	commit := status.Targets[0].Blockers.Commit
	if got := commit.Until.Sub(commit.Since).Round(time.Minute); got != time.Hour {
		t.Errorf("it lasts %v", got)
	}
	wantValue(t, g.Client, "opstate:/blockers/confirmed-commit/until", strconv.Quote(strconv.FormatInt(commit.Until.UnixNano(), 10)))
	asText := cli(t, address, 0, "status")
	wantText(t, asText, "converged", "confirmed commit trial is pending (user ann, since ", "it is undone at ")
	if all := asText + asJSON + valueOf(t, g.Client, "opstate:/"); strings.Contains(all, id) {
		t.Errorf("the id is shown: %s", all)
	}

	send(g.Client, g.Updates(), &gnmi_ext.Commit{Id: id, Action: &gnmi_ext.Commit_Confirm{Confirm: &gnmi_ext.CommitConfirm{}}})
	awaitOnStream(t, stream, "-/blockers")
	wantValue(t, g.Client, "opstate:/blockers", "")
}

func TestAPruneThatWaitsIsShown(t *testing.T) {
	g := gatewaytest.Start(t, gateway.Config{})
	g.MustSet("sim-hardware:"+hostname, `"theirs"`)
	g.MustSet("sim:/reachable", "false")
	remove(t, g.With("opstate-sync-id=tidy", "opstate-prune=true", "opstate-error-option=continue-on-error"), "/system")
	wantValue(t, g.Client, "opstate:/blockers/prune[seq=1]/path", `["/system"]`)
	wantValue(t, g.Client, "opstate:/blockers/prune[seq=1]/sync-id", `"tidy"`)
	wantText(t, cli(t, g.Addrs().GNMI, 1, "status"), "prune tidy waits for the device", "under /system")

	g.MustSet("sim:/reachable", "true")
	g.Await("opstate:/blockers", "")
	g.Await("sim-hardware:"+hostname, "")
}

func TestADeleteOfWhatTheDeviceNeverShowedIsShown(t *testing.T) {
	const community = "/system/config/community"
	hides := []string{community, "/system/state/community"}
	device := gnmitest.Start(t, "{}", gnmitest.Quirks{Hides: hides})
	config := fmt.Sprintf("targets: {box: {driver: gnmi, address: %q, insecure: true, settle-time: 100ms}}", device.Address)
	p := gatewaytest.Serve(t, "--yang", gnmitest.ModelDir(t), "--config", writeFile(t, t.TempDir(), "opstate.yaml", config))
	keep := p.With("opstate-error-option=continue-on-error")
	keep.MustSet(community, `"ours"`)
	device.Await(community, "ours")

	device.Become(gnmitest.Quirks{Hides: hides, Down: true})
	remove(t, keep.With(async, "opstate-sync-id=delete"), community)
	p.Await(logged("delete")+"/status", `"complete"`)
	wantText(t, cli(t, p.Addrs.GNMI, 1, "status"), community+"  -         not shown", "has yet to confirm a delete")
	cli(t, p.Addrs.GNMI, 0, "diff", "intended", "applied")

	device.Become(gnmitest.Quirks{Hides: hides})
	device.Await(community, "")
	p.Await("opstate:/summary/converged", "true")
}
