package cli

import (
	"strings"
	"testing"
)

func TestDocumentsBecomeJSON(t *testing.T) {
	for text, want := range map[string]string{
		`{"a": 1.10}`:                        `{"a": 1.10}`,
		"\ufeff{\"a\":\r\n\t1}\r\n":          "{\"a\":\n\t1}",
		"\xff\xfea\x00:\x00 \x001\x00":       `{"a":1}`,
		"---\nb: 1\na: 2\n...\n":             `{"b":1,"a":2}`,
		"[18446744073709551615, 1.10, -0.5]": "[18446744073709551615, 1.10, -0.5]",
		"- 123456789012345678901234567890":   `[123456789012345678901234567890]`,
		"[007, 0x1f, 1_000, .inf, 12:30]":    `["007","0x1f","1_000",".inf","12:30"]`,
		"[2026-01-02, no, '5', True, ~]":     `["2026-01-02","no","5",true,null]`,
		"a: &x {b: []}\nc: {<<: *x, d: {}}":  `{"a":{"b":[]},"c":{"d":{},"b":[]}}`,
		"a: |\n  one,\n  two,\n":             `{"a":"one,\ntwo,\n"}`,
	} {
		if got, err := parseDocument([]byte(text), false); err != nil || string(got) != want {
			t.Errorf("%q: got %s, %v; want %s", text, got, err, want)
		}
	}
}

func TestBadDocuments(t *testing.T) {
	for text, want := range map[string]string{
		"":                "nothing in it",
		"# only this\n":   "nothing in it",
		"a: 1\na: 2":      "line 2",
		"a: 1\n---\nb: 2": "second document",
		"a:\n\tb: 1":      "not tabs",
		"a: caf\xe9":      "line 1: byte 0xE9 is not UTF-8",
		"a: &x [*x]":      "nesting is deeper",
		"{[a]: 1}":        "a key must be a name",
	} {
		if _, err := parseDocument([]byte(text), false); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v; want an error with %q", text, err, want)
		}
	}
}
