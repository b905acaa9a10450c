package cluster_test

import (
	"context"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/internal/testing/etcdtest"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

func TestMain(m *testing.M) { gatewaytest.Main(m) }

const (
	hostname   = "/system/config/hostname"
	simulators = "targets: {a: {driver: sim}, b: {driver: sim}, c: {driver: sim}}"
	shortLease = "--lease=3s"
)

// trio is three real processes on one real etcd.
type trio struct {
	t     testing.TB
	etcd  *etcdtest.Server
	nodes []*gatewaytest.Process
}

func startTrio(t testing.TB, config string, args ...string) *trio {
	c := &trio{t: t, etcd: etcdtest.Start(t)}
	file := filepath.Join(t.TempDir(), "opstate.yaml")
	if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	for range 3 {
		c.nodes = append(c.nodes, gatewaytest.Serve(t, append(args, "--etcd", "http://"+c.etcd.Address, "--config", file)...))
	}
	c.settle()
	return c
}

func eventually(t testing.TB, what string, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s: %v", what, err)
		}
	}
}

// settle waits until each node knows all three, with the targets spread over them and reachable.
func (c *trio) settle() (owners map[string]string) {
	c.t.Helper()
	for _, node := range c.nodes {
		eventually(c.t, "settling", func() error {
			reply, err := node.Opstate.Targets(node.Context(), &opstatev1.TargetsRequest{})
			owners = map[string]string{}
			busy := map[string]bool{}
			for _, target := range reply.GetTargets() {
				if target.Reachable {
					owners[target.Name], busy[target.Owner] = target.Owner, true
				}
			}
			if err == nil && (len(reply.Nodes) != 3 || len(owners) != len(reply.Targets) || len(busy) != min(3, len(owners))) {
				err = fmt.Errorf("the status is %v", reply)
			}
			return err
		})
	}
	return owners
}

// around returns a target's owner, and another node.
func (c *trio) around(target string) (owner, other *gatewaytest.Process) {
	address := c.settle()[target]
	i := slices.IndexFunc(c.nodes, func(p *gatewaytest.Process) bool { return p.Addrs.GNMI == address })
	return c.nodes[i], c.nodes[(i+1)%3]
}

// failover returns how long it takes until a Set through c succeeds.
func failover(t testing.TB, c *gatewaytest.Client) time.Duration {
	t.Helper()
	start := time.Now()
	eventually(t, "writing", func() error {
		err := c.Set(hostname, `"after"`)
		if code := status.Code(err); code != codes.OK && code != codes.Unavailable {
			t.Fatalf("during a failover: %v", err)
		}
		if strings.HasPrefix(status.Convert(err).Message(), "connection error") {
			t.Fatalf("the owner's failure reads as the client's own: %v", err)
		}
		return err
	})
	return time.Since(start)
}

func endsUnavailable(t *testing.T, stream gnmi.GNMI_SubscribeClient) {
	t.Helper()
	var err error
	for err == nil {
		_, err = stream.Recv()
	}
	if status.Code(err) != codes.Unavailable {
		t.Errorf("the stream ended with %v", err)
	}
}

func synced(t *testing.T, stream gnmi.GNMI_SubscribeClient) gnmi.GNMI_SubscribeClient {
	t.Helper()
	for {
		response, err := stream.Recv()
		if err != nil {
			t.Fatal(err)
		}
		if response.GetSyncResponse() {
			return stream
		}
	}
}

// events returns how many sync-complete events a late subscriber gets for each sync-id.
func events(t *testing.T, c *gatewaytest.Client) map[string]int {
	t.Helper()
	counts := map[string]int{}
	for stream := c.Subscribe("opstate:/events/sync-complete/result"); ; {
		response, err := stream.Recv()
		if err != nil {
			t.Fatal(err)
		}
		if response.GetSyncResponse() {
			return counts
		}
		for _, u := range response.GetUpdate().GetUpdate() {
			for _, elem := range slices.Concat(response.GetUpdate().GetPrefix().GetElem(), u.Path.GetElem()) {
				if id, ok := elem.Key["sync-id"]; ok {
					counts[id]++
				}
			}
		}
	}
}

// This runs with the default lease, to hold the promise that is made for it.
func TestOwnerKilledMidChange(t *testing.T) {
	t.Parallel()
	c := startTrio(t, simulators)
	owner, other := c.around("a")
	a := other.On("a")
	a.MustSet("ephemeral:/interfaces/interface[name=eth0/1]/config/mtu", "1400")
	a.MustSet("sim:/rules/rule[name=slow]", `{"path": "/interfaces/interface[name=eth0/0]", "action": "hold"}`)
	for i := range 3 {
		a.With("opstate-sync-behavior=async", fmt.Sprint("opstate-sync-id=queued", i)).
			MustSet("/interfaces/interface[name=eth0/0]/config/mtu", strconv.Itoa(2000+i))
	}
	a.Await("opstate:/transactions/transaction[sync-id=queued0]/status", `"applying"`)
	one, all := synced(t, a.Subscribe(hostname)), synced(t, other.On("*").Subscribe(hostname))

	owner.Kill()
	if took := failover(t, a); took > 10*time.Second {
		t.Errorf("the failover took %v", took)
	}

	endsUnavailable(t, one)
	endsUnavailable(t, all)
	a.Await("applied:/interfaces/interface[name=eth0/0]/config/mtu", "2002")
	a.Await("applied:/interfaces/interface[name=eth0/1]/config/mtu", "1400")
	if got := events(t, a); got["queued0"] != 1 || got["queued1"] != 1 || got["queued2"] != 1 {
		t.Errorf("the events are %v", got)
	}
}

