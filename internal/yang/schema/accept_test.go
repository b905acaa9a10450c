package schema_test

import (
	"math"
	"strings"
	"testing"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
)

func typesSchema(t testing.TB) *schema.Schema {
	return compile(t, module("ids", `identity proto; identity secure; identity tcp { base proto; } identity tunnel { base proto; }
		identity tls { base tcp; base secure; } identity own { base proto; }`),
		module("more", `import ids { prefix i; } identity tunnel { base i:proto; }`),
		module("m", `import ids { prefix i; } identity own { base i:proto; }
		typedef percent { type uint8 { range "0..100"; } }
		typedef colour { type enumeration { enum red { value -1; } enum green; enum 100; } }
		leaf i8 { type int8; } leaf i64 { type int64; } leaf u64 { type uint64; }
		leaf load { type percent { range "min..10 | 90..max" { error-message "Too middling"; error-app-tag "load"; } } }
		leaf dec { type decimal64 { fraction-digits 2; } } leaf fine { type decimal64 { fraction-digits 18; } }
		leaf text { type string; } leaf bool { type boolean; } leaf flag { type empty; }
		leaf word { type string { length "1..3"; pattern '\p{L}*'; pattern 'x.*' { modifier invert-match; } } }
		leaf colour { type colour; } leaf warm { type colour { enum red; } }
		leaf perms { type bits { bit admin { position 5; } bit read { position 0; } } }
		leaf blob { type binary { length 2; } }
		leaf proto { type identityref { base i:proto; } } leaf both { type identityref { base i:proto; base i:secure; } }
		leaf either { type union { type int32; type string; } }
		leaf limit { type union { type leafref { path "../load"; } type union { type colour; } } }
		leaf path { type instance-identifier; }
		leaf password { type string { length "8..max"; } }
		list pair { key "a b"; leaf a { type string; } leaf b { type uint8; } leaf-list tags { type string; } }`))
}

func text(s string) schema.Input   { return schema.Input{Text: s} }
func quoted(s string) schema.Input { return schema.Input{Form: schema.FormString, Text: s} }
func number(s string) schema.Input { return schema.Input{Form: schema.FormNumber, Text: s} }
func float(f float64) schema.Input { return schema.Input{Form: schema.FormFloat, Float: f} }

func TestAcceptCanonicalises(t *testing.T) {
	s := typesSchema(t)
	xml := func(value string) schema.Input {
		prefixes := map[string]string{"p": "more", "x": "m", "": "ids"}
		return schema.Input{Text: value, Prefix: func(p string) *schema.Module { return s.ModuleByName(prefixes[p]) }}
	}
	for _, c := range []struct {
		leaf string
		in   schema.Input
		kind schema.ValueKind
		want string
	}{
		{"i8", text("-128"), schema.Int, "-128"},
		{"i8", text("\n +007 "), schema.Int, "7"},
		{"i8", quoted("15"), schema.Int, "15"},
		{"i8", number("1.20e2"), schema.Int, "120"},
		{"i8", schema.Input{Form: schema.FormUint, Uint: 3}, schema.Int, "3"},
		{"i64", schema.Input{Form: schema.FormInt, Int: math.MinInt64}, schema.Int64, "-9223372036854775808"},
		{"u64", number("18446744073709551615"), schema.Uint64, "18446744073709551615"},
		{"u64", text("-0"), schema.Uint64, "0"},
		{"load", number("100"), schema.Uint, "100"},
		{"dec", quoted("-1.500"), schema.Decimal, "-1.5"},
		{"dec", number("92233720368547758.07"), schema.Decimal, "92233720368547758.07"},
		{"dec", float(1.2399), schema.Decimal, "1.24"},
		{"dec", schema.Input{Form: schema.FormInt, Int: -2}, schema.Decimal, "-2.0"},
		{"fine", float(0.1), schema.Decimal, "0.1"},
		{"text", number("100"), schema.String, "100"},
		{"text", text(" a\tb\uFFFD\n"), schema.String, " a\tb\uFFFD\n"},
		{"word", quoted("äöü"), schema.String, "äöü"},
		{"bool", quoted("true"), schema.Bool, "true"},
		{"flag", schema.Input{Form: schema.FormBool, Bool: true}, schema.Empty, ""},
		{"colour", number("100"), schema.Enum, "100"},
		{"perms", quoted("admin  read"), schema.Bits, "read admin"},
		{"blob", schema.Input{Form: schema.FormBytes, Text: "\x00\xff"}, schema.Binary, "AP8="},
		{"proto", text("tls"), schema.Identity, "ids:tls"},
		{"proto", text("own"), schema.Identity, "m:own"},
		{"proto", xml("p:tunnel"), schema.Identity, "more:tunnel"},
		{"proto", xml("tunnel"), schema.Identity, "ids:tunnel"},
		{"both", text("ids:tls"), schema.Identity, "ids:tls"},
		{"either", number("5"), schema.Int, "5"},
		{"either", quoted("5"), schema.String, "5"},
		{"either", text("5"), schema.Int, "5"},
		{"limit", quoted("100"), schema.Enum, "100"},
		{"limit", quoted("5"), schema.Uint, "5"},
		{"path", xml(`/x:pair[ x:b = "07" ][x:a="it's"]/x:tags[.="t"]`), schema.InstanceID, `/m:pair[a="it's"][b='7']/tags[.='t']`},
	} {
		leaf := s.Root.Child(c.leaf)
		v, err := leaf.Accept(c.in)
		if err != nil || v.Kind != c.kind || v.String() != c.want || !leaf.Type.Admits(v) {
			t.Errorf("%s given %v: got %q of kind %d, %v; want %q of kind %d", c.leaf, c.in, v, v.Kind, err, c.want, c.kind)
		}
	}
}

