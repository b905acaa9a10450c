// Package document owns the small messages that no loaded model describes and
// that go out as XML or as JSON: errors, notifications, discovery. Each is
// built once, and written in either.
package document

import (
	"slices"
	"strconv"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Node is an element, or a member. The zero Node is left out.
type Node struct {
	name     string
	module   *schema.Module // if it is not the parent's
	entry    bool
	children []Node
	// A node that is no group has its whole element, and its JSON value, ready.
	xml, json []byte
}

// Group returns a container.
func Group(name string, children ...Node) Node {
	return Node{name: name, children: slices.DeleteFunc(children, func(n Node) bool { return n.name == "" })}
}

// Entry returns an entry of a list. The entries of one list must be adjacent.
func Entry(name string, children ...Node) Node {
	n := Group(name, children...)
	n.entry = true
	return n
}

// In returns the node as one of that module.
func (n Node) In(module *schema.Module) Node {
	if n.module = module; n.xml != nil {
		afterName := len("<" + n.name)
		n.xml = slices.Concat(n.xml[:afterName], xmlwire.AppendAttr(nil, "xmlns", module.Namespace), n.xml[afterName:])
	}
	return n
}

// Text returns a string leaf, which is left out if it is empty.
func Text(name, text string) Node {
	if text == "" {
		return Node{}
	}
	return Node{name: name, xml: xmlwire.AppendElement(nil, name, text), json: quote(text)}
}

// Number returns an integer leaf.
func Number(name string, number uint32) Node {
	text := strconv.FormatUint(uint64(number), 10)
	return Node{name: name, xml: xmlwire.AppendElement(nil, name, text), json: []byte(text)}
}

// Empty returns a leaf of type empty.
func Empty(name string) Node {
	return Node{name: name, xml: xmlwire.AppendElement(nil, name, ""), json: []byte("[null]")}
}

// Identity returns a leaf that holds an identity of that module.
func Identity(name string, module *schema.Module, identity string) Node {
	text := module.Name + ":" + identity
	element := xmlwire.AppendAttr([]byte("<"+name), "xmlns:"+module.Name, module.Namespace)
	element = append(xmlwire.AppendText(append(element, '>'), text), "</"+name+">"...)
	return Node{name: name, xml: element, json: quote(text)}
}

// Value returns an anydata node that holds the leaf at p.
func Value(name string, p tree.Path, v schema.Value) Node {
	return Node{
		name: name,
		xml:  append(xmlwire.AppendData([]byte("<"+name+">"), p, nil, v), "</"+name+">"...),
		json: jsonwire.AppendValue(nil, p.Last().Schema, v, jsonwire.Format{IETF: true, Wrapped: true, Path: p}),
	}
}

// Resolve returns the path under root that a fault or an event names, or nil.
func Resolve(root *schema.Node, path string) tree.Path {
	if root == nil || path == "" {
		return nil
	}
	patterns, err := gnmiwire.ParsePatterns(root, path)
	if err != nil || len(patterns) != 1 {
		return nil
	}
	return patterns[0]
}

// ErrorFields returns the leaves that describe a fault in NETCONF and in
// RESTCONF, from error-tag on. Its path is one under root, which may be nil.
func ErrorFields(root *schema.Node, f *fault.Error) (tag, appTag, path, message Node) {
	if p := Resolve(root, f.Path); len(p) > 0 {
		const name = "error-path"
		path = Node{name: name, xml: xmlwire.AppendPath(nil, name, p), json: quote(schema.FormatInstanceID(xmlwire.InstanceSteps(p)))}
	}
	return Text("error-tag", f.ErrorTag()), Text("error-app-tag", f.AppTag), path, Text("error-message", f.Error())
}

// Errors returns the errors container of RFC 8040, for one fault of that error-type.
func Errors(root *schema.Node, errorType string, f *fault.Error, info ...Node) Node {
	tag, appTag, path, message := ErrorFields(root, f)
	errorInfo := Group("error-info", info...)
	if len(errorInfo.children) == 0 {
		errorInfo = Node{}
	}
	return Group("errors", Entry("error", Text("error-type", errorType), tag, appTag, path, message, errorInfo))
}

func quote(text string) []byte {
	return jsonwire.AppendValue(nil, nil, schema.Text(text), jsonwire.Format{})
}

// AppendXML appends the node's element.
func (n Node) AppendXML(dst []byte) []byte {
	if n.xml != nil {
		return append(dst, n.xml...)
	}
	if dst = append(dst, "<"+n.name...); n.module != nil {
		dst = xmlwire.AppendAttr(dst, "xmlns", n.module.Namespace)
	}
	dst = append(dst, '>')
	for _, child := range n.children {
		dst = child.AppendXML(dst)
	}
	return append(dst, "</"+n.name+">"...)
}

// AppendJSON appends an object whose only member is the node.
func (n Node) AppendJSON(dst []byte) []byte { return appendObject(dst, []Node{n}) }

func appendObject(dst []byte, members []Node) []byte {
	dst = append(dst, '{')
	for i, n := range members {
		if i > 0 {
			dst = append(dst, ',')
		}
		if !n.entry || i == 0 || members[i-1].name != n.name {
			dst = n.appendName(dst)
		}
		if n.json != nil {
			dst = append(dst, n.json...)
		} else {
			dst = appendObject(dst, n.children)
		}
		if n.entry && (i == len(members)-1 || members[i+1].name != n.name) {
			dst = append(dst, ']')
		}
	}
	return append(dst, '}')
}

func (n Node) appendName(dst []byte) []byte {
	name := n.name
	if n.module != nil {
		name = n.module.Name + ":" + name
	}
	if dst = append(append(dst, quote(name)...), ':'); n.entry {
		dst = append(dst, '[')
	}
	return dst
}
