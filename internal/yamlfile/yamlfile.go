// Package yamlfile owns the strict reading of YAML settings: a key that is
// unknown or repeated, or a value of the wrong shape, is an error with its line.
// Its errors never quote a value, which may be a secret.
package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/opstate/opstate/internal/textfile"
)

// Read returns the one document of a file. An empty file is an empty mapping.
func Read(path string) (*yaml.Node, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	root, err := Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return root, nil
}

// Parse is Read for text that is already decoded.
func Parse(text []byte) (*yaml.Node, error) {
	root := &yaml.Node{Kind: yaml.MappingNode}
	dec := yaml.NewDecoder(bytes.NewReader(text))
	for seen := false; ; {
		var doc yaml.Node
		switch err := dec.Decode(&doc); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxError(err, text)
		case len(doc.Content) == 0 || isNull(doc.Content[0]):
		case seen:
			return nil, Errorf(&doc, "a second document; keep all settings in one")
		default:
			root = doc.Content[0]
			seen = true
			root.HeadComment = strings.TrimSpace(doc.HeadComment + "\n" + root.HeadComment)
			root.FootComment = strings.TrimSpace(root.FootComment + "\n" + doc.FootComment)
		}
	}
}

func syntaxError(err error, text []byte) error {
	problem := strings.TrimPrefix(err.Error(), "yaml: ")
	for _, slip := range []struct{ mark, fix string }{
		{"\n\t", "indent with spaces, not tabs"},
		{"\u00a0", "the file has a no-break space, as a web page leaves; type a plain one"},
		{"```", "remove the ``` lines of Markdown"},
	} {
		if bytes.Contains(text, []byte(slip.mark)) {
			problem += "; " + slip.fix
		}
	}
	return errors.New(problem)
}

// Errorf returns an error that names the line of n.
func Errorf(n *yaml.Node, format string, args ...any) error {
	return fmt.Errorf("line %d: %w", n.Line, fmt.Errorf(format, args...))
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Tag == "!!null" }

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// Each visits the entries of a mapping in order, and then those that it merges
// in with "<<" and does not override. No value at all counts as an empty mapping.
func Each(n *yaml.Node, visit func(key, value *yaml.Node) error) error {
	return each(n, map[string]bool{}, map[*yaml.Node]bool{}, visit)
}

func each(n *yaml.Node, given map[string]bool, merged map[*yaml.Node]bool, visit func(key, value *yaml.Node) error) error {
	if n = resolve(n); isNull(n) || merged[n] {
		return nil
	}
	if n.Kind != yaml.MappingNode {
		return Errorf(n, "expected entries of the form \"name: value\"")
	}
	merged[n] = true
	var bases []*yaml.Node
	lines := map[string]int{}
	for pair := range slices.Chunk(n.Content, 2) {
		key := resolve(pair[0])
		value := resolve(pair[1])
		if first, twice := lines[key.Value]; twice {
			return Errorf(key, "%q was already given on line %d", key.Value, first)
		}
		lines[key.Value] = key.Line
		if key.Tag == "!!merge" {
			bases = items(value)
		} else if !given[key.Value] {
			given[key.Value] = true
			if err := visit(key, value); err != nil {
				return err
			}
		}
	}
	for _, base := range bases {
		if err := each(base, given, merged, visit); err != nil {
			return err
		}
	}
	return nil
}

func items(n *yaml.Node) []*yaml.Node {
	switch {
	case isNull(n):
		return nil
	case n.Kind == yaml.SequenceNode:
		return n.Content
	}
	return []*yaml.Node{n}
}

// A Reader takes the value of one key.
type Reader func(key, value *yaml.Node) error

// Fields are the keys that a mapping may have.
type Fields map[string]Reader

// Read gives each entry of the mapping n to its field.
func (f Fields) Read(n *yaml.Node) error {
	return Each(n, func(key, value *yaml.Node) error {
		read, ok := f[key.Value]
		if !ok {
			return Errorf(key, "unknown key %q; the keys here are %s", key.Value, strings.Join(slices.Sorted(maps.Keys(f)), ", "))
		}
		return read(key, value)
	})
}

// One returns a Reader of a single value, as it was written.
func One(set func(string) error) Reader {
	return func(key, value *yaml.Node) error {
		switch {
		case isNull(value):
			return Errorf(key, "%s has no value; give one, or remove the key", key.Value)
		case value.Kind != yaml.ScalarNode:
			return Errorf(value, "%s takes a single value", key.Value)
		}
		if err := set(value.Value); err != nil {
			return Errorf(value, "%s: %w", key.Value, err)
		}
		return nil
	}
}

// Many returns a Reader of a list of values, or of one value alone.
func Many(add func(string) error) Reader {
	return func(key, value *yaml.Node) error {
		for _, item := range items(value) {
			if err := One(add)(key, resolve(item)); err != nil {
				return err
			}
		}
		return nil
	}
}

// String returns a Reader that stores a single value in s.
func String(s *string) Reader {
	return One(func(v string) error { *s = v; return nil })
}

// Strings returns a Reader that adds a list's values to list.
func Strings(list *[]string) Reader {
	return Many(func(v string) error { *list = append(*list, v); return nil })
}
