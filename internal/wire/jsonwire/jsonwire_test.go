package jsonwire_test

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/testing/seeded"
	"github.com/opstate/opstate/internal/testing/wiretest"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/models"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// path follows names such as "shop/shelf=a/config".
func path(root *schema.Node, names string) tree.Path {
	var p tree.Path
	for name := range strings.FieldsFuncSeq(names, func(r rune) bool { return r == '/' }) {
		name, key, keyed := strings.Cut(name, "=")
		root = root.Child(name)
		p = append(p, tree.Step{Schema: root, Key: tree.Key(key), Keyed: keyed})
	}
	return p
}

func encode(ed tree.Edit, f jsonwire.Format) string {
	if f.Path = ed.Path; ed.Path.AtValue() {
		return string(jsonwire.AppendValue(nil, ed.Path.Last().Schema, ed.Value, f))
	}
	return string(jsonwire.Append(nil, ed.Node, f))
}

var readings = []struct{ at, in, want string }{
	{"", ` { } `, `{}`},
	{"", `{"shop":{"annex":{"rent":1},"name":"x"}}`, `{"shop:shop":{"name":"x","shop-annex:annex":{"rent":1}}}`},
	{"shop", `{"shop:floor":-3,"annex":{},"step":[],"tags":[]}`, `{"shop:floor":-3}`},
	{"shop", `{"alarm":{},"sale":[ null ]}`, `{"shop:sale":[null],"shop:alarm":{}}`},
	{"shop", `{"@":{"a:b":1},"name":"x","@name":{"a:b":[1]}}`, `{"shop:name":"x"}`},
	{"shop", `{"n\u0061me":"\u00e9\ud83d\ude00\n\"\\\/"}`, `{"shop:name":"é😀\n\"\\/"}`},
	{"shop", `{"notes": { "a" : [ 1, "b c" ] }}`, `{"shop:notes":{"a":[1,"b c"]}}`},
	{"shop/sold", `9007199254740993`, `"9007199254740993"`},
	{"shop/price", `1.50`, `"1.5"`},
	{"shop/code", `5`, `5`},
	{"shop/code", `"5"`, `"5"`},
	{"shop/paint", `"gold"`, `"shop-annex:gold"`},
	{"shop/doors", `"back front"`, `"front back"`},
	{"shop/tags", `"only"`, `["only"]`},
	{"shop/step", `[{"name":"z"},{"name":"a"}]`, `[{"shop:name":"z"},{"shop:name":"a"}]`},
	{"shop/step", `{"shop:step":[{"name":"z"}]}`, `[{"shop:name":"z"}]`},
	{"shop/step=a", `{"tools":["saw"]}`, `{"shop:name":"a","shop:tools":["saw"]}`},
	{"shop/shelf", `[{"config":{"name":"a"}}]`, `[{"shop:name":"a","shop:config":{"name":"a"}}]`},
	{"shop/shelf", `[{"state":{"name":"a"}}]`, `[{"shop:name":"a","shop:state":{"name":"a"}}]`},
	{"shop/visit", `[{"name":"b"},{"name":"b"},{}]`, `[{"shop:name":"b"},{"shop:name":"b"},{}]`},
}

func TestDecodeThenAppendGivesTheCanonicalForm(t *testing.T) {
	root := wiretest.Schema(t).Root
	for _, c := range readings {
		ed, err := jsonwire.Decode(root, path(root, c.at), []byte(c.in), jsonwire.Options{State: true})
		if err != nil {
			t.Errorf("%s: %v", c.in, err)
		} else if got := encode(ed, jsonwire.Format{IETF: true}); got != c.want {
			t.Errorf("%s gives %s, want %s", c.in, got, c.want)
		}
	}
}

