package gnmiwire

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Encodings are those that reads offer.
func Encodings() []gnmi.Encoding {
	return []gnmi.Encoding{gnmi.Encoding_JSON, gnmi.Encoding_JSON_IETF, gnmi.Encoding_PROTO}
}

// CheckEncoding refuses an encoding that is not offered.
func CheckEncoding(encoding gnmi.Encoding) error {
	for _, offered := range Encodings() {
		if encoding == offered {
			return nil
		}
	}
	return fault.New(fault.Unsupported, "the encoding %s is not supported", encoding).WithFix("use JSON, JSON_IETF or PROTO")
}

// JSON wraps data in the field of its encoding. PROTO has no form for a
// subtree, and takes JSON_IETF.
func JSON(data []byte, encoding gnmi.Encoding) *gnmi.TypedValue {
	if encoding == gnmi.Encoding_JSON {
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: data}}
	}
	return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: data}}
}

// Subtree returns the container, list or entry n as one value.
func Subtree(n *tree.Node, encoding gnmi.Encoding) *gnmi.TypedValue {
	return JSON(jsonwire.Append(nil, n, jsonwire.Format{IETF: encoding != gnmi.Encoding_JSON}), encoding)
}

// Value returns the value v of the leaf, leaf-list or anydata node s.
func Value(s *schema.Node, v schema.Value, encoding gnmi.Encoding) *gnmi.TypedValue {
	if encoding != gnmi.Encoding_PROTO || v.Kind == schema.JSON {
		return JSON(jsonwire.AppendValue(nil, s, v, jsonwire.Format{IETF: encoding != gnmi.Encoding_JSON}), encoding)
	}
	out := &gnmi.TypedValue{}
	switch v.Kind {
	case schema.Int, schema.Int64:
		out.Value = &gnmi.TypedValue_IntVal{IntVal: int64(v.Num)}
	case schema.Uint, schema.Uint64:
		out.Value = &gnmi.TypedValue_UintVal{UintVal: v.Num}
	case schema.Decimal:
		out.Value = &gnmi.TypedValue_DoubleVal{DoubleVal: Double(v)}
	case schema.Bool, schema.Empty:
		out.Value = &gnmi.TypedValue_BoolVal{BoolVal: v.Num != 0 || v.Kind == schema.Empty}
	case schema.Binary:
		out.Value = &gnmi.TypedValue_BytesVal{BytesVal: []byte(v.Str)}
	case schema.Identity:
		out.Value = &gnmi.TypedValue_StringVal{StringVal: jsonwire.ShortIdentity(s, v)}
	case schema.Items:
		items := &gnmi.ScalarArray{}
		for _, item := range v.Items() {
			items.Element = append(items.Element, Value(s, item, encoding))
		}
		out.Value = &gnmi.TypedValue_LeaflistVal{LeaflistVal: items}
	default:
		out.Value = &gnmi.TypedValue_StringVal{StringVal: v.Str}
	}
	return out
}

// Double returns the double that is nearest to the decimal v.
func Double(v schema.Value) float64 {
	f, _ := strconv.ParseFloat(v.String(), 64) // a canonical decimal always parses
	return f
}

// Decode reads the value of the node at p, in any encoding, as a Merge. A subtree may be XML, in ascii_val.
func Decode(root *schema.Node, p tree.Path, val *gnmi.TypedValue, o jsonwire.Options) (tree.Edit, error) {
	if data, ok := jsonOf(val); ok {
		return jsonwire.Decode(root, p, data, o)
	}
	if text := val.GetAsciiVal(); !p.AtValue() && strings.HasPrefix(strings.TrimSpace(text), "<") {
		// The request's size has been checked.
		l := limits.Default()
		l.Depth = cmp.Or(o.MaxDepth, l.Depth)
		return xmlwire.DecodeFile(root, p, []byte(text), l, xmlwire.Options{State: o.State}, xmlwire.ToWrite)
	}
	v, err := decodeScalars(p, val, o.State)
	if err != nil {
		return tree.Edit{}, err.At(p.String())
	}
	return tree.Edit{Op: tree.Merge, Path: p, Value: v}, nil
}

