package yanglib_test

import (
	"strings"
	"testing"

	"github.com/opstate/opstate/gateway/internal/yanglib"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
)

const (
	base      = `module a { namespace "urn:a"; prefix a; include part; revision 2020-01-02; feature f; leaf x { type string; } }`
	part      = `submodule part { belongs-to a { prefix a; } }`
	deviating = `module b { namespace "urn:b"; prefix b; import a { prefix a; } deviation /a:x { deviate not-supported; } }`
)

func library(t *testing.T, sources ...string) *yanglib.Library {
	t.Helper()
	s, err := schema.Compile(sources...)
	if err != nil {
		t.Fatal(err)
	}
	protocol := []*schema.Module{{Name: "p", Namespace: "urn:p"}}
	return yanglib.New(s, protocol)
}

func TestListsModulesInBothForms(t *testing.T) {
	located := library(t, base, part, deviating).Located(func(name, _ string) string { return "/yang/" + name })
	got := string(jsonwire.Append(nil, located, jsonwire.Format{IETF: true}))
	for _, want := range []string{
		`{"name":"a","revision":"2020-01-02","namespace":"urn:a","location":["/yang/a"],"feature":["f"],"deviation":["b"],"submodule":[{"name":"part","location":["/yang/part"]}]}`,
		`{"name":"p","namespace":"urn:p"}`,
		`{"name":"b","revision":"","schema":"/yang/b","namespace":"urn:b","conformance-type":"implement"}`,
		`"deviation":[{"name":"b","revision":""}]`,
		`{"name":"ietf-datastores:operational","schema":"complete"}`,
	} {
		if !strings.Contains(got, want) {
			t.Errorf("the library lacks %s:\n%s", want, got)
		}
	}
}

func TestContentIDFollowsTheModules(t *testing.T) {
	id := library(t, base, part).ContentID
	if library(t, part, base).ContentID != id || library(t, base, part, deviating).ContentID == id {
		t.Error("the content-id must change with the modules, and only with them")
	}
}

func TestSource(t *testing.T) {
	l := library(t, base, part)
	for _, c := range []struct{ name, revision, want string }{
		{"a", "", base}, {"a", "2020-01-02", base}, {"a", "1999-01-01", ""}, {"part", "", part}, {"p", "", ""},
	} {
		var got []byte
		var err error
		if source := l.Source(c.name, c.revision); source != nil {
			got, err = source.Text()
		}
		if string(got) != c.want || err != nil {
			t.Errorf("Source(%q, %q) = %q, %v", c.name, c.revision, got, err)
		}
	}
}
