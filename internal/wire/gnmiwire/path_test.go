package gnmiwire_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/testing/wiretest"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/translate"
)

func parse(t testing.TB, text string) *gnmi.Path {
	t.Helper()
	p, err := translate.ParsePath(text)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

var matches = map[string]string{
	"/":                              "/",
	"/...":                           "/",
	"/shop/.../...":                  "/shop",
	"/shop:shop/shop-annex:annex/*":  "/shop/annex/name /shop/annex/rent",
	"/shop/shelf[name=*]/config":     "/shop/shelf/config",
	"/shop/shelf/item[row=007]":      "/shop/shelf/item[paint=*][row=7]",
	"/shop/shelf/item[paint=gold]":   "/shop/shelf/item[paint=shop-annex:gold][row=*]",
	"/.../height":                    "/shop/shelf/config/height /shop/shelf/state/height",
	"/.../shop/.../shelf/.../load":   "/shop/shelf/state/load",
	"/*/*/name":                      "/shop/shelf/name /shop/step/name /shop/visit/name /shop/annex/name",
	"/.../shelf[name=a]/.../config":  "/shop/shelf[name=a]/config",
	"/.../*/.../*/.../*/.../row/...": "/shop/shelf/item/row",
}

func TestPatternsGiveEachSchemaMatchOnce(t *testing.T) {
	root := wiretest.Schema(t).Root
	for in, want := range matches {
		patterns, err := gnmiwire.Patterns(root, parse(t, in))
		var got []string
		for _, p := range patterns {
			got = append(got, p.String())
		}
		if err != nil || strings.Join(got, " ") != want {
			t.Errorf("%s gives %q, %v; want %s", in, got, err, want)
		}
	}
}

func TestBadPathsAreToldFromUnknownOnes(t *testing.T) {
	root := wiretest.Schema(t).Root
	for in, want := range map[string]fault.Code{
		"/nope":                        fault.UnknownPath,
		"/shop/name/below":             fault.UnknownPath,
		"/shop-annex:shop":             fault.UnknownPath,
		"/.../nope":                    fault.UnknownPath,
		strings.Repeat("/.../*", 5000): fault.UnknownPath,
		"/shop[name=a]":                fault.Invalid,
		"/shop/visit[name=a]":          fault.Invalid,
		"/shop/shelf[id=a]":            fault.Invalid,
		"/.../shelf[id=a]":             fault.Invalid,
		"/shop/*[name=a]":              fault.Invalid,
		"/shop/shelf/item[row=x]":      fault.Invalid,
		`/shop/shelf[name=\u0001]`:     fault.Invalid,
	} {
		if _, err := gnmiwire.Patterns(root, parse(t, in)); !fault.Is(err, want) {
			t.Errorf("%.40s: got %v, want code %d", in, err, want)
		}
	}
}

// matchesNaively is the definition of the wildcards, by backtracking.
func matchesNaively(elems []*gnmi.PathElem, p tree.Path) bool {
	if len(elems) == 0 {
		return true
	}
	name := elems[0].GetName()
	if name == "..." {
		return matchesNaively(elems[1:], p) || len(p) > 0 && matchesNaively(elems, p[1:])
	}
	return len(p) > 0 && (name == "*" || p[0].Schema.Parent.Child(name) == p[0].Schema) && matchesNaively(elems[1:], p[1:])
}

func eachNode(n *schema.Node, p tree.Path, visit func(tree.Path)) {
	visit(p)
	for _, c := range n.Children {
		eachNode(c, p.Child(c), visit)
	}
}

func FuzzPatterns(f *testing.F) {
	root := wiretest.Schema(f).Root
	for in := range matches {
		f.Add(in)
	}
	f.Fuzz(func(t *testing.T, text string) {
		full, err := translate.ParsePath(text)
		if err != nil || len(full.GetElem()) > 12 {
			return
		}
		patterns, err := gnmiwire.Patterns(root, full)
		if fault.Is(err, fault.Invalid) {
			return
		}
		for _, p := range patterns {
			if again, err := gnmiwire.Patterns(root, gnmiwire.Path(p)); err != nil || !slices.Equal(again[0], p) {
				t.Fatalf("%s reads back as %v, %v", p, again, err)
			}
		}
		eachNode(root, nil, func(node tree.Path) {
			covering, want := 0, 0
			for _, p := range patterns {
				if len(p) == 0 || len(p) <= len(node) && node[len(p)-1].Schema == p.Last().Schema {
					covering++
				}
			}
			if matchesNaively(full.GetElem(), node) {
				want = 1
			}
			if covering != want {
				t.Fatalf("%d patterns cover %s, want %d", covering, node, want)
			}
		})
	})
}
