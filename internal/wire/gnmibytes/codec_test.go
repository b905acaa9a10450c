package gnmibytes

import (
	"bytes"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/internal/wire/gnmiwire"
)

func TestALargeGetIsEncodedAsProtobufWouldWithoutACopy(t *testing.T) {
	json := bytes.Repeat([]byte("7"), 3<<20)
	path := &gnmi.Path{Origin: "applied", Elem: []*gnmi.PathElem{{Name: "a", Key: map[string]string{"k": "v"}}}}
	for name, c := range map[string]struct {
		change func(*gnmi.GetResponse, *gnmi.Notification)
		shared bool
	}{
		"bare": {func(*gnmi.GetResponse, *gnmi.Notification) {}, true},
		"with paths": {func(_ *gnmi.GetResponse, n *gnmi.Notification) {
			n.Timestamp, n.Prefix, n.Update[0].Path = 9, path, path
		}, true},
		"plain JSON": {func(_ *gnmi.GetResponse, n *gnmi.Notification) {
			n.Update[0].Val = gnmiwire.JSON(json, gnmi.Encoding_JSON)
		}, true},
		"atomic":   {func(_ *gnmi.GetResponse, n *gnmi.Notification) { n.Atomic = true }, false},
		"two":      {func(r *gnmi.GetResponse, n *gnmi.Notification) { r.Notification = append(r.Notification, n) }, false},
		"unknown":  {func(r *gnmi.GetResponse, _ *gnmi.Notification) { r.ProtoReflect().SetUnknown([]byte{0x78, 1}) }, false},
		"no value": {func(_ *gnmi.GetResponse, n *gnmi.Notification) { n.Update[0].Val = nil }, false},
	} {
		n := &gnmi.Notification{Update: []*gnmi.Update{{Val: gnmiwire.JSON(json, gnmi.Encoding_JSON_IETF)}}}
		reply := &gnmi.GetResponse{Notification: []*gnmi.Notification{n}}
		c.change(reply, n)
		want, _ := proto.Marshal(reply)
		got, err := Codec().Marshal(reply)
		if err != nil || !bytes.Equal(got.Materialize(), want) {
			t.Fatalf("%s: the bytes differ from protobuf's (%v)", name, err)
		}
		if shared := &got[len(got)-1].ReadOnlyData()[0] == &json[0]; shared != c.shared {
			t.Errorf("%s: the JSON is shared: %v, want %v", name, shared, c.shared)
		}
	}
}
