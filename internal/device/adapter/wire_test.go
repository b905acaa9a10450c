package adapter

import (
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/testing/gnmitest"
	"github.com/opstate/opstate/internal/yang/models"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/translate"
)

func newDevice(t testing.TB, s *schema.Schema) *Device {
	d, err := New(nil, s, Settings{Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func path(text string) *gnmi.Path {
	p, err := translate.ParsePath(text)
	if err != nil {
		panic(err)
	}
	return p
}

func unsigned(at string, n uint64) *gnmi.Update {
	return &gnmi.Update{Path: path(at), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_UintVal{UintVal: n}}}
}

func marshal(t testing.TB, prefix string, updates ...*gnmi.Update) []byte {
	n := &gnmi.Notification{Timestamp: 1_800_000_000e9, Prefix: path(prefix), Update: updates}
	n.Prefix.Target = "box"
	b, err := proto.Marshal(n)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestBytesAreFiledAsTheirMessageIs(t *testing.T) {
	b := marshal(t, "/interfaces/interface[name=eth0]",
		unsigned("state/counters/in-octets", 1), unsigned("state/counters/out-octets", 2), unsigned("state/mtu", 3), unsigned("config/mtu", 4))
	var n gnmi.Notification
	if err := proto.Unmarshal(b, &n); err != nil {
		t.Fatal(err)
	}
	d := newDevice(t, gnmitest.Model())
	r := d.newWireReader()
	if !r.Read(b) {
		t.Fatal("the notification was left to the library")
	}
	fast, slow := d.newSorter(), d.newSorter()
	r.file(&fast, time.Now())
	slow.notification(&n, time.Now())
	if got, want := describe(fast.holdings), describe(slow.holdings); !slices.Equal(got, want) || d.Skipped() > 0 {
		t.Fatalf("got %v\nwant %v, with %d skipped", got, want, d.Skipped())
	}
}

func describe(h holdings) (leaves []string) {
	for i, root := range []*tree.Node{h.config, h.mirrors, h.state} {
		root.Walk(nil, func(p tree.Path, leaf tree.Leaf) bool {
			leaves = append(leaves, fmt.Sprintf("%d %s %#v", i, p, leaf))
			return true
		})
	}
	return leaves
}

type stateSink struct {
	device.Sink
	take func(*tree.Node)
}

func (s stateSink) State(root *tree.Node, _ int64) { s.take(root) }

func TestABurstIsGatheredAndNoChangeIsSwallowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const counters = "/interfaces/interface[name=eth0]/state/counters"
		at, seen := devicetest.Path(t, gnmitest.Model(), counters), make(chan string, 100)
		in := newIntake(newDevice(t, gnmitest.Model()), stateSink{take: func(root *tree.Node) { seen <- devicetest.Text(root, at) }})
		want := func(states ...string) {
			t.Helper()
			var got []string
			for synctest.Wait(); len(seen) > 0; {
				got = append(got, <-seen)
			}
			if !slices.Equal(got, states) {
				t.Errorf("published %q, want %q", got, states)
			}
		}
		send := func(leaf string, n uint64) {
			if err := in.UpdateWire(marshal(t, counters, unsigned(leaf, n))); err != nil {
				t.Fatal(err)
			}
		}
		in.goLive(holdings{})
		want("")
		time.Sleep(time.Second)
		send("in-octets", 1)
		want(`{"in-octets":"1"}`)

		send("in-octets", 2)
		send("out-octets", 2)
		send("in-octets", 2)
		want()
		send("in-octets", 1)
		want(`{"in-octets":"2","out-octets":"2"}`)
		in.Update(&gnmi.Notification{Delete: []*gnmi.Path{path(counters)}})
		send("in-octets", 1)
		time.Sleep(burstWindow)
		want(`{"in-octets":"1","out-octets":"2"}`, "", `{"in-octets":"1"}`)
	})
}

// BenchmarkIngest takes in ten counters for each of 100,000 interfaces, over and over.
func BenchmarkIngest(b *testing.B) {
	const interfaces = 100_000
	s := models.Chassis()
	leaves := s.Root.Find("interfaces/interface/state/counters").Children[:10]
	var rounds [2][interfaces][]byte
	for round := range rounds {
		var updates []*gnmi.Update
		for _, leaf := range leaves {
			updates = append(updates, unsigned(leaf.Name, uint64(1e12+round)))
		}
		for i := range interfaces {
			rounds[round][i] = marshal(b, fmt.Sprintf("/interfaces/interface[name=eth0/%d]/state/counters", i), updates...)
		}
	}
	for name, update := range map[string]func(*intake, []byte) error{
		"bytes": (*intake).UpdateWire,
		"library": func(in *intake, bytes []byte) error {
			var n gnmi.Notification
			defer in.Update(&n)
			return proto.Unmarshal(bytes, &n)
		},
	} {
		b.Run(name, func(b *testing.B) {
			in := newIntake(newDevice(b, s), stateSink{take: func(*tree.Node) {}})
			defer in.close()
			for _, bytes := range rounds[1] {
				_ = in.UpdateWire(bytes) // the loop below checks the same
			}
			in.goLive(holdings{})
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if err := update(in, rounds[i/interfaces%2][i%interfaces]); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(leaves)), "ns/leaf")
		})
	}
}