func TestStopHandsOverWithoutTheLease(t *testing.T) {
	t.Parallel()
	owner, other := startTrio(t, simulators, "--lease=1h").around("a")
	other.On("a").MustSet("/interfaces/interface[name=eth0/0]/config/mtu", "2000")
	if exit := owner.Stop(); exit != 0 {
		t.Errorf("the exit status is %d", exit)
	}
	failover(t, other.On("a"))
	other.On("a").Await("applied:/interfaces/interface[name=eth0/0]/config/mtu", "2000")
}

// The device is another gateway, so that it outlives the nodes, and arbitrates between masters.
func TestPausedOwnerLeavesTheDeviceAlone(t *testing.T) {
	t.Parallel()
	device := gatewaytest.Serve(t)
	c := startTrio(t, fmt.Sprintf("targets: {a: {driver: gnmi, address: %q, insecure: true}}", device.Addrs.GNMI), shortLease)
	owner, other := c.around("a")
	a := other.On("a")
	device.MustSet("sim:/rules/rule[name=slow]", `{"path": "/system", "action": "hold"}`)
	for i := range 3 {
		a.With("opstate-sync-behavior=async").MustSet(hostname, fmt.Sprintf(`"stale%d"`, i))
	}
	device.Await("intended:"+hostname, `"stale0"`)
	stream := synced(t, a.Subscribe(hostname))

	owner.Signal(syscall.SIGSTOP)
	if _, err := device.GNMI.Set(device.Context(), &gnmi.SetRequest{Delete: []*gnmi.Path{gatewaytest.Path("sim:/rules")}}); err != nil {
		t.Fatal(err)
	}
	endsUnavailable(t, stream)
	failover(t, a)
	before := len(events(t, device.Client))
	owner.Signal(syscall.SIGCONT)

	if got, err := owner.On("a").Get("intended:" + hostname); got != `"after"` && status.Code(err) != codes.Unavailable {
		t.Errorf("the node that woke up answers %s, %v", got, err)
	}
	owner.Log.Await("lost the lease")
	c.settle()
	owner.On("a").Await("intended:"+hostname, `"after"`)
	if got, _ := device.Get("applied:" + hostname); got != `"after"` || len(events(t, device.Client)) != before {
		t.Errorf("the device was written again, and has %s", got)
	}
}

// A register is the hostname of one target. A write whose outcome is unknown never returns.
type access struct {
	target string
	write  bool
	value  string
}

var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) (parts [][]porcupine.Operation) {
		byTarget := map[string][]porcupine.Operation{}
		for _, op := range history {
			byTarget[op.Input.(access).target] = append(byTarget[op.Input.(access).target], op)
		}
		for _, part := range byTarget {
			parts = append(parts, part)
		}
		return parts
	},
	Init: func() any { return `"start"` },
	Step: func(state, input, _ any) (bool, any) {
		a := input.(access)
		return a.write || a.value == state, a.value
	},
}

// workload reads and writes every target through every node, and keeps the history.
type workload struct {
	t       *testing.T
	start   time.Time
	written map[string]*atomic.Int64 // acknowledged, by target

	mu      sync.Mutex
	history []porcupine.Operation
}

func (w *workload) run(ctx context.Context, node *gatewaytest.Client, client int, target string) {
	for n := 0; ctx.Err() == nil; n++ {
		id := fmt.Sprintf("w%d-%d", client, n)
		a, call := access{target, n%2 == 0, strconv.Quote(id)}, time.Since(w.start)
		var err error
		if a.write {
			err = node.On(target).With("opstate-sync-id="+id).Set(hostname, a.value)
		} else {
			a.value, err = node.On(target).Get("running:" + hostname)
		}
		op := porcupine.Operation{Input: a, Call: int64(call), Return: int64(time.Since(w.start))}
		switch {
		case err == nil && a.write:
			w.written[target].Add(1)
		case err != nil && status.Code(err) != codes.Unavailable:
			w.t.Errorf("%+v: %v", a, err)
		case err != nil:
			op.Return = math.MaxInt64
		}
		if err == nil || a.write {
			w.mu.Lock()
			w.history = append(w.history, op)
			w.mu.Unlock()
		}
		time.Sleep(40 * time.Millisecond) // a pace that keeps every change within the retained log
	}
}

