// Package scenario owns the format of the tests that are written as scripts:
// it parses them, matches replies, and reports the line that failed.
// A suite supplies the commands, and nothing else.
//
//	== the name of a scenario
//	# A comment.
//	command arguments => the reply, in which ... stands for any text
//	a command whose reply is empty
//	a command with more to check
//	  the first line of the reply
//	  its last line
//	  ~ text that the reply has
//	  !~ text that it lacks
//	  ! the error, without which the command must succeed
//
// What follows "=>" is read as the first indented line. A line that ends in a
// backslash goes on in the next, whose indentation is dropped.
package scenario

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// Commands carries out one step of a script, and returns what came of it.
type Commands func(Step) (reply string, err error)

// A Script is the steps of one scenario.
type Script struct {
	// File is where it was read from.
	File string

	name  string
	steps []Step
}

// A Step is a command and what is expected of it.
type Step struct {
	// Command is the text before "=>".
	Command string

	line int
	want expectation
}

// Run calls test, in a subtest, for each scenario in the files that match the pattern.
// The test sets up what the commands need and plays the script. It may first call
// t.Parallel, or do all that inside synctest.Test.
func Run(t *testing.T, pattern string, test func(*testing.T, Script)) {
	t.Helper()
	files, err := filepath.Glob(pattern)
	if err != nil || len(files) == 0 {
		t.Fatalf("no file matches %s (error: %v)", pattern, err)
	}
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		scripts, err := parseFile(file, string(text))
		if err != nil {
			t.Fatal(err)
		}
		topic := strings.TrimSuffix(filepath.Base(file), filepath.Ext(file))
		for _, script := range scripts {
			t.Run(topic+"/"+script.name, func(t *testing.T) { test(t, script) })
		}
	}
}

// Play plays one scenario that is given as text, with no "==" line. It may be indented as a whole.
func Play(t testing.TB, text string, do Commands) {
	t.Helper()
	script, err := parseScript("script", logicalLines(text))
	if err != nil {
		t.Fatal(err)
	}
	script.Play(t, do)
}

// Play carries out the steps in order, and ends the test at the first that is not as expected.
func (s Script) Play(t testing.TB, do Commands) {
	t.Helper()
	for _, step := range s.steps {
		s.playStep(t, step, do)
	}
}

func (s Script) playStep(t testing.TB, step Step, do Commands) {
	t.Helper()
	returned := false
	defer func() {
		// A command that panics or calls t.Fatal does not know its line.
		if !returned {
			t.Logf("%s:%d: ended in %s", s.File, step.line, step.Command)
		}
	}()
	reply, err := do(step)
	returned = true
	if !step.want.matches(reply, err) {
		t.Fatalf("%s:%d: %s\n got %s\nwant %s", s.File, step.line, step.Command, describe(reply, err), step.want)
	}
}

const (
	awaitTimeout  = time.Minute
	awaitInterval = 2 * time.Millisecond
)

// Await repeats read until it gives what the step expects or time runs out, and returns
// the last result. It is for commands that read from a server that runs in real time.
func (s Step) Await(read func() (string, error)) (string, error) {
	deadline := time.Now().Add(awaitTimeout)
	for {
		reply, err := read()
		if s.want.matches(reply, err) || time.Now().After(deadline) {
			return reply, err
		}
		time.Sleep(awaitInterval)
	}
}
