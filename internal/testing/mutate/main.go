// Command mutate shows whether the tests can fail. It disables statements of the
// core one at a time, chosen at random, and reports those that no test misses.
//
// It changes no file: each test run gets the altered source as an overlay.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

func main() {
	count := flag.Int("n", 30, "how many statements to disable")
	seed := flag.Uint64("seed", 1, "chooses the statements")
	only := flag.String("only", "", "disable just the statements at these `FILE:LINE,…`")
	flag.Parse()
	if err := run(*count, *seed, *only); err != nil {
		fmt.Fprintln(os.Stderr, "mutate:", err)
		os.Exit(1)
	}
}

// sources is the code that is mutated: the runner, its rules and its journal.
var sources = []string{"", "admission", "eventlog", "intent", "journal", "leafset", "lifecycle", "original", "reconcile", "secrets", "status", "txn"}

// suites is the tests, the likeliest to fail first.
var suites = []string{"./internal/core", "./internal/testing/simulation", "./internal/core/...", "./southbound/gnmi", "./gateway/..."}

var firstFailure = regexp.MustCompile(`--- FAIL: \S+|panic: .{0,60}|fatal error: .{0,60}`)

func run(count int, seed uint64, only string) error {
	var all []mutant
	for _, dir := range sources {
		found, err := mutantsIn(filepath.Join("internal/core", dir))
		if err != nil {
			return err
		}
		all = append(all, found...)
	}
	if len(all) == 0 {
		return errors.New("there is no internal/core here; run it from the top of the repository")
	}
	chosen := choose(all, count, seed, only)
	caught := 0
	for _, m := range chosen {
		by, err := catcher(m)
		if err != nil {
			return err
		}
		verdict := "MISSED"
		if by != "" {
			caught++
			verdict = "caught by " + by
		}
		fmt.Printf("%s: %s: %s\n", m.place(), m.text, verdict)
	}
	fmt.Printf("%d of %d caught, out of %d statements\n", caught, len(chosen), len(all))
	return nil
}

func choose(all []mutant, count int, seed uint64, only string) []mutant {
	var chosen []mutant
	for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(len(all)) {
		if m := all[i]; (only == "" && len(chosen) < count) || strings.Contains(","+only+",", ","+m.place()+",") {
			chosen = append(chosen, m)
		}
	}
	return chosen
}

// catcher returns the first suite, and its test, that fails with m in place, or "".
func catcher(m mutant) (string, error) {
	dir, err := os.MkdirTemp("", "mutate")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(dir)
	source := filepath.Join(dir, "source.go")
	overlay := filepath.Join(dir, "overlay.json")
	replacement, _ := json.Marshal(map[string]map[string]string{"Replace": {m.file: source}})
	if err := errors.Join(os.WriteFile(source, m.source(), 0o600), os.WriteFile(overlay, replacement, 0o600)); err != nil {
		return "", err
	}
	ctx := context.Background()
	// A mutant that does not compile would pass for one that is caught.
	if out, err := exec.CommandContext(ctx, "go", "build", "-overlay", overlay, "./"+filepath.Dir(m.file)).CombinedOutput(); err != nil {
		return "", fmt.Errorf("%s does not compile when disabled: %s", m.place(), out)
	}
	for _, suite := range suites {
		// A mutant may hang.
		test := exec.CommandContext(ctx, "go", "test", "-overlay", overlay, "-vet=off", "-failfast", "-timeout=2m", suite)
		if out, err := test.CombinedOutput(); err != nil {
			if _, failed := errors.AsType[*exec.ExitError](err); !failed {
				return "", err
			}
			// The name shows whether it is this mutant that has failed it, or a test that fails anyway.
			return suite + " " + string(firstFailure.Find(out)), nil
		}
	}
	return "", nil
}
