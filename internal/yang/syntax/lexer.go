package syntax

import (
	"bytes"
	"fmt"
	"unicode/utf8"
)

// tabWidth is what a tab counts for in the indentation of a string.
const tabWidth = 8

// noBreakSpace is in models that have been through a web page or a word processor.
const noBreakSpace = "\u00a0"

// A lexer reads words and strings. After an error it is at the end, so every loop stops.
type lexer struct {
	text []byte
	at   int
	line int
	err  *Error
	// value is the last quoted argument.
	value []byte
}

func (l *lexer) atEnd() bool { return l.at == len(l.text) }

// next returns the next byte, or 0 at the end.
func (l *lexer) next() byte {
	if l.atEnd() {
		return 0
	}
	return l.text[l.at]
}

func (l *lexer) take(c byte) bool {
	if l.atEnd() || l.next() != c {
		return false
	}
	l.at++
	return true
}

func (l *lexer) advance(n int) {
	l.line += bytes.Count(l.text[l.at:l.at+n], []byte("\n"))
	l.at += n
}

func (l *lexer) fail(line int, format string, args ...any) {
	if l.err == nil {
		l.err = &Error{line, fmt.Sprintf(format, args...)}
	}
	l.at = len(l.text)
}

// skipSpace passes white space and comments.
func (l *lexer) skipSpace() {
	for !l.atEnd() {
		switch rest := l.text[l.at:]; {
		case rest[0] == ' ', rest[0] == '\t', rest[0] == '\r':
			l.at++
		case rest[0] == '\n':
			l.at++
			l.line++
		case bytes.HasPrefix(rest, []byte(noBreakSpace)):
			l.at += len(noBreakSpace)
		case bytes.HasPrefix(rest, []byte("//")):
			comment, _, _ := bytes.Cut(rest, []byte("\n"))
			l.at += len(comment)
		case bytes.HasPrefix(rest, []byte("/*")):
			comment, _, isClosed := bytes.Cut(rest[2:], []byte("*/"))
			if !isClosed {
				l.fail(l.line, "this comment is never closed")
				return
			}
			l.advance(len(comment) + len("/**/"))
		default:
			return
		}
	}
}

// word reads text that has no quotes.
func (l *lexer) word() []byte {
	start := l.at
	for ; !l.atEnd(); l.at++ {
		switch l.text[l.at] {
		case ' ', '\t', '\r', '\n', ';', '{', '}', '"', '\'':
			return l.text[start:l.at]
		case noBreakSpace[0]:
			if bytes.HasPrefix(l.text[l.at:], []byte(noBreakSpace)) {
				return l.text[start:l.at]
			}
		}
	}
	return l.text[start:]
}

func (l *lexer) atQuote() bool { return l.next() == '"' || l.next() == '\'' }

// argument reads a word, or quoted strings joined by +. The result is valid until the next.
func (l *lexer) argument(isNeeded bool) []byte {
	l.value = l.value[:0]
	if l.skipSpace(); !l.atQuote() {
		if word := l.word(); isNeeded {
			return word
		}
		return nil
	}
	for {
		l.quoted(isNeeded)
		if l.skipSpace(); !l.take('+') {
			return l.value
		}
		if l.skipSpace(); !l.atQuote() {
			l.fail(l.line, "a quoted string has to follow this +")
			return nil
		}
	}
}

// quoted reads one string, and adds it to value if it is needed.
func (l *lexer) quoted(isNeeded bool) {
	quote := l.next()
	rest := l.text[l.at+1:]
	size := closingQuote(rest, quote)
	switch {
	case size < 0:
		l.fail(l.line, "this %c is never closed", quote)
		return
	case !isNeeded:
	case quote == '\'':
		l.value = append(l.value, rest[:size]...)
	default:
		l.addLines(rest[:size])
	}
	l.advance(size + 2)
}

func closingQuote(text []byte, quote byte) int {
	for at := 0; ; at++ {
		i := bytes.IndexByte(text[at:], quote)
		if i < 0 {
			return -1
		}
		at += i
		backslashes := at - len(bytes.TrimRight(text[:at], `\`))
		if quote == '\'' || backslashes%2 == 0 {
			return at
		}
	}
}

// addLines adds the content of the double-quoted string that begins here, less the white space that only lays it out.
func (l *lexer) addLines(content []byte) {
	line, rest, hasMore := bytes.Cut(content, []byte("\n"))
	indent := 0
	if hasMore {
		before := l.text[bytes.LastIndexByte(l.text[:l.at], '\n')+1 : l.at+1]
		indent = utf8.RuneCount(before) + (tabWidth-1)*bytes.Count(before, []byte("\t"))
	}
	for hasMore {
		l.addUnescaped(bytes.TrimRight(line, " \t"))
		l.value = append(l.value, '\n')
		line, rest, hasMore = bytes.Cut(rest, []byte("\n"))
		line = unindented(line, indent)
	}
	l.addUnescaped(line)
}

func unindented(line []byte, indent int) []byte {
	for column := 0; column < indent && len(line) > 0; line = line[1:] {
		switch line[0] {
		case ' ':
			column++
		case '\t':
			column += tabWidth
		default:
			return line
		}
	}
	return line
}

var escapes = map[byte]byte{'n': '\n', 't': '\t', '"': '"', '\\': '\\'}

// addUnescaped keeps a backslash that begins no escape, as YANG 1.0's tools do. Published patterns rely on that.
func (l *lexer) addUnescaped(text []byte) {
	for i := 0; i < len(text); i++ {
		c := text[i]
		if c == '\\' && i+1 < len(text) {
			if meant, isEscape := escapes[text[i+1]]; isEscape {
				c = meant
				i++
			}
		}
		l.value = append(l.value, c)
	}
}
