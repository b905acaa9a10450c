package schema_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/goyang/pkg/yang"

	"github.com/opstate/opstate/internal/testing/need"
	"github.com/opstate/opstate/internal/yang/schema"
)

func folder(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, content := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func load(t testing.TB, opts schema.Options) *schema.Schema {
	t.Helper()
	s, err := schema.Load(opts)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func served(s *schema.Schema) string {
	var names []string
	for _, m := range s.Modules {
		if m.Served {
			names = append(names, m.Name)
		}
	}
	return strings.Join(names, " ")
}

func TestUntidyFolders(t *testing.T) {
	elsewhere := folder(t, map[string]string{"c.yang": module("c", "leaf c { type string; }")})
	dir := folder(t, map[string]string{
		"a.yang":          "\ufeff" + strings.ReplaceAll(module("a", "leaf a { type string; }"), "\n", "\r\n"),
		"deep/er/B.YANG":  module("b", "organization \"Caf\xe9\"; leaf b { type string; }"),
		"deep/again.yang": module("a", "leaf a { type string; }"),
		"README.md":       "not YANG", "._a.yang": "\x00\x05", ".git/x.yang": "{",
	})
	for name, target := range map[string]string{"deep/loop": dir, "linked": elsewhere, "dangling.yang": "nowhere"} {
		if err := os.Symlink(target, filepath.Join(dir, name)); err != nil {
			t.Fatal(err)
		}
	}
	s := load(t, schema.Options{Dirs: []string{dir, dir}})
	equal(t, "leaves", leaves(s.Root), "/a /b /c")
	equal(t, "Latin-1", s.ModuleByNamespace("urn:b").Organization, "Café")
	equal(t, "warnings", len(s.Warnings), 1)
}

func TestChosenModulesPullInWhatTheyNeed(t *testing.T) {
	dir := folder(t, map[string]string{
		"m.yang": module("m", `import types { prefix t; } import host { prefix h; } import target { prefix r; } include part;
			augment /h:host { leaf ref { type leafref { path "/r:target"; } } } leaf kind { type identityref { base t:kind; } }`),
		"part.yang":   `submodule part { yang-version 1.1; belongs-to m { prefix own; } leaf part { type string; } }`,
		"types.yang":  module("types", "identity kind; leaf unserved { type string; }"),
		"host.yang":   module("host", "container host;"),
		"target.yang": module("target", "leaf target { type string; }"),
		"kinds.yang":  module("kinds", "import types { prefix t; } identity far { base t:kind; }"),
		"broken.yang": "module broken {",
	})
	s := load(t, schema.Options{Dirs: []string{dir}, Modules: []string{"m"}})
	equal(t, "served", served(s), "host m target")
	equal(t, "leaves", leaves(s.Root), "/host/ref /kind /part /target")
	equal(t, "a submodule's node", s.Root.Child("part").Module.Name, "m")
	equal(t, "warnings", len(s.Warnings), 1)
	if _, err := s.Root.Child("kind").Parse("far"); err != nil {
		t.Errorf("identities come from all files: %v", err)
	}
}

func TestRevisions(t *testing.T) {
	dirs := []string{folder(t, map[string]string{
		"1.yang":    module("lib", "revision 2019-01-01; typedef t { type uint8; } leaf old { type t; }"),
		"2.yang":    module("lib", "revision 2019-01-01; revision 2021-01-01; typedef t { type uint16; } leaf new { type t; }"),
		"pins.yang": module("pins", "import lib { prefix l; revision-date 2019-01-01; } leaf pinned { type l:t; }"),
	})}
	s := load(t, schema.Options{Dirs: dirs})
	equal(t, "the newest is served", leaves(s.Root), "/new /pinned")
	equal(t, "its version", s.ModuleByName("lib").Version, "2021-01-01")
	equal(t, "an import gets the one it names", s.Root.Child("pinned").Type.Base, schema.TypeUint8)
	equal(t, "so does the user", leaves(load(t, schema.Options{Dirs: dirs, Modules: []string{"lib@2019-01-01"}}).Root), "/old")
}

func TestFeatures(t *testing.T) {
	dirs := []string{folder(t, map[string]string{"m.yang": module("m", `
		feature a; feature b; feature c { if-feature a; }
		grouping g { leaf used { type string; } }
		container off { if-feature c; } augment /off { leaf added { type string; } }
		uses g { if-feature b; }
		leaf either { if-feature "(a or b) and not c"; type string; }
		leaf e { type enumeration { enum x { if-feature a; } enum y; } }`)})}
	for disabled, want := range map[string]string{"": "/off/added /used /e", "m:a": "/used /either /e", "m:*": "/e"} {
		s := load(t, schema.Options{Dirs: dirs, DisabledFeatures: strings.Fields(disabled)})
		equal(t, "without "+disabled, leaves(s.Root), want)
		_, err := s.Root.Child("e").Parse("x")
		equal(t, "an enum without "+disabled, err == nil, disabled == "")
	}
}

func TestBadOptions(t *testing.T) {
	dirs := []string{folder(t, map[string]string{"m.yang": module("m", "")})}
	for want, opts := range map[string]schema.Options{
		"does not exist":          {Dirs: []string{filepath.Join(dirs[0], "missing")}},
		"no .yang files":          {Dirs: []string{t.TempDir()}},
		"module n was not found":  {Dirs: dirs, Modules: []string{"n"}},
		"cannot exclude module n": {Dirs: dirs, ExcludedModules: []string{"n"}},
		"asked for and excluded":  {Dirs: dirs, Modules: []string{"m"}, ExcludedModules: []string{"m"}},
		"no such feature":         {Dirs: dirs, DisabledFeatures: []string{"m:f"}},
		"write module:feature":    {Dirs: dirs, DisabledFeatures: []string{"f"}},
	} {
		if _, err := schema.Load(opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestPublishedModels(t *testing.T) {
	root := need.Models(t)
	for dir, path := range map[string]string{
		"openconfig": "network-instances/network-instance/protocols/protocol/bgp/neighbors/neighbor/config/auth-password",
		"ietf":       "interfaces/interface/ipv4/address/prefix-length",
		".":          "ietf-interfaces:interfaces/interface/ipv6",
	} {
		s := load(t, schema.Options{Dirs: []string{filepath.Join(root, dir)}})
		if s.Root.Find(path) == nil || len(s.Warnings) > 0 {
			t.Errorf("%s: %s is %v, with warnings %q", dir, path, s.Root.Find(path), s.Warnings)
		}
	}
	s := load(t, schema.Options{Dirs: []string{root}, Modules: []string{"openconfig-interfaces"}})
	equal(t, "served", served(s), "openconfig-interfaces")
	if _, err := s.Root.Find("interfaces/interface/config/type").Parse("ethernetCsmacd"); err != nil {
		t.Error(err)
	}
}

// BenchmarkLoadOpenConfig compares a whole load with goyang's reading of the
// same files, and with its reading and resolving them.
func BenchmarkLoadOpenConfig(b *testing.B) {
	dir := filepath.Join(need.Models(b), "openconfig")
	var ours, read, resolved time.Duration
	for b.Loop() {
		start := time.Now()
		load(b, schema.Options{Dirs: []string{dir}})
		ours += time.Since(start)

		start = time.Now()
		modules := yang.NewModules()
		if err := filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
			if err != nil || filepath.Ext(path) != ".yang" {
				return err
			}
			return modules.Read(path)
		}); err != nil {
			b.Fatal(err)
		}
		read += time.Since(start)
		if errs := modules.Process(); errs != nil {
			b.Fatal(errs)
		}
		resolved += time.Since(start)
	}
	b.ReportMetric(ours.Seconds()*1000/float64(b.N), "ms/load")
	b.ReportMetric(float64(ours)/float64(read), "x-goyang-parse")
	b.ReportMetric(float64(ours)/float64(resolved), "x-goyang-process")
}
