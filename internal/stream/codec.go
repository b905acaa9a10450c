package stream

import (
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
)

// frame is an encoded SubscribeResponse. It never changes, so any number of
// streams send the same one.
type frame struct{ data [1]mem.Buffer }

func newFrame(encoded []byte) *frame { return &frame{[1]mem.Buffer{mem.SliceBuffer(encoded)}} }

func (f *frame) size() int { return f.data[0].Len() }

// Codec returns the codec that a gRPC server needs to serve Subscribe. It sends
// responses that are encoded already as they are, and is otherwise the protobuf codec.
func Codec() encoding.CodecV2 { return codec{encoding.GetCodecV2(proto.Name)} }

type codec struct{ encoding.CodecV2 }

func (c codec) Marshal(v any) (mem.BufferSlice, error) {
	if f, ok := v.(*frame); ok {
		return f.data[:], nil
	}
	return c.CodecV2.Marshal(v)
}
