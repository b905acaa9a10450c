package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
)

// An event is a line from `go test -json`; see `go doc test2json`.
type event struct {
	Action  string
	Package string
	Test    string // empty if it is about the whole package
	Output  string
}

// printResults prints much what `go test` would without -json, and returns the skips.
func printResults(events io.Reader, out io.Writer) ([]skip, error) {
	var skips []skip
	running := map[string]*packageRun{}
	for lines := bufio.NewReader(events); ; {
		line, err := lines.ReadBytes('\n')
		var e event
		if json.Unmarshal(line, &e) != nil {
			e = event{Output: string(line)}
		}
		if e.Package == "" { // from the compiler, or not an event
			fmt.Fprint(out, e.Output)
		} else {
			if running[e.Package] == nil {
				running[e.Package] = &packageRun{name: e.Package, tests: map[string]*testRun{}}
			}
			p := running[e.Package]
			if ended := p.record(e); ended {
				p.print(out)
				skips = append(skips, p.skips...)
				delete(running, e.Package)
			}
		}
		if errors.Is(err, io.EOF) {
			return skips, nil
		}
		if err != nil {
			return skips, err
		}
	}
}

// A packageRun holds the output of one package until it is known which tests failed.
type packageRun struct {
	name   string
	output []printed
	tests  map[string]*testRun // the latest run of each; "" is the package itself
	skips  []skip
}

type printed struct {
	by   *testRun
	text string
}

type testRun struct {
	output  strings.Builder
	hasRace bool // the race detector's report is in its output
	quiet   bool // it passed or was skipped; one that panics or times out gets no verdict
}

// record takes the next event, and reports whether it was the package's last.
func (p *packageRun) record(e event) (ended bool) {
	if p.tests[e.Test] == nil || e.Action == "run" {
		p.tests[e.Test] = &testRun{}
	}
	test := p.tests[e.Test]
	switch e.Action {
	case "output":
		test.output.WriteString(e.Output)
		if strings.Contains(e.Output, "WARNING: DATA RACE") {
			test.hasRace = true
		}
		p.output = append(p.output, printed{by: test, text: e.Output})
	case "pass", "skip", "fail":
		if e.Test == "" {
			return true
		}
		test.quiet = e.Action != "fail"
		if e.Action == "skip" {
			p.skips = append(p.skips, skip{pkg: p.name, test: e.Test, output: test.output.String()})
		}
	}
	return false
}

func (p *packageRun) print(out io.Writer) {
	for _, line := range p.output {
		// A race is printed under whichever test spoke last, which may not be the one that fails.
		hidden := line.by.quiet && !line.by.hasRace
		progress := strings.HasPrefix(line.text, "=== ") || line.text == "PASS\n"
		if !hidden && !progress {
			fmt.Fprint(out, line.text)
		}
	}
}
