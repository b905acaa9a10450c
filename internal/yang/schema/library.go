package schema

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
)

const relatedStateModule = "ietf-yang-related-state"

//go:embed ietf-yang-related-state.yang
var relatedStateSource string

// file is one module or submodule as written.
type file struct {
	path, text     string
	name, revision string
	top            stmt
	err            error // why it cannot be used

	unit     *unit
	prefixes map[string]*unit // "" is the file's own module
}

// unit is one revision of a module, with its submodules.
type unit struct {
	name        string
	module      *Module // shared by all revisions
	files       []*file // the module's own comes first
	definitions map[definition]stmt

	linked bool
	err    error
}

type definition struct{ keyword, name string }

func parseFile(path, text string) *file {
	tops, err := yang.Parse(text, path)
	if err != nil {
		// What follows the first syntax error is mostly its echo.
		first, _, _ := strings.Cut(err.Error(), "\n")
		return brokenFile(path, errors.New(first))
	}
	if len(tops) != 1 || (tops[0].Keyword != "module" && tops[0].Keyword != "submodule") {
		return brokenFile(path, fmt.Errorf("%s:1: a YANG file holds exactly one module or submodule", path))
	}
	f := &file{path: path, text: text, name: tops[0].Argument}
	f.top = stmt{tops[0], &scope{file: f}}
	for revision := range f.top.all("revision") {
		f.revision = max(f.revision, revision.Argument)
	}
	f.err = checkSpelling(f.top)
	return f
}

// brokenFile goes by its file name, so that whoever imports it learns what is wrong.
func brokenFile(path string, err error) *file {
	name, revision, _ := strings.Cut(strings.TrimSuffix(filepath.Base(path), filepath.Ext(path)), "@")
	return &file{path: path, name: name, revision: revision, err: err}
}

func (f *file) isSubmodule() bool { return f.top.exists() && f.top.Keyword == "submodule" }

func (f *file) resolve(prefix string) *Module {
	if u := f.prefixes[prefix]; u != nil {
		return u.module
	}
	return nil
}

// library finds modules by name and revision, and links their imports and includes.
type library struct {
	files   map[string][]*file // newest first
	pinned  map[string]string  // revisions that the user chose
	units   map[*file]*unit
	modules map[string]*Module
	warn    func(error)
}

func newLibrary(files []*file, warn func(error)) *library {
	l := &library{
		files: map[string][]*file{}, pinned: map[string]string{},
		units: map[*file]*unit{}, modules: map[string]*Module{}, warn: warn,
	}
	for _, f := range files {
		l.files[f.name] = append(l.files[f.name], f)
	}
	for _, revisions := range l.files {
		slices.SortStableFunc(revisions, func(a, b *file) int { return cmp.Compare(b.revision, a.revision) })
	}
	return l
}

// find returns that revision of a module, or else the one in use, or nil.
func (l *library) find(name, revision string) *file {
	if name == relatedStateModule && l.files[name] == nil {
		l.files[name] = []*file{parseFile(name+".yang", relatedStateSource)}
	}
	for _, wanted := range []string{revision, l.pinned[name]} {
		for _, f := range l.files[name] {
			if wanted != "" && f.revision == wanted {
				return f
			}
		}
	}
	if len(l.files[name]) == 0 {
		return nil
	}
	return l.files[name][0]
}

// wanted returns the file that an import or include asks for.
func (l *library) wanted(s stmt) (*file, error) {
	revision := s.first("revision-date").text()
	f := l.find(s.Argument, revision)
	switch {
	case f == nil:
		return nil, s.errorf("%s %ss %s, which was not found; add the folder that has it",
			s.scope.file.name, s.Keyword, s.Argument)
	case f.err != nil:
		return nil, f.err
	case f.isSubmodule() != (s.Keyword == "include"):
		return nil, s.errorf("cannot %s %s, which is a %s", s.Keyword, f.name, f.top.Keyword)
	case revision != "" && revision != f.revision:
		l.warn(s.errorf("revision %s of %s was not found; using %s", revision, f.name, f.path))
	}
	return f, nil
}

