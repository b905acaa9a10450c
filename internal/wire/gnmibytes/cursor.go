package gnmibytes

import "google.golang.org/protobuf/encoding/protowire"

// A cursor is the unread fields of a message. Its methods take the next field if
// it is the one expected, and otherwise leave it. So a message that has anything
// unexpected is never used up, and one check of its length at the end finds that.
type cursor []byte

func tag(field protowire.Number, kind protowire.Type) byte {
	return byte(protowire.EncodeTag(field, kind))
}

// field returns the number of the next field, or 0 at the end. For a tag of
// several bytes it returns a number above all that are known here.
func (c cursor) field() protowire.Number {
	if len(c) == 0 {
		return 0
	}
	return protowire.Number(c[0] >> 3)
}

// bytes takes a string or a message.
func (c *cursor) bytes(field protowire.Number) (body cursor, ok bool) {
	b := *c
	if len(b) < 2 || b[0] != tag(field, protowire.BytesType) {
		return nil, false
	}
	// Nearly every length is one byte.
	if end := 2 + int(b[1]); b[1] < 0x80 && end <= len(b) {
		*c = b[end:]
		return b[2:end], true
	}
	body, n := protowire.ConsumeBytes(b[1:])
	if n > 0 {
		*c = b[1+n:]
	}
	return body, n > 0
}

// varint takes an integer or a boolean. One that is not there is 0.
func (c *cursor) varint(field protowire.Number) uint64 {
	b := *c
	if len(b) < 2 || b[0] != tag(field, protowire.VarintType) {
		return 0
	}
	v, n := protowire.ConsumeVarint(b[1:])
	if n > 0 {
		*c = b[1+n:]
	}
	return v
}

// fixed64 takes the bits of a double. One that is not there is 0.
func (c *cursor) fixed64(field protowire.Number) uint64 {
	b := *c
	if len(b) < 2 || b[0] != tag(field, protowire.Fixed64Type) {
		return 0
	}
	v, n := protowire.ConsumeFixed64(b[1:])
	if n > 0 {
		*c = b[1+n:]
	}
	return v
}