func jsonOf(val *gnmi.TypedValue) ([]byte, bool) {
	switch v := val.GetValue().(type) {
	case *gnmi.TypedValue_JsonVal:
		return v.JsonVal, true
	case *gnmi.TypedValue_JsonIetfVal:
		return v.JsonIetfVal, true
	}
	return nil, false
}

func decodeScalars(p tree.Path, val *gnmi.TypedValue, state bool) (schema.Value, *fault.Error) {
	elements := []*gnmi.TypedValue{val}
	switch v := val.GetValue().(type) {
	case nil:
		return schema.Value{}, fault.New(fault.Invalid, "the update has no value").WithFix("give one in val; to remove a node, delete it")
	case *gnmi.TypedValue_AsciiVal, *gnmi.TypedValue_AnyVal, *gnmi.TypedValue_ProtoBytes:
		return schema.Value{}, fault.New(fault.Unsupported, "ascii_val, any_val and proto_bytes are not supported").
			WithFix("use JSON, JSON_IETF or a scalar; XML is read only for a container or an entry")
	case *gnmi.TypedValue_LeaflistVal:
		if !p.AtValue() || p.Last().Schema.Kind != schema.LeafList {
			return schema.Value{}, fault.New(fault.Invalid, "it is not a leaf-list, so it takes no leaflist_val")
		}
		elements = v.LeaflistVal.GetElement()
	}
	if !p.AtValue() || p.Last().Schema.Kind == schema.Anydata {
		return schema.Value{}, fault.New(fault.Invalid, "it is not a leaf, so it takes no scalar").WithFix("give its content in JSON")
	}
	s := p.Last().Schema
	if !s.Config && !state {
		return schema.Value{}, jsonwire.ReadOnly(s)
	}
	if s.Kind == schema.Leaf {
		return scalar(s, val, state)
	}
	items := make([]schema.Value, len(elements))
	for i, element := range elements {
		var err *fault.Error
		if items[i], err = scalar(s, element, state); err != nil {
			return schema.Value{}, err
		}
	}
	return jsonwire.LeafList(s, items)
}

//nolint:staticcheck // gNMI deprecates float_val and decimal_val, and clients still send them
func scalar(s *schema.Node, val *gnmi.TypedValue, isReported bool) (schema.Value, *fault.Error) {
	var in schema.Input
	switch v := val.GetValue().(type) {
	case *gnmi.TypedValue_StringVal:
		in = schema.Input{Form: schema.FormString, Text: v.StringVal}
	case *gnmi.TypedValue_IntVal:
		in = schema.Input{Form: schema.FormInt, Int: v.IntVal}
	case *gnmi.TypedValue_UintVal:
		in = schema.Input{Form: schema.FormUint, Uint: v.UintVal}
	case *gnmi.TypedValue_BoolVal:
		in = schema.Input{Form: schema.FormBool, Bool: v.BoolVal}
	case *gnmi.TypedValue_BytesVal:
		in = schema.Input{Form: schema.FormBytes, Text: string(v.BytesVal)}
	case *gnmi.TypedValue_DoubleVal:
		in = schema.Input{Form: schema.FormFloat, Float: v.DoubleVal}
	case *gnmi.TypedValue_FloatVal:
		// By way of its shortest text, so that 0.1 does not become 0.10000000149.
		f, _ := strconv.ParseFloat(strconv.FormatFloat(float64(v.FloatVal), 'g', -1, 32), 64)
		in = schema.Input{Form: schema.FormFloat, Float: f}
	case *gnmi.TypedValue_DecimalVal:
		const mostDigits = 18
		if v.DecimalVal.GetPrecision() > mostDigits {
			return schema.Value{}, fault.New(fault.Invalid, "a decimal has at most %d fraction digits", mostDigits)
		}
		decimal := schema.Value{Kind: schema.Decimal, Num: uint64(v.DecimalVal.GetDigits()), Scale: uint8(v.DecimalVal.GetPrecision())}
		in = schema.Input{Form: schema.FormNumber, Text: decimal.String()}
	default:
		return schema.Value{}, fault.New(fault.Invalid, "each element of a leaflist_val must be a scalar")
	}
	accept := s.Accept
	if isReported {
		accept = s.AcceptReported
	}
	v, err := accept(in)
	if err != nil {
		return v, fault.From(err)
	}
	return v, nil
}
