package scenario

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
)

// recorder is a test whose failure is only written down.
type recorder struct {
	testing.TB
	report string
}

func (r *recorder) Logf(format string, args ...any) { r.report += fmt.Sprintf(format, args...) }

func (r *recorder) Fatalf(format string, args ...any) {
	r.Logf(format, args...)
	runtime.Goexit()
}

// reportOf returns what playing a script reports, which is nothing if it passes.
func reportOf(t *testing.T, script string, do Commands) string {
	r := &recorder{TB: t}
	var player sync.WaitGroup
	player.Go(func() { Play(r, script, do) })
	player.Wait()
	return r.report
}

// echo replies with its argument, in which "|" ends a line. After "fail" it also fails.
func echo(step Step) (string, error) {
	verb, reply, _ := strings.Cut(step.Command, " ")
	reply = strings.ReplaceAll(reply, "|", "\n")
	if verb == "fail" {
		return reply, errors.New("Aborted no room")
	}
	return reply, nil
}

func TestRightExpectationsPass(t *testing.T) {
	for _, script := range []string{
		"say",
		"say =>",
		"say a.b => a.b",
		"say a|b|c => a...c",
		"say a|b\n  a\n  # a comment\n  b",
		"say a|b => a\n  b",
		"say a|b|c\n  ~ b\n  ~ a...c\n  !~ d",
		"fail a => ! Aborted ...",
		"fail a\n  ! Aborted no room\n  a",
		"say a\\\n  b => \\\n  ab",
		"\n\t\tsay a\n\t\t\ta\n\t\tsay b => b",
	} {
		if report := reportOf(t, script, echo); report != "" {
			t.Errorf("%q fails: %s", script, report)
		}
	}
}

func TestWrongExpectationsFail(t *testing.T) {
	for _, script := range []string{
		"say a",
		"say => a",
		"say ab => a",
		"say ab => b",
		"say axb => a.b",
		"say a|b => a",
		"say abc => a...b",
		"say a|b\n  b\n  a",
		"say a\n  a\n  b",
		"say a => ~ b",
		"say a => ~ a.",
		"say ab => !~ b",
		"say a => ! ...",
		"say Aborted => ! Aborted",
		"fail",
		"fail a => ...",
		"fail a => ~ a",
		"fail a => ! NotFound ...",
		"fail a => ! Aborted",
		"fail a => ! Aborted ...\n  b",
		"fail a => ! Aborted ...\n  ~ room",
		"say a => a\nsay b => c",
	} {
		if reportOf(t, script, echo) == "" {
			t.Errorf("%q passes", script)
		}
	}
}

func TestAFailureNamesItsLine(t *testing.T) {
	const script = "# one\nsay a\\\n  b => ab\n\nfail c|d => e\nsay never => reached"
	const want = "script:5: fail c|d\n got ! Aborted no room\n     c\n     d\nwant e"
	if got := reportOf(t, script, echo); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}

	exit := func(Step) (string, error) {
		runtime.Goexit()
		return "", nil
	}
	if got := reportOf(t, "\nstop now", exit); got != "script:2: ended in stop now" {
		t.Errorf("a command that ends the test is reported as %q", got)
	}
}

func TestRunPlaysEveryScenarioInItsOwnTest(t *testing.T) {
	dir := t.TempDir()
	const text = "# About the file.\n== first\none\ntwo\n\n== second\nthree\n"
	if err := os.WriteFile(filepath.Join(dir, "topic.txt"), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	var played []string
	prefix := t.Name() + "/"
	Run(t, filepath.Join(dir, "*.txt"), func(t *testing.T, script Script) {
		script.Play(t, func(step Step) (string, error) {
			played = append(played, fmt.Sprint(strings.TrimPrefix(t.Name(), prefix), ":", step.line, " ", step.Command))
			return "", nil
		})
	})
	if want := []string{"topic/first:3 one", "topic/first:4 two", "topic/second:7 three"}; !slices.Equal(played, want) {
		t.Errorf("played %q, want %q", played, want)
	}
}

func TestAFileThatWouldCheckLessThanItSeemsIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"# nothing":       "f has no scenarios",
		"say\n== a\nsay":  `f:1: a scenario begins with "== name"`,
		"== a\n== b\nsay": "f has no commands after line 1",
	} {
		if _, err := parseFile("f", text); err == nil || err.Error() != want {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestAwaitRepeatsUntilAMatchOrTheTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reads := 0
		count := func(step Step) (string, error) {
			return step.Await(func() (string, error) {
				reads++
				return fmt.Sprint(reads), nil
			})
		}
		if report := reportOf(t, "count => 3", count); report != "" || reads != 3 {
			t.Errorf("after %d reads: %s", reads, report)
		}
		if reportOf(t, "count => never", count) == "" {
			t.Error("what never comes passes")
		}
	})
}
