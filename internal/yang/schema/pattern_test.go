package schema_test

import (
	"strings"
	"testing"

	"github.com/opstate/opstate/internal/yang/schema"
)

var patterns = []struct{ pattern, match, miss string }{
	{`in|out`, "out", "input"},
	{`$[0-9]+`, "$5", "5"},
	{`^a`, "^a", "a"},
	{`a.c`, "aéc", "a\rc"},
	{`a`, "a", "a\n"},
	{`\d+`, "1٣", "a"},
	{`\w+`, "é1$", "_"},
	{`[\W\d]+`, "_1 ", "a"},
	{`\s\S`, "\t\u00a0", "\u00a0\t"},
	{`\i\c*`, "_a-1.b", "1a"},
	{`[^\I]`, "a", "1"},
	{`[a-z-[aeiou]]+`, "xyz", "xaz"},
	{`[a-z-[a-f-[c]]]`, "c", "b"},
	{`[^a-[b]]`, "c", "b"},
	{`[\i-[:]]`, "a", ":"},
	{`[Aa-[b]]`, "A", "b"},
	{`[\s\S]x|[a-[a]]`, "\nx", "a"},
	{`[-a\]\-^]+[b-]`, "-]^a-", "cb"},
	{`\p{IsBasicLatin}\P{IsBasicLatin}\P{Lu}`, "aéb", "aéB"},
	{`a{2,}b{0}c{1,2}`, "aaac", "ac"},
	{`a{x}`, "a{x}", "a"},
	{`(a|)\/\.`, "/.", "/a"},
	{`a{1500,2100}`, strings.Repeat("a", 2100), strings.Repeat("a", 1499)},
	{`([a-z]{1,63}\.){1,127}`, strings.Repeat("a.", 127), strings.Repeat("a.", 128)},
}

func TestPatternsFollowXMLSchema(t *testing.T) {
	for _, c := range patterns {
		p, err := schema.NewPattern(c.pattern)
		if err != nil {
			t.Errorf("%s: %v", c.pattern, err)
		} else if !p.Allows(c.match) || p.Allows(c.miss) {
			t.Errorf("%s: allows %.20q: %v, and %.20q: %v", c.pattern, c.match, p.Allows(c.match), c.miss, p.Allows(c.miss))
		}
	}
}

func TestBadPatternsAreRefused(t *testing.T) {
	for _, pattern := range []string{
		`(`, `)`, `[`, `[]`, `[z-a]`, `*`, `a**`, `\`, `\b`, `\p{Nope}`, `\p`, `a{2,1}`, `(a{999999}){999999}`, strings.Repeat("(", 1e5),
	} {
		if _, err := schema.NewPattern(pattern); err == nil {
			t.Errorf("%.20s was accepted", pattern)
		}
	}
}

func TestOpenConfigAnchors(t *testing.T) {
	root := compile(t, module("openconfig-x", `extension posix-pattern;
		leaf old { type string { pattern '^a$|^b$'; } }
		leaf both { type string { pattern 'b'; openconfig-x:posix-pattern '^never$'; } }
		leaf posix { type string { openconfig-x:posix-pattern '^b$'; } }`)).Root
	for _, leaf := range root.Children {
		_, good := leaf.Parse("b")
		if _, bad := leaf.Parse("^b$"); good != nil || bad == nil {
			t.Errorf("%s: b gives %v, and ^b$ gives %v", leaf, good, bad)
		}
	}
}

func FuzzPattern(f *testing.F) {
	for _, c := range patterns {
		f.Add(c.pattern, c.match)
	}
	f.Fuzz(func(t *testing.T, pattern, text string) {
		p, err := schema.NewPattern(pattern)
		if err != nil {
			return
		}
		if grouped, err := schema.NewPattern("(" + pattern + ")"); err == nil && grouped.Allows(text) != p.Allows(text) {
			t.Errorf("parentheses change what %q says of %q", pattern, text)
		}
	})
}
