package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/translate"
)

var errNothingToSet = errors.New("nothing to change; give --update, --replace, --delete or --file")

// A setBuilder gathers one target's edits from flags and files.
type setBuilder struct {
	req      *gnmi.SetRequest
	file     document // the value of a flag that gives none
	fileUsed bool
}

func (b *setBuilder) empty() bool {
	return len(b.req.Delete)+len(b.req.Replace)+len(b.req.Update) == 0
}

func (b *setBuilder) addFlags(e *editFlags) error {
	for _, arg := range e.updates {
		if err := b.assign(&b.req.Update, arg); err != nil {
			return fmt.Errorf("--update: %w", err)
		}
	}
	for _, arg := range e.replaces {
		if err := b.assign(&b.req.Replace, arg); err != nil {
			return fmt.Errorf("--replace: %w", err)
		}
	}
	for _, arg := range e.deletes {
		if err := b.remove(arg); err != nil {
			return fmt.Errorf("--delete: %w", err)
		}
	}
	return nil
}

// assign adds PATH=VALUE to updates.
func (b *setBuilder) assign(updates *[]*gnmi.Update, arg string) error {
	path, text, found := cutAssignment(arg)
	value := document(text)
	switch {
	case !found && b.file != nil:
		value = b.file
		b.fileUsed = true
	case !found:
		if _, err := translate.ParsePath(path); err != nil {
			return err
		}
		return fmt.Errorf("%q has no value; write PATH=VALUE, or give --file", path)
	case !utf8.ValidString(text):
		return fmt.Errorf("the value of %q is not UTF-8", path)
	case !json.Valid(value):
		value = document(quote(text))
	}
	return addUpdate(updates, path, value)
}

func addUpdate(updates *[]*gnmi.Update, path string, value document) error {
	paths, err := parsePaths([]string{path})
	if err == nil {
		*updates = append(*updates, &gnmi.Update{Path: paths[0], Val: value.value()})
	}
	return err
}

func (b *setBuilder) remove(texts ...string) error {
	paths, err := parsePaths(texts)
	b.req.Delete = append(b.req.Delete, paths...)
	return err
}

// cutAssignment splits arg at its first = outside a path's brackets.
func cutAssignment(arg string) (path, value string, found bool) {
	inKey := false
	for i := 0; i < len(arg); i++ {
		switch c := arg[i]; {
		case c == '\\':
			i++
		case c == '[', c == ']':
			inKey = c == '['
		case c == '=' && !inKey:
			return arg[:i], arg[i+1:], true
		}
	}
	return arg, "", false
}

// addDocument adds a file's operations, or else merges it into the root.
func (b *setBuilder) addDocument(doc document) error {
	if doc.isXML() {
		return addUpdate(&b.req.Update, "/", doc)
	}
	top, err := members(doc)
	if err != nil {
		return errors.New(`expected a configuration, or the keys update, replace and delete`)
	}
	if !slices.ContainsFunc(top, func(m member) bool { return m.name == "update" || m.name == "replace" || m.name == "delete" }) {
		return addUpdate(&b.req.Update, "/", doc)
	}
	for _, m := range top {
		switch m.name {
		case "update":
			err = addUpdates(&b.req.Update, m.value)
		case "replace":
			err = addUpdates(&b.req.Replace, m.value)
		case "delete":
			err = b.addDeletes(m.value)
		default:
			err = errors.New("only update, replace and delete can stand side by side; put configuration under update")
		}
		if err != nil {
			return fmt.Errorf("%s: %w", m.name, err)
		}
	}
	return nil
}

func addUpdates(updates *[]*gnmi.Update, byPath document) error {
	values, err := members(byPath)
	if err != nil {
		return errors.New(`expected entries of the form "PATH: VALUE"`)
	}
	for _, m := range values {
		if err := addUpdate(updates, m.name, m.value); err != nil {
			return err
		}
	}
	return nil
}

func (b *setBuilder) addDeletes(list document) error {
	var paths []string
	if json.Unmarshal(list, &paths) != nil {
		return errors.New("expected a list of paths")
	}
	return b.remove(paths...)
}
