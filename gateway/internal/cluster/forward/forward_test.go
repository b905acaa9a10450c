package forward_test

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/testing/certtest"
	"github.com/opstate/opstate/internal/testing/etcdtest"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	hostname = "/system/config/hostname"
	mtu      = "/interfaces/interface[name=eth0/0]/config/mtu"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantCode(t *testing.T, what string, err error, want codes.Code) {
	t.Helper()
	if status.Code(err) != want {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

// pair is two nodes. Tests talk to edge, which owns target "near"; the other owns "remote".
type pair struct{ edge, owner *gatewaytest.Gateway }

func startPair(t *testing.T, config gateway.Config) pair {
	config.Cluster = gateway.Cluster{Etcd: gateway.Etcd{Endpoints: []string{etcdtest.Start(t).Address}}, Lease: time.Hour}
	if config.Fleet.Targets == nil {
		config.Fleet = gatewaytest.Simulators("near", "remote")
	}
	edge := gatewaytest.Start(t, config)
	edge.Log.Await(`msg="driving a target" target=near`)
	edge.Log.Await(`msg="driving a target" target=remote`)
	owner := gatewaytest.Start(t, config)
	owner.Log.Await(`msg="driving a target" target=remote`)
	return pair{edge, owner}
}

func TestSetAndGet(t *testing.T) {
	p := startPair(t, gateway.Config{})
	remote := p.edge.On("remote").With("opstate-sync-id=first")
	var trailer metadata.MD
	_, err := remote.GNMI.Set(remote.Context(), remote.Updates(mtu, "9000"), grpc.Trailer(&trailer))
	must(t, err)
	if got := fmt.Sprint(trailer["opstate-sync-id"], trailer["opstate-result"]); got != "[first] [ok]" {
		t.Errorf("the trailers are %s", got)
	}
	remote.Await("applied:"+mtu, "9000")
	p.owner.Log.Await("sync-id=first")

	wantCode(t, "an MTU that the hardware refuses", p.edge.On("remote").Set(mtu, "9300"), codes.Aborted)
	wantCode(t, "an unknown target", p.edge.On("nowhere").Set(mtu, "9000"), codes.NotFound)
	wantCode(t, "no target", p.edge.Set(mtu, "9000"), codes.InvalidArgument)

	_, err = p.edge.Opstate.Revert(t.Context(), &opstatev1.RevertRequest{Target: "remote", SyncId: "first"})
	must(t, err)
	remote.Await("running:"+mtu, "")

	large := `"` + strings.Repeat("x", 5<<20) + `"`
	p.edge.On("remote").MustSet("/interfaces/interface[name=eth0/1]/config/description", large)
	if got, err := remote.Get("running:/interfaces/interface[name=eth0/1]/config/description"); got != large {
		t.Errorf("a value of 5 MiB came back with %d bytes: %v", len(got), err)
	}
}

func TestGetAllTargets(t *testing.T) {
	p := startPair(t, gateway.Config{})
	p.edge.On("near").MustSet(hostname, `"n"`)
	p.edge.On("remote").MustSet(hostname, `"r"`, mtu, "9000")
	all := p.edge.On("*")
	if got, err := all.Get("running:"+hostname, "running:"+mtu); got != "\"n\"\n\"r\"\n9000" {
		t.Errorf("got %q, %v", got, err)
	}
	_, err := all.Get("running:"+hostname, "running:/interfaces/interface[name=eth0/7]")
	wantCode(t, "a path with no data on any node", err, codes.NotFound)
	_, err = all.Get("running:/interfaces/interface[name=eth0/7]", "/nonsense")
	wantCode(t, "a path in no schema", err, codes.Unimplemented)
}

// round returns the targets that speak before the next sync_response.
func round(t *testing.T, stream gnmi.GNMI_SubscribeClient) string {
	t.Helper()
	var targets []string
	for {
		response, err := stream.Recv()
		must(t, err)
		if response.GetSyncResponse() {
			slices.Sort(targets)
			return strings.Join(targets, " ")
		}
		targets = append(targets, response.GetUpdate().GetPrefix().GetTarget())
	}
}

func subscribe(t *testing.T, c *gatewaytest.Client, mode gnmi.SubscriptionList_Mode, paths ...string) gnmi.GNMI_SubscribeClient {
	stream, err := c.GNMI.Subscribe(c.Context())
	must(t, err)
	list := &gnmi.SubscriptionList{Prefix: &gnmi.Path{Target: "*"}, Mode: mode}
	for _, path := range paths {
		list.Subscription = append(list.Subscription, &gnmi.Subscription{Path: gatewaytest.Path(path)})
	}
	must(t, stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}}))
	return stream
}

