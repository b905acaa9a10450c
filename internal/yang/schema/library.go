package schema

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"slices"
)

const relatedStateModule = "ietf-yang-related-state"

//go:embed ietf-yang-related-state.yang
var relatedStateSource string

// library finds modules by name and revision, and links their imports and includes.
type library struct {
	*findings
	files   map[string][]*file // newest first
	pinned  map[string]string  // revisions that the user chose
	units   map[*file]*unit
	modules map[string]*Module
}

func newLibrary(files []*file, f *findings) *library {
	l := &library{
		findings: f, files: map[string][]*file{}, pinned: map[string]string{},
		units: map[*file]*unit{}, modules: map[string]*Module{},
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
		l.files[name] = []*file{builtinFile(name+".yang", relatedStateSource)}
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
		return nil, &missingError{s.Argument, []stmt{s}}
	case errors.Is(f.err, errEmptyFile):
		return nil, s.errorf("%s %ss %s, but %s is empty; get a whole copy", s.scope.file.name, s.Keyword, f.name, f.path)
	case f.err != nil:
		return nil, f.err
	case f.isSubmodule() != (s.Keyword == "include"):
		return nil, s.errorf("cannot %s %s, which is a %s", s.Keyword, f.name, f.top.Keyword)
	case revision != "" && revision != f.revision:
		l.warn(OnFile, s.errorf("revision %s of %s was not found; using %s", revision, f.name, f.path))
	}
	return f, nil
}

// link returns the module in f, with everything that it imports linked too.
func (l *library) link(f *file) *unit {
	if u := l.units[f]; u != nil {
		return u
	}
	if l.modules[f.name] == nil {
		l.modules[f.name] = &Module{Name: f.name}
	}
	u := &unit{name: f.name, module: l.modules[f.name], definitions: map[definition]stmt{}}
	l.units[f] = u
	switch {
	case f.err != nil:
		u.errs = []error{f.err}
	case f.top.first("namespace").text() == "" || f.top.first("prefix").text() == "":
		u.errs = []error{f.top.errorf("module %s needs a namespace and a prefix", f.name)}
	default:
		l.add(u, f, f.top.first("prefix").Argument)
	}
	u.linked = true
	u.isBroken = len(u.errs) > 0 || slices.ContainsFunc(u.imports, func(imported *unit) bool { return imported.isBroken })
	return u
}

func (l *library) add(u *unit, f *file, ownPrefix string) {
	f.unit = u
	f.prefixes = map[string]*unit{"": u, ownPrefix: u}
	u.files = append(u.files, f)
	u.errs = append(u.errs, u.define(f, "identity", "feature")...)
	for s := range f.top.children() {
		var err error
		switch s.Keyword {
		case "import":
			err = l.addImport(f, s)
		case "include":
			err = l.addInclude(u, s)
		}
		if err != nil {
			u.errs = append(u.errs, err)
		}
	}
}

func (l *library) addImport(into *file, s stmt) error {
	f, err := l.wanted(s)
	if err != nil {
		return err
	}
	u := l.link(f)
	if !u.linked {
		return s.errorf("%s imports %s, which leads back to it; imports may not form a cycle", into.name, u.name)
	}
	prefix := s.first("prefix").text()
	if into.prefixes[prefix] != nil {
		return s.errorf("the import of %s needs a prefix of its own", u.name)
	}
	into.prefixes[prefix] = u
	into.unit.imports = append(into.unit.imports, u)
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
		f = f.copy() // another revision of the module has bound the first one
	}
	l.add(u, f, owner.first("prefix").text())
	return nil
}

// inUse returns the revision that stands for a module, or nil if none is sound.
func (l *library) inUse(name string) *unit {
	for _, f := range append([]*file{l.find(name, "")}, l.files[name]...) {
		if u := l.units[f]; u != nil && !u.isBroken {
			return u
		}
	}
	return nil
}

// warnOfRivals warns if another file has the name and revision of f, and another text.
func (l *library) warnOfRivals(f *file) {
	for _, other := range l.files[f.name] {
		if other.revision == f.revision && other.err == nil && other.source.Checksum != f.source.Checksum {
			l.warn(OnFile, fmt.Errorf("%s is passed over: %s has the same module and revision, with another text", other.path, f.path))
		}
	}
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
