package translate_test

import (
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/translate"
)

func TestKeyValues(t *testing.T) {
	for written, want := range map[string]string{
		`eth0/0`:           "eth0/0",
		`http://a//b/`:     "http://a//b/",
		`a=b`:              "a=b",
		`[x\]`:             "[x]",
		`\[x\]`:            "[x]",
		`c:\\dir`:          `c:\dir`,
		`one\ntwo\r`:       "one\ntwo\r",
		`\u00e9\U0001F600`: "é😀",
		` spaced `:         " spaced ",
		``:                 "",
	} {
		path, err := translate.ParsePath("/a[k=" + written + "]/b")
		if err != nil || len(path.GetElem()) != 2 || path.GetElem()[0].GetKey()["k"] != want {
			t.Errorf("key %s: got %v, %v; want %q", written, path, err, want)
		}
	}
}

var canonical = map[string]string{
	"":                    "/",
	"/":                   "/",
	"a/b/":                "/a/b",
	"applied:":            "applied:/",
	"applied:/a":          "applied:/a",
	"mod:a/b":             "/mod:a/b",
	"/mod:a/b":            "/mod:a/b",
	"a[k=x:/y]":           "/a[k=x:/y]",
	"/a[z=1][b=2]/*/...":  "/a[b=2][z=1]/*/...",
	`/a[k=\[\]\\]`:        `/a[k=[\]\\]`,
	"/a[k=\x1b\n\u0085é]": `/a[k=\u001b\n\u0085é]`,
}

func TestCanonicalForm(t *testing.T) {
	for written, want := range canonical {
		path, err := translate.ParsePath(written)
		if got := translate.PathString(path); err != nil || got != want {
			t.Errorf("%q: got %q, %v; want %q", written, got, err, want)
		}
	}
}

var malformed = map[string]string{
	"/a//b":        "a name is missing",
	"//":           "a name is missing",
	"/[k=v]":       "a name is missing",
	"/a[k=v":       "no closing ]",
	"/a[k]":        "[name=value]",
	"/a[=v]":       "[name=value]",
	"/a[k=1][k=2]": "given twice",
	"/a[k=v]]":     `write ] as \]`,
	"/a[k=v]b":     "expected / or [",
	`/a[k=c:\dir]`: "bad escape",
	`/a[k=\u12]`:   "bad escape",
	`/a\`:          "bad escape",
	"/a\xff":       "not valid UTF-8",
}

func TestMalformedPaths(t *testing.T) {
	for written, want := range malformed {
		if _, err := translate.ParsePath(written); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v; want an error with %q", written, err, want)
		}
	}
}

func TestJoinPath(t *testing.T) {
	prefix := &gnmi.Path{Target: "leaf1", Elem: []*gnmi.PathElem{{Name: "a"}}}
	joined := translate.JoinPath(prefix, &gnmi.Path{Origin: "applied", Elem: []*gnmi.PathElem{{Name: "b"}}})
	if got := translate.PathString(joined); got != "applied:/a/b" || joined.GetTarget() != "leaf1" {
		t.Errorf("got %s on target %q", got, joined.GetTarget())
	}
}

func FuzzParsePath(f *testing.F) {
	for _, seeds := range []map[string]string{canonical, malformed} {
		for seed := range seeds {
			f.Add(seed)
		}
	}
	f.Fuzz(func(t *testing.T, written string) {
		path, err := translate.ParsePath(written)
		if err != nil {
			return
		}
		again, err := translate.ParsePath(translate.PathString(path))
		if err != nil || !proto.Equal(path, again) {
			t.Errorf("%q is %v, and written out and read again %v, %v", written, path, again, err)
		}
	})
}
