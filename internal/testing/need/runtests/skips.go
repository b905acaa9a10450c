package main

import (
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/testing/need"
)

// A skip is a test that was skipped, with all that it printed.
type skip struct {
	pkg    string
	test   string
	output string
}

// printSkips groups the skips by what was missing, and returns an error if any is not allowed.
func printSkips(skips []skip, maySkip string, out io.Writer) error {
	if len(skips) == 0 {
		fmt.Fprintln(out, "\nNo test was skipped.")
		return nil
	}
	var refusals []error
	unexplained := slices.Clone(skips)
	for _, n := range need.All {
		isFor := func(s skip) bool { return strings.Contains(s.output, n.SkipMessage()) }
		var names []string
		for _, s := range unexplained {
			if isFor(s) {
				names = append(names, s.name())
			}
		}
		if len(names) == 0 {
			continue
		}
		unexplained = slices.DeleteFunc(unexplained, isFor)
		fmt.Fprintf(out, "\nSKIPPED %d, %s\n    %s\n", len(names), n.SkipMessage(), strings.Join(names, "\n    "))
		if maySkip != "all" && maySkip != n.Name {
			refusals = append(refusals, fmt.Errorf("tests were skipped for want of %s, and %s is %s", n.Name, maySkipVariable, maySkip))
		}
	}
	for _, s := range unexplained {
		fmt.Fprintf(out, "\nSKIPPED %s\n%s", s.name(), s.output)
		refusals = append(refusals, fmt.Errorf("%s skips by itself; use internal/testing/need", s.name()))
	}
	return errors.Join(refusals...)
}

func (s skip) name() string { return path.Base(s.pkg) + "." + s.test }
