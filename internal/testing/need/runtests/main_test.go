package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// runSample runs some tests of testdata/sample, and returns all that the user would see.
func runSample(tests string) (string, error) {
	var out strings.Builder
	err := run([]string{"-run", tests, "./testdata/sample"}, &out)
	return fmt.Sprintln(out.String(), err), err
}

func TestEachEndingIsReported(t *testing.T) {
	t.Setenv("OPSTATE_TEST_YANG", "")
	for _, c := range []struct {
		tests, maySkip string
		fails          bool
		shows          string
	}{
		{"Passes", "none", false, "No test was skipped."},
		{"Passes|Fails", "", true, "the reason"},
		{"Passes|Crashes", "", true, "the crash"},
		{"Models", "", false, "SKIPPED 1, missing models: set OPSTATE_TEST_YANG"},
		{"Models", "models", false, "sample.TestModels"},
		{"Models", "none", true, "for want of models"},
		{"Models", "etcd", true, "for want of models"},
		{"Fails|Models", "", true, "SKIPPED 1"},
		{"Unlisted", "", true, "add unlisted to need.All"},
		{"SkipsByItself", "", true, "sample.TestSkipsByItself skips by itself"},
	} {
		t.Setenv(maySkipVariable, c.maySkip)
		out, err := runSample(c.tests)
		if (err != nil) != c.fails || !strings.Contains(out, c.shows) || strings.Contains(out, "chatter") {
			t.Errorf("%+v gives:\n%s", c, out)
		}
	}
}

func TestABuildErrorIsShown(t *testing.T) {
	var out strings.Builder
	if err := run([]string{"./testdata/broken"}, &out); err == nil || !strings.Contains(out.String(), "undefined: undeclared") {
		t.Errorf("got %v after:\n%s", err, &out)
	}
}

func TestARaceIsShownUnderATestThatPasses(t *testing.T) {
	const events = `{"Action":"output","Package":"p","Test":"T","Output":"WARNING: DATA RACE\n"}
{"Action":"output","Package":"p","Test":"T","Output":"  its stack\n"}
{"Action":"pass","Package":"p","Test":"T"}
{"Action":"fail","Package":"p"}`
	var out strings.Builder
	if _, err := printResults(strings.NewReader(events), &out); err != nil || !strings.Contains(out.String(), "its stack") {
		t.Errorf("got %v after:\n%s", err, &out)
	}
}

func TestACachedSkipIsReportedUntilTheProgramIsInstalled(t *testing.T) {
	// The PATH holds go alone, and does not change when gnmic is put there.
	bin := t.TempDir()
	goCommand, err := exec.LookPath("go")
	if err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink(goCommand, filepath.Join(bin, "go")); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", bin)
	t.Setenv("GOFLAGS", "") // it may have -count, which turns the cache off
	t.Setenv(maySkipVariable, "")

	wantShown := func(text string) {
		t.Helper()
		if out, err := runSample("Gnmic"); err != nil || !regexp.MustCompile(text).MatchString(out) {
			t.Fatalf("want %s in:\n%s", text, out)
		}
	}
	wantShown(`missing gnmic`)
	wantShown(`\(cached\)\s+SKIPPED 1, missing gnmic`)
	if err := os.WriteFile(filepath.Join(bin, "gnmic"), nil, 0o700); err != nil {
		t.Fatal(err)
	}
	wantShown(`No test was skipped`)
}
