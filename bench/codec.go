//go:build linux

package main

import (
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// rawMessage is sent and received unparsed.
type rawMessage []byte

// tally is a SubscribeResponse of which only the updates are counted, so that
// a hundred subscribers leave the CPU to the server that is measured.
type tally struct {
	leaves int
	sync   bool
}

// stamped is a GetResponse, and when all of it had arrived.
type stamped struct {
	arrived time.Time
	reply   gnmi.GetResponse
}

// codec is the protobuf codec, which also takes the three types above.
type codec struct{ encoding.CodecV2 }

func newCodec() codec { return codec{encoding.GetCodecV2(proto.Name)} }

func (c codec) Marshal(v any) (mem.BufferSlice, error) {
	if raw, ok := v.(rawMessage); ok {
		return mem.BufferSlice{mem.SliceBuffer(raw)}, nil
	}
	return c.CodecV2.Marshal(v)
}

func (c codec) Unmarshal(data mem.BufferSlice, v any) error {
	switch v := v.(type) {
	case *rawMessage:
		*v = data.Materialize()
		return nil
	case *stamped:
		v.arrived = time.Now()
		return c.CodecV2.Unmarshal(data, &v.reply)
	case *tally:
		whole := data.MaterializeToBuffer(mem.DefaultBufferPool())
		defer whole.Free()
		return v.read(whole.ReadOnlyData())
	default:
		return c.CodecV2.Unmarshal(data, v)
	}
}

// Field numbers of gnmi.proto, from the library: the count must not rest on the code that it measures.
var (
	responseUpdate     = fieldNumber(&gnmi.SubscribeResponse{}, "update")
	responseSync       = fieldNumber(&gnmi.SubscribeResponse{}, "sync_response")
	notificationUpdate = fieldNumber(&gnmi.Notification{}, "update")
)

func fieldNumber(m protoreflect.ProtoMessage, name protoreflect.Name) protowire.Number {
	return m.ProtoReflect().Descriptor().Fields().ByName(name).Number()
}

func (t *tally) read(response []byte) error {
	field, _, n := protowire.ConsumeTag(response)
	*t = tally{sync: field == responseSync}
	if field != responseUpdate {
		return protowire.ParseError(n)
	}
	notification, n := protowire.ConsumeBytes(response[n:])
	for n >= 0 && len(notification) > 0 {
		if field, _, n = protowire.ConsumeField(notification); field == notificationUpdate {
			t.leaves++
		}
		notification = notification[max(n, 0):]
	}
	return protowire.ParseError(n)
}
