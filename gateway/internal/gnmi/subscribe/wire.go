package subscribe

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// The field numbers of gnmi.proto. All are below 16, so a tag is one byte.
const (
	responseUpdate    protowire.Number = 1
	replyNotification protowire.Number = 1 // of a GetResponse

	notificationTimestamp protowire.Number = 1
	notificationPrefix    protowire.Number = 2
	notificationUpdate    protowire.Number = 4
	notificationDelete    protowire.Number = 5
	notificationAtomic    protowire.Number = 6

	updatePath       protowire.Number = 1
	updateValue      protowire.Number = 3
	updateDuplicates protowire.Number = 4

	pathOrigin protowire.Number = 2
	pathElem   protowire.Number = 3
	pathTarget protowire.Number = 4

	elemName protowire.Number = 1
	elemKey  protowire.Number = 2
	mapKey   protowire.Number = 1
	mapValue protowire.Number = 2

	valueString   protowire.Number = 1
	valueInt      protowire.Number = 2
	valueUint     protowire.Number = 3
	valueBool     protowire.Number = 4
	valueBytes    protowire.Number = 5
	valueLeafList protowire.Number = 8
	valueJSON     protowire.Number = 10
	valueJSONIETF protowire.Number = 11
	valueDouble   protowire.Number = 14

	arrayElement protowire.Number = 1
)

// appendElem appends a step as one elem field of a gnmi.Path.
func appendElem(out []byte, step tree.Step) []byte {
	if !step.Keyed {
		name := step.Schema.PathName()
		return appendString(appendHeader(out, pathElem, sizeField(len(name))), elemName, name)
	}
	out, elem := begin(out, pathElem)
	out = appendString(out, elemName, step.Schema.PathName())
	for _, key := range keysByName(step.Schema) {
		name, text := key.Name, gnmiwire.KeyText(step, slices.Index(step.Schema.Keys, key))
		out = appendHeader(out, elemKey, sizeField(len(name))+sizeField(len(text)))
		out = appendString(appendString(out, mapKey, name), mapValue, text)
	}
	return end(out, elem)
}

func keysByName(list *schema.Node) []*schema.Node {
	byName := func(a, b *schema.Node) int { return strings.Compare(a.Name, b.Name) }
	if slices.IsSortedFunc(list.Keys, byName) {
		return list.Keys
	}
	return slices.SortedFunc(slices.Values(list.Keys), byName)
}

// appendValue appends the gnmi.TypedValue that gnmiwire.Value would build.
func appendValue(out []byte, s *schema.Node, v schema.Value, encoding gnmi.Encoding) []byte {
	if encoding != gnmi.Encoding_PROTO || v.Kind == schema.JSON {
		field := valueJSONIETF
		if encoding == gnmi.Encoding_JSON {
			field = valueJSON
		}
		out, json := begin(out, field)
		return end(jsonwire.AppendValue(out, s, v, jsonwire.Format{IETF: field == valueJSONIETF}), json)
	}
	switch v.Kind {
	case schema.Int, schema.Int64:
		return appendVarint(out, valueInt, v.Num)
	case schema.Uint, schema.Uint64:
		return appendVarint(out, valueUint, v.Num)
	case schema.Bool:
		return appendVarint(out, valueBool, v.Num)
	case schema.Empty:
		return appendVarint(out, valueBool, 1)
	case schema.Decimal:
		out = protowire.AppendTag(out, valueDouble, protowire.Fixed64Type)
		return protowire.AppendFixed64(out, math.Float64bits(gnmiwire.Double(v)))
	case schema.Binary:
		return appendString(out, valueBytes, v.Str)
	case schema.Identity:
		return appendString(out, valueString, jsonwire.ShortIdentity(s, v))
	case schema.Items:
		out, array := begin(out, valueLeafList)
		for _, item := range v.Items() {
			started, element := begin(out, arrayElement)
			out = end(appendValue(started, s, item, encoding), element)
		}
		return end(out, array)
	default:
		return appendString(out, valueString, v.Str)
	}
}

// begin starts a field whose size is not known yet, and returns where its content starts.
func begin(out []byte, field protowire.Number) ([]byte, int) {
	out = appendHeader(out, field, 0)
	return out, len(out)
}

// end fills in the size of the field whose content starts at start.
func end(out []byte, start int) []byte {
	var room [binary.MaxVarintLen64]byte
	size := binary.AppendUvarint(room[:0], uint64(len(out)-start))
	return slices.Replace(out, start-1, start, size...)
}

func appendHeader(out []byte, field protowire.Number, size int) []byte {
	return binary.AppendUvarint(append(out, byte(protowire.EncodeTag(field, protowire.BytesType))), uint64(size))
}

func appendString(out []byte, field protowire.Number, s string) []byte {
	return append(appendHeader(out, field, len(s)), s...)
}

func appendVarint(out []byte, field protowire.Number, n uint64) []byte {
	return binary.AppendUvarint(append(out, byte(protowire.EncodeTag(field, protowire.VarintType))), n)
}

func sizeField(size int) int { return 1 + protowire.SizeBytes(size) }

// A text or a number is a plain field of proto3: its zero value is left out.

func appendText(out []byte, field protowire.Number, s string) []byte {
	if s == "" {
		return out
	}
	return appendString(out, field, s)
}

func sizeText(s string) int {
	if s == "" {
		return 0
	}
	return sizeField(len(s))
}

func appendNumber(out []byte, field protowire.Number, n uint64) []byte {
	if n == 0 {
		return out
	}
	return appendVarint(out, field, n)
}

func sizeNumber(n uint64) int {
	if n == 0 {
		return 0
	}
	return 1 + protowire.SizeVarint(n)
}
