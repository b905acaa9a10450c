package schema

import (
	"encoding/base64"
	"slices"
	"strings"
	"unicode/utf8"
)

const whitespace = " \t\r\n"

// Form says how a wire format carried a scalar.
type Form uint8

// The forms of Input, with the field that holds each.
const (
	FormText   Form = iota // Text, untyped: XML, or a key in a path
	FormString             // Text: a JSON string, or string_val
	FormNumber             // Text: a JSON number as written
	FormBool               // Bool
	FormEmpty              // nothing: JSON's [null]
	FormInt                // Int
	FormUint               // Uint
	FormFloat              // Float
	FormBytes              // Text: raw bytes
)

// Input is a scalar as it came off the wire.
type Input struct {
	Form  Form
	Bool  bool
	Text  string
	Int   int64
	Uint  uint64
	Float float64
	// Prefix resolves XML's prefixes in identities and instance-identifiers;
	// "" is the default namespace. Without it a prefix is a module's name.
	Prefix func(prefix string) *Module
}

// flaw says why an Input is no value of a type. It is cheap, because a union
// meets several on the way to the member that fits.
type flaw uint8

const (
	sound flaw = iota
	wrongForm
	tooPrecise
	outOfRange
	badLength
	badCharacter
	badPattern
	notMember
	ambiguous
	badPath
)

// Parse reads a leaf, or one item of a leaf-list, from its lexical form.
func (n *Node) Parse(text string) (Value, error) { return n.Accept(Input{Text: text}) }

// Accept checks a scalar for a leaf, or one item of a leaf-list, and returns
// its canonical value. A union takes the first member that the input fits
// exactly, and only failing that the first that it fits leniently. The error
// is a *fault.Error with no path.
func (n *Node) Accept(in Input) (Value, error) {
	if n.Type == nil {
		return Value{}, n.notScalar()
	}
	for _, t := range n.Type.concrete {
		if t.fitsExactly(in.Form) {
			if v, why := t.read(n, in); why == sound {
				return t.inForm(n, in, v)
			}
		}
	}
	for _, t := range n.Type.concrete {
		if v, why := n.readLeniently(t, in); why == sound {
			return t.inForm(n, in, v)
		}
	}
	return Value{}, n.refusal(in)
}

// fitsExactly reports whether the standard encodings carry the type in that form.
func (t *Type) fitsExactly(form Form) bool {
	switch form {
	case FormString:
		return !t.Base.narrow() && t.Base != TypeBoolean && t.Base != TypeEmpty
	case FormNumber:
		return t.Base.narrow()
	case FormInt, FormUint:
		return t.Base < TypeDecimal64
	case FormFloat:
		return t.Base == TypeDecimal64
	case FormBool:
		return t.Base == TypeBoolean
	case FormEmpty:
		return t.Base == TypeEmpty
	case FormBytes:
		return t.Base == TypeBinary
	default:
		return true
	}
}

// readLeniently takes what clients send that know no schema, and so guess a
// JSON type from how the text looks.
func (n *Node) readLeniently(t *Type, in Input) (Value, flaw) {
	fits := t.fitsExactly(in.Form)
	switch in.Form {
	case FormText:
		if t.Base != TypeString {
			in.Text = strings.Trim(in.Text, whitespace)
		}
	case FormString:
		fits = t.Base != TypeEmpty
	case FormNumber:
		// Where a union has a numeric member, a number that misses it is a mistake.
		asText := (t.Base == TypeString || t.Base == TypeEnumeration) &&
			!slices.ContainsFunc(n.Type.concrete, func(t *Type) bool { return t.Base.numeric() })
		fits = t.Base.numeric() || asText
	case FormInt, FormUint:
		fits = t.Base.numeric()
	case FormBool:
		fits = fits || (t.Base == TypeEmpty && in.Bool)
	}
	if !fits {
		return Value{}, wrongForm
	}
	return t.read(n, in)
}

