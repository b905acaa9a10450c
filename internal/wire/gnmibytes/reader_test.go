package gnmibytes

import (
	"fmt"
	"slices"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/internal/testing/gnmitest"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/translate"
)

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

// usual returns notifications of each form that a Reader is meant to read.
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
	r := NewReader(gnmitest.Model().Root)
	for i, b := range usual(t) {
		if !r.Read(b) {
			t.Errorf("notification %d was left to the library", i)
		}
	}
}

// checkAgainstLibrary holds what a Reader makes of b, if anything, equal to what the protobuf library does.
func checkAgainstLibrary(t *testing.T, root *schema.Node, b []byte) {
	r := NewReader(root)
	if !r.Read(b) {
		return
	}
	var n gnmi.Notification
	if err := proto.Unmarshal(b, &n); err != nil {
		t.Fatalf("%x was read, and the library says %v", b, err)
	}
	if r.Timestamp() != n.Timestamp || n.Atomic || len(n.Delete) > 0 {
		t.Fatalf("%x was read as plain updates at %d, and is %v", b, r.Timestamp(), &n)
	}
	var got, want []string
	for parent, readings := range r.Runs() {
		for _, reading := range readings {
			got = append(got, fmt.Sprintf("%s %#v", parent.Child(reading.Leaf), reading.Value))
		}
	}
	for _, u := range n.Update {
		p, err := gnmiwire.Exact(root, translate.JoinPath(n.Prefix, u.Path))
		if err != nil {
			t.Fatalf("%x was read, and has a bad path: %v", b, err)
		}
		edit, err := gnmiwire.Decode(root, p, u.Val, jsonwire.Options{State: true})
		if err != nil {
			t.Fatalf("%x was read, and has a bad value: %v", b, err)
		}
		want = append(want, fmt.Sprintf("%s %#v", p, edit.Value))
	}
	if !slices.Equal(got, want) {
		t.Fatalf("%x:\n got %v\nwant %v", b, got, want)
	}
}

func TestReaderAgreesWithTheLibraryOnEveryDamagedByte(t *testing.T) {
	root := gnmitest.Model().Root
	for _, b := range usual(t) {
		checkAgainstLibrary(t, root, b)
		for i := range b {
			checkAgainstLibrary(t, root, b[:i])
			checkAgainstLibrary(t, root, slices.Concat(b, b[i:]))
			for _, flip := range []byte{1, 2, 4, 8, 16, 32, 64, 128, 255} {
				damaged := slices.Clone(b)
				damaged[i] ^= flip
				checkAgainstLibrary(t, root, damaged)
			}
		}
	}
}

func FuzzReader(f *testing.F) {
	root := gnmitest.Model().Root
	for _, b := range usual(f) {
		f.Add(b)
	}
	f.Fuzz(func(t *testing.T, b []byte) { checkAgainstLibrary(t, root, b) })
}
