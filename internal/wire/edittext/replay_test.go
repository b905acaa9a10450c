package edittext_test

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/opstate/opstate/internal/testing/seeded"
	"github.com/opstate/opstate/internal/wire/edittext"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

func compile(t *testing.T, nodes string) *schema.Node {
	t.Helper()
	s, err := schema.Compile(`module ietf-inet-types { namespace "urn:i"; prefix i; typedef ipv4-prefix { type string; } }`,
		`module m { yang-version 1.1; namespace "urn:m"; prefix m; import ietf-inet-types { prefix i; } container c { leaf keep { type string; } `+nodes+` } }`)
	if err != nil {
		t.Fatal(err)
	}
	return s.Root
}

func rules(key string) string {
	return `list r { key "` + key + `"; ordered-by user; leaf a { type string; } leaf b { type string; } leaf x { type uint8; } }`
}

// stored returns the differences between some versions of the members of c, in both formats.
func stored(t *testing.T, root *schema.Node, versions []string) map[string][][]byte {
	t.Helper()
	diffs := map[string][][]byte{}
	var before *tree.Node
	for _, members := range versions {
		text := strings.TrimSuffix(`"keep":"k",`+members, ",")
		ed, err := jsonwire.Decode(root, nil, []byte(`{"c":{`+text+`}}`), jsonwire.Options{})
		if err != nil {
			t.Fatal(err)
		}
		var brief []byte
		for _, ed := range tree.Diff(before, ed.Node) {
			brief = edittext.AppendBrief(brief, ed, nil)
		}
		diffs["1"] = append(diffs["1"], brief)
		diffs["2"] = append(diffs["2"], edittext.Encode(tree.Diff(before, ed.Node)))
		before = ed.Node
	}
	return diffs
}

func TestStoredDataFitsOtherModelsOrIsNamed(t *testing.T) {
	const wide, narrow = `leaf n { type uint8; }`, `leaf n { type uint8 { range 1..9; } }`
	const numbered = `list l { key k; leaf k { type uint8 { range 1..9; } } leaf v { type string; } }`
	anyKey := strings.Replace(numbered, "uint8 { range 1..9; }", "uint8;", 1)
	for name, c := range map[string]struct {
		was, now      string
		versions      []string
		want, orphans string
		needsFormat2  bool
	}{
		"a wider type":             {was: narrow, now: `leaf n { type uint64; }`, versions: []string{`"n":1`, `"n":2`}, want: `"n":"2"`},
		"no earlier value returns": {was: wide, now: narrow, versions: []string{`"n":5`, `"n":200`}, orphans: "/c/n"},
		"a misfit was replaced":    {was: wide, now: narrow, versions: []string{`"n":200`, `"n":5`}, want: `"n":5`},
		"a misfit was removed":     {was: wide, versions: []string{`"n":1`, `"n":2`, ``}},
		"text is no number":        {was: `leaf n { type string; }`, now: wide, versions: []string{`"n":"007"`}, orphans: "/c/n"},
		"part of a lost container was removed": {
			was:      `container g { leaf p { type string; } leaf q { type string; } }`,
			versions: []string{`"g":{"p":"1","q":"2"}`, `"g":{"p":"1"}`}, orphans: "/c/g",
		},
		"a container is a list now": {
			was: `container l { leaf v { type string; } }`, now: numbered,
			versions: []string{`"l":{"v":"1"}`, `"l":{"v":"2"}`}, orphans: "/c/l /c/l/v",
		},
		"presence is gone": {was: `container p { presence on; }`, now: `container p;`, versions: []string{``, `"p":{}`}, orphans: "/c/p"},
		"a key is out of range": {
			was: anyKey, now: numbered,
			versions: []string{`"l":[{"k":1}]`, `"l":[{"k":1},{"k":20}]`, `"l":[{"k":1},{"k":20,"v":"x"}]`}, want: `"l":[{"k":1}]`, orphans: "/c/l[k=20]",
		},
		"that entry was removed": {was: anyKey, now: numbered, versions: []string{`"l":[{"k":1},{"k":20}]`, `"l":[{"k":1}]`}, want: `"l":[{"k":1}]`},
		"another key, and no edit by key": {
			was: rules("a"), now: rules("b"), versions: []string{`"r":[{"a":"1","b":"2"}]`}, want: `"r":[{"a":"1","b":"2"}]`,
		},
		"another key, and an edit": {
			was: rules("a"), now: rules("b"), versions: []string{`"r":[{"a":"1","b":"2"}]`, `"r":[{"a":"1","b":"2","x":1}]`}, orphans: "/c/r",
		},
		"another key, and a new entry without it": {
			was: rules("a"), now: rules("b"), versions: []string{`"r":[{"a":"1","b":"2"}]`, `"r":[{"a":"1","b":"2"},{"a":"3"}]`}, orphans: "/c/r",
		},
		"another key, and an order": {
			was: rules("a"), now: rules("b"),
			versions: []string{`"r":[{"a":"1","b":"x"},{"a":"2","b":"y"}]`, `"r":[{"a":"2","b":"y"},{"a":"1","b":"x"}]`}, orphans: "/c/r",
		},
		"one more key, and a removal": {
			was: rules("a"), now: rules("a b"), versions: []string{`"r":[{"a":"1","b":"x"},{"a":"2","b":"y"}]`, `"r":[{"a":"1","b":"x"}]`}, orphans: "/c/r",
		},
		"another key, and the list was removed": {
			was: rules("a"), now: rules("b"), versions: []string{`"r":[{"a":"1"}]`, `"r":[{"a":"1","x":1}]`, ``},
		},
		"a lost list was emptied":                    {was: rules("a"), versions: []string{`"r":[{"a":"1"},{"a":"2"}]`, `"r":[{"a":"2"},{"a":"3"}]`, ``}},
		"a lost list was thinned":                    {was: rules("a"), versions: []string{`"r":[{"a":"1"},{"a":"2"}]`, `"r":[{"a":"2"}]`}, orphans: "/c/r"},
		"a list that is a container now was emptied": {was: rules("a"), now: `container r;`, versions: []string{`"r":[{"a":"1"},{"a":"2"}]`, ``}},
		"text is a prefix now":                       {was: `leaf n { type string; }`, now: `leaf n { type i:ipv4-prefix; }`, needsFormat2: true, versions: []string{`"n":"10.1.2.3/8"`}, orphans: "/c/n"},
		"keys that trade places": {
			was: rules("a b"), now: rules("b a"), needsFormat2: true,
			versions: []string{`"r":[{"a":"1","b":"2"},{"a":"2","b":"1"}]`, `"r":[{"a":"1","b":"2","x":1},{"a":"2","b":"1"}]`}, orphans: "/c/r",
		},
	} {
		for format, diffs := range stored(t, compile(t, c.was), c.versions) {
			if format == "1" && c.needsFormat2 {
				continue
			}
			r := edittext.NewReplay(compile(t, c.now), format == "1")
			for _, diff := range diffs {
				if err := r.Add(diff); err != nil {
					t.Fatal(err)
				}
			}
			root, orphans := r.Result().Root, r.Result().Orphans
			var paths []string
			for _, o := range orphans {
				paths = append(paths, o.Path)
			}
			want := `{"c":{` + strings.TrimSuffix(`"keep":"k",`+c.want, ",") + `}}`
			if got := string(jsonwire.Append(nil, root, jsonwire.Format{})); got != want || strings.Join(paths, " ") != c.orphans {
				t.Errorf("%s, in format %s: got %s and %v, want %s and %s", name, format, got, orphans, want, c.orphans)
			}
		}
	}
}

