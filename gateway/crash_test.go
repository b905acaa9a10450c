package gateway_test

import (
	"flag"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/seeded"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate"
)

var crashRounds = flag.Int("crash.rounds", 8, "how many times TestCrash kills the gateway")

// maxPerRound keeps a round's changes within the history, where they are looked for.
const maxPerRound = 200

// A writer makes numbered changes, one after another, until the gateway dies.
// Each writes its number to two ports of its own, so half a change would show.
type writer struct {
	name    string
	targets []string
	port    int // and the one after it
	send    func(w *writer, c *gatewaytest.Client) (kept bool, err error)
	refused bool // the hardware refuses every change, which is rolled back

	sent  int   // the number of the last change
	kept  int   // the number of the last one that was promised to stay
	acked []int // those of this round that were answered
}

func (w *writer) syncID(n int) string { return fmt.Sprintf("%s-%d", w.name, n) }

func (w *writer) request(c *gatewaytest.Client, target string) *gnmi.SetRequest {
	value := strconv.Quote(strconv.Itoa(w.sent))
	updates := []string{leaf(w.port, "description"), value, leaf(w.port+1, "description"), value}
	if w.refused {
		updates = append(updates, leaf(w.port+1, "mtu"), "9999")
	}
	return c.On(target).Updates(updates...)
}

func sendSync(w *writer, c *gatewaytest.Client) (bool, error) {
	_, err := c.GNMI.Set(c.Context(), w.request(c, w.targets[0]))
	if w.refused && status.Code(err) == codes.Aborted {
		err = nil
	}
	return !w.refused, err
}

func sendAsync(w *writer, c *gatewaytest.Client) (bool, error) { return sendSync(w, c.With(async)) }

func sendTransaction(w *writer, c *gatewaytest.Client) (bool, error) {
	_, err := c.Opstate.Transact(c.Context(), &opstatev1.TransactRequest{
		Requests: []*gnmi.SetRequest{w.request(c, w.targets[0]), w.request(c, w.targets[1])},
	})
	return true, err
}

// sendConfirmed confirms two commits of three, and cancels the third.
func sendConfirmed(w *writer, c *gatewaytest.Client) (bool, error) {
	set := func(c *gatewaytest.Client, req *gnmi.SetRequest, commit *gnmi_ext.Commit) error {
		commit.Id = w.syncID(w.sent)
		req.Extension = []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_Commit{Commit: commit}}}
		_, err := c.GNMI.Set(c.Context(), req)
		return err
	}
	start := &gnmi_ext.Commit_Commit{Commit: &gnmi_ext.CommitRequest{RollbackDuration: durationpb.New(200 * time.Millisecond)}}
	if err := set(c, w.request(c, w.targets[0]), &gnmi_ext.Commit{Action: start}); err != nil {
		return false, err
	}
	end, confirm := &gnmi_ext.Commit{Action: &gnmi_ext.Commit_Cancel{Cancel: &gnmi_ext.CommitCancel{}}}, w.sent%3 != 0
	if confirm {
		end.Action = &gnmi_ext.Commit_Confirm{Confirm: &gnmi_ext.CommitConfirm{}}
	}
	err := set(c.WithoutHeaders(), c.On(w.targets[0]).Updates(), end)
	if status.Code(err) == codes.FailedPrecondition { // it expired first
		return false, nil
	}
	return confirm, err
}

func (w *writer) run(t *testing.T, c *gatewaytest.Client, killed *atomic.Bool, answered chan<- struct{}) {
	for w.acked = nil; len(w.acked) < maxPerRound; {
		w.sent++
		kept, err := w.send(w, c.With("opstate-sync-id="+w.syncID(w.sent)))
		if err != nil {
			if !killed.Load() {
				t.Errorf("%s: %v", w.syncID(w.sent), err)
			}
			return
		}
		if w.acked = append(w.acked, w.sent); kept {
			w.kept = w.sent
		}
		answered <- struct{}{}
	}
}

// check compares what a restarted gateway holds with what the writer was told.
func (w *writer) check(t *testing.T, c *gatewaytest.Client, results map[string]map[string]string) {
	var values []string
	for _, target := range w.targets {
		for _, origin := range []string{"running:", "applied:", "sim-hardware:"} {
			for port := w.port; port <= w.port+1; port++ {
				values = append(values, valueOf(t, c.On(target), origin+leaf(port, "description")))
			}
		}
		for _, n := range w.acked {
			if got := results[target][w.syncID(n)]; got != translate.ResultOK && !w.refused || got != translate.ResultRPCError && w.refused {
				t.Errorf("%s was answered, and its event on %s has the result %q", w.syncID(n), target, got)
			}
		}
	}
	if len(slices.Compact(slices.Clone(values))) != 1 {
		t.Fatalf("%s is half there: %v", w.name, values)
	}
	text, _ := strconv.Unquote(values[0])
	held, _ := strconv.Atoi(text)
	lastSucceeded := results[w.targets[0]][w.syncID(w.sent)] == translate.ResultOK
	switch confirmed := w.name == "confirmed"; {
	case held == w.sent && lastSucceeded && !w.refused && (!confirmed || w.sent%3 != 0):
	case held == w.kept && (!lastSucceeded || confirmed):
	default:
		t.Fatalf("%s: the gateway holds change %d; %d was promised, and the last, %d, succeeded: %v", w.name, held, w.kept, w.sent, lastSucceeded)
	}
	w.kept = held
}

