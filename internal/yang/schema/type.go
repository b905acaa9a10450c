package schema

// Base is one of YANG's built-in types.
type Base uint8

// The built-in types.
const (
	TypeInt8 Base = iota
	TypeInt16
	TypeInt32
	TypeInt64
	TypeUint8
	TypeUint16
	TypeUint32
	TypeUint64
	TypeDecimal64
	TypeString
	TypeBoolean
	TypeEmpty
	TypeEnumeration
	TypeBits
	TypeBinary
	TypeIdentityref
	TypeInstanceID
	TypeLeafref
	TypeUnion
)

var baseNames = [...]string{
	"int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64", "decimal64", "string", "boolean",
	"empty", "enumeration", "bits", "binary", "identityref", "instance-identifier", "leafref", "union",
}

var valueKinds = [...]ValueKind{
	TypeInt8: Int, TypeInt16: Int, TypeInt32: Int, TypeInt64: Int64,
	TypeUint8: Uint, TypeUint16: Uint, TypeUint32: Uint, TypeUint64: Uint64,
	TypeDecimal64: Decimal, TypeString: String, TypeBoolean: Bool, TypeEmpty: Empty, TypeEnumeration: Enum,
	TypeBits: Bits, TypeBinary: Binary, TypeIdentityref: Identity, TypeInstanceID: InstanceID,
}

func (b Base) String() string { return baseNames[b] }

func (b Base) signed() bool  { return b <= TypeInt64 || b == TypeDecimal64 }
func (b Base) numeric() bool { return b <= TypeDecimal64 }

// narrow reports whether JSON writes the type's values as numbers.
func (b Base) narrow() bool { return b < TypeUint64 && b != TypeInt64 }

// Type is a built-in type with all the restrictions of the typedefs over it.
type Type struct {
	Name            string // the nearest typedef's, or the built-in's
	Base            Base
	FractionDigits  uint8
	Range           *Bounds // of every number
	Length          *Bounds // of a string or binary, if restricted
	Patterns        []*Pattern
	Enums           []Named        // the enums with their values, or the bits in position order
	Bases           []*IdentityDef // of an identityref
	Members         []*Type        // of a union, with nested unions flattened
	Leafref         *Leafref
	RequireInstance bool // of an instance-identifier

	concrete   []*Type
	enumIndex  map[string]int
	identities identitySet
	secret     bool
	form       form
	fallback   stmt // the default of the nearest typedef that has one
}

// Named is an enum with its value, or a bit with its position.
type Named struct {
	Name  string
	Value int64
}

// Bounds is a range or a length.
type Bounds struct {
	Spans []Span
	Complaint
}

// Span includes both its ends, which read as a Value's Num does.
type Span struct {
	Min, Max uint64
}

// Concrete returns the types that values really have: t itself, or what its
// leafrefs and unions come to, in order.
func (t *Type) Concrete() []*Type { return t.concrete }

// EnumValue returns the number that an enum of this type stands for.
func (t *Type) EnumValue(name string) (int64, bool) {
	for _, c := range t.Concrete() {
		if i, ok := c.enumIndex[name]; ok && c.Base == TypeEnumeration {
			return c.Enums[i].Value, true
		}
	}
	return 0, false
}