func TestAcceptSaysWhyAndHowToMend(t *testing.T) {
	root := typesSchema(t).Root
	for _, c := range []struct {
		leaf string
		in   schema.Input
		want string
	}{
		{"i8", number("128"), "128 is out of range; use a value in -128..127"},
		{"i8", text("0x10"), `"0x10" is not a valid int8; use an integer in -128..127`},
		{"i8", text("1.0"), "not a valid int8"},
		{"i8", text(""), "not a valid int8"},
		{"i8", number("1.5"), "after the point"},
		{"i8", number("1e99999"), "out of range"},
		{"i8", float(1), "not a valid int8"},
		{"i64", quoted("9223372036854775808"), "out of range"},
		{"i64", quoted("-9223372036854775809"), "out of range"},
		{"u64", quoted("18446744073709551616"), "out of range"},
		{"u64", schema.Input{Form: schema.FormInt, Int: -1}, "out of range"},
		{"load", number("50"), "Too middling; use a value in 0..10 | 90..100"},
		{"dec", quoted("1.234"), "too many digits"},
		{"dec", float(math.NaN()), "not a valid decimal64"},
		{"text", quoted("a\x00"), "character that YANG does not allow, at byte 1"},
		{"text", quoted("a\xff"), "character"},
		{"text", quoted("\uFFFE"), "character"},
		{"text", schema.Input{Form: schema.FormUint}, "not a valid string"},
		{"word", quoted(strings.Repeat("a", 1e6)), `a…" has the wrong length; use a length in 1..3`},
		{"word", quoted("a1"), `that matches \p{L}*`},
		{"word", quoted("xy"), "that does not match x.*"},
		{"bool", number("1"), "use true or false"},
		{"flag", quoted(""), "[null]"},
		{"flag", schema.Input{Form: schema.FormBool}, "[null]"},
		{"warm", quoted("green"), "use one of red"},
		{"perms", quoted("read read"), "each once"},
		{"blob", quoted("AA=="), "wrong length"},
		{"blob", quoted("AP8"), "base64"},
		{"proto", quoted("tunnel"), "module:name"},
		{"proto", quoted("proto"), "derived from ids:proto"},
		{"proto", quoted("m:tcp"), "derived from ids:proto"},
		{"both", quoted("tcp"), ": ids:tls"},
		{"either", number("13.5"), "or a string"},
		{"limit", number("50"), "Too middling; use an integer in 0..10 | 90..100, or one of red, green, 100"},
		{"path", quoted("/m:pair[a='1']"), "lacks the key b"},
		{"path", quoted("/m:nope"), `no child "m:nope"`},
		{"password", quoted("hunter2"), "the value has the wrong length"},
		{"pair", quoted("x"), "not a leaf"},
	} {
		_, err := root.Child(c.leaf).Accept(c.in)
		if !fault.Is(err, fault.Invalid) || !strings.Contains(err.Error(), c.want) || len(err.Error()) > 300 {
			t.Errorf("%s given %v: got %.400v, want %s", c.leaf, c.in, err, c.want)
		}
	}
	_, err := root.Child("load").Parse("50")
	equal(t, "app tag", fault.From(err).AppTag, "load")
}

func TestEnumValues(t *testing.T) {
	value, _ := typesSchema(t).Root.Child("limit").Type.EnumValue("100")
	equal(t, "the second after -1", value, 1)
}

func TestCommonValuesDoNotAllocate(t *testing.T) {
	root := typesSchema(t).Root
	for name, in := range map[string]schema.Input{
		"u64": number("12345"), "dec": quoted("1.5"), "colour": quoted("green"), "proto": quoted("tls"), "either": text("text"),
	} {
		equal(t, name, testing.AllocsPerRun(10, func() {
			if _, err := root.Child(name).Accept(in); err != nil {
				t.Fatal(err)
			}
		}), 0)
	}
}

// Whatever a leaf accepts, it accepts again from its canonical text, as that text.
func FuzzAccept(f *testing.F) {
	root := typesSchema(f).Root
	for _, seed := range []string{"-1.50", "1e2", "admin read", "AP8=", "ids:tcp", `/m:pair[a='1'][b="2"]/tags[3]`} {
		f.Add(seed, uint8(schema.FormText))
		f.Add(seed, uint8(schema.FormNumber))
	}
	f.Fuzz(func(t *testing.T, text string, form uint8) {
		for _, leaf := range root.Children {
			v, err := leaf.Accept(schema.Input{Form: schema.Form(form % 3), Text: text})
			if err != nil {
				continue
			}
			if again, err := leaf.Accept(quoted(v.String())); v.Kind != schema.Empty && (err != nil || again.String() != v.String()) {
				t.Errorf("%s read %q as %q, and that as %q, %v", leaf, text, v, again, err)
			}
		}
	})
}
