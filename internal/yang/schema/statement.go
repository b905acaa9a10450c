package schema

import (
	"fmt"
	"iter"
	"strings"

	"github.com/opstate/opstate/internal/yang/syntax"
)

// stmt is a YANG statement with the place that its names are looked up in.
// The zero stmt stands for one that is absent.
type stmt struct {
	*syntax.Statement
	scope *scope
}

// scope is a statement that holds typedefs or groupings, or the top of a file.
type scope struct {
	file  *file
	block stmt // absent at the top
}

func (s stmt) exists() bool { return s.Statement != nil }

// children yields the substatements.
func (s stmt) children() iter.Seq[stmt] {
	return func(yield func(stmt) bool) {
		inner := s.inner()
		for i := range s.Subs {
			if !yield(stmt{&s.Subs[i], inner}) {
				return
			}
		}
	}
}

func (s stmt) inner() *scope {
	if s.Statement != s.scope.file.top.Statement {
		for i := range s.Subs {
			if keyword := s.Subs[i].Keyword; keyword == "typedef" || keyword == "grouping" {
				return &scope{file: s.scope.file, block: s}
			}
		}
	}
	return s.scope
}

// all yields the substatements that have the keyword.
func (s stmt) all(keyword string) iter.Seq[stmt] {
	return func(yield func(stmt) bool) {
		for i := range s.Subs {
			if sub := &s.Subs[i]; sub.Keyword == keyword && !yield(stmt{sub, s.inner()}) {
				return
			}
		}
	}
}

func (s stmt) first(keyword string) stmt {
	for sub := range s.all(keyword) {
		return sub
	}
	return stmt{}
}

// text returns the argument, which is empty for an absent statement.
func (s stmt) text() string {
	if !s.exists() {
		return ""
	}
	return s.Argument
}

// extension returns the module and name of the extension that s uses, if it does.
func (s stmt) extension() (module, name string) {
	prefix, name := splitName(s.Keyword)
	if u := s.scope.file.prefixes[prefix]; prefix != "" && u != nil {
		return u.name, name
	}
	return "", ""
}

func (s stmt) complaint() Complaint {
	return Complaint{Message: s.first("error-message").text(), AppTag: s.first("error-app-tag").text()}
}

// where returns "file:line".
func (s stmt) where() string { return fmt.Sprintf("%s:%d", s.scope.file.path, s.Line) }

func (s stmt) errorf(format string, args ...any) error {
	return fmt.Errorf("%s: %s", s.where(), fmt.Sprintf(format, args...))
}

// unitOf returns the module that a prefix in s stands for.
func (s stmt) unitOf(prefix string) (*unit, error) {
	if u := s.scope.file.prefixes[prefix]; u != nil {
		return u, nil
	}
	return nil, s.errorf("unknown prefix %q; import its module", prefix)
}

// lookup finds the typedef, grouping, identity or feature that s names.
func (s stmt) lookup(keyword, reference string) (stmt, error) {
	prefix, name := splitName(reference)
	u, err := s.unitOf(prefix)
	if err != nil {
		return stmt{}, err
	}
	if u == s.scope.file.unit {
		for block := s.scope.block; block.exists(); block = block.scope.block {
			for def := range block.all(keyword) {
				if def.Argument == name {
					return def, nil
				}
			}
		}
	}
	if def, ok := u.definitions[definition{keyword, name}]; ok {
		return def, nil
	}
	return stmt{}, s.errorf("module %s has no %s %q", u.name, keyword, name)
}

// splitName splits "prefix:name". The prefix is optional.
func splitName(s string) (prefix, name string) {
	if prefix, name, ok := strings.Cut(s, ":"); ok {
		return prefix, name
	}
	return "", s
}

var keywords = func() map[string]bool {
	set := map[string]bool{}
	for word := range strings.FieldsSeq(`action anydata anyxml argument augment base belongs-to bit case choice
		config contact container default description deviate deviation enum error-app-tag error-message extension
		feature fraction-digits grouping identity if-feature import include input key leaf leaf-list length list
		mandatory max-elements min-elements modifier module must namespace notification ordered-by organization
		output path pattern position prefix presence range reference refine require-instance revision
		revision-date rpc status submodule type typedef unique units uses value when yang-version yin-element`) {
		set[word] = true
	}
	return set
}()

// misspellings appends the slips at and in s that would otherwise drop a rule in silence.
func misspellings(s stmt, errs []error) []error {
	if err := misspelling(s); err != nil {
		return append(errs, err)
	}
	for i := range s.Subs {
		errs = misspellings(stmt{&s.Subs[i], s.scope}, errs)
	}
	return errs
}

func misspelling(s stmt) error {
	switch s.Keyword {
	case "config", "mandatory", "require-instance":
		if s.Argument != "true" && s.Argument != "false" {
			return s.errorf("%s is %q; use true or false", s.Keyword, s.Argument)
		}
	case "ordered-by":
		if s.Argument != "user" && s.Argument != "system" {
			return s.errorf("ordered-by is %q; use user or system", s.Argument)
		}
	case "module", "container", "list", "leaf", "leaf-list", "anydata", "anyxml", "identity", "bit":
		if !isIdentifier(s.Argument) {
			return s.errorf("%q is not a valid name for a %s", s.Argument, s.Keyword)
		}
	default:
		if !keywords[s.Keyword] && !strings.Contains(s.Keyword, ":") {
			return s.errorf("%q is not a YANG statement", s.Keyword)
		}
	}
	return nil
}

func isIdentifier(s string) bool {
	for i, c := range []byte(s) {
		letter := ('a' <= c|0x20 && c|0x20 <= 'z') || c == '_'
		if !letter && (i == 0 || (!isDigit(c) && c != '-' && c != '.')) {
			return false
		}
	}
	return s != ""
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
