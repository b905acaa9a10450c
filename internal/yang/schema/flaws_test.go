package schema_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/opstate/opstate/internal/yang/schema"
)

func TestAFlawInOneStatementIsOneWarningWithItsLine(t *testing.T) {
	for _, c := range []struct {
		body, warning string
		// takes and refuses are values for the leaf x.
		takes, refuses string
	}{
		{body: `leaf x { type leafref { path "../x"; } }`, warning: "back to itself", takes: "any"},
		{body: `leaf x { type leafref { path "../../y"; } }`, warning: "above the root", takes: "any"},
		{body: `leaf x { type leafref { path "/y"; } }`, warning: `no child "y"; the leaf takes any string`, takes: "any"},
		{body: `container y; leaf x { type leafref { path "/y"; } }`, warning: "not lead to a leaf", takes: "any"},
		{body: `grouping g { leaf r { type leafref { path "../y"; } } } container a { uses g; } container b { uses g; }`, warning: `no child "y"`},
		{body: `leaf x { type uint8 { range "1..300"; } }`, warning: "goes beyond 0..255", takes: "0", refuses: "300"},
		{body: `leaf x { type uint8 { range "5..1"; } }`, warning: "malformed", takes: "9"},
		{body: `typedef t { type string { length "0..2"; } } leaf x { type t { length "1..4"; } }`, warning: "beyond its typedef's", takes: "abcd", refuses: "abcde"},
		{body: `leaf x { type uint8; default 300; }`, warning: "default of /x is not valid", takes: "3"},
		{body: `leaf x { type string { pattern "[a"; length 1; } }`, warning: "not closed; it is left out", takes: "b", refuses: "bb"},
		{body: `leaf x { type string { pattern '[^\x22\x{2F}]+'; } }`, warning: `\x escape`, takes: "x2", refuses: `a"`},
		{body: `choice c { default z; leaf x { type string; } }`, warning: `no case "z"`, takes: "any"},
		{body: `augment /nowhere { leaf x { type string; } }`, warning: "does not exist"},
		{body: `augment /q:x { leaf x { type string; } }`, warning: `unknown prefix "q"`},
		{body: `leaf x { type uint8; } augment /x { description "A remark."; }`, warning: "can hold no nodes", takes: "1"},
		{body: `leaf x { if-feature lost; type uint8; }`, warning: `no feature "lost"; it counts as supported`, takes: "1"},
		{body: `leaf x { type uint8 { length 1; } }`, warning: "does not apply", takes: "10"},
		{body: `leaf x { type leafref; }`, warning: "needs a path", takes: "any"},
		{body: `leaf x { type string; pattern "a"; }`, warning: "cannot stand in a leaf", takes: "b"},
		{body: `leaf x { type string { pattern "a" { modifier invert; } } }`, warning: "only invert-match", takes: "b"},
		{body: `leaf x { type string; when "1"; when "0"; }`, warning: "only one when"},
		{body: `choice c { must "0"; leaf x { type string; } }`, warning: "cannot stand in a choice"},
		{body: `container c { leaf a { type string; } } augment /c { leaf a { type string; } }`, warning: "defined twice"},
		{body: `container c; augment /c { case k { leaf a { type string; } } }`, warning: "not in a choice"},
		{body: `list l { key k; leaf k { type string; } } deviation /l/k { deviate not-supported; }`, warning: "without its key"},
		{body: `leaf x { type uint8; } deviation /x { deviate replace { type nope; } }`, warning: "nope", takes: "1", refuses: "a"},
		{body: `leaf-list l { type uint8; } deviation /l { deviate add { max-elements many; } }`, warning: "whole number"},
		{body: `deviation /nowhere { deviate not-supported; }`, warning: "does not exist"},
		{body: `leaf x { type uint8; } deviation /x { deviate; }`, warning: "not one of", takes: "1"},
		{body: `grouping g; uses g { refine x { default 1; } }`, warning: `no node "x" to refine`},
		{body: `list l { key k; unique "k nope"; leaf k { type string; } }`, warning: "does not name a leaf"},
		{body: `extension related-state; container c { m:related-state "/no"; }`, warning: `no child "no"`},
	} {
		s, err := schema.Compile(module("m", c.body))
		if err != nil {
			t.Errorf("%s\ngot %v", c.body, err)
			continue
		}
		if w := s.Warnings; len(w) != 1 || !strings.HasPrefix(w[0].Text, "source-1.yang:2:") || !strings.Contains(w[0].Text, c.warning) {
			t.Errorf("%s\ngot %v, want %s", c.body, w, c.warning)
		}
		for value, isValid := range map[string]bool{c.takes: true, c.refuses: false} {
			if value == "" {
				continue
			}
			if _, err := s.Root.Child("x").Parse(value); (err == nil) != isValid {
				t.Errorf("%s\n%s gives %v", c.body, value, err)
			}
		}
	}
}

