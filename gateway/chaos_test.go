package gateway_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/seeded"
	"github.com/opstate/opstate/translate"
)

var chaosOrigins = []string{"openconfig", "intended", "applied", "system", "operational", "all-cfg", "diff-cfg-only", "opstate"}

// TestOnceQuietAllAccountsAgree makes random changes, with every option, beside
// refusals, card pulls and link cuts, and holds what a client can see against itself.
func TestOnceQuietAllAccountsAgree(t *testing.T) {
	for run := range 4 {
		t.Run(fmt.Sprint(run), func(t *testing.T) {
			c := &chaos{T: t, Client: gatewaytest.Start(t, gateway.Config{}).Client, rand: seeded.Rand(t)}
			c.MustSet("sim:/counter-interval-ms", "0")
			c.subscribe()
			for range 80 {
				c.step()
			}
			c.MustSet("sim:/reachable", "true")
			c.change(c.With("opstate-sync-id=last"), c.Updates("/system/config/hostname", `"quiet"`))
			for c.completions["last"] == 0 {
				c.receive()
			}
			c.check()
		})
	}
}

type chaos struct {
	*testing.T
	*gatewaytest.Client
	rand *rand.Rand

	syncIDs     []string
	stream      gnmi.GNMI_SubscribeClient
	replayed    map[string]string
	completions map[string]int
}

func (c *chaos) pick(choices ...string) string { return choices[c.rand.IntN(len(choices))] }

func (c *chaos) leaf() (path, value string) {
	port := "/interfaces/interface[name=" + c.pick("eth0/0", "eth0/1", "eth1/0", "eth1/1", "lo0") + "]"
	if c.rand.IntN(3) == 0 {
		return port + "/config/enabled", c.pick("true", "false")
	}
	return port + "/config/mtu", c.pick("1500", "2000", "9000", "9999")
}

func (c *chaos) step() {
	switch c.rand.IntN(10) {
	case 0:
		c.MustSet("sim:/linecards/linecard[slot="+c.pick("0", "1")+"]/present", c.pick("true", "true", "false"))
	case 1:
		c.MustSet("sim:/reachable", c.pick("true", "true", "false"))
	case 2:
		path, _ := c.leaf()
		c.MustSet("sim:/rules/rule[name=r]", fmt.Sprintf(`{"path":%q,"action":"fail","reason":"table full"}`, path))
	default:
		req := c.Updates()
		for range 1 + c.rand.IntN(3) {
			path, value := c.leaf()
			if c.rand.IntN(4) == 0 {
				req.Delete = append(req.Delete, gatewaytest.Path(c.pick(path, path[:strings.Index(path, "/config")])))
			} else {
				req.Update = append(req.Update, c.Updates(path, value).Update...)
			}
		}
		c.change(c.With("opstate-sync-behavior="+c.pick("sync", "async"),
			"opstate-error-option="+c.pick("rollback-on-error", "stop-on-error", "continue-on-error")), req)
	}
}

func (c *chaos) change(with *gatewaytest.Client, req *gnmi.SetRequest) {
	var trailer metadata.MD
	_, err := c.GNMI.Set(with.Context(), req, grpc.Trailer(&trailer))
	ids := trailer.Get(translate.TrailerSyncID)
	if became := status.Code(err) != codes.Unavailable; became != (len(ids) == 1) {
		c.Fatalf("a Set that ended in %v has the sync-ids %q", err, ids)
	}
	c.syncIDs = append(c.syncIDs, ids...)
}

func (c *chaos) subscribe() {
	list := &gnmi.SubscriptionList{Encoding: gnmi.Encoding_PROTO}
	for _, origin := range chaosOrigins {
		list.Subscription = append(list.Subscription, &gnmi.Subscription{Path: &gnmi.Path{Origin: origin}})
	}
	var err error
	if c.stream, err = c.GNMI.Subscribe(c.T.Context()); err == nil {
		err = c.stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}})
	}
	if err != nil {
		c.Fatal(err)
	}
	c.replayed, c.completions = map[string]string{}, map[string]int{}
	for synced := false; !synced; {
		synced = c.receive()
	}
}

func (c *chaos) receive() (synced bool) {
	reply, err := c.stream.Recv()
	if err != nil {
		c.Fatal(err)
	}
	if event, ok := translate.ParseSyncComplete(reply.GetUpdate()); ok {
		c.completions[event.SyncID]++
	}
	replay(c.replayed, reply.GetUpdate())
	return reply.GetSyncResponse()
}

func replay(leaves map[string]string, n *gnmi.Notification) {
	name := func(p *gnmi.Path) string { return translate.PathString(translate.JoinPath(n.GetPrefix(), p)) }
	for _, p := range n.GetDelete() {
		gone := name(p) + "/"
		maps.DeleteFunc(leaves, func(path, _ string) bool { return strings.HasPrefix(path+"/", gone) })
	}
	for _, u := range n.GetUpdate() {
		leaves[name(u.GetPath())] = u.GetVal().String()
	}
}

func (c *chaos) leaves(origins ...string) map[string]string {
	req := &gnmi.GetRequest{Encoding: gnmi.Encoding_PROTO}
	for _, origin := range origins {
		req.Path = append(req.Path, &gnmi.Path{Origin: origin})
	}
	reply, err := c.GNMI.Get(c.T.Context(), req)
	if err != nil {
		c.Fatal(err)
	}
	leaves := map[string]string{}
	for _, n := range reply.GetNotification() {
		replay(leaves, n)
	}
	return leaves
}

func (c *chaos) check() {
	got, hardware := c.leaves(chaosOrigins...), c.leaves("sim-hardware")
	for path, value := range got {
		if c.replayed[path] != value {
			c.Errorf("%s is %s in a Get, and %q in the replayed stream", path, value, c.replayed[path])
		}
		leaf, intended := strings.CutSuffix(path, "/cfg-intended")
		if !intended || !strings.HasPrefix(path, "all-cfg:") || strings.HasSuffix(leaf, "]") {
			continue
		}
		applied := got[leaf+"/cfg-applied"]
		if explained := got[leaf+"/cfg-status-reason"] != ""; explained == (applied == value) {
			c.Errorf("%s is intended as %s and applied as %q, with status %q", leaf, value, applied, got[leaf+"/cfg-status"])
		}
		if held := hardware["sim-hardware"+strings.TrimPrefix(leaf, "all-cfg")]; held != applied {
			c.Errorf("%s is applied as %q, and the hardware holds %q", leaf, applied, held)
		}
	}
	if len(c.replayed) != len(got) {
		c.Errorf("the replayed stream has %d leaves, and a Get %d", len(c.replayed), len(got))
	}
	for _, id := range c.syncIDs {
		if c.completions[id] != 1 {
			c.Errorf("change %s has %d sync-complete events", id, c.completions[id])
		}
	}
}
