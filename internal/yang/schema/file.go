package schema

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/opstate/opstate/internal/yang/syntax"
)

// file is one module or submodule as written.
//
// Every file is first read in outline, which is enough to link the modules and to
// know their identities. Only those that the served modules need are then read whole.
type file struct {
	path           string
	source         *Source
	name, revision string
	top            stmt
	err            error // why it cannot be used

	unit     *unit
	prefixes map[string]*unit // "" is the file's own module
}

var errEmptyFile = errors.New("there is no module in the file")

func readOutline(path string) *file {
	source, text, err := readSource(path)
	if err != nil {
		return brokenFile(path, err)
	}
	return outlineOf(source, text)
}

func builtinFile(name, text string) *file { return outlineOf(builtinSource(name, text), []byte(text)) }

func outlineOf(source *Source, text []byte) *file {
	f := &file{path: source.path, source: source}
	if err := f.parse(text, inOutline); err != nil {
		return brokenFile(f.path, err)
	}
	f.name = f.top.Argument
	for revision := range f.top.all("revision") {
		f.revision = max(f.revision, revision.Argument)
	}
	return f
}

// brokenFile goes by its file name, so that whoever imports it learns what is wrong.
func brokenFile(path string, err error) *file {
	name, revision, _ := strings.Cut(strings.TrimSuffix(filepath.Base(path), filepath.Ext(path)), "@")
	return &file{path: path, name: name, revision: revision, err: err}
}

func (f *file) parse(text []byte, filter syntax.Filter) error {
	tops, err := syntax.Parse(text, filter)
	if err != nil {
		return fmt.Errorf("%s:%w", f.path, err)
	}
	if len(tops) == 0 {
		return fmt.Errorf("%s:1: %w", f.path, errEmptyFile)
	}
	if len(tops) != 1 || (tops[0].Keyword != "module" && tops[0].Keyword != "submodule") {
		return fmt.Errorf("%s:1: a YANG file holds exactly one module or submodule", f.path)
	}
	f.top = stmt{&tops[0], &scope{file: f}}
	return nil
}

// readWhole replaces the outline by all that the compiler needs, and returns the file's errors.
func (f *file) readWhole(withDescriptions bool) []error {
	text, err := f.source.Text()
	if err == nil {
		err = f.parse(text, func(keyword string, _ int) syntax.Need { return needOf(keyword, withDescriptions) })
	}
	if err != nil {
		return []error{err}
	}
	f.source.keep(text)
	return misspellings(f.top, nil)
}

func inOutline(keyword string, depth int) syntax.Need {
	if depth != 1 {
		return needOf(keyword, false)
	}
	switch _, name := splitName(keyword); name {
	case "import", "include", "belongs-to", "identity", "feature":
		return syntax.Inside
	case "yang-version", "namespace", "prefix", "organization", "revision", "openconfig-version":
		return syntax.Argument
	}
	return syntax.Nothing
}

// knownExtensions are those that opstate gives a meaning.
var knownExtensions = map[string]bool{
	"regexp-posix": true, "posix-pattern": true, "telemetry-atomic": true, "openconfig-hashed-value": true,
	"default-deny-all": true, "related-state": true, "related-config": true,
}

func needOf(keyword string, withDescriptions bool) syntax.Need {
	if _, name, isExtension := strings.Cut(keyword, ":"); isExtension {
		if knownExtensions[name] {
			return syntax.Argument
		}
		return syntax.Nothing
	}
	switch keyword {
	case "description", "units":
		if withDescriptions {
			return syntax.Argument
		}
		return syntax.Nothing
	case "reference", "contact", "status", "extension", "revision":
		return syntax.Nothing
	case "rpc", "action", "notification":
		// They hold no data, but augments and deviations aim at them.
		return syntax.Argument
	}
	return syntax.Inside
}

// copy returns the file as it was before a module included it.
func (f *file) copy() *file {
	source := *f.source
	c := &file{path: f.path, source: &source, name: f.name, revision: f.revision}
	c.top = stmt{f.top.Statement, &scope{file: c}}
	return c
}

func (f *file) isSubmodule() bool { return f.top.exists() && f.top.Keyword == "submodule" }

func (f *file) resolve(prefix string) *Module {
	if u := f.prefixes[prefix]; u != nil {
		return u.module
	}
	return nil
}
