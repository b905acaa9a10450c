package schema_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/opstate/opstate/internal/yang/schema"
)

// module wraps a body, which begins on line 2.
func module(name, body string) string {
	return fmt.Sprintf("module %[1]s { yang-version 1.1; namespace \"urn:%[1]s\"; prefix %[1]s;\n%s\n}", name, body)
}

func compile(t testing.TB, sources ...string) *schema.Schema {
	t.Helper()
	s, err := schema.Compile(sources...)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// where lists the nodes under n for which keep holds.
func where(n *schema.Node, keep func(*schema.Node) bool) string {
	var paths []string
	for _, child := range n.Children {
		if keep(child) {
			paths = append(paths, child.String())
		}
		paths = append(paths, strings.Fields(where(child, keep))...)
	}
	return strings.Join(paths, " ")
}

func leaves(n *schema.Node) string { return where(n, (*schema.Node).HoldsValue) }

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestRefineAndAugmentAffectOneUse(t *testing.T) {
	root := compile(t, module("g", `
		grouping timer { container c { leaf interval { type uint16; default 10; } } }
		grouping slow { uses timer { refine c/interval { default 60; } } }`), module("m", `
		import g { prefix g; }
		container plain { uses g:timer; }
		container slow { uses g:slow; }
		container slowest {
			uses g:slow {
				refine c/interval { default 600; }
				refine c { presence "on"; config false; must "1"; }
				augment c { when "interval"; leaf zone { type string; } }
			}
		}`)).Root
	equal(t, "leaves", leaves(root), "/plain/c/interval /slow/c/interval /slowest/c/interval /slowest/c/zone")
	for name, want := range map[string]string{"plain": "10", "slow": "60", "slowest": "600"} {
		equal(t, name, root.Find(name+"/c/interval").Default.String(), want)
	}
	c := root.Find("slowest/c")
	equal(t, "refined", fmt.Sprint(c.Module.Name, c.Self.Pos, c.Child("zone").Config, len(c.Musts)), "m2 false 1")
	equal(t, "when on the parent", c.Child("zone").Whens[0].OnParent, true)
}

func TestAugmentsApplyInAnyOrderAndSkipOperations(t *testing.T) {
	root := compile(t,
		module("z", `container top { choice c { leaf one { type string; } } action act { input { leaf i { type string; } } } } rpc r;`),
		module("y", `import z { prefix z; }
			augment /z:top/y:mid { container low; } augment /z:top { container mid; }
			augment /z:top/z:c { leaf two { type string; } }
			augment /z:r/z:input { leaf no { type string; } } augment /z:top/z:act/z:output { leaf no { type string; } }`),
		module("a", `import z { prefix z; } import y { prefix y; } augment /z:top/y:mid/y:low { leaf x { type string; } }`),
	).Root
	equal(t, "leaves", leaves(root), "/top/one /top/two /top/mid/low/x")
	equal(t, "rival cases", root.Find("top/one").Excludes(root.Find("top/two")), true)
}

func TestDeviations(t *testing.T) {
	s := compile(t, module("m", `
		leaf gains { type uint8; } leaf loses { type uint8; default 9; must "1"; } leaf narrowed { type uint16; }
		leaf gone { type string; } leaf-list many { type uint8; default 1; }`), module("d", `import m { prefix m; }
		typedef small { type uint8 { range "1..10"; } }
		deviation /m:gains { deviate add { default 7; config false; } }
		deviation /m:loses { deviate delete { default 9; must "1"; } }
		deviation /m:narrowed { deviate replace { type small; } }
		deviation /m:many { deviate add { default 2; max-elements 3; } }
		deviation /m:gone { deviate not-supported; }`))
	var got []string
	for _, n := range s.Root.Children {
		got = append(got, fmt.Sprintf("%s %s %q %v %d %d", n.Name, n.Type.Name, n.Default, n.Config, len(n.Musts), n.MaxElements))
	}
	equal(t, "nodes", strings.Join(got, "; "),
		`gains uint8 "7" false 0 0; loses uint8 "" true 0 0; narrowed small "" true 0 0; many uint8 "[1, 2]" true 0 3`)
	equal(t, "deviated by", s.ModuleByName("m").Deviations[0].Name, "d")
}

func TestLeafrefToWhatIsNotSupported(t *testing.T) {
	s := compile(t, module("m", `container gone { leaf id { type uint8; } } leaf ref { type leafref { path "/gone/id"; } }
		deviation /gone { deviate not-supported; }`))
	equal(t, "type", s.Root.Child("ref").Type.Base, schema.TypeString)
	equal(t, "warnings", len(s.Warnings), 1)
}

func TestChoicesHandDownTheirConditions(t *testing.T) {
	root := compile(t, module("m", `choice outer {
		when "a"; default second;
		case first { when "b"; choice inner { mandatory true; leaf x { when "c"; type string; } leaf y { type string; } } }
		leaf second { type string; }
	}`)).Root
	var whens []string
	for _, w := range root.Child("x").Whens {
		whens = append(whens, fmt.Sprint(w.Text, w.OnParent))
	}
	equal(t, "whens", strings.Join(whens, " "), "atrue btrue cfalse")
	equal(t, "default", root.Choices[0].Default, root.Child("second").Case)
	equal(t, "nesting", root.Choices[1].Case, root.Choices[0].Cases[0])
	equal(t, "mandatory", root.Choices[1].Mandatory, true)
}

func TestSameNamedSiblings(t *testing.T) {
	for _, padding := range []int{0, 20} { // few children are scanned, and many are indexed
		var more strings.Builder
		for i := range padding {
			fmt.Fprintf(&more, "leaf pad%d { type string; }", i)
		}
		root := compile(t, module("a", `container top;`+more.String()), module("openconfig-x", `container top;`), module("z", `container top;`)).Root
		for name, want := range map[string]string{"top": "openconfig-x", "a:top": "a", "z:top": "z", "openconfig-x:top": "openconfig-x"} {
			equal(t, name, root.Child(name).Module.Name, want)
		}
		equal(t, "shadowed", where(root, func(n *schema.Node) bool { return n.Shadowed }), "/a:top /z:top")
		equal(t, "wrong module", root.Child("nope:top"), nil)
		equal(t, "empty module", root.Child(":top"), nil)
	}
}

func TestDefaults(t *testing.T) {
	root := compile(t, module("m", `
		identity base; identity one { base base; }
		typedef five { type uint8; default 5; }
		leaf inherited { type five; } leaf needed { type five; mandatory true; }
		leaf hex { type int8; default -0x10; } leaf octal { type uint8; default 010; } leaf text { type string; default 010; }
		leaf id { type identityref { base base; } default m:one; }
		leaf ref { type leafref { path "../hex"; } default +3; }
		list l { key k; leaf k { type five; } }`)).Root
	for path, want := range map[string]string{
		"inherited": "5", "needed": "", "hex": "-16", "octal": "8", "text": "010", "id": "m:one", "ref": "3", "l/k": "",
	} {
		equal(t, path, root.Find(path).Default.String(), want)
	}
}

const paired = `
	grouping settings {
		leaf name { type string; } leaf mtu { type uint16; default 1; }
		leaf auth-password { type string; } leaf password-version { type string; } leaf bypassword { type string; }
		leaf hash { type string; oc:openconfig-hashed-value; }
	}
	list port {
		key name; oc:telemetry-atomic; unique "config/mtu";
		leaf name { type leafref { path "../config/name"; } }
		container config { uses settings; }
		container state { config false; uses settings; container counters { leaf drops { type uint8; default 0; } } }
	}
	container vault { nacm:default-deny-all; presence "on"; list item { key id; leaf id { type string; } leaf pin { type uint16; } } }`

func pairedSchema(t *testing.T) *schema.Schema {
	return compile(t, module("openconfig-extensions", ""), module("ietf-netconf-acm", ""),
		module("m", "import openconfig-extensions { prefix oc; } import ietf-netconf-acm { prefix nacm; }"+paired))
}

func TestFlags(t *testing.T) {
	root := pairedSchema(t).Root
	for want, flag := range map[string]func(*schema.Node) bool{
		"/port/config/auth-password /port/config/hash /port/state/auth-password /port/state/hash /vault/item/pin": func(n *schema.Node) bool { return n.Secret },
		"/port/config/hash /port/state/hash":                                func(n *schema.Node) bool { return n.WriteOnly },
		"/port/name /port/config/name /vault/item/id":                       func(n *schema.Node) bool { return n.Identifies },
		"/port /port/state /port/state/counters /port/state/counters/drops": func(n *schema.Node) bool { return n.HasStateDefault },
		"/port /port/config":                                                func(n *schema.Node) bool { return n.HasMirror && !n.HoldsValue() },
		"/port":                                                             func(n *schema.Node) bool { return n.Atomic },
	} {
		equal(t, "flagged", where(root, flag), want)
	}
	mtu := root.Find("port/config/mtu")
	equal(t, "mirror", mtu.Mirror, root.Find("port/state/mtu"))
	equal(t, "and back", mtu.Mirror.MirrorOf, mtu)
	equal(t, "key source", root.Find("port/name").KeySource, root.Find("port/config/name"))
	equal(t, "unique", root.Child("port").Unique[0][0], mtu)
}

func TestConfigState(t *testing.T) {
	s := pairedSchema(t)
	plain, port := s.Root.Child("port"), s.ConfigState().Child("port")
	equal(t, "a leaf", leaves(port.Child("name")),
		"/port/name/cfg-intended /port/name/cfg-applied /port/name/cfg-status /port/name/cfg-status-reason")
	equal(t, "state is shared", port.Child("state"), plain.Child("state"))
	equal(t, "keys are shared", port.Keys[0], plain.Keys[0])
	equal(t, "an entry's own", port.Child("cfg-applied").Pos, len(plain.Children)+1)
	equal(t, "a plain container's", port.Find("config/cfg-status"), nil)
	equal(t, "a presence container's", s.ConfigState().Find("vault/cfg-intended").Type.Base, schema.TypeEmpty)
	equal(t, "plain", port.Find("config/mtu/cfg-intended").Plain, plain.Find("config/mtu"))
	equal(t, "secret", port.Find("config/hash/cfg-applied").Secret, true)
}

func TestRelations(t *testing.T) {
	root := compile(t, module("m", `import ietf-yang-related-state { prefix yrs; }
		list port {
			key name; leaf name { type string; }
			yrs:related-state "/port-state[id = current()/name]";
			leaf mtu { type uint16; }
			leaf size { config false; type uint16; yrs:related-config "../mtu"; }
		}
		list port-state { config false; key "id lane"; leaf id { type string; } leaf lane { type uint8; } }`)).Root
	name, state := root.Find("port/name"), root.Child("port-state")
	forth, back := root.Child("port").Related[0], state.Related[0]
	equal(t, "other", forth.Other, state)
	equal(t, "key from the predicate", forth.Source(state.Keys[0]), name)
	equal(t, "key left open", forth.Source(state.Keys[1]), nil)
	equal(t, "key on the way back", back.Source(name), state.Keys[0])
	equal(t, "key of a shared list", root.Find("port/mtu").Related[0].Source(name), name)
}

func TestLeafrefPaths(t *testing.T) {
	root := compile(t, module("m", `
		list l { key k; leaf k { type string; } leaf v { type uint8; } }
		typedef loose { type leafref { path "/m:l[m:k = current()/../which]/m:v"; } }
		container c { leaf which { type string; } leaf ref { type loose { require-instance false; } } }`)).Root
	ref := root.Find("c/ref").Type.Leafref
	equal(t, "target", ref.Target, root.Find("l/v"))
	equal(t, "require-instance", ref.RequireInstance, false)
	if p := ref.Steps[0].Predicates[0]; p.Key != root.Find("l/k") || p.Up != 1 || !slices.Equal(p.Down, []*schema.Node{root.Find("c/which")}) {
		t.Errorf("predicate: %+v", p)
	}
}

func TestFaultyModelsNameFileAndLine(t *testing.T) {
	for body, want := range map[string]string{
		`import absent { prefix a; }`:                     "m imports absent, which was not found",
		`import m { prefix again; }`:                      "cycle",
		`include absent;`:                                 "m includes absent",
		`leaf x { type nope; }`:                           `no typedef "nope"`,
		`leaf x { type q:t; }`:                            `unknown prefix "q"`,
		`leaf x;`:                                         "has no type",
		`leaf x { type string; mandatroy true; }`:         `"mandatroy" is not a YANG statement`,
		`leaf x { type string; config no; }`:              "use true or false",
		`leaf "a b" { type string; }`:                     "not a valid name",
		`leaf x y;`:                                       "syntax error",
		`leaf x { type string; } leaf x { type string; }`: "defined twice",
		`typedef a { type b; } typedef b { type a; } leaf x { type a; }`: "in terms of itself",
		`grouping g { container c { uses g; } } uses g;`:                 "in terms of itself",
		`identity a { base b; } identity b { base a; }`:                  "in terms of itself",
		`feature a { if-feature a; }`:                                    "in terms of itself",
		`feature a; leaf x { if-feature "a and"; type string; }`:         "malformed",
		`leaf x { type decimal64; }`:                                     "fraction-digits",
		`leaf x { type enumeration { enum a; enum a; } }`:                "defined twice",
		`list l { leaf x { type string; } }`:                             "needs a key",
		`list l { key y; }`:                                              "must name a leaf",
	} {
		_, err := schema.Compile(module("m", body))
		if err == nil || !strings.Contains(err.Error(), "source-1.yang:2:") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %s", body, err, want)
		}
	}
}

func FuzzCompile(f *testing.F) {
	f.Add(`typedef t { type union { type int8 { range "1|3..max"; } type leafref { path "/l[k=current()/../x]/k"; } } }
		list l { key k; unique x; leaf k { type string; } leaf x { type t; default 1; } }`)
	f.Add(`feature f; identity i; grouping g { choice c { leaf a { if-feature "not (f)"; type identityref { base i; } } } }
		uses g { refine c { mandatory true; } augment c { anydata b; } } deviation /c/a/a { deviate replace { type bits { bit b; } } }`)
	f.Fuzz(func(t *testing.T, body string) {
		if s, err := schema.Compile(module("m", body)); err == nil {
			where(s.ConfigState(), func(n *schema.Node) bool {
				if n.Parent.Child(n.Module.Name+":"+n.Name) == nil {
					t.Errorf("%s cannot be found by its name", n)
				}
				_, err := n.Parse("1")
				return err == nil
			})
		}
	})
}
