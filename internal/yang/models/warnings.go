package models

import (
	"errors"
	"fmt"
	"slices"

	"github.com/opstate/opstate/internal/yang/schema"
)

const (
	// fewWarnings is how many are shown one by one.
	fewWarnings = 10
	// mostErrors is how many warnings a strict load lists.
	mostErrors = 50

	howToList = "to list them all, run `opstate models warnings` with the same models"
)

// Warnings are the flaws that a load has got past.
type Warnings []schema.Warning

// Summary returns a few lines: each warning, or if there are many, the first of each kind and their number.
func (w Warnings) Summary() []string {
	var lines []string
	if len(w) <= fewWarnings {
		for _, warning := range w {
			lines = append(lines, warning.Text)
		}
		return lines
	}
	var firsts Warnings
	counts := map[schema.FlawKind]int{}
	for _, warning := range w {
		if counts[warning.Kind]++; counts[warning.Kind] == 1 {
			firsts = append(firsts, warning)
		}
	}
	for _, first := range firsts {
		line := first.Text
		if more := counts[first.Kind] - 1; more > 0 {
			line += fmt.Sprintf(" (and %d more of the kind %q)", more, first.Kind)
		}
		lines = append(lines, line)
	}
	return append(lines, fmt.Sprintf("the models have %d flaws; %s", len(w), howToList))
}

// asErrors returns the warnings about statements as one error, or nil.
func (w Warnings) asErrors() error {
	flaws := slices.DeleteFunc(slices.Clone(w), func(warning schema.Warning) bool { return warning.Kind == schema.OnFile })
	if len(flaws) == 0 {
		return nil
	}
	text := "with --strict-yang, these flaws of the models are errors; without it they are dealt with as each says:"
	for _, flaw := range flaws[:min(len(flaws), mostErrors)] {
		text += "\n" + flaw.Text
	}
	if more := len(flaws) - mostErrors; more > 0 {
		return fmt.Errorf("%s\nand %d more; %s", text, more, howToList)
	}
	return errors.New(text)
}