// settle waits until a target has finished its changes, and returns their results by sync-id.
func settle(t *testing.T, c *gatewaytest.Client) map[string]string {
	c.Await("opstate:/summary/reachable", "true")
	// A sync Set waits for the queue, and is refused until a pending commit has expired.
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		err := c.Set(hostname, `"settled"`)
		if status.Code(err) != codes.FailedPrecondition || time.Now().After(deadline) {
			must(t, err)
			break
		}
	}
	c.Await("opstate:/summary/converged", "true")

	events, err := untilSync(c.Subscribe("opstate:/events/sync-complete"))
	must(t, err)
	results := map[string]string{}
	for _, n := range events {
		event, _ := translate.ParseSyncComplete(n)
		if _, twice := results[event.SyncID]; twice {
			t.Errorf("%s has two events", event.SyncID)
		}
		results[event.SyncID] = event.Result
	}
	changes, err := untilSync(c.Subscribe("opstate:/transactions/transaction/status"))
	must(t, err)
	for _, n := range changes {
		for _, u := range n.Update {
			if id := translate.JoinPath(n.Prefix, u.Path).Elem[1].Key["sync-id"]; results[id] == "" {
				t.Errorf("%s is stored, is %s, and has no event", id, u.Val.GetJsonIetfVal())
			}
		}
	}
	return results
}

// TestCrash kills the real process at random moments, under every kind of change at once.
func TestCrash(t *testing.T) {
	writers := []*writer{
		{name: "sync", targets: []string{"a"}, port: 0, send: sendSync},
		{name: "async", targets: []string{"a"}, port: 2, send: sendAsync},
		{name: "sync-refused", targets: []string{"a"}, port: 4, send: sendSync, refused: true},
		{name: "async-refused", targets: []string{"a"}, port: 6, send: sendAsync, refused: true},
		{name: "confirmed", targets: []string{"b"}, send: sendConfirmed},
		{name: "across", targets: []string{"c", "d"}, send: sendTransaction},
	}
	targets := []string{"a", "b", "c", "d"}
	p := gatewaytest.Serve(t, "--config", writeFile(t, t.TempDir(), "opstate.yaml", "targets: {a: &sim {driver: sim}, b: *sim, c: *sim, d: *sim}"))
	random := seeded.Rand(t)
	total := 0
	for round := range *crashRounds {
		for _, target := range targets { // a slow device makes the kill land mid-apply
			p.On(target).MustSet("sim:/apply-delay-ms", strconv.Itoa(random.IntN(2)))
		}
		var killed atomic.Bool
		var wg sync.WaitGroup
		answered := make(chan struct{}, len(writers)*maxPerRound)
		for _, w := range writers {
			wg.Go(func() { w.run(t, p.Client, &killed, answered) })
		}
		go func() { wg.Wait(); close(answered) }()
		for range random.IntN(maxPerRound) {
			<-answered
		}
		time.Sleep(time.Duration(random.IntN(2000)) * time.Microsecond)
		killed.Store(true)
		p.Kill()
		wg.Wait()

		if p = p.Restart(); random.IntN(4) == 0 {
			p = p.Restart() // once more, while it recovers
		}
		results := map[string]map[string]string{}
		for _, target := range targets {
			results[target] = settle(t, p.On(target))
		}
		for _, w := range writers {
			w.check(t, p.Client, results)
			total += len(w.acked)
		}
		if t.Failed() {
			t.Fatalf("in round %d", round+1)
		}
	}
	t.Logf("%d rounds, %d answered changes, none lost or half there", *crashRounds, total)
}

func TestATransactionKilledMidwayIsUndoneEverywhere(t *testing.T) {
	for _, stuck := range []string{"a", "b"} { // a leads
		p := gatewaytest.Serve(t, "--config", writeFile(t, t.TempDir(), "opstate.yaml", "targets: {a: {driver: sim}, b: {driver: sim}}"))
		var requests []*gnmi.SetRequest
		for _, target := range []string{"a", "b"} {
			p.On(target).MustSet(hostname, `"old"`)
			requests = append(requests, p.On(target).Updates(hostname, `"new"`))
		}
		p.On(stuck).MustSet("sim:/rules/rule[name=stuck]", `{"path": "/system", "action": "hold"}`)
		ended := make(chan error)
		go func() {
			_, err := p.Opstate.Transact(p.With("opstate-sync-id=both").Context(), &opstatev1.TransactRequest{Requests: requests})
			ended <- err
		}()
		p.On("*").Await("running:"+hostname, "\"new\"\n\"new\"")
		p.On("*").Await("diff-cfg-only:"+hostname+"/cfg-status", `"in-progress"`) // on one of the two
		p.Kill()
		wantStatus(t, <-ended, codes.Unavailable)

		all := p.Restart().On("*")
		all.Await("opstate:/events/sync-complete[sync-id=both]/rolled-back", "true\ntrue")
		all.Await("applied:"+hostname, "\"old\"\n\"old\"")
		wantValue(t, all, "running:"+hostname, "\"old\"\n\"old\"")
	}
}