func TestSubscribeAllTargets(t *testing.T) {
	p := startPair(t, gateway.Config{})
	p.edge.On("near").MustSet(hostname, `"n"`)
	p.edge.On("remote").MustSet(hostname, `"r"`)
	rounds := func(stream gnmi.GNMI_SubscribeClient, n int) {
		t.Helper()
		for range n {
			if got := round(t, stream); got != "near remote" {
				t.Errorf("a round has %q", got)
			}
		}
	}
	ends := func(stream gnmi.GNMI_SubscribeClient) {
		t.Helper()
		if response, err := stream.Recv(); !errors.Is(err, io.EOF) {
			t.Errorf("got %v, %v in place of the end", response, err)
		}
	}

	once := subscribe(t, p.edge.Client, gnmi.SubscriptionList_ONCE, hostname)
	rounds(once, 1)
	ends(once)

	poll := subscribe(t, p.edge.Client, gnmi.SubscriptionList_POLL, hostname)
	for range 20 {
		must(t, poll.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Poll{Poll: &gnmi.Poll{}}}))
	}
	must(t, poll.CloseSend())
	rounds(poll, 21)
	ends(poll)

	_, err := subscribe(t, p.edge.Client, gnmi.SubscriptionList_ONCE, "/nonsense").Recv()
	wantCode(t, "a path in no schema", err, codes.Unimplemented)

	live := subscribe(t, p.edge.Client, gnmi.SubscriptionList_STREAM, hostname)
	rounds(live, 1)
	p.owner.On("remote").MustSet(hostname, `"r2"`)
	if response, err := live.Recv(); response.GetUpdate().GetPrefix().GetTarget() != "remote" {
		t.Errorf("got %v, %v", response, err)
	}
	must(t, p.owner.Close())
	_, err = live.Recv()
	wantCode(t, "a stream whose target moved", err, codes.Unavailable)
	// A stream that began during the move would be ended once more.
	p.edge.On("remote").Await(hostname, `"r2"`)
	rounds(subscribe(t, p.edge.Client, gnmi.SubscriptionList_ONCE, hostname), 1)
}

func TestAllTargetsWithDifferentModels(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "lamp.yang"),
		[]byte(`module lamp { namespace "urn:lamp"; prefix l; container lamp { leaf colour { type string; } } }`), 0o600))
	p := startPair(t, gateway.Config{Fleet: gateway.Fleet{Targets: map[string]gateway.Target{
		"near": {}, "remote": {Models: gateway.Models{Dirs: []string{dir}}},
	}}})
	p.edge.On("near").MustSet(hostname, `"n"`)
	p.edge.On("remote").MustSet("/lamp/colour", `"red"`)
	if got, err := p.edge.On("*").Get(hostname, "/lamp/colour"); got != "\"n\"\n\"red\"" {
		t.Errorf("got %q, %v", got, err)
	}
	if got := round(t, subscribe(t, p.edge.Client, gnmi.SubscriptionList_ONCE, hostname, "/lamp/colour")); got != "near remote" {
		t.Errorf("got %q", got)
	}
}

