// Command runtests runs `go test` with its own arguments, and ends by saying
// which tests were skipped and how to get what they need.
//
// OPSTATE_TEST_MAY_SKIP says what may be missing: "all" (the default), "none",
// or one name from package need. Any other skip is a failure.
package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"

	"github.com/opstate/opstate/internal/testing/need"
)

const maySkipVariable = "OPSTATE_TEST_MAY_SKIP"

func main() {
	if err := run(os.Args[1:], os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "FAIL:", err)
		os.Exit(1)
	}
}

func run(args []string, out io.Writer) error {
	// Without -json, `go test` says nothing of skips. With it, it does so also for cached results.
	cmd := exec.Command("go", append([]string{"test", "-json"}, args...)...)
	cmd.Env = append(os.Environ(), need.CacheKey())
	cmd.Stderr = os.Stderr
	events, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	skips, readErr := printResults(events, out)
	testErr := cmd.Wait()
	if testErr != nil {
		testErr = fmt.Errorf("go test: %w", testErr)
	}
	skipErr := printSkips(skips, cmp.Or(os.Getenv(maySkipVariable), "all"), out)
	return errors.Join(readErr, testErr, skipErr)
}
