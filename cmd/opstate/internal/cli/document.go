package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"go.yaml.in/yaml/v3"

	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/textfile"
	"github.com/opstate/opstate/internal/yamlfile"
)

// A document is JSON or XML.
type document []byte

func (d document) isXML() bool {
	return bytes.HasPrefix(bytes.TrimSpace(d), []byte("<")) && !bytes.HasPrefix(d, []byte("<<"))
}

// value returns d as gNMI carries it, which for XML is as text.
func (d document) value() *gnmi.TypedValue {
	if d.isXML() {
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_AsciiVal{AsciiVal: string(d)}}
	}
	return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: d}}
}

// readDocument reads a JSON, XML or YAML file, the last as JSON. Numbers keep
// the digits that they were written with: only the schema knows what they are.
func readDocument(name string, stdin io.Reader) (document, error) {
	read := func() ([]byte, error) { return os.ReadFile(name) }
	if name == "-" {
		name = "standard input"
		read = func() ([]byte, error) { return io.ReadAll(stdin) }
	}
	raw, err := read()
	if err != nil {
		return nil, err
	}
	doc, err := parseDocument(raw, strings.EqualFold(filepath.Ext(name), ".json"))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return doc, nil
}

// A truncated file must not replace a configuration with nothing.
var errEmptyDocument = errors.New("there is nothing in it; write {} for an empty configuration")

func parseDocument(raw []byte, mustBeJSON bool) (document, error) {
	text, err := textfile.Decode(raw)
	switch {
	case err != nil:
		return nil, err
	case json.Valid(text):
		return bytes.TrimSpace(text), nil
	case len(bytes.TrimSpace(text)) == 0:
		return nil, errEmptyDocument
	case document(text).isXML():
		// Only the gateway's schema can make more of it.
		return text, nil
	case mustBeJSON:
		return nil, jsonError(text)
	}
	root, err := yamlfile.Parse(text)
	if err != nil {
		return nil, err
	}
	if root.Line == 0 {
		return nil, errEmptyDocument
	}
	var c converter
	err = c.node(root, 0)
	return c.out, err
}

func jsonError(text []byte) error {
	err := json.Unmarshal(text, new(json.RawMessage))
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d: %w", 1+bytes.Count(text[:max(0, syntax.Offset-1)], []byte("\n")), err)
	}
	return err
}

// A converter writes YAML as JSON.
type converter struct{ out []byte }

func (c *converter) node(n *yaml.Node, depth int) error {
	// An alias can hold itself, or double the text at each level.
	if err := errors.Join(limits.Default().CheckDepth(depth), limits.Default().CheckRequest(int64(len(c.out)))); err != nil {
		return yamlfile.Errorf(n, "%w", err)
	}
	switch n.Kind {
	case yaml.AliasNode:
		return c.node(n.Alias, depth)
	case yaml.MappingNode:
		c.out = append(c.out, '{')
		err := yamlfile.Each(n, func(key, value *yaml.Node) error {
			if key.Kind != yaml.ScalarNode {
				return yamlfile.Errorf(key, "a key must be a name; put it in quotes")
			}
			c.out = append(append(c.out, quote(key.Value)...), ':')
			return c.item(value, depth)
		})
		c.close('}')
		return err
	case yaml.SequenceNode:
		c.out = append(c.out, '[')
		for _, item := range n.Content {
			if err := c.item(item, depth); err != nil {
				return err
			}
		}
		c.close(']')
	default:
		c.out = append(c.out, scalarJSON(n)...)
	}
	return nil
}

func (c *converter) item(n *yaml.Node, depth int) error {
	err := c.node(n, depth+1)
	c.out = append(c.out, ',')
	return err
}

func (c *converter) close(bracket byte) {
	c.out = append(bytes.TrimSuffix(c.out, []byte(",")), bracket)
}

// scalarJSON leaves as text what only YAML takes for a number, such as 007 or
// 0x1f, and a date: the leaf's type decides how those read.
func scalarJSON(n *yaml.Node) []byte {
	switch n.ShortTag() {
	case "!!null":
		return []byte("null")
	case "!!bool":
		return strconv.AppendBool(nil, strings.EqualFold(n.Value, "true"))
	case "!!int", "!!float":
		if json.Valid([]byte(n.Value)) {
			return []byte(n.Value)
		}
	}
	return quote(n.Value)
}

type member struct {
	name  string
	value document
}

// members returns those of a JSON object in their order, repeats included.
func members(object document) ([]member, error) {
	dec := json.NewDecoder(bytes.NewReader(object))
	if open, err := dec.Token(); err != nil || open != json.Delim('{') {
		return nil, errors.New("not an object")
	}
	var all []member
	for dec.More() {
		name, err := dec.Token()
		if err != nil {
			return nil, err
		}
		m := member{name: fmt.Sprint(name)}
		if err := dec.Decode((*json.RawMessage)(&m.value)); err != nil {
			return nil, err
		}
		all = append(all, m)
	}
	return all, nil
}
