package schema

import (
	"encoding/base64"
	"encoding/binary"
	"strconv"
	"strings"
)

// ValueKind says how to read a Value. In a union it is that of the member that matched.
type ValueKind uint8

// The kinds of value, with the field that holds each.
const (
	Absent     ValueKind = iota
	Int                  // Num, two's complement; up to 32 bits
	Uint                 // Num; up to 32 bits
	Int64                // as Int, but a string in JSON
	Uint64               // as Uint, but a string in JSON
	Decimal              // Num as Int64, divided by 10^Scale
	Bool                 // Num, 0 or 1
	Empty                // nothing
	String               // Str
	Enum                 // Str, the name
	Bits                 // Str, the names in position order
	Binary               // Str, the raw bytes
	Identity             // Str, "module:name"
	InstanceID           // Str, in the form of RFC 7951
	Items                // Str, the packed values of a leaf-list; see Pack
	JSON                 // Str and Num; see AnydataValue
	Withheld             // nothing: a leaf that is shown only for its annotations
)

// Value is a canonical value. It is comparable, and the zero Value is absent.
type Value struct {
	Kind  ValueKind
	Scale uint8
	Num   uint64
	Str   string
}

// Text returns a string value.
func Text(s string) Value { return Value{Kind: String, Str: s} }

// Boolean returns a boolean value.
func Boolean(b bool) Value {
	if b {
		return Value{Kind: Bool, Num: 1}
	}
	return Value{Kind: Bool}
}

// Exists reports whether v is a value at all.
func (v Value) Exists() bool { return v.Kind != Absent }

// String returns the canonical text of v. A leaf-list reads "[a, b]".
func (v Value) String() string {
	switch v.Kind {
	case Int, Int64:
		return strconv.FormatInt(int64(v.Num), 10)
	case Uint, Uint64:
		return strconv.FormatUint(v.Num, 10)
	case Decimal:
		return v.decimal()
	case Bool:
		return strconv.FormatBool(v.Num != 0)
	case Binary:
		return base64.StdEncoding.EncodeToString([]byte(v.Str))
	case JSON:
		json, _ := v.Anydata()
		return json
	case Items:
		var texts []string
		for _, item := range v.Items() {
			texts = append(texts, item.String())
		}
		return "[" + strings.Join(texts, ", ") + "]"
	default:
		return v.Str
	}
}

func (v Value) decimal() string {
	sign := ""
	n := v.Num
	if int64(n) < 0 {
		sign = "-"
		n = -n
	}
	digits := strconv.FormatUint(n, 10)
	digits = strings.Repeat("0", max(0, int(v.Scale)+1-len(digits))) + digits
	point := len(digits) - int(v.Scale)
	fraction := strings.TrimRight(digits[point:], "0")
	if fraction == "" {
		fraction = "0"
	}
	return sign + digits[:point] + "." + fraction
}

// Pack returns the items of a leaf-list as one Value, so that trees can treat
// a leaf-list as a leaf. No items is absent.
func Pack(items []Value) Value {
	if len(items) == 0 {
		return Value{}
	}
	var b []byte
	for _, v := range items {
		b = append(b, byte(v.Kind), v.Scale)
		b = binary.AppendUvarint(b, v.Num)
		b = binary.AppendUvarint(b, uint64(len(v.Str)))
		b = append(b, v.Str...)
	}
	return Value{Kind: Items, Num: uint64(len(items)), Str: string(b)}
}

// Items undoes Pack. Any other value is its own only item.
func (v Value) Items() []Value {
	switch v.Kind {
	case Absent:
		return nil
	case Items:
	default:
		return []Value{v}
	}
	items := make([]Value, v.Num)
	b := []byte(v.Str)
	at := 0
	for i := range items {
		num, n := binary.Uvarint(b[at+2:])
		size, m := binary.Uvarint(b[at+2+n:])
		start := at + 2 + n + m
		items[i] = Value{ValueKind(b[at]), b[at+1], num, v.Str[start : start+int(size)]}
		at = start + int(size)
	}
	return items
}

func sameItems(a, b Value) bool {
	if a.Kind != Items || b.Kind != Items || a.Num != b.Num || len(a.Str) != len(b.Str) {
		return false
	}
	count := make(map[Value]int, a.Num)
	for _, v := range a.Items() {
		count[v]++
	}
	for _, v := range b.Items() {
		if count[v]--; count[v] < 0 {
			return false
		}
	}
	return true
}
