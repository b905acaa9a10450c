// Package need owns the list of what tests need from outside the repository,
// and how to get each. It is the only package that may skip a test:
// the command in runtests, which is `make test`, fails on any other skip.
package need

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"testing"
)

// A Need is an outside program, or the outside models.
type Need struct {
	Name   string
	remedy string
	found  func() bool
}

// Python is the interpreter that Debian's packages, ncclient among them, are for.
const Python = "/usr/bin/python3"

// ModelsName is the Name of the published YANG models.
const ModelsName = "models"

const modelsVariable = "OPSTATE_TEST_YANG"

// All lists the needs. A program that tests skip without must also be installed by .ci/run.
var All = []Need{
	onPath("curl", "apt-get install curl"),
	onPath("etcd", "apt-get install etcd-server"),
	onPath("gnmic", "see https://gnmic.openconfig.net"),
	onPath("yanglint", "apt-get install libyang2-tools"),
	{
		Name:   "ncclient",
		remedy: "apt-get install python3-ncclient",
		found:  func() bool { return exec.Command(Python, "-c", "import ncclient").Run() == nil },
	},
	{
		Name:   ModelsName,
		remedy: "set " + modelsVariable + " to a folder that has openconfig/ and ietf/, as docs/testing.md describes",
		found:  func() bool { return os.Getenv(modelsVariable) != "" },
	},
}

func onPath(program, remedy string) Need {
	return Need{Name: program, remedy: remedy, found: func() bool {
		_, err := exec.LookPath(program)
		return err == nil
	}}
}

// SkipMessage is what a test says when it skips for want of n.
func (n Need) SkipMessage() string { return fmt.Sprintf("missing %s: %s", n.Name, n.remedy) }

// Program skips the test unless that program is installed.
func Program(t testing.TB, name string) {
	t.Helper()
	require(t, name)
}

// Models returns the folder that has openconfig/ and ietf/, or skips the test.
func Models(t testing.TB) string {
	t.Helper()
	require(t, ModelsName)
	return os.Getenv(modelsVariable)
}

// Installed reports whether a program is there, for a test that does more with it and never skips.
func Installed(t testing.TB, name string) bool {
	t.Helper()
	return lookUp(t, name).found()
}

func require(t testing.TB, name string) {
	t.Helper()
	if n := lookUp(t, name); !n.found() {
		t.Skip(n.SkipMessage()) //nolint:forbidigo // the one place that skips
	}
}

func lookUp(t testing.TB, name string) Need {
	t.Helper()
	os.Getenv(foundVariable) // see CacheKey
	i := slices.IndexFunc(All, func(n Need) bool { return n.Name == name })
	if i < 0 {
		t.Fatalf("add %s to need.All, with the way to get it", name)
	}
	return All[i]
}

const foundVariable = "OPSTATE_TEST_FOUND"

// CacheKey returns an environment entry, NAME=VALUE, that lists what is there now.
// The cache of `go test` does not notice a program being installed, and would repeat
// an old skip. It does notice a change in a variable that the test has read.
func CacheKey() string {
	entry := foundVariable + "="
	for _, n := range All {
		if n.found() {
			entry += n.Name + ","
		}
	}
	return entry
}
