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

// usual returns notifications of each form that a wireReader is meant to read.
func usual(t testing.TB) [][]byte {
	const eth0 = "/interfaces/interface[name=eth0]"
	return [][]byte{
		marshal(t, eth0+"/state/counters", unsigned("in-octets", 1<<63), unsigned("out-octets", 0)),
		marshal(t, "openconfig:"+eth0, unsigned("state/counters/in-octets", 1), unsigned("state/mtu", 2), unsigned("config/mtu", 3)),
		marshal(t, "", unsigned("/box:interfaces/interface[name=a]/state/offset", 1), unsigned("/routes/route[table=01][prefix=p]/metric", 2)),
		marshal(t, eth0+"/state",
			&gnmi.Update{Path: path("offset"), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_IntVal{IntVal: -5}}, Duplicates: 3},
			&gnmi.Update{Path: path("enabled"), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_BoolVal{}}},
			&gnmi.Update{Path: path("power"), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_DoubleVal{DoubleVal: -1.25}}},
			&gnmi.Update{Path: path("oper-status"), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: "UP"}}},
			&gnmi.Update{Path: path("description"), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: fmt.Appendf(nil, `"%0200d"`, 1)}}},
			&gnmi.Update{Path: path("counters/in-octets"), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: []byte(`"7"`)}}}),
	}
}

func TestTheUsualNotificationsAreReadFromTheirBytes(t *testing.T) {
	r := wireReader{root: gnmitest.Model().Root}
	for i, b := range usual(t) {
		if !r.read(b) {
			t.Errorf("notification %d was left to the library", i)
		}
	}
}

// checkAgainstLibrary holds what a wireReader makes of b, if anything, equal to what the protobuf library does.
func checkAgainstLibrary(t *testing.T, d *Device, b []byte) {
	r := wireReader{root: d.root}
	if !r.read(b) {
		return
	}
	var n gnmi.Notification
	if err := proto.Unmarshal(b, &n); err != nil {
		t.Fatalf("%x was read, and the library says %v", b, err)
	}
	fast, slow, now := d.newSorter(), d.newSorter(), time.Now()
	r.file(&fast, now)
	slow.notification(&n, now)
	if got, want := describe(fast.holdings), describe(slow.holdings); !slices.Equal(got, want) || d.Skipped() > 0 {
		t.Fatalf("%x:\n got %v\nwant %v, with %d skipped", b, got, want, d.Skipped())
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

func TestWireReaderAgreesWithTheLibraryOnEveryDamagedByte(t *testing.T) {
	d := newDevice(t, gnmitest.Model())
	for _, b := range usual(t) {
		for i := range b {
			checkAgainstLibrary(t, d, b[:i])
			checkAgainstLibrary(t, d, slices.Concat(b, b[i:]))
			for _, flip := range []byte{1, 2, 4, 8, 16, 32, 64, 128, 255} {
				damaged := slices.Clone(b)
				damaged[i] ^= flip
				checkAgainstLibrary(t, d, damaged)
			}
		}
	}
}

func FuzzWireReader(f *testing.F) {
	d := newDevice(f, gnmitest.Model())
	for _, b := range usual(f) {
		f.Add(b)
	}
	f.Fuzz(func(t *testing.T, b []byte) { checkAgainstLibrary(t, d, b) })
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
