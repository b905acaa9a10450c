package gnmiconn

import (
	"slices"

	"google.golang.org/grpc/encoding"
	protocodec "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
)

// A frame is the bytes of one SubscribeResponse. The next one takes their place.
type frame []byte

// maxKept bounds the room that a stream keeps after one large response.
const maxKept = 1 << 20

// frameCodec sends messages as gRPC's own codec does, and receives frames.
type frameCodec struct{}

func (frameCodec) Name() string { return protocodec.Name }

func (frameCodec) Marshal(v any) (mem.BufferSlice, error) {
	return encoding.GetCodecV2(protocodec.Name).Marshal(v)
}

func (frameCodec) Unmarshal(data mem.BufferSlice, v any) error {
	f := v.(*frame)
	if cap(*f) > maxKept {
		*f = nil
	}
	*f = slices.Grow((*f)[:0], data.Len())[:data.Len()]
	data.CopyTo(*f)
	return nil
}
