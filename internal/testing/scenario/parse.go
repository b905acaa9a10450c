package scenario

import (
	"fmt"
	"slices"
	"strings"
)

// A line has had its continuations joined to it, and is neither blank nor a comment.
type line struct {
	number int
	indent int
	text   string
}

func logicalLines(text string) []line {
	var lines []line
	continued := false
	for i, raw := range strings.Split(text, "\n") {
		trimmed := strings.TrimSpace(raw)
		if !continued {
			if trimmed == "" || trimmed[0] == '#' {
				continue
			}
			lines = append(lines, line{number: i + 1, indent: strings.Index(raw, trimmed)})
		}
		trimmed, continued = strings.CutSuffix(trimmed, `\`)
		lines[len(lines)-1].text += trimmed
	}
	return lines
}

const headingMark = "== "

func (l line) isHeading() bool { return strings.HasPrefix(l.text, headingMark) }

func parseFile(file, text string) ([]Script, error) {
	lines := logicalLines(text)
	if len(lines) == 0 {
		return nil, fmt.Errorf("%s has no scenarios", file)
	}
	var scripts []Script
	for len(lines) > 0 {
		heading := lines[0]
		if !heading.isHeading() {
			return nil, fmt.Errorf(`%s:%d: a scenario begins with "== name"`, file, heading.number)
		}
		body := lines[1:]
		if next := slices.IndexFunc(body, line.isHeading); next >= 0 {
			body = body[:next]
		}
		script, err := parseScript(file, body)
		if err != nil {
			return nil, fmt.Errorf("%w after line %d", err, heading.number)
		}
		script.name = strings.TrimPrefix(heading.text, headingMark)
		scripts = append(scripts, script)
		lines = lines[1+len(body):]
	}
	return scripts, nil
}

func parseScript(file string, lines []line) (Script, error) {
	if len(lines) == 0 {
		return Script{}, fmt.Errorf("%s has no commands", file)
	}
	script := Script{File: file}
	for _, l := range lines {
		// Indentation counts from the first command, so that Go source can indent a whole script.
		if l.indent > lines[0].indent {
			last := &script.steps[len(script.steps)-1]
			last.want = append(last.want, l.text)
			continue
		}
		command, reply, _ := strings.Cut(l.text, " =>")
		step := Step{Command: command, line: l.number}
		if reply = strings.TrimSpace(reply); reply != "" {
			step.want = expectation{reply}
		}
		script.steps = append(script.steps, step)
	}
	return script, nil
}