var refusals = []struct{ at, in, want string }{
	{"shop", ``, "/shop: broken JSON at line 1, column 1"},
	{"shop", "{\n \"name\": \"é\" \"floor\": 1}", "line 2, column 14: expected a comma or }"},
	{"shop", `{"name":"x",}`, "expected a name in double quotes"},
	{"shop", `{"name" "x"}`, "expected a colon"},
	{"shop", `{"name":"x"} x`, "expected nothing after the value"},
	{"shop", `{"floor":01}`, "expected a comma"},
	{"shop", `{"floor":1.}`, "expected a value"},
	{"shop/name", `eth0`, "text goes in double quotes"},
	{"shop/name", `"open`, "expected a closing quote"},
	{"shop/name", "\"a\xffb\"", "UTF-8"},
	{"shop/name", "\"a\nb\"", "control character"},
	{"shop/name", `"\x41"`, "an escape"},
	{"shop/name", `"\ud83d\u0041"`, "surrogate"},
	{"shop/name", `null`, "/shop/name: it takes a single value, not null; to remove a node, delete it"},
	{"shop/name", `["a"]`, "not an array"},
	{"shop", `5`, "/shop: it takes an object, not a number"},
	{"shop", `{"colour":1}`, `/shop: unknown member "colour"; the model has name, floor`},
	{"shop", `{"shop:annex":{}}`, "write shop-annex:annex"},
	{"shop", `{"name":"a","shop:name":"b"}`, "/shop/name: it is given twice"},
	{"shop", `{"tags":"a"}`, "/shop/tags: it takes an array of values"},
	{"shop", `{"tags":["a","b","a"]}`, "/shop/tags: value 3 repeats value 1"},
	{"shop", `{"step":{"name":"a"}}`, "/shop/step: it takes an array of entries"},
	{"shop", `{"step":[{"tools":["a"]}]}`, "/shop/step: an entry lacks its key name"},
	{"shop", `{"step":[{"name":"a"},{"name":"a"}]}`, "/shop/step[name=a]: the entry is given twice"},
	{"shop", `{"shelf":[{"config":{"height":256},"name":"late"}]}`, "/shop/shelf[name=late]/config/height: "},
	{"shop/shelf", `[{"name":"a","item":[{"paint":"red","row":1,"x":1}]}]`, "/shop/shelf[name=a]/item[paint=red][row=1]: unknown"},
	{"shop/shelf=a", `{"state":{"load":1}}`, "/shop/shelf[name=a]/state: it is read-only"},
	{"shop/shelf=a/state/height", `1`, "write /shop/shelf/config/height instead"},
	{"shop/step", `{"shelf":[]}`, `only member is "shop:step"`},
	{"shop/notes", strings.Repeat("[", 9) + strings.Repeat("]", 9), "deeper than the limit of 8"},
}

func TestBadInputNamesItsPlaceAndCause(t *testing.T) {
	root := wiretest.Schema(t).Root
	for _, c := range refusals {
		_, err := jsonwire.Decode(root, path(root, c.at), []byte(c.in), jsonwire.Options{MaxDepth: 8})
		if !fault.Is(err, fault.Invalid) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want an invalid fault with %q", c.in, err, c.want)
		}
	}
}

func TestSkipReportsEveryFaultAndKeepsTheRest(t *testing.T) {
	root := wiretest.Schema(t).Root
	in := `{"x":{"y":[1]},"staff":0,"queue":[1,"no",2],"alarm":[],"step":[7,{},{"tools":5,"name":"a"},{"name":"a"}],"name":"kept"}`
	var paths []string
	ed, err := jsonwire.Decode(root, path(root, "shop"), []byte(in), jsonwire.Options{
		Time: 42,
		Skip: func(f *fault.Error) { paths = append(paths, f.Path) },
	})
	if err != nil {
		t.Fatal(err)
	}
	if got, want := encode(ed, jsonwire.Format{}), `{"name":"kept","queue":[1,2],"step":[{"name":"a"}]}`; got != want {
		t.Errorf("kept %s, want %s", got, want)
	}
	want := []string{
		"/shop", "/shop/staff", "/shop/queue", "/shop/alarm", "/shop/step", "/shop/step",
		"/shop/step[name=a]/tools", "/shop/step[name=a]",
	}
	if !slices.Equal(paths, want) {
		t.Errorf("reported %q, want %q", paths, want)
	}
	if got := ed.Node.Leaf(root.Find("shop/name")).Time; got != 42 {
		t.Errorf("the leaf's time is %d, want 42", got)
	}
}

func TestWrappedValuesCarryTheirOwnName(t *testing.T) {
	root := wiretest.Schema(t).Root
	for at, doc := range map[string]string{
		"":            `{"ietf-restconf:data":{"shop:shop":{"name":"x"}}}`,
		"shop":        `{"shop:shop":{"name":"x","shop-annex:annex":{"rent":1}}}`,
		"shop/name":   `{"shop:name":"x"}`,
		"shop/queue":  `{"shop:queue":[2,1]}`,
		"shop/step":   `{"shop:step":[{"name":"b"},{"name":"a"}]}`,
		"shop/step=a": `{"shop:step":[{"name":"a"}]}`,
	} {
		ed, err := jsonwire.Decode(root, path(root, at), []byte(doc), jsonwire.Options{Wrapped: true})
		if err != nil {
			t.Errorf("%s: %v", doc, err)
		} else if got := encode(ed, jsonwire.Format{IETF: true, Wrapped: true}); got != doc {
			t.Errorf("%s comes back as %s", doc, got)
		}
	}
	for _, doc := range []string{`{}`, `[]`, `{"step":[]}`, `{"step":[{},{}]}`, `{"name":"a"}`, `{"step":[{}],"step":[{}]}`} {
		if _, err := jsonwire.Decode(root, path(root, "shop/step=a"), []byte(doc), jsonwire.Options{Wrapped: true}); err == nil {
			t.Errorf("%s is accepted as one entry", doc)
		}
	}
}