// Whatever the history, the same data must give the same verdict: fitting data is whole, and the rest is named.
func TestHistoryNeitherHidesNorInventsAnOrphan(t *testing.T) {
	was := compile(t, rules("a"))
	narrow := strings.Replace(rules("a"), "type uint8;", "type uint8 { range 0..1; }", 1)
	fewKeys := strings.Replace(rules("a"), "leaf a { type string; }", `leaf a { type string { pattern "[12]"; } }`, 1)
	entry := rapid.Custom(func(t *rapid.T) [3]string {
		return [3]string{
			rapid.SampledFrom([]string{"1", "2", "3"}).Draw(t, "a"),
			rapid.SampledFrom([]string{"", `,"b":"p"`, `,"b":"q"`}).Draw(t, "b"),
			rapid.SampledFrom([]string{"", `,"x":1`, `,"x":2`}).Draw(t, "x"),
		}
	})
	version := rapid.Map(rapid.SliceOfNDistinct(entry, 0, 3, func(e [3]string) string { return e[0] }), func(entries [][3]string) string {
		var texts []string
		for _, e := range entries {
			texts = append(texts, `{"a":"`+e[0]+`"`+e[1]+e[2]+`}`)
		}
		return `"r":[` + strings.Join(texts, ",") + `]`
	})
	for _, nodes := range []string{"", "container r;", narrow, fewKeys, rules("b"), rules("a b")} {
		now := compile(t, nodes)
		isRekeyed := strings.Contains(nodes, "key") && !strings.Contains(nodes, `key "a";`)
		replay := func(diffs [][]byte) (string, int) {
			r := edittext.NewReplay(now, true)
			for _, diff := range diffs {
				if err := r.Add(diff); err != nil {
					t.Fatal(err)
				}
			}
			root, orphans := r.Result().Root, r.Result().Orphans
			return string(jsonwire.Append(nil, root, jsonwire.Format{})), len(orphans)
		}
		seeded.Check(t, func(rt *rapid.T) {
			versions := rapid.SliceOfN(version, 1, 5).Draw(rt, "versions")
			last := versions[len(versions)-1:]
			want, wantOrphans := replay(stored(t, was, last)["2"])
			for format, diffs := range stored(t, was, versions) {
				got, orphans := replay(diffs)
				if isRekeyed && orphans > 0 && last[0] != `"r":[]` {
					continue // edits by another key cannot be followed
				}
				if got != want || (orphans == 0) != (wantOrphans == 0) {
					rt.Fatalf("%s, in format %s: got %s with %d orphans, want %s with %d", nodes, format, got, orphans, want, wantOrphans)
				}
			}
		})
	}
}

func TestAnEntryThatWasStoredWithoutItsKeysIsKept(t *testing.T) {
	root := compile(t, rules("a"))
	ed, err := jsonwire.Decode(root, nil, []byte(`{"c":{"r":[{"a":"1"}]}}`), jsonwire.Options{})
	if err != nil {
		t.Fatal(err)
	}
	c := root.Child("c")
	entry := tree.Path{{Schema: c}, {Schema: c.Child("r"), Key: "1", Keyed: true}}
	text := edittext.AppendBrief(nil, tree.Edit{Op: tree.Merge, Path: entry, Node: tree.NewEditor().New(c.Child("r"))}, nil)
	sections, err := edittext.Reader{Root: root}.Sections(text)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := tree.Apply(nil, sections[""]...); err != nil || tree.Distance(got, ed.Node) != 0 {
		t.Errorf("%q gives another tree (%v)", text, err)
	}
}
