package patch_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/testing/seeded"
	"github.com/opstate/opstate/internal/testing/wiretest"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/wire/patch"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

func apply(root *schema.Node, to *tree.Node, base tree.Path, document []byte) (*tree.Node, error) {
	p, err := patch.ParseJSON(document)
	if err != nil {
		return nil, err
	}
	for _, e := range p.Edits {
		ed, err := e.Edit(root, base, jsonwire.Options{})
		if err == nil {
			to, err = tree.Apply(to, ed)
		}
		if err != nil {
			return nil, err
		}
	}
	return to, nil
}

func shop(t *testing.T, body string) *tree.Node {
	t.Helper()
	ed, err := jsonwire.Decode(wiretest.Schema(t).Root, nil, []byte(`{"shop":`+body+`}`), jsonwire.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return ed.Node
}

func TestThePatchOfADiffTurnsOneTreeIntoTheOther(t *testing.T) {
	s := wiretest.Schema(t)
	seeded.Check(t, func(t *rapid.T) {
		a, b := wiretest.Config(t, s), wiretest.Config(t, s)
		document, err := patch.JSON("p", patch.FromDiff(a, tree.Diff(a, b)))
		if err != nil {
			t.Fatal(err)
		}
		got, err := apply(s.Root, a, nil, document)
		if diff := wiretest.Differences(got, b); err != nil || diff != "" {
			t.Fatalf("%v; still differs at\n%s\n%s", err, diff, document)
		}
	})
}

func TestADiffTakesTheFewestEdits(t *testing.T) {
	a := shop(t, `{"name":"old","cash":1,"queue":[1,2,3],"step":[{"name":"a/1"},{"name":"b"},{"name":"c"}]}`)
	b := shop(t, `{"name":"new","card":{"issuer":"x"},"queue":[4,1,3],"step":[{"name":"b"},{"name":"c"},{"name":"a/1"}]}`)
	var got []string
	for _, ed := range patch.FromDiff(a, tree.Diff(a, b)) {
		got = append(got, strings.TrimSpace(fmt.Sprintln(ed.ID, ed.Operation, ed.Target, ed.Where, ed.Point)))
	}
	want := []string{
		"edit1 delete /shop:shop/queue=2",
		"edit2 delete /shop:shop/cash",
		"edit3 replace /shop:shop/name",
		"edit4 create /shop:shop/queue=4",
		"edit5 move /shop:shop/queue=4 first",
		"edit6 create /shop:shop/card",
		"edit7 move /shop:shop/step=a%2F1 after /shop:shop/step=c",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}
}

func TestEachOperationUnderABaseResource(t *testing.T) {
	root := wiretest.Schema(t).Root
	before := shop(t, `{"queue":[1,2],"step":[{"name":"a"}]}`)
	for edit, want := range map[string]string{
		`"insert","target":"/step=b","where":"before","point":"/step=a","value":{"step":[{"name":"b"}]}`: `[{"name":"b"},{"name":"a"}]`,
		`"insert","target":"/queue=9","where":"after","point":"/queue=1","value":{"queue":[9]}`:          `[1,9,2]`,
		`"replace","target":"/queue=9","value":{"queue":[9]}`:                                            `[1,2,9]`,
		`"move","target":"/queue=1"`:                                      `[2,1]`,
		`"remove","target":"/queue=7"`:                                    `[1,2]`,
		`"merge","target":"/","value":{"shop:shop":{"name":"x"}}`:         `"name":"x"`,
		`"delete","target":"/queue=7"`:                                    "does not exist",
		`"create","target":"/step=a","value":{"step":[{"name":"a"}]}`:     "exists already",
		`"create","target":"/queue=9","value":{"queue":[8]}`:              "not the one that the path names",
		`"create","target":"/name"`:                                       "create needs a value",
		`"remove","target":"/name","value":{"name":"x"}`:                  "remove takes no value",
		`"remove","target":"/name","where":"first"`:                       "only insert and move",
		`"remove","target":"/visit"`:                                      "read-only",
		`"move","target":"/step=a","where":"after"`:                       "need a point",
		`"move","target":"/step=a","where":"after","point":"/queue=1"`:    "not in the same list",
		`"move","target":"/step=a","where":"middle"`:                      "not a place",
		`"move","target":"/step"`:                                         "only one entry",
		`"swap","target":"/name"`:                                         "not an operation",
		`"remove","target":"/name","colour":1`:                            "not a YANG Patch",
		`"remove","target":"/name"},{"edit-id":"1","target":"/shop:open"`: "an edit-id of its own",
	} {
		document := `{"ietf-yang-patch:yang-patch":{"patch-id":"p","edit":[{"edit-id":"1","operation":` + edit + `}]}}`
		after, err := apply(root, before, tree.Path{{Schema: root.Child("shop")}}, []byte(document))
		if got := fmt.Sprint(string(jsonwire.Append(nil, after, jsonwire.Format{})), err); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", edit, got, want)
		}
	}
}

func TestBadResourcesAreRefused(t *testing.T) {
	root := wiretest.Schema(t).Root
	for text, want := range map[string]fault.Code{
		"/shop/nope": fault.UnknownPath, "/shop/name/x": fault.UnknownPath,
		"/shop//name": fault.Invalid, "/shop=1": fault.Invalid, "/shop/shelf/config": fault.Invalid,
		"/shop/shelf=a,b": fault.Invalid, "/shop/shelf=%zz": fault.Invalid, "/shop/shelf=a/item=x,red": fault.Invalid,
	} {
		if _, err := patch.ParseResource(root, nil, text); !fault.Is(err, want) {
			t.Errorf("%s: got %v, want code %d", text, err, want)
		}
	}
}

func FuzzParseResource(f *testing.F) {
	root := wiretest.Schema(f).Root
	for _, seed := range []string{"/", "/shop:shop/shelf=a%2Fb%2C+%20/item=1,shop%3Ared/name", "shop/annex/", "/shop/tags=", "/shop/step"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		r, err := patch.ParseResource(root, nil, text)
		if err != nil {
			return
		}
		if again, err := patch.ParseResource(root, nil, r.String()); err != nil || !slices.Equal(again.Path, r.Path) || again.Item != r.Item {
			t.Fatalf("%s reads back as %s, %v", r, again, err)
		}
	})
}
