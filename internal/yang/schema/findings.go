package schema

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A Warning is a flaw of the models that does not stop the load.
type Warning struct {
	Kind FlawKind
	// Text names the file and line, the flaw, and what was made of it.
	Text string
}

// FlawKind is what a Warning is about: mostly the keyword of the statement.
type FlawKind string

// The kinds of flaw. All but OnFile concern one statement of a module in use.
const (
	OnFile      FlawKind = "file"
	OnMust      FlawKind = "must"
	OnWhen      FlawKind = "when"
	OnPattern   FlawKind = "pattern"
	OnRange     FlawKind = "range"
	OnDefault   FlawKind = "default"
	OnLeafref   FlawKind = "leafref"
	OnAugment   FlawKind = "augment"
	OnDeviation FlawKind = "deviation"
	OnOther     FlawKind = "other"
)

func kindOf(keyword string) FlawKind {
	switch kind := FlawKind(keyword); kind {
	case OnMust, OnWhen, OnPattern, OnRange, OnDefault:
		return kind
	case "length":
		return OnRange
	default:
		return OnOther
	}
}

// A LoadError is all the reasons why some models cannot be loaded, one a line.
type LoadError struct {
	Causes []string
	// Warnings are those that the load had come to.
	Warnings []Warning
}

func (e *LoadError) Error() string {
	if len(e.Causes) == 1 {
		return e.Causes[0]
	}
	return fmt.Sprintf("the models have %d errors; mend them, or leave modules out with --exclude-module:\n%s",
		len(e.Causes), strings.Join(e.Causes, "\n"))
}

// findings gathers what is wrong, so that one load tells of all of it.
type findings struct {
	warnings []Warning
	missing  []*missingError
	errs     []string
	// said has the statements' flaws so far. One in a grouping comes up at each use.
	said map[string]bool
}

func newFindings() *findings { return &findings{said: map[string]bool{}} }

func (f *findings) isNew(text string) bool {
	wasSaid := f.said[text]
	f.said[text] = true
	return !wasSaid
}

func (f *findings) warn(kind FlawKind, err error) { f.warnOnce(err.Error(), kind, err) }

// warnOnce is warn for a flaw whose text differs from use to use. key is the same for all.
func (f *findings) warnOnce(key string, kind FlawKind, err error) {
	if f.isNew(key) {
		f.warnings = append(f.warnings, Warning{kind, err.Error()})
	}
}

// drop warns that a statement is left out.
func (f *findings) drop(kind FlawKind, err error) {
	f.warn(kind, fmt.Errorf("%w; it is left out", err))
}

// fail notes errors, any of which may be nil. The load goes on only to find more.
func (f *findings) fail(errs ...error) {
	for _, err := range errs {
		if missing, isMissing := errors.AsType[*missingError](err); isMissing {
			f.miss(missing)
		} else if err != nil && f.isNew(err.Error()) {
			f.errs = append(f.errs, err.Error())
		}
	}
}

func (f *findings) miss(e *missingError) {
	if i := slices.IndexFunc(f.missing, func(have *missingError) bool { return have.name == e.name }); i >= 0 {
		f.missing[i].wantedBy = append(f.missing[i].wantedBy, e.wantedBy...)
		return
	}
	f.missing = append(f.missing, &missingError{e.name, slices.Clone(e.wantedBy)})
}

// err returns a *LoadError, or nil if there are only warnings.
func (f *findings) err() error {
	var causes []string
	for _, missing := range f.missing {
		causes = append(causes, missing.Error())
	}
	if causes = append(causes, f.errs...); causes == nil {
		return nil
	}
	return &LoadError{causes, f.warnings}
}

// shownImporters is how many further importers of a missing module an error names.
const shownImporters = 5

// A missingError is a module or submodule that has no file.
type missingError struct {
	name     string
	wantedBy []stmt // imports or includes
}

func (e *missingError) Error() string {
	first := e.wantedBy[0]
	var others []string
	for _, s := range e.wantedBy[1:] {
		others = append(others, s.scope.file.name)
	}
	also := ""
	switch more := len(others) - shownImporters; {
	case more > 0:
		also = fmt.Sprintf(" (also needed by %s and %d more)", strings.Join(others[:shownImporters], ", "), more)
	case others != nil:
		also = fmt.Sprintf(" (also needed by %s)", strings.Join(others, ", "))
	}
	return fmt.Sprintf("%s: %s %ss %s, which was not found; add the folder that has it%s",
		first.where(), first.scope.file.name, first.Keyword, e.name, also)
}