// read takes an input whose form fits the concrete type t, for the leaf n.
func (t *Type) read(n *Node, in Input) (Value, flaw) {
	switch t.Base {
	case TypeString:
		return Text(in.Text), t.checkString(in.Text)
	case TypeBoolean:
		if in.Form == FormBool || in.Text == "true" || in.Text == "false" {
			return Boolean(in.Bool || in.Text == "true"), sound
		}
		return Value{}, wrongForm
	case TypeEmpty:
		if in.Form == FormText && in.Text != "" {
			return Value{}, wrongForm
		}
		return Value{Kind: Empty}, sound
	case TypeEnumeration:
		if i, ok := t.enumIndex[in.Text]; ok {
			return Value{Kind: Enum, Str: t.Enums[i].Name}, sound
		}
		return Value{}, notMember
	case TypeBits:
		return t.readBits(in.Text)
	case TypeBinary:
		return t.readBinary(in)
	case TypeIdentityref:
		return t.identities.pick(in.Text, n.Module, in.Prefix)
	case TypeInstanceID:
		steps, err := n.Schema().ParseInstanceID(in.Text, in.Prefix)
		if err != nil {
			return Value{}, badPath
		}
		return Value{Kind: InstanceID, Str: FormatInstanceID(steps)}, sound
	default:
		return t.readNumber(in)
	}
}

func (t *Type) checkString(s string) flaw {
	switch {
	case illegalCharacter(s) >= 0:
		return badCharacter
	case t.Length != nil && !t.Length.contains(uint64(utf8.RuneCountInString(s)), false):
		return badLength
	case t.brokenPattern(s) != nil:
		return badPattern
	}
	return sound
}

// illegalCharacter returns the offset of the first character that RFC 7950,
// section 9.4, keeps out of strings, or -1.
func illegalCharacter(s string) int {
	for i, r := range s {
		switch {
		case ' ' <= r && r < 0xFDD0, r == '\t', r == '\n', r == '\r':
		case r <= 0xFDEF, r&0xFFFE == 0xFFFE:
			return i
		case r == utf8.RuneError && !strings.HasPrefix(s[i:], "\uFFFD"):
			return i
		}
	}
	return -1
}

func (t *Type) brokenPattern(s string) *Pattern {
	for _, p := range t.Patterns {
		if !p.Allows(s) {
			return p
		}
	}
	return nil
}

func (t *Type) readBits(text string) (Value, flaw) {
	set := make([]bool, len(t.Enums))
	for name := range strings.FieldsSeq(text) {
		i, ok := t.enumIndex[name]
		if !ok || set[i] {
			return Value{}, notMember
		}
		set[i] = true
	}
	var names []string
	for i, bit := range t.Enums {
		if set[i] {
			names = append(names, bit.Name)
		}
	}
	return Value{Kind: Bits, Str: strings.Join(names, " ")}, sound
}

func (t *Type) readBinary(in Input) (Value, flaw) {
	v := Value{Kind: Binary, Str: in.Text}
	if in.Form != FormBytes {
		raw, err := base64.StdEncoding.DecodeString(in.Text)
		if err != nil {
			return Value{}, wrongForm
		}
		v.Str = string(raw)
	}
	if t.Length != nil && !t.Length.contains(uint64(len(v.Str)), false) {
		return Value{}, badLength
	}
	return v, sound
}

// ReadsAs reports whether t, a member of n's union, takes the text of v.
func (n *Node) ReadsAs(t *Type, v Value) bool {
	return slices.ContainsFunc(t.concrete, func(t *Type) bool {
		_, why := t.read(n, Input{Text: v.String()})
		return why == sound
	})
}

// Admits reports whether a canonical value is one of the type's. It tells
// which members of a union a value can have come from.
func (t *Type) Admits(v Value) bool {
	return slices.ContainsFunc(t.concrete, func(t *Type) bool {
		if v.Kind != valueKinds[t.Base] {
			return false
		}
		why := sound
		switch t.Base {
		case TypeString, TypeEnumeration, TypeBits, TypeBinary:
			_, why = t.read(nil, Input{Form: FormBytes, Text: v.Str})
		case TypeIdentityref:
			_, why = t.identities.pick(v.Str, nil, nil)
		}
		return why == sound && (t.Range == nil || (v.Scale == t.FractionDigits && t.Range.contains(v.Num, t.Base.signed())))
	})
}
