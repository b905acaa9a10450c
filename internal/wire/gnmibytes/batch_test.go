package gnmibytes

import (
	"bytes"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/testing/gnmitest"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Package subscribe tests the same on random trees, with every kind of value.
func TestABatchWritesTheProtobufLibrarysBytes(t *testing.T) {
	const route = "/routes/route[table=1][prefix=10.0.0.0/8]"
	metric := devicetest.Path(t, gnmitest.Model(), route+"/metric")
	active := devicetest.Path(t, gnmitest.Model(), route+"/active")
	leaf := metric.Last().Schema
	value, err := leaf.Parse("300")
	if err != nil {
		t.Fatal(err)
	}
	elems := func(steps ...tree.Step) (encoded []byte) {
		for _, step := range steps {
			encoded = AppendElem(encoded, step)
		}
		return encoded
	}
	for _, encoding := range gnmiwire.Encodings() {
		b := Batch{Origin: "applied", Target: "box"}
		b.BeginAtomic(elems(metric.Parent()...), 42)
		b.Under(elems(metric.Parent()...), 42, 2)
		b.Add(elems(active.Last()), nil, 0)
		b.Add(elems(metric.Last()), AppendValue(nil, leaf, value, encoding), 3)
		got := b.Take().Bytes()

		n := &gnmi.Notification{
			Timestamp: 42,
			Prefix:    &gnmi.Path{Origin: "applied", Target: "box", Elem: path(route).Elem},
			Update:    []*gnmi.Update{{Path: path("metric"), Val: gnmiwire.Value(leaf, value, encoding), Duplicates: 3}},
			Delete:    []*gnmi.Path{path("active")},
			Atomic:    true,
		}
		want, err := proto.MarshalOptions{Deterministic: true}.Marshal(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: n}})
		if err != nil || !bytes.Equal(got, want) {
			t.Errorf("%v:\n got %x\nwant %x (error %v)", encoding, got, want, err)
		}
	}
}
