package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

type editOp int

const (
	mergeOp   editOp = iota // PATH=VALUE, or PATH for an entry or a presence container
	deleteOp                // -PATH
	firstOp                 // ^PATH creates a rule if need be, and moves it to the front
	replaceOp               // PATH{MERGE,MERGE}
)

// An edit is one part of a write, by a client or behind the gateway's back.
type edit struct {
	op      editOp
	path    string
	value   string
	content []edit // of a replace; all are merges
}

func (e edit) String() string {
	switch {
	case e.op == deleteOp:
		return "-" + e.path
	case e.op == firstOp:
		return "^" + e.path
	case e.op == replaceOp:
		var words []string
		for _, inner := range e.content {
			words = append(words, inner.String())
		}
		return e.path + "{" + strings.Join(words, ",") + "}"
	case e.value == present:
		return e.path
	}
	return e.path + "=" + e.value
}

// writes reports whether e gives path a value, or makes it exist as a holder.
func (e edit) writes(path string) bool {
	if e.op == deleteOp {
		return false
	}
	return under(e.path, path) || slices.ContainsFunc(e.content, func(inner edit) bool { return inner.writes(path) })
}

// clears reports whether e deletes or replaces something that covers path.
func (e edit) clears(path string) bool {
	// A leaf-list is written whole, by a replace.
	return (e.op == deleteOp || e.op == replaceOp || e.path == serversPath) && under(path, e.path)
}

func parseEdit(word string) (edit, error) {
	var e edit
	path, content, isReplace := strings.Cut(strings.TrimSuffix(word, "}"), "{")
	switch {
	case isReplace:
		e = edit{op: replaceOp, path: path}
		for text := range strings.FieldsFuncSeq(content, func(r rune) bool { return r == ',' }) {
			inner, err := parseEdit(text)
			if err != nil {
				return e, err
			}
			e.content = append(e.content, inner)
		}
	case word[0] == '-':
		e = edit{op: deleteOp, path: word[1:]}
	case word[0] == '^':
		e = edit{op: firstOp, path: word[1:]}
	default:
		path, value, _ := strings.Cut(word, "=")
		e = edit{path: path, value: cmp.Or(value, present)}
	}
	isContainer := e.path == rootPath || slices.Contains(containers, e.path)
	if nodeAt[e.path] == nil && (!isContainer || !e.clears(e.path)) {
		return e, fmt.Errorf("the model has no place for %q", word)
	}
	return e, nil
}
