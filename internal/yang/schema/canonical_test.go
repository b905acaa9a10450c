package schema_test

import (
	"testing"

	"github.com/opstate/opstate/internal/yang/schema"
)

// standIns returns a module with some typedefs, which take any string.
func standIns(name string, typedefs ...string) string {
	body := ""
	for _, typedef := range typedefs {
		body += "typedef " + typedef + " { type string; }"
	}
	return module(name, body)
}

func formsSchema(t *testing.T) *schema.Schema {
	return compile(t,
		standIns("ietf-inet-types", "ipv6-address", "ipv4-prefix", "ipv6-prefix"),
		standIns("ietf-yang-types", "mac-address", "uuid", "date-and-time", "xpath1.0"),
		standIns("openconfig-inet-types", "ipv6-prefix"), standIns("acme-types", "mac-address"),
		module("other", `container o;`),
		module("m", `import ietf-inet-types { prefix i; } import ietf-yang-types { prefix y; }
			import openconfig-inet-types { prefix oc; } import acme-types { prefix acme; }
			typedef station { type y:mac-address; }
			leaf ip { type i:ipv6-address; } leaf prefix4 { type i:ipv4-prefix; } leaf prefix6 { type i:ipv6-prefix; }
			leaf oc-prefix { type oc:ipv6-prefix; } leaf derived { type station; } leaf namesake { type acme:mac-address; }
			leaf upper { type y:mac-address { pattern '[0-9A-F:]+'; } } leaf uuid { type y:uuid; }
			leaf time { type y:date-and-time; } leaf xpath { type y:xpath1.0; }
			leaf either { type union { type uint8; type i:ipv6-address; } } leaf ref { type leafref { path "../ip"; } }
			leaf name { type union { type uint8; type string; } }`))
}

func TestOneValueHasOneForm(t *testing.T) {
	s := formsSchema(t)
	for _, c := range [][3]string{
		{"ip", "2001:0DB8:0:0:1:0:0:1", "2001:db8::1:0:0:1"},
		{"ip", "FE80::1%Eth0", "fe80::1%Eth0"},
		{"ip", "::FFFF:c000:201", "::ffff:192.0.2.1"},
		{"prefix4", "10.1.2.3/8", "10.0.0.0/8"},
		{"prefix6", "2001:DB8::1/32", "2001:db8::/32"},
		{"oc-prefix", "2001:DB8::1/32", "2001:db8::1/32"},
		{"derived", "02:AA:00:00:00:01", "02:aa:00:00:00:01"},
		{"namesake", "02:AA:00:00:00:01", "02:AA:00:00:00:01"},
		{"upper", "02:AA:00:00:00:01", "02:AA:00:00:00:01"},
		{"uuid", "F81D4FAE-7DEC-11D0-A765-00A0C91E6BF6", "f81d4fae-7dec-11d0-a765-00a0c91e6bf6"},
		{"time", "2030-01-01T01:30:00.250+02:00", "2029-12-31T23:30:00.25Z"},
		{"time", "2017-01-01T00:59:60+01:00", "2016-12-31T23:59:60Z"},
		{"time", "2030-01-01T00:00:00.0000000001-00:00", "2030-01-01T00:00:00.0000000001Z"},
		{"time", "0000-01-01T00:00:00+01:00", "0000-01-01T00:00:00+01:00"},
		{"either", "2001:DB8::1", "2001:db8::1"},
		{"ref", "2001:DB8::1", "2001:db8::1"},
		{"xpath", "/m:a/m:b[ m:k = 'm:x' ]/other:o", "/m:a/b[ k = 'm:x' ]/other:o"},
		{"xpath", "/unknown:a/unknown:b", "/unknown:a/unknown:b"},
	} {
		leaf := s.Root.Child(c[0])
		for _, text := range c[1:] {
			if v, err := leaf.Parse(text); err != nil || v.String() != c[2] {
				t.Errorf("%s %s: got %s, %v, want %s", c[0], text, v, err, c[2])
			}
		}
	}
}

func TestAnXPathValueChangesOnlyItsPrefixes(t *testing.T) {
	s := formsSchema(t)
	declared := func(prefix string) *schema.Module {
		return s.ModuleByName(map[string]string{"p": "m", "q": "other"}[prefix])
	}
	const written = `count(/p:div/p:or[p:and  or q:o = "p:x"]) div 2 > 1 and /q:o/q:* != 'z:y'`
	const canonical = `count(/m:div/or[and  or other:o = "m:x"]) div 2 > 1 and /other:o/other:* != 'z:y'`
	const inXML = `count(/m:div/m:or[m:and  or other:o = "m:x"]) div 2 > 1 and /other:o/other:* != 'z:y'`
	leaf := s.Root.Child("xpath")
	v, err := leaf.Accept(schema.Input{Form: schema.FormText, Text: written, Prefix: declared})
	if err != nil || v.Str != canonical {
		t.Errorf("got %s, %v", v.Str, err)
	}
	if got, _ := s.QualifiedXPath(canonical); got != inXML {
		t.Errorf("in XML it is %s", got)
	}
	if _, err := leaf.Accept(schema.Input{Form: schema.FormText, Text: "/z:a", Prefix: declared}); err == nil {
		t.Error("a prefix that nothing declares is accepted")
	}
}

func TestAKeyInAPathNamesEachEntryOfAUnion(t *testing.T) {
	name := formsSchema(t).Root.Child("name")
	for text, isString := range map[string]bool{"10": false, "010": true, "+10": true} {
		if v, err := name.ParseKey(text); err != nil || v.String() != text || (v.Kind == schema.String) != isString {
			t.Errorf("%s: got %#v, %v", text, v, err)
		}
	}
}
