package xpath

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

type tokenKind uint8

const (
	tokenEnd    tokenKind = iota
	tokenSymbol           // punctuation and operators, "and" and "div" among them
	tokenName             // "name", "prefix:name", "prefix:*" or "*"
	tokenLiteral
	tokenNumber
)

type token struct {
	kind tokenKind
	text string
	at   int // the offset in the expression
}

const (
	whitespace = " \t\r\n"
	// maxTokens bounds the depth that a chain of operators gives the syntax tree.
	maxTokens = 20_000
)

// Longer symbols come before those that they begin with.
var symbols = strings.Fields(":: .. // != <= >= ( ) [ ] . @ , / | + - = < >")

func lex(text string) ([]token, error) {
	var tokens []token
	for rest, afterOperand := text, false; len(tokens) < maxTokens; {
		rest = strings.TrimLeft(rest, whitespace)
		t, size := scan(rest, afterOperand)
		t.at = len(text) - len(rest)
		tokens = append(tokens, t)
		switch {
		case rest == "":
			return tokens, nil
		case size == 0 && (rest[0] == '"' || rest[0] == '\''):
			return nil, fmt.Errorf("the quote at character %d is never closed", t.at+1)
		case size == 0:
			r, _ := utf8.DecodeRuneInString(rest)
			return nil, fmt.Errorf("unexpected %q at character %d", r, t.at+1)
		}
		rest = rest[size:]
		afterOperand = t.kind != tokenSymbol || t.text == ")" || t.text == "]" || t.text[0] == '.'
	}
	return nil, fmt.Errorf("it has more than %d tokens", maxTokens)
}

// scan returns the token that text begins with and its size, which is 0 if there is none.
func scan(text string, afterOperand bool) (token, int) {
	if text == "" {
		return token{}, 0
	}
	if quote := text[0]; quote == '"' || quote == '\'' {
		if end := strings.IndexByte(text[1:], quote); end >= 0 {
			return token{kind: tokenLiteral, text: text[1 : end+1]}, end + 2
		}
		return token{}, 0
	}
	if size := numberSize(text); size > 0 {
		return token{kind: tokenNumber, text: text[:size]}, size
	}
	if size := nameTestSize(text); size > 0 {
		if afterOperand { // only an operator can follow one
			return token{kind: tokenSymbol, text: text[:size]}, size
		}
		return token{kind: tokenName, text: text[:size]}, size
	}
	for _, symbol := range symbols {
		if strings.HasPrefix(text, symbol) {
			return token{kind: tokenSymbol, text: symbol}, len(symbol)
		}
	}
	return token{}, 0
}

// numberSize measures the "1", "1.", "1.5" or ".5" that text begins with.
func numberSize(text string) int {
	const digits = "0123456789"
	rest := strings.TrimLeft(text, digits)
	if fraction, ok := strings.CutPrefix(rest, "."); ok {
		rest = strings.TrimLeft(fraction, digits)
	}
	if size := len(text) - len(rest); text[:size] != "." {
		return size
	}
	return 0
}

func nameTestSize(text string) int {
	if text[0] == '*' {
		return 1
	}
	size := nameSize(text)
	local, qualified := strings.CutPrefix(text[size:], ":")
	switch {
	case size == 0 || !qualified:
		return size
	case strings.HasPrefix(local, "*"):
		return size + 2
	case nameSize(local) > 0:
		return size + 1 + nameSize(local)
	}
	return size
}

func nameSize(text string) int {
	for i, r := range text {
		if !unicode.IsLetter(r) && r != '_' && (i == 0 || (!unicode.IsDigit(r) && r != '-' && r != '.')) {
			return i
		}
	}
	return len(text)
}
