package validate_test

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/opstate/opstate/internal/testing/need"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// opinion is what yanglint makes of a configuration.
type opinion struct {
	complaint string // empty if it is valid
	filled    string // the JSON with its defaults, if it is
}

// yanglint gives all the configurations to one run of libyang's tool, so that it loads the models once.
func (f fixture) yanglint(t *testing.T, configs []*tree.Node) []opinion {
	need.Program(t, "yanglint")
	script, dir := f.loadScript(t), t.TempDir()
	for i, config := range configs {
		file := filepath.Join(dir, fmt.Sprintf("%d.json", i))
		if err := os.WriteFile(file, jsonwire.Append(nil, config, jsonwire.Format{IETF: true}), 0o600); err != nil {
			t.Fatal(err)
		}
		// An unknown command prints an error, which parts one complaint from the next.
		script += fmt.Sprintf("next\ndata -t config -e -d all -f json -o %s.out %s\n", file, file)
	}
	cmd := exec.CommandContext(t.Context(), "yanglint")
	cmd.Stdin = strings.NewReader(script)
	out, err := cmd.CombinedOutput()
	parts := strings.Split(string(out), `Unknown command "next"`)
	if err != nil || len(parts) != len(configs)+1 || strings.Contains(parts[0], "libyang[0]") {
		t.Fatalf("yanglint: %v\n%s", err, out)
	}
	opinions := make([]opinion, len(configs))
	for i, part := range parts[1:] {
		if strings.Contains(part, "Failed to") {
			opinions[i].complaint = part
			continue
		}
		filled, err := os.ReadFile(filepath.Join(dir, fmt.Sprintf("%d.json.out", i)))
		if err != nil {
			t.Fatal(err, part)
		}
		opinions[i].filled = string(filled)
	}
	return opinions
}

func (f fixture) loadScript(t *testing.T) (script string) {
	err := filepath.WalkDir(f.dir, func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.IsDir() {
			script += "searchpath " + path + "\n"
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, m := range f.Modules {
		if m.Served {
			names = append(names, m.Name)
		}
	}
	for some := range slices.Chunk(names, 90) { // its lines are short
		script += "load -i -i " + strings.Join(some, " ") + "\n"
	}
	return script
}

// samples returns valid and invalid configurations, each a few edits from a valid one.
func (f fixture) samples(m *mutator, valid *tree.Node, n int) []*tree.Node {
	configs := []*tree.Node{m.mutate(valid)}
	for len(configs) < n {
		if last := configs[len(configs)-1]; len(f.Errors(last)) == 0 {
			valid = last
		}
		configs = append(configs, m.mutate(valid))
	}
	return configs
}

func TestYanglintAgrees(t *testing.T) {
	t.Run("rules", func(t *testing.T) {
		f := rules(t)
		var configs []*tree.Node
		for run := range uint64(10) {
			configs = append(configs, f.samples(newMutator(t, f, run), nil, 200)...)
		}
		f.compare(t, configs)
	})
	t.Run("openconfig", func(t *testing.T) {
		f := published(t, "openconfig")
		start := f.file(t, "openconfig.json")
		m := newMutator(t, f, 1)
		// Read to the letter, as yanglint does, a must has every statement set a
		// MED (RFC 7950, section 7.5.3). So that is all that these statements do.
		m.shun = func(s *schema.Node) bool { return s.Name == "statements" || s.Name == "statement" }
		for _, name := range []string{"15", "20"} {
			start = apply(t, start, tree.Edit{Op: tree.Remove, Path: f.path(t,
				"/routing-policy/policy-definitions/policy-definition[name=export]/statements/statement[name="+name+"]")})
		}
		f.compare(t, append(f.samples(m, start, 300), start))
	})
}

func (f fixture) compare(t *testing.T, configs []*tree.Node) {
	valid, filler := 0, f.NewFiller()
	for i, theirs := range f.yanglint(t, configs) {
		ours := f.Errors(configs[i])
		if (len(ours) == 0) != (theirs.complaint == "") {
			t.Errorf("configuration %d: we say %v, yanglint %q\n%s", i, ours, theirs.complaint, text(configs[i]))
		}
		if len(ours) > 0 || theirs.complaint != "" {
			continue
		}
		valid++
		want, got := f.tree(t, theirs.filled), filler.Fill(configs[i])
		tree.DiffLeaves(want, got, func(p tree.Path, c tree.LeafChange) {
			if configs[i].Has(p[0].Schema) { // it leaves out the modules that have no data
				t.Errorf("configuration %d: with defaults, %s is %q, and for yanglint %q", i, p, c.New, c.Old)
			}
		})
	}
	if valid < len(configs)/10 || valid > len(configs)*9/10 {
		t.Errorf("%d of %d configurations were valid, which tests too little", valid, len(configs))
	}
}