func TestAnnotationsSitWhereRFC7952PutsThem(t *testing.T) {
	root := wiretest.Schema(t).Root
	ed, err := jsonwire.Decode(root, path(root, "shop"), []byte(`{"queue":[1,2],"step":[{"name":"a"}]}`), jsonwire.Options{})
	if err != nil {
		t.Fatal(err)
	}
	ed.Node = tree.NewEditor().SetValue(ed.Node, root.Find("shop/name"), schema.Value{Kind: schema.Withheld}, 0)
	got := encode(ed, jsonwire.Format{Annotate: func(p tree.Path) []tree.Annotation {
		return []tree.Annotation{{Module: "m", Name: "at", Value: p.String()}}
	}})
	want := `{"@":{"m:at":"/shop"},"@name":{"m:at":"/shop/name"},` +
		`"queue":[1,2],"@queue":[{"m:at":"/shop/queue"},{"m:at":"/shop/queue"}],` +
		`"step":[{"@":{"m:at":"/shop/step[name=a]"},"name":"a","@name":{"m:at":"/shop/step[name=a]/name"}}]}`
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestEveryTreeSurvivesBothEncodings(t *testing.T) {
	s := wiretest.Schema(t)
	seeded.Check(t, func(t *rapid.T) {
		want := wiretest.Config(t, s)
		data := jsonwire.Append(nil, want, jsonwire.Format{IETF: rapid.Bool().Draw(t, "ietf")})
		// By way of encoding/json, which reorders the members and escapes more.
		var generic any
		if err := json.Unmarshal(data, &generic); err != nil {
			t.Fatalf("%s: %v", data, err)
		}
		rewritten, _ := json.MarshalIndent(generic, "", "\t")
		for _, in := range [][]byte{data, rewritten} {
			ed, err := jsonwire.Decode(s.Root, nil, in, jsonwire.Options{})
			clear(in)
			if err != nil {
				t.Fatal(err)
			}
			if diff := wiretest.Differences(ed.Node, want); diff != "" {
				t.Fatalf("differs at\n%s", diff)
			}
		}
	})
}

// FuzzDecode holds the scanner to encoding/json's idea of syntax, and the result to a round trip.
func FuzzDecode(f *testing.F) {
	root := wiretest.Schema(f).Root
	for _, c := range slices.Concat(readings, refusals) {
		f.Add([]byte(c.in))
		f.Add([]byte(`{"` + c.at[strings.LastIndex(c.at, "/")+1:] + `":` + c.in + `}`))
	}
	at := path(root, "shop")
	f.Fuzz(func(t *testing.T, data []byte) {
		skipped := false
		ed, err := jsonwire.Decode(root, at, data, jsonwire.Options{State: true, Skip: func(*fault.Error) { skipped = true }})
		if _, strict := jsonwire.Decode(root, at, data, jsonwire.Options{State: true}); (strict != nil) != (err != nil || skipped) {
			t.Fatalf("strictly %v; skipping %v, %v", strict, err, skipped)
		}
		if err != nil {
			message := err.Error()
			stricter := strings.Contains(message, "UTF-8") || bytes.Contains(bytes.ToLower(data), []byte(`\ud`))
			if strings.Contains(message, "broken JSON") && json.Valid(data) && !stricter {
				t.Fatalf("valid JSON is refused: %v", err)
			}
			return
		}
		if !json.Valid(data) {
			t.Fatal("broken JSON is accepted")
		}
		again, err := jsonwire.Decode(root, at, jsonwire.Append(nil, ed.Node, jsonwire.Format{IETF: true}), jsonwire.Options{State: true})
		if err != nil || wiretest.Differences(again.Node, ed.Node) != "" {
			t.Fatalf("the round trip fails: %v\n%s", err, wiretest.Differences(again.Node, ed.Node))
		}
	})
}

func TestSpillingLosesNothing(t *testing.T) {
	ed, err := jsonwire.Decode(models.Chassis().Root, nil, interfaces(500), jsonwire.Options{})
	if err != nil {
		t.Fatal(err)
	}
	var spilt []byte
	rest := jsonwire.Append([]byte("before "), ed.Node, jsonwire.Format{Spill: func(b []byte) []byte { spilt = append(spilt, b...); return b[:0] }})
	if want := "before " + encode(ed, jsonwire.Format{}); string(spilt)+string(rest) != want || len(rest) > len(want)/4 {
		t.Errorf("got %d bytes and %d more; want these %d, and most of them spilt", len(spilt), len(rest), len(want))
	}
}