// link returns the module in f, with everything that it imports linked too.
func (l *library) link(f *file) (*unit, error) {
	if f.err != nil {
		return nil, f.err
	}
	if u := l.units[f]; u != nil {
		return u, u.err
	}
	if l.modules[f.name] == nil {
		l.modules[f.name] = &Module{Name: f.name}
	}
	u := &unit{name: f.name, module: l.modules[f.name], definitions: map[definition]stmt{}}
	l.units[f] = u
	if f.top.first("namespace").text() == "" || f.top.first("prefix").text() == "" {
		u.err = f.top.errorf("module %s needs a namespace and a prefix", f.name)
	} else {
		u.err = l.add(u, f, f.top.first("prefix").Argument)
	}
	u.linked = true
	return u, u.err
}

func (l *library) add(u *unit, f *file, ownPrefix string) error {
	f.unit = u
	f.prefixes = map[string]*unit{"": u, ownPrefix: u}
	u.files = append(u.files, f)
	for s := range f.top.children() {
		var err error
		switch s.Keyword {
		case "import":
			err = l.addImport(f, s)
		case "include":
			err = l.addInclude(u, s)
		case "typedef", "grouping", "identity", "feature":
			key := definition{s.Keyword, s.Argument}
			if earlier, ok := u.definitions[key]; ok {
				err = s.errorf("%s %s is already defined at %s", s.Keyword, s.Argument, earlier.where())
			}
			u.definitions[key] = s
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *library) addImport(into *file, s stmt) error {
	f, err := l.wanted(s)
	if err != nil {
		return err
	}
	u, err := l.link(f)
	if err != nil {
		return err
	}
	if !u.linked {
		return s.errorf("%s imports %s, which leads back to it; imports may not form a cycle", into.name, u.name)
	}
	prefix := s.first("prefix").text()
	if into.prefixes[prefix] != nil {
		return s.errorf("the import of %s needs a prefix of its own", u.name)
	}
	into.prefixes[prefix] = u
	return nil
}

func (l *library) addInclude(u *unit, s stmt) error {
	f, err := l.wanted(s)
	if err != nil || slices.ContainsFunc(u.files, func(have *file) bool { return have.name == f.name }) {
		return err
	}
	owner := f.top.first("belongs-to")
	if owner.text() != u.name {
		return s.errorf("submodule %s does not belong to %s", f.name, u.name)
	}
	if f.unit != nil {
		f = parseFile(f.path, f.text) // another revision of the module has bound the first copy
	}
	return l.add(u, f, owner.first("prefix").text())
}

// release lets go of the statements. Expressions keep their files only for the prefixes.
func (l *library) release() {
	for _, u := range l.units {
		for _, f := range u.files {
			f.top = stmt{}
		}
		u.definitions = nil
	}
}

// describe fills in the Module from this revision.
func (u *unit) describe() {
	f := u.files[0]
	m := u.module
	m.Namespace = f.top.first("namespace").text()
	m.Prefix = f.top.first("prefix").text()
	m.Organization = strings.Join(strings.Fields(f.top.first("organization").text()), " ")
	m.YANGVersion = cmp.Or(f.top.first("yang-version").text(), "1")
	m.Revision = f.revision
	m.Version = f.revision
	m.Source = f.text
	for s := range f.top.children() {
		if _, name := s.extension(); name == "openconfig-version" {
			m.Version = s.Argument
		}
	}
	for _, sub := range u.files[1:] {
		m.Submodules = append(m.Submodules, &Submodule{Name: sub.name, Revision: sub.revision, Source: sub.text})
	}
}

// statements returns the top-level statements with that keyword in all the unit's files.
func (u *unit) statements(keyword string) []stmt {
	var all []stmt
	for _, f := range u.files {
		all = slices.AppendSeq(all, f.top.all(keyword))
	}
	return all
}