func TestWhatOnlyLooksOddIsNoFlaw(t *testing.T) {
	s := compile(t, module("base", `list port { key name; leaf name { type string; } }`), module("m", `import base { prefix b; }
		augment /b:port { leaf label { type string; } } deviation /b:port { deviate add { unique "m:label"; } }
		leaf rate { type union { type enumeration { enum auto; } type uint32; } default "0x10"; }
		leaf code { type union { type string; type uint32; } default "0x10"; description "In C:\Old";; }`+"\u00a0 container\u00a0spaced;"))
	equal(t, "warnings", len(s.Warnings), 0)
	equal(t, "unique", s.Root.Child("port").Unique[0][0], s.Root.Find("port/label"))
	equal(t, "hexadecimal in a later member", s.Root.Child("rate").Default.String(), "16")
	equal(t, "an earlier member comes first", s.Root.Child("code").Default.String(), "0x10")
	equal(t, "after no-break spaces", s.Root.Child("spaced") != nil, true)
}

func TestANameIsNotTakenForANamesakeInAnotherModule(t *testing.T) {
	s := compile(t,
		module("base", `container box { leaf gone { type uint8; } leaf kept { type uint8; } }`),
		module("other", `import base { prefix b; } augment /b:box { leaf gone { type boolean; } leaf extra { type boolean; } }`),
		module("m", `import base { prefix b; } deviation /b:box/b:gone { deviate not-supported; }
		augment /b:box {
			leaf removed { type leafref { path "../b:gone"; } }
			leaf removed-bare { type leafref { path "../gone"; } }
			leaf never-there { type leafref { path "../b:extra"; } }
			leaf sloppy { type leafref { path "../kept"; } }
		}`))
	for _, name := range []string{"removed", "removed-bare", "never-there"} {
		equal(t, name, s.Root.Find("box/"+name).Type.Base, schema.TypeString)
	}
	equal(t, "a missing prefix", s.Root.Find("box/sloppy").Type.Leafref.Target, s.Root.Find("box/kept"))
	equal(t, "warnings", len(s.Warnings), 4)
}

func TestOneLoadTellsOfAllErrors(t *testing.T) {
	dirs := []string{folder(t, map[string]string{
		"a.yang":      module("a", `import lost { prefix l; } import astray { prefix s; } leaf a { type l:t; }`),
		"b.yang":      module("b", `import lost { prefix l; } include part;`),
		"c.yang":      module("c", `import a { prefix a; } leaf c { type a:nope; }`),
		"d.yang":      module("d", "leaf x { type nope; }\nleaf y { typo string; }\nuses nothing;"),
		"broken.yang": "module broken {",
		"sound.yang":  module("sound", `leaf sound { type string; }`),
	})}
	_, err := schema.Load(schema.Options{Dirs: dirs})
	if err == nil {
		t.Fatal("it loads")
	}
	for _, want := range []string{
		"the models have 8 errors", "a.yang:2: a imports lost, which was not found; add the folder that has it (also needed by b)",
		"a imports astray", "b includes part", "broken.yang:1: syntax error",
		`d.yang:2: module d has no typedef "nope"`, `d.yang:3: "typo" is not`, `d.yang:4: module d has no grouping`,
	} {
		if !strings.Contains(err.Error(), want) {
			t.Errorf("%v\nlacks %s", err, want)
		}
	}
	s := load(t, schema.Options{Dirs: dirs, ExcludedModules: []string{"[a-d]", "br*"}})
	equal(t, "without those", leaves(s.Root), "/sound")
	equal(t, "warnings", len(s.Warnings), 0)
}

func TestAnExcludedModuleOnlyLendsDefinitions(t *testing.T) {
	dirs := []string{folder(t, map[string]string{
		"lib.yang": module("lib", `typedef t { type uint8; } container box;`),
		"m.yang":   module("m", `import lib { prefix l; } leaf x { type l:t; } augment /l:box { leaf y { type string; } }`),
	})}
	for _, asked := range [][]string{nil, {"m"}} {
		s := load(t, schema.Options{Dirs: dirs, Modules: asked, ExcludedModules: []string{"lib"}})
		equal(t, "served", served(s), "m")
		equal(t, "leaves", leaves(s.Root), "/x")
		equal(t, "warnings", len(s.Warnings), 0)
	}
}

func TestASharedNamespaceStandsForTheModuleWithData(t *testing.T) {
	s := compile(t, `module a { namespace "urn:same"; prefix a; }`, `module b { namespace "urn:same"; prefix b; container box; }`)
	equal(t, "module", s.ModuleByNamespace("urn:same").Name, "b")
	equal(t, "warnings", len(s.Warnings), 1)
}

func TestASourceIsNeverAnotherTextThanWasLoaded(t *testing.T) {
	texts := map[string]string{"m.yang": module("m", `container box;`), "spare.yang": module("spare", `identity i;`)}
	dir := folder(t, texts)
	s := load(t, schema.Options{Dirs: []string{dir}, Modules: []string{"m"}})
	text, _ := s.ModuleByName("spare").Source.Text()
	equal(t, "read again", string(text), texts["spare.yang"])
	for name := range texts {
		if err := os.WriteFile(filepath.Join(dir, name), []byte("newer"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	text, _ = s.ModuleByName("m").Source.Text()
	equal(t, "kept", string(text), texts["m.yang"])
	if _, err := s.ModuleByName("spare").Source.Text(); err == nil || !strings.Contains(err.Error(), "has changed") {
		t.Errorf("got %v", err)
	}
}
