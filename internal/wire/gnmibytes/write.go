package gnmibytes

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

// AppendElem appends a step as one elem field of a gnmi.Path.
func AppendElem(out []byte, step tree.Step) []byte {
	if !step.Keyed {
		name := step.Schema.PathName()
		return appendString(appendHeader(out, pathElem, sizeField(len(name))), elemName, name)
	}
	out, elem := beginField(out, pathElem)
	out = appendString(out, elemName, step.Schema.PathName())
	for _, key := range keysByName(step.Schema) {
		name := key.Name
		text := gnmiwire.KeyText(step, slices.Index(step.Schema.Keys, key))
		out = appendHeader(out, elemKey, sizeField(len(name))+sizeField(len(text)))
		out = appendString(appendString(out, mapKey, name), mapValue, text)
	}
	return endField(out, elem)
}

// keysByName returns a list's keys in the order in which the library writes a map.
func keysByName(list *schema.Node) []*schema.Node {
	byName := func(a, b *schema.Node) int { return strings.Compare(a.Name, b.Name) }
	if slices.IsSortedFunc(list.Keys, byName) {
		return list.Keys
	}
	return slices.SortedFunc(slices.Values(list.Keys), byName)
}

// AppendValue appends the gnmi.TypedValue that gnmiwire.Value would build.
func AppendValue(out []byte, s *schema.Node, v schema.Value, encoding gnmi.Encoding) []byte {
	if encoding != gnmi.Encoding_PROTO || v.Kind == schema.JSON {
		field := valueJSONIETF
		if encoding == gnmi.Encoding_JSON {
			field = valueJSON
		}
		out, json := beginField(out, field)
		return endField(jsonwire.AppendValue(out, s, v, jsonwire.Format{IETF: field == valueJSONIETF}), json)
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
		out, array := beginField(out, valueLeafList)
		for _, item := range v.Items() {
			started, element := beginField(out, arrayElement)
			out = endField(AppendValue(started, s, item, encoding), element)
		}
		return endField(out, array)
	default:
		return appendString(out, valueString, v.Str)
	}
}

// beginField starts a field whose size is not known yet, and returns where its content starts.
// It leaves one byte for the size, which is enough for most.
func beginField(out []byte, field protowire.Number) ([]byte, int) {
	out = appendHeader(out, field, 0)
	return out, len(out)
}

// endField fills in the size of the field whose content starts at start.
func endField(out []byte, start int) []byte {
	var room [binary.MaxVarintLen64]byte
	size := binary.AppendUvarint(room[:0], uint64(len(out)-start))
	return slices.Replace(out, start-1, start, size...)
}

func appendHeader(out []byte, field protowire.Number, size int) []byte {
	return binary.AppendUvarint(append(out, tag(field, protowire.BytesType)), uint64(size))
}

func appendString(out []byte, field protowire.Number, s string) []byte {
	return append(appendHeader(out, field, len(s)), s...)
}

func appendVarint(out []byte, field protowire.Number, n uint64) []byte {
	return binary.AppendUvarint(append(out, tag(field, protowire.VarintType)), n)
}

// sizeField returns the size of a field with its tag and length, given that of its content.
func sizeField(size int) int { return 1 + protowire.SizeBytes(size) }

// The four below are for plain fields of proto3, whose zero value is left out.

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