func TestTransaction(t *testing.T) {
	p := startPair(t, gateway.Config{})
	near, remote := p.edge.On("near"), p.edge.On("remote")
	transact := func(through *gatewaytest.Gateway, options *opstatev1.Options, nearMTU, remoteMTU string) (*opstatev1.TransactResponse, error) {
		return through.Opstate.Transact(t.Context(), &opstatev1.TransactRequest{
			Requests: []*gnmi.SetRequest{near.Updates(mtu, nearMTU), remote.Updates(mtu, remoteMTU)}, Options: options,
		})
	}
	for i, through := range []*gatewaytest.Gateway{p.edge, p.owner} { // with the leader here, and there
		good := fmt.Sprint(2000 + i)
		reply, err := transact(through, nil, good, good)
		must(t, err)
		if reply.Outcomes["near"].GetResult() != opstatev1.Result_RESULT_OK || reply.Outcomes["remote"].GetResult() != opstatev1.Result_RESULT_OK {
			t.Errorf("got %v", reply)
		}
		_, err = transact(through, nil, "3000", "9300")
		wantCode(t, "a refusal on one target", err, codes.Aborted)
		reply, err = transact(through, &opstatev1.Options{DryRun: true}, "4000", "4000")
		must(t, err)
		for name, c := range map[string]*gatewaytest.Client{"near": near, "remote": remote} {
			if got, err := c.Get("applied:" + mtu); got != good || len(reply.Outcomes[name].GetDryRun().GetUpdate()) != 1 {
				t.Errorf("%s has %s (%v), and the dry run gave %v", name, got, err, reply)
			}
		}
	}
	_, err := transact(p.edge, &opstatev1.Options{SyncBehavior: opstatev1.SyncBehavior_SYNC_BEHAVIOR_ASYNC, SyncId: "later"}, "5000", "5000")
	must(t, err)
	remote.Await("opstate:/events/sync-complete[sync-id=later]/result", `"ok"`)
}

func TestTargets(t *testing.T) {
	p := startPair(t, gateway.Config{})
	p.edge.On("remote").MustSet("/interfaces/interface[name=eth1/0]/config/mtu", "9000")
	reply, err := p.edge.Opstate.Targets(t.Context(), &opstatev1.TargetsRequest{})
	must(t, err)
	var got []string
	for _, target := range reply.Targets {
		got = append(got, fmt.Sprintln(target.Name, target.Owner, target.Converged))
	}
	want := []string{fmt.Sprintln("near", p.edge.Addrs().GNMI, true), fmt.Sprintln("remote", p.owner.Addrs().GNMI, false)}
	self := slices.IndexFunc(reply.Nodes, (*opstatev1.Node).GetSelf)
	if !slices.Equal(got, want) || len(reply.Nodes) != 2 || self < 0 || reply.Nodes[self].Address != p.edge.Addrs().GNMI {
		t.Errorf("got %v", reply)
	}
}

func TestReload(t *testing.T) {
	p := startPair(t, gateway.Config{})
	p.edge.On("remote").MustSet(hostname, `"r"`)
	for _, node := range []*gatewaytest.Gateway{p.edge, p.owner} {
		must(t, node.Reload(t.Context(), gatewaytest.Simulators("near", "new")))
	}
	p.edge.On("new").Await("opstate:/summary/reachable", "true")
	p.owner.Log.Await(`msg="stopped driving a target" target=remote`)
	reply, err := p.edge.Opstate.Targets(t.Context(), &opstatev1.TargetsRequest{})
	if err != nil || !slices.Equal(reply.Removed, []string{"remote"}) {
		t.Errorf("got %v, %v", reply, err)
	}
}

// secured starts a pair with TLS and two users: ann, who writes, and bob, who may only read "remote".
func secured(t *testing.T) (pair, *tls.Config) {
	ca, users := certtest.New(t), filepath.Join(t.TempDir(), "users.yaml")
	hash, err := access.HashPassword("secret")
	must(t, err)
	must(t, access.PutUser(users, access.User{Name: "ann", PasswordHash: hash, Role: access.Write}))
	must(t, access.PutUser(users, access.User{Name: "bob", PasswordHash: hash, Role: access.None, Targets: map[string]access.Role{"remote": access.Read}}))
	cert, key := ca.Issue("gateway")
	trust, err := access.TLSFiles{CA: ca.File}.Client()
	must(t, err)
	return startPair(t, gateway.Config{
		TLS: gateway.TLS{Cert: cert, Key: key}, Users: users, RESTCONF: gatewaytest.FreePort,
	}), trust
}

