package gnmibytes

import (
	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/encoding"
	protocodec "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"
)

// A Frame is an encoded SubscribeResponse. It never changes, so any number of
// streams send the same one.
type Frame struct{ data [1]mem.Buffer }

// NewFrame returns the frame of an encoded response, which must not change afterwards.
func NewFrame(encoded []byte) *Frame { return &Frame{[1]mem.Buffer{mem.SliceBuffer(encoded)}} }

// Bytes returns the encoded response, which is only for reading.
func (f *Frame) Bytes() []byte { return f.data[0].ReadOnlyData() }

// Codec returns the codec that a gRPC server needs to serve Subscribe. It sends
// responses that are encoded already as they are, a large Get without a copy,
// and is otherwise the protobuf codec.
func Codec() encoding.CodecV2 { return codec{encoding.GetCodecV2(protocodec.Name)} }

type codec struct{ encoding.CodecV2 }

func (c codec) Marshal(v any) (mem.BufferSlice, error) {
	switch v := v.(type) {
	case *Frame:
		return v.data[:], nil
	case *gnmi.GetResponse:
		if head, json := splitDocument(v); head != nil {
			return mem.BufferSlice{mem.SliceBuffer(head), mem.SliceBuffer(json)}, nil
		}
	}
	return c.CodecV2.Marshal(v)
}

// largeDocument is the size from which a copy of a Get's JSON is worth sparing.
const largeDocument = 64 << 10

// splitDocument encodes a reply that is one large JSON value, as the bytes
// before that and the value itself. For any other it returns nil.
func splitDocument(r *gnmi.GetResponse) (head, json []byte) {
	if len(r.GetNotification()) != 1 || len(r.GetNotification()[0].GetUpdate()) != 1 {
		return nil, nil
	}
	n := r.GetNotification()[0]
	u := n.GetUpdate()[0]
	field := valueJSONIETF
	json = u.GetVal().GetJsonIetfVal()
	if json == nil {
		field = valueJSON
		json = u.GetVal().GetJsonVal()
	}
	if len(json) < largeDocument {
		return nil, nil
	}
	var o proto.MarshalOptions
	head, err1 := o.MarshalAppend(appendHeader(nil, replyNotification, proto.Size(n)), &gnmi.Notification{Timestamp: n.GetTimestamp(), Prefix: n.GetPrefix()})
	head, err2 := o.MarshalAppend(appendHeader(head, notificationUpdate, proto.Size(u)), &gnmi.Update{Path: u.GetPath()})
	head = appendHeader(appendHeader(head, updateValue, proto.Size(u.GetVal())), field, len(json))
	if err1 != nil || err2 != nil || len(head)+len(json) != proto.Size(r) { // it has other fields too
		return nil, nil
	}
	return head, json
}
