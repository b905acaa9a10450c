package schema

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"
)

// Pattern is a regular expression that the whole of a string has to match.
type Pattern struct {
	Text     string
	Inverted bool // the string must not match
	Complaint

	compiled func() *regexp.Regexp
}

// NewPattern reads a regular expression of XML Schema, the dialect of YANG.
func NewPattern(xsd string) (*Pattern, error) { return (&translator{rest: xsd}).pattern() }

func (t *translator) pattern() (*Pattern, error) {
	text := t.rest
	body := t.alternatives()
	if t.rest != "" {
		t.fail("a ) closes nothing")
	}
	if t.err != nil {
		return nil, t.err
	}
	// A model has many patterns and data meets few, so only the syntax is checked now.
	source := `^(?:` + body.text + `)$`
	if _, err := syntax.Parse(source, syntax.Perl); err != nil {
		return nil, errors.New("it is too large")
	}
	return &Pattern{Text: text, compiled: sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(source) })}, nil
}

// Allows reports whether s keeps to the pattern.
func (p *Pattern) Allows(s string) bool { return p.compiled().MatchString(s) != p.Inverted }

// addPattern takes a substatement of the type statement typ. OpenConfig gives
// most patterns twice, and then the standard one counts; its older releases
// wrote that one with POSIX anchors.
func (c *compiler) addPattern(t *Type, s, typ stmt) {
	_, extension := s.extension()
	posix := extension == "posix-pattern" && t.Base == TypeString && !typ.first("pattern").exists()
	if s.Keyword != "pattern" && !posix {
		return
	}
	read := c.readPattern(patternText{s.Argument, posix || (strings.HasPrefix(s.Argument, "^") && s.scope.file.writesPOSIX())})
	if read.err != nil {
		c.drop(OnPattern, s.errorf("pattern %s is not valid: %v", quote(s.Argument), read.err))
		return
	}
	if read.hasPerlEscape {
		c.warn(OnPattern, s.errorf(`pattern %s has a \x escape, which XML Schema lacks; it is read as a character's code`, quote(s.Argument)))
	}
	if modifier := s.first("modifier"); modifier.exists() && modifier.Argument != "invert-match" {
		c.drop(OnPattern, s.errorf("pattern %s has the modifier %q, and only invert-match is one", quote(s.Argument), modifier.Argument))
		return
	}
	p := *read.pattern
	p.Inverted = s.first("modifier").text() == "invert-match"
	p.Complaint = s.complaint()
	t.Patterns = append(slices.Clip(t.Patterns), &p)
}

type patternText struct {
	text    string
	anchors bool
}

type readPattern struct {
	pattern       *Pattern
	hasPerlEscape bool
	err           error
}

// readPattern reads each text once: generated models repeat a few, thousands of times.
func (c *compiler) readPattern(text patternText) readPattern {
	read, isKnown := c.patterns[text]
	if !isKnown {
		t := translator{rest: text.text, anchors: text.anchors}
		read.pattern, read.err = t.pattern()
		read.hasPerlEscape = t.hasPerlEscape
		c.patterns[text] = read
	}
	return read
}

func (f *file) writesPOSIX() bool {
	for s := range f.top.children() {
		if _, name := s.extension(); name == "regexp-posix" {
			return true
		}
	}
	return f.unit.module.IsOpenConfig()
}

const (
	maxRepeat       = 1000 // Go's limit on a count, or the product of nested ones
	maxPatternSize  = 1 << 20
	maxPatternDepth = 100
)

// translator rewrites an XSD regular expression in Go's syntax. After an error
// it has nothing left to read, so every loop ends.
type translator struct {
	rest string
	// anchors says that ^ and $ mean what they do in POSIX, and are no ordinary characters.
	anchors       bool
	hasPerlEscape bool
	depth         int
	err           error
}

// fragment is Go syntax, and the greatest product of nested counts in it.
type fragment struct {
	text    string
	repeats int
}

func (t *translator) fail(format string, args ...any) {
	if t.err == nil {
		t.err = fmt.Errorf(format, args...)
	}
	t.rest = ""
}

func (t *translator) take(token string) (ok bool) {
	t.rest, ok = strings.CutPrefix(t.rest, token)
	return ok
}

func (t *translator) next() rune {
	r, size := utf8.DecodeRuneInString(t.rest)
	if t.rest = t.rest[size:]; size == 0 {
		t.fail("it ends too soon")
	}
	return r
}

// descend counts one more level of nesting, and returns the way back.
func (t *translator) descend() (ascend func()) {
	if t.depth++; t.depth > maxPatternDepth {
		t.fail("it nests too deeply")
	}
	return func() { t.depth-- }
}

func (t *translator) alternatives() fragment {
	defer t.descend()()
	var b strings.Builder
	repeats := 1
	for t.rest != "" && t.rest[0] != ')' {
		if t.take("|") {
			b.WriteByte('|')
			continue
		}
		piece := t.quantified(t.atom())
		repeats = max(repeats, piece.repeats)
		if b.WriteString(piece.text); b.Len() > maxPatternSize {
			t.fail("it is too large")
		}
	}
	return fragment{b.String(), repeats}
}

func (t *translator) atom() fragment {
	switch r := t.next(); {
	case r == '(':
		t.take("?:") // not XSD, but common in vendors' models
		group := t.alternatives()
		if !t.take(")") {
			t.fail("a ( is not closed")
		}
		return fragment{"(?:" + group.text + ")", group.repeats}
	case r == '[':
		return fragment{bracket(t.class()), 1}
	case r == '\\':
		items, _ := t.escape()
		return fragment{bracket(items), 1}
	case r == '.':
		return fragment{`[^\n\r]`, 1}
	case t.anchors && (r == '^' || r == '$'):
		return fragment{string(r), 1}
	case r == '*' || r == '+' || r == '?':
		t.fail("%c has nothing to repeat", r)
		return fragment{"", 1}
	default:
		return fragment{regexp.QuoteMeta(string(r)), 1}
	}
}

var quantity = regexp.MustCompile(`^\{(\d{1,9})(,?)(\d{0,9})\}`)

func (t *translator) quantified(atom fragment) fragment {
	if t.rest != "" && strings.IndexByte("*+?", t.rest[0]) >= 0 {
		atom.text += string(t.next())
		t.take("?") // laziness cannot change whether a whole string matches
		return atom
	}
	if !strings.HasPrefix(t.rest, "{") {
		return atom
	}
	m := quantity.FindStringSubmatch(t.rest)
	if m == nil {
		return atom
	}
	t.take(m[0])
	low, _ := strconv.Atoi(m[1]) // the expression admits only small numbers
	high := low
	if m[3] != "" {
		high, _ = strconv.Atoi(m[3])
	}
	counted := t.repeat(atom, low, high)
	if m[2] != "" && m[3] == "" {
		counted.text += atom.text + "*"
	}
	return counted
}

// repeat splits a count that is beyond Go's limit into several that are not.
func (t *translator) repeat(atom fragment, low, high int) fragment {
	if high < low {
		t.fail("the counts {%d,%d} are in the wrong order", low, high)
	}
	most := maxRepeat / atom.repeats
	repeats := atom.repeats * max(1, min(high, most))
	var b strings.Builder
	for ; high > 0 && t.err == nil; low, high = max(0, low-most), high-most {
		if fmt.Fprintf(&b, "%s{%d,%d}", atom.text, min(low, most), min(high, most)); b.Len() > maxPatternSize {
			t.fail("it is too large")
		}
	}
	return fragment{b.String(), repeats}
}
