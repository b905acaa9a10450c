package jsonwire

import (
	"bytes"
	"hash/maphash"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/opstate/opstate/internal/fault"
)

// scanner reads JSON's tokens. Its first error sticks: from then on the input
// reads as ended, so that callers need only check once.
type scanner struct {
	data     []byte
	pos      int
	depth    int
	maxDepth int
	broken   *fault.Error
	scratch  []byte // the last string that had escapes
}

// expected records a syntax error. It quotes no input, which may be a secret.
func (s *scanner) expected(what string) {
	before := s.data[:s.pos]
	line := bytes.Count(before, []byte("\n")) + 1
	column := utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:]) + 1
	err := fault.New(fault.Invalid, "broken JSON at line %d, column %d: expected %s", line, column, what)
	err.Tag = "malformed-message"
	s.stop(err)
}

func (s *scanner) stop(err *fault.Error) {
	if s.broken == nil {
		s.broken = err
	}
	s.data = nil
	s.pos = 0
}

// peek skips white space and returns the next byte, or 0 at the end.
func (s *scanner) peek() byte {
	for ; s.pos < len(s.data); s.pos++ {
		if c := s.data[s.pos]; c > ' ' || (c != ' ' && c != '\n' && c != '\t' && c != '\r') {
			return c
		}
	}
	return 0
}

func (s *scanner) take(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.pos++
	return true
}

func (s *scanner) word(w string) bool {
	s.peek()
	if rest := s.data[s.pos:]; len(rest) < len(w) || string(rest[:len(w)]) != w {
		return false
	}
	s.pos += len(w)
	return true
}

func (s *scanner) end() {
	if s.peek(); s.pos < len(s.data) {
		s.expected("nothing after the value")
	}
}

// open enters the object or array that comes next, and reports whether it holds anything.
func (s *scanner) open(closer byte) bool {
	s.pos++
	if s.depth >= s.maxDepth {
		s.stop(fault.New(fault.Invalid, "the value is nested deeper than the limit of %d levels", s.maxDepth).
			WithFix("flatten it, or raise the gateway's --max-depth"))
		return false
	}
	if s.take(closer) {
		return false
	}
	s.depth++
	return true
}

// more reports whether another member or element follows, and otherwise leaves the object or array.
func (s *scanner) more(closer byte) bool {
	if s.take(',') {
		return true
	}
	if !s.take(closer) {
		s.expected("a comma or " + string(closer))
	}
	s.depth--
	return false
}

// name reads a member's name and its colon.
func (s *scanner) name() []byte {
	if s.peek() != '"' {
		s.expected("a name in double quotes")
		return nil
	}
	name := s.text()
	if !s.take(':') {
		s.expected("a colon")
	}
	return name
}

// text reads the string that comes next. The result is valid until the next call.
func (s *scanner) text() []byte {
	s.pos++
	rest := s.data[s.pos:]
	for i, c := range rest {
		if c == '"' {
			s.pos += i + 1
			return rest[:i]
		}
		if c < ' ' || c == '\\' || c >= utf8.RuneSelf {
			break
		}
	}
	return s.escapedText()
}

func (s *scanner) escapedText() []byte {
	s.scratch = s.scratch[:0]
	for s.pos < len(s.data) {
		r, size := utf8.DecodeRune(s.data[s.pos:])
		switch {
		case r == '"':
			s.pos++
			return s.scratch
		case r < ' ':
			s.expected("a closing quote, or an escape in place of a control character")
		case r == utf8.RuneError && size == 1:
			s.expected("text in UTF-8")
		case r == '\\':
			s.scratch = utf8.AppendRune(s.scratch, s.escape())
		default:
			s.scratch = utf8.AppendRune(s.scratch, r)
			s.pos += size
		}
	}
	s.expected("a closing quote")
	return nil
}

func (s *scanner) escape() rune {
	const letters, meanings = `"\/bfnrt`, "\"\\/\b\f\n\r\t"
	if rest := s.data[s.pos:]; len(rest) > 1 {
		if i := bytes.IndexByte([]byte(letters), rest[1]); i >= 0 {
			s.pos += 2
			return rune(meanings[i])
		}
	}
	r := s.codeUnit()
	if utf16.IsSurrogate(r) {
		if r = utf16.DecodeRune(r, s.codeUnit()); r == utf8.RuneError {
			s.expected("a whole surrogate pair before this")
		}
	}
	return r
}

func (s *scanner) codeUnit() rune {
	const size = len(`\u0000`)
	if rest := s.data[s.pos:]; len(rest) >= size && rest[0] == '\\' && rest[1] == 'u' {
		if n, err := strconv.ParseUint(string(rest[2:size]), 16, 16); err == nil {
			s.pos += size
			return rune(n)
		}
	}
	s.expected(`an escape such as \n or \u00e9`)
	return 0
}

// number reads a number, and returns it as written.
func (s *scanner) number() []byte {
	start := s.pos
	s.oneOf('-', '-')
	ok := s.oneOf('0', '0') || s.digits()
	if ok && s.oneOf('.', '.') {
		ok = s.digits()
	}
	if ok && s.oneOf('e', 'E') {
		s.oneOf('+', '-')
		ok = s.digits()
	}
	if !ok {
		s.expected("a value; text goes in double quotes")
		return nil
	}
	return s.data[start:s.pos]
}

func (s *scanner) oneOf(a, b byte) bool {
	if s.pos < len(s.data) && (s.data[s.pos] == a || s.data[s.pos] == b) {
		s.pos++
		return true
	}
	return false
}

func (s *scanner) digits() bool {
	start := s.pos
	for s.pos < len(s.data) && '0' <= s.data[s.pos] && s.data[s.pos] <= '9' {
		s.pos++
	}
	return s.pos > start
}

// skip passes over one value, checking its syntax, and says what it was.
func (s *scanner) skip() string {
	switch c := s.peek(); {
	case c == '{':
		for more := s.open('}'); more; more = s.more('}') {
			s.name()
			s.skip()
		}
		return "an object"
	case c == '[':
		for more := s.open(']'); more; more = s.more(']') {
			s.skip()
		}
		return "an array"
	case c == '"':
		s.text()
		return "a string"
	case s.word("true") || s.word("false"):
		return "a boolean"
	case s.word("null"):
		return "null"
	default:
		s.number()
		return "a number"
	}
}

// recentStrings lets equal strings that come close together share their
// memory, as a key and the config leaf that it refers to do.
type recentStrings [256]string

var seed = maphash.MakeSeed()

// of returns a copy of b. A nil receiver remembers nothing.
func (r *recentStrings) of(b []byte) string {
	if r == nil {
		return string(b)
	}
	slot := &r[maphash.Bytes(seed, b)%uint64(len(r))]
	if *slot != string(b) {
		*slot = string(b)
	}
	return *slot
}