func TestCallerIsKept(t *testing.T) {
	p, trust := secured(t)
	c := gatewaytest.Dial(t, p.edge.Addrs().GNMI, grpc.WithTransportCredentials(credentials.NewTLS(trust))).On("remote")
	ann, bob := c.With("username=ann", "password=secret"), c.With("username=bob", "password=secret")
	ann.With("opstate-sync-id=hers").MustSet(hostname, `"r"`)
	ann.On("near").MustSet(hostname, `"n"`)
	bob.Await("opstate:/transactions/transaction[sync-id=hers]/username", `"ann"`)
	wantCode(t, "a reader's Set", bob.Set(hostname, `"b"`), codes.PermissionDenied)
	if got, err := bob.On("*").Get(hostname); got != `"r"` {
		t.Errorf("of all targets, bob reads %q, %v", got, err)
	}

	const envelope = `cluster-envelope-bin={"caller": {"user": "ann", "role": "write"}}`
	wantCode(t, "an envelope from a stranger", c.With(envelope).Set(hostname, `"x"`), codes.Unauthenticated)
	wantCode(t, "an envelope from a reader", bob.With(envelope).Set(hostname, `"x"`), codes.PermissionDenied)
}

func TestRESTCONF(t *testing.T) {
	p, trust := secured(t)
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: trust, ForceAttemptHTTP2: true}}
	defer client.CloseIdleConnections()
	root := "https://" + p.edge.Addrs().RESTCONF + "/targets/remote/restconf"
	type answer struct {
		Header http.Header
		Body   io.Reader
	}
	do := func(user, method, path, body string, want int) answer {
		t.Helper()
		req, err := http.NewRequestWithContext(t.Context(), method, root+path, strings.NewReader(body))
		must(t, err)
		req.SetBasicAuth(user, "secret")
		req.Header.Set("Content-Type", "application/yang-data+json")
		reply, err := client.Do(req)
		must(t, err)
		t.Cleanup(func() { reply.Body.Close() })
		if reply.StatusCode != want {
			text, _ := io.ReadAll(reply.Body)
			t.Fatalf("%s %s: %s: %s", method, path, reply.Status, text)
		}
		return answer{reply.Header, reply.Body}
	}
	const entry, port = `{"opstate-chassis:interface": [{"name": "eth0/0", "config": {"mtu": 9000}}]}`, "/data/opstate-chassis:interfaces/interface=eth0%2F0"
	events := bufio.NewScanner(do("bob", http.MethodGet, "/streams/NETCONF/json", "", http.StatusOK).Body)

	do("bob", http.MethodPost, "/data/opstate-chassis:interfaces", entry, http.StatusForbidden)
	created := do("ann", http.MethodPost, "/data/opstate-chassis:interfaces", entry, http.StatusCreated)
	if got := created.Header.Get("Location"); got != root+port || created.Header.Get("Opstate-Result") != "ok" || len(created.Header["Cache-Control"]) != 1 {
		t.Errorf("the headers are %v", created.Header)
	}
	text, err := io.ReadAll(do("bob", http.MethodGet, port+"/config?fields=name;mtu", "", http.StatusOK).Body)
	if err != nil || !strings.Contains(string(text), "9000") || strings.Contains(string(text), "enabled") {
		t.Errorf("got %s, %v", text, err)
	}
	for !strings.Contains(events.Text(), `"ann"`) {
		if !events.Scan() {
			t.Fatalf("the stream ended without ann's event: %v", events.Err())
		}
	}

	must(t, p.owner.Close())
	for events.Scan() { // to its end
	}
	do("bob", http.MethodGet, port+"/config/mtu", "", http.StatusOK)
}
