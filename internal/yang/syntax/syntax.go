// Package syntax owns the grammar of a YANG file (RFC 7950, section 6): it turns
// text into statements, and gives them no meaning.
//
// A vendor's release is tens of megabytes, most of it descriptions, so the
// caller says which statements it needs. The rest are checked, and take no memory.
package syntax

import (
	"fmt"
	"slices"
)

// maxDepth bounds the nesting of statements, and so the stack.
const maxDepth = 500

// A Statement is a keyword, its argument, and the statements inside it.
type Statement struct {
	Keyword  string
	Argument string
	Subs     []Statement
	Line     int
}

// Need is how much of a statement the caller wants.
type Need uint8

// The degrees of Need.
const (
	Nothing  Need = iota
	Argument      // the statement, with none inside it
	Inside        // and what is needed of those inside it
)

// A Filter gives the need for a statement. The module's own depth is 0.
type Filter func(keyword string, depth int) Need

// An Error is a place where a text is not YANG.
type Error struct {
	Line    int
	Problem string
}

func (e *Error) Error() string { return fmt.Sprintf("%d: syntax error: %s", e.Line, e.Problem) }

// Parse returns the top-level statements of a text with LF line ends. An error is an *Error.
func Parse(text []byte, filter Filter) ([]Statement, error) {
	p := parser{lexer: lexer{text: text, line: 1}, filter: filter, words: map[string]string{}}
	tops := p.block(0, true)
	if p.err == nil && !p.atEnd() {
		p.fail(p.line, "this } closes nothing")
	}
	if p.err != nil {
		return nil, p.err
	}
	return tops, nil
}

type parser struct {
	lexer
	filter Filter
	// open has the finished statements of the blocks that are being read.
	open []Statement
	// words has each keyword and argument so far, so that equal ones are one string.
	words map[string]string
}

// block reads statements up to a closing brace, or the end.
func (p *parser) block(depth int, isNeeded bool) []Statement {
	if depth > maxDepth {
		p.fail(p.line, "statements nest more than %d deep", maxDepth)
	}
	first := len(p.open)
	for p.skipSpace(); !p.atEnd() && p.next() != '}'; p.skipSpace() {
		// A semicolon too many says nothing, so it is let through.
		if !p.take(';') {
			p.statement(depth, isNeeded)
		}
	}
	if len(p.open) == first {
		return nil
	}
	statements := slices.Clone(p.open[first:])
	p.open = p.open[:first]
	return statements
}

func (p *parser) statement(depth int, isNeeded bool) {
	s := Statement{Line: p.line}
	keyword := p.word()
	if len(keyword) == 0 {
		p.fail(s.Line, "%c stands where a keyword should", p.next())
		return
	}
	need := Nothing
	if isNeeded {
		s.Keyword = p.intern(keyword)
		need = p.filter(s.Keyword, depth)
	}
	s.Argument = p.intern(p.argument(need != Nothing))
	p.skipSpace()
	switch {
	case p.take(';'):
	case p.take('{'):
		s.Subs = p.block(depth+1, need == Inside)
		if !p.take('}') {
			p.fail(s.Line, "the { of this %.40s is never closed", keyword)
		}
	default:
		p.fail(s.Line, "this %.40s needs a ; or a { after its argument; put an argument with spaces in quotes", keyword)
	}
	if need != Nothing {
		p.open = append(p.open, s)
	}
}

func (p *parser) intern(word []byte) string {
	s, isKnown := p.words[string(word)]
	if !isKnown {
		s = string(word)
		p.words[s] = s
	}
	return s
}