// progress waits until every target has acknowledged more writes.
func (w *workload) progress(when string) {
	w.t.Helper()
	for target, count := range w.written {
		goal := count.Load() + 8
		eventually(w.t, when, func() error {
			if count.Load() < goal {
				return fmt.Errorf("target %s takes no writes", target)
			}
			return nil
		})
	}
}

func TestHistoriesStayLinearizable(t *testing.T) {
	t.Parallel()
	c := startTrio(t, simulators, shortLease)
	w := &workload{t: t, start: time.Now(), written: map[string]*atomic.Int64{"a": {}, "b": {}, "c": {}}}
	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	for i, target := range []string{"a", "b", "c"} {
		c.nodes[0].On(target).MustSet(hostname, `"start"`)
		for j, node := range c.nodes {
			clients.Go(func() { w.run(ctx, node.Client, 3*i+j, target) })
		}
	}
	w.progress("at the start")

	c.nodes[0].Signal(syscall.SIGSTOP)
	w.progress("with a node paused")
	c.nodes[0].Signal(syscall.SIGCONT)
	c.nodes[0].Log.Await("lost the lease")
	c.settle()

	c.etcd.Kill()
	if err := c.nodes[1].On("a").Set("/interfaces/interface[name=eth0/0]/config/mtu", "2000"); status.Code(err) != codes.Unavailable {
		t.Errorf("a write with etcd away: %v", err)
	}
	c.etcd.Restart()
	w.progress("after etcd's restart")

	c.etcd.Kill()
	c.nodes[2].Log.Await("lost the lease")
	c.etcd.Restart()
	w.progress("after etcd was away for longer than the lease")
	c.settle()

	c.nodes[1].Kill()
	w.progress("with a node killed")
	stop()
	clients.Wait()

	// A change is stored if it has an event, so a write in doubt that has none can be left out.
	stored := map[string]map[string]int{}
	for target := range w.written {
		c.nodes[0].On(target).Await("opstate:/summary/converged", "true")
		stored[target] = events(t, c.nodes[0].On(target))
	}
	history := slices.DeleteFunc(w.history, func(op porcupine.Operation) bool {
		a := op.Input.(access)
		count, doubted := stored[a.target][strings.Trim(a.value, `"`)], op.Return == math.MaxInt64
		if a.write && (count > 1 || count == 0 && !doubted) {
			t.Errorf("%+v has %d events", a, count)
		}
		return doubted && count == 0
	})
	if result := porcupine.CheckOperationsTimeout(registers, history, time.Minute); result != porcupine.Ok {
		t.Errorf("the history of %d operations is %s", len(history), result)
	}
}

func TestTransactionIsUndoneWhenItsCoordinatorDies(t *testing.T) {
	t.Parallel()
	c := startTrio(t, simulators, shortLease)
	coordinator, other := c.around("c")
	a, b := other.On("a"), other.On("b")
	a.MustSet(hostname, `"before"`)
	b.MustSet(hostname, `"before"`)
	b.MustSet("sim:/apply-delay-ms", "1500")
	var asking sync.WaitGroup
	defer asking.Wait()
	asking.Go(func() {
		_, err := coordinator.Opstate.Transact(t.Context(), &opstatev1.TransactRequest{
			Requests: []*gnmi.SetRequest{a.Updates(hostname, `"half"`), b.Updates(hostname, `"half"`)},
			Options:  &opstatev1.Options{SyncId: "cut"},
		})
		if status.Code(err) != codes.Unavailable {
			t.Errorf("the coordinator answered %v", err)
		}
	})
	a.Await("applied:"+hostname, `"half"`)
	b.Await("intended:"+hostname, `"half"`)
	coordinator.Kill()
	for _, target := range []*gatewaytest.Client{a, b} {
		target.Await("opstate:/events/sync-complete[sync-id=cut]/rolled-back", "true")
		target.Await("applied:"+hostname, `"before"`)
	}
}

func TestBackupMovesIntoAClusterAndOut(t *testing.T) {
	t.Parallel()
	file, data, shared := filepath.Join(t.TempDir(), "backup"), t.TempDir(), "--etcd="+etcdtest.Start(t).Address
	run := func(args ...string) {
		t.Helper()
		if out, err := exec.Command(gatewaytest.Binary(t), args...).CombinedOutput(); err != nil {
			t.Fatalf("opstate %s: %v\n%s", args, err, out)
		}
	}
	alone := gatewaytest.Serve(t)
	alone.MustSet(hostname, `"alone"`)
	run("backup", file, "--address", alone.Addrs.GNMI)
	run("restore", file, shared)

	node := gatewaytest.Serve(t, shared)
	node.Await("applied:"+hostname, `"alone"`)
	node.MustSet(hostname, `"node"`)
	run("backup", file, "--address", node.Addrs.GNMI)
	run("restore", file, "--data", data)
	gatewaytest.Serve(t, "--data", data).Await("applied:"+hostname, `"node"`)
}
