package schema

import (
	"cmp"
	"slices"
	"strings"
)

// unit is one revision of a module, with its submodules.
type unit struct {
	name        string
	module      *Module // shared by all revisions
	files       []*file // the module's own comes first
	imports     []*unit
	definitions map[definition]stmt

	linked bool
	// errs has what is wrong with its own files, imports and includes.
	errs []error
	// isBroken says that it has errors, or imports a module that has.
	isBroken bool
}

type definition struct{ keyword, name string }

// define notes the top-level statements of a file that have one of the keywords.
func (u *unit) define(f *file, keywords ...string) (errs []error) {
	for s := range f.top.children() {
		if !slices.Contains(keywords, s.Keyword) {
			continue
		}
		key := definition{s.Keyword, s.Argument}
		if earlier, ok := u.definitions[key]; ok {
			errs = append(errs, s.errorf("%s %s is already defined at %s", s.Keyword, s.Argument, earlier.where()))
			continue
		}
		u.definitions[key] = s
	}
	return errs
}

// withImports returns some units, and all that they import, each once.
func withImports(units ...*unit) []*unit {
	var all []*unit
	seen := map[*unit]bool{}
	var visit func(units []*unit)
	visit = func(units []*unit) {
		for _, u := range units {
			if !seen[u] {
				seen[u] = true
				all = append(all, u)
				visit(u.imports)
			}
		}
	}
	visit(units)
	return all
}

// causes returns why some units are broken.
func causes(units ...*unit) []error {
	var errs []error
	for _, u := range withImports(units...) {
		errs = append(errs, u.errs...)
	}
	return errs
}

// describe fills in the Module from this revision's outline.
func (u *unit) describe() {
	f := u.files[0]
	m := u.module
	m.Namespace = f.top.first("namespace").text()
	m.Prefix = f.top.first("prefix").text()
	m.Organization = strings.Join(strings.Fields(f.top.first("organization").text()), " ")
	m.YANGVersion = cmp.Or(f.top.first("yang-version").text(), "1")
	m.Revision = f.revision
	m.Version = f.revision
	m.Source = f.source
	for s := range f.top.children() {
		if _, name := s.extension(); name == "openconfig-version" {
			m.Version = s.Argument
		}
	}
	for _, sub := range u.files[1:] {
		m.Submodules = append(m.Submodules, &Submodule{Name: sub.name, Revision: sub.revision, Source: sub.source})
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
