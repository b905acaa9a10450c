// Package xmlwire owns the XML that NETCONF and RESTCONF share: a safe reader
// of documents, data trees to and from elements, the content of edit-config,
// and YANG Patch.
//
// It may import schema, tree, jsonwire and patch, and knows no transport.
package xmlwire

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/textfile"
	"github.com/opstate/opstate/internal/yang/schema"
)

// The namespaces of the protocols' own elements and attributes.
const (
	NetconfNamespace  = "urn:ietf:params:xml:ns:netconf:base:1.0"
	RestconfNamespace = "urn:ietf:params:xml:ns:yang:ietf-restconf"
	PatchNamespace    = "urn:ietf:params:xml:ns:yang:ietf-yang-patch"
	yangNamespace     = "urn:ietf:params:xml:ns:yang:1"
	instanceNamespace = "http://www.w3.org/2001/XMLSchema-instance"
	xmlNamespace      = "http://www.w3.org/XML/1998/namespace"
)

// bytesPerElement ties the number of elements in a document to the limit on
// its size, since an element takes far more room in memory than <a/> does.
const bytesPerElement = 24

// Element is an XML element with its namespaces resolved.
type Element struct {
	Name     xml.Name
	Attrs    []xml.Attr // less the namespace declarations
	Text     string     // as written; empty if there are Children and only space between them
	Children []*Element

	scope   *scope
	content []byte // all between its tags, as written
}

// scope holds the prefixes that one element declares; "" is the default namespace.
type scope struct {
	declared map[string]string
	outer    *scope
}

// Child returns the first child with that local name, in any namespace, or
// nil. It and Value accept a nil Element, so that calls can be chained.
func (e *Element) Child(local string) *Element {
	if e == nil {
		return nil
	}
	for _, child := range e.Children {
		if child.Name.Local == local {
			return child
		}
	}
	return nil
}

// Value returns the text without the space around it.
func (e *Element) Value() string {
	if e == nil {
		return ""
	}
	return strings.TrimSpace(e.Text)
}

// Attr returns the value of the attribute that is in that namespace or in none.
func (e *Element) Attr(space, local string) (string, bool) {
	for _, a := range e.Attrs {
		if a.Name.Local == local && (a.Name.Space == space || a.Name.Space == "") {
			return a.Value, true
		}
	}
	return "", false
}

// Namespace returns what a prefix stands for at e, or "".
func (e *Element) Namespace(prefix string) string {
	for s := e.scope; s != nil; s = s.outer {
		if space, ok := s.declared[prefix]; ok {
			return space
		}
	}
	if prefix == "xml" {
		return xmlNamespace
	}
	return ""
}

// Prefixes returns a function that gives the module that a prefix stands for at e, or nil.
func (e *Element) Prefixes(s *schema.Schema) func(prefix string) *schema.Module {
	return func(prefix string) *schema.Module { return s.ModuleByNamespace(e.Namespace(prefix)) }
}

// In returns the child of parent that e stands for, or nil. An element that
// has no namespace, or has kept the protocol's, goes by its name alone.
func (e *Element) In(parent *schema.Node) *schema.Node {
	s := parent.Child(e.Name.Local)
	if s == nil || s.Module.Namespace == e.Name.Space || e.unqualified() {
		return s
	}
	return parent.ChildIn(parent.Schema().ModuleByNamespace(e.Name.Space), e.Name.Local)
}

func (e *Element) unqualified() bool {
	switch e.Name.Space {
	case "", NetconfNamespace, RestconfNamespace, PatchNamespace:
		return true
	}
	return false
}

// Parse reads a document, within the limits on depth and size. It refuses a
// DTD, so no entity is ever expanded but XML's own five. The error is a *fault.Error.
func Parse(data []byte, l limits.Limits) (*Element, error) {
	holder, err := parse(data, l, false)
	if err != nil {
		return nil, err
	}
	return holder.Children[0], nil
}

// parse returns an element that holds the root, or if there may be several, all of those.
func parse(data []byte, l limits.Limits, severalRoots bool) (*Element, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, malformed(err)
	}
	r := reader{Decoder: xml.NewDecoder(bytes.NewReader(text)), document: text, limits: l, severalRoots: severalRoots}
	r.CharsetReader = alreadyDecoded
	for {
		r.tokenAt = r.InputOffset()
		token, err := r.RawToken()
		if errors.Is(err, io.EOF) {
			return r.finish()
		}
		if err != nil {
			return nil, malformed(err)
		}
		if err := r.take(token); err != nil {
			return nil, err
		}
	}
}

func alreadyDecoded(charset string, input io.Reader) (io.Reader, error) {
	switch strings.ToLower(charset) {
	case "utf8", "utf-16", "utf-16le", "utf-16be", "us-ascii", "ascii":
		return input, nil
	}
	return nil, errors.New("use UTF-8")
}

func malformed(cause error) *fault.Error {
	return &fault.Error{
		Code: fault.Invalid, Tag: "malformed-message",
		Problem: fmt.Sprintf("the XML is not well-formed: %.200s", strings.TrimPrefix(cause.Error(), "XML syntax error on ")),
	}
}

type reader struct {
	*xml.Decoder
	document     []byte
	limits       limits.Limits
	severalRoots bool

	tokenAt  int64 // where in document the last token began
	roots    []*Element
	open     []openElement
	text     []byte // of all the open elements
	elements int
}

type openElement struct {
	*Element
	written   xml.Name // with its prefix
	textAt    int
	contentAt int64
}

func (r *reader) errorf(format string, args ...any) error {
	line, _ := r.InputPos()
	return malformed(fmt.Errorf("line %d: %s", line, fmt.Sprintf(format, args...)))
}

func (r *reader) take(token xml.Token) error {
	switch token := token.(type) {
	case xml.StartElement:
		return r.start(token)
	case xml.EndElement:
		return r.end(token)
	case xml.CharData:
		if len(r.open) == 0 && len(bytes.TrimSpace(token)) > 0 {
			return r.errorf("there is text outside the root element")
		}
		r.text = append(r.text, token...)
	case xml.Directive:
		return r.errorf("a DTD is not allowed")
	}
	return nil
}

func (r *reader) start(token xml.StartElement) error {
	if err := r.limits.CheckDepth(len(r.open) + 1); err != nil {
		return err
	}
	if r.elements += 1 + len(token.Attr); r.elements > r.limits.RequestBytes/bytesPerElement {
		return fault.New(fault.Exhausted, "the XML has too many elements for the request limit of %v", limits.Size(r.limits.RequestBytes)).
			WithFix("send it in parts")
	}
	e := &Element{Name: token.Name}
	switch {
	case len(r.open) > 0:
		parent := r.open[len(r.open)-1]
		parent.Children = append(parent.Children, e)
		e.scope = parent.scope
	case r.roots != nil && !r.severalRoots:
		return r.errorf("there is a second root element")
	default:
		r.roots = append(r.roots, e)
	}
	r.open = append(r.open, openElement{e, token.Name, len(r.text), r.InputOffset()})
	if err := r.attributes(e, token.Attr); err != nil {
		return err
	}
	return r.qualify(e, &e.Name)
}

func (r *reader) attributes(e *Element, attrs []xml.Attr) error {
	outer := e.scope
	declare := func(prefix, space string) {
		if e.scope == outer {
			e.scope = &scope{declared: map[string]string{}, outer: outer}
		}
		e.scope.declared[prefix] = space
	}
	seen := map[xml.Name]bool{}
	for _, a := range attrs {
		if seen[a.Name] {
			return r.errorf("attribute %.80s is given twice", a.Name.Local)
		}
		switch seen[a.Name] = true; {
		case a.Name.Space == "xmlns":
			declare(a.Name.Local, a.Value)
		case a.Name == xml.Name{Local: "xmlns"}:
			declare("", a.Value)
		default:
			e.Attrs = append(e.Attrs, a)
		}
	}
	for i := range e.Attrs {
		// The default namespace is not for attributes.
		if name := &e.Attrs[i].Name; name.Space != "" {
			if err := r.qualify(e, name); err != nil {
				return err
			}
		}
	}
	return nil
}

// qualify replaces a name's prefix with its namespace.
func (r *reader) qualify(e *Element, name *xml.Name) error {
	prefix := name.Space
	if name.Space = e.Namespace(prefix); name.Space == "" && prefix != "" {
		return r.errorf("the prefix %.80s is not declared", prefix)
	}
	return nil
}

func (r *reader) end(token xml.EndElement) error {
	if len(r.open) == 0 || r.open[len(r.open)-1].written != token.Name {
		return r.errorf("</%.80s> does not close the element that is open", token.Name.Local)
	}
	e := r.open[len(r.open)-1]
	if text := r.text[e.textAt:]; e.Children == nil || len(bytes.TrimSpace(text)) > 0 {
		e.Text = string(text)
	}
	e.content = r.document[e.contentAt:r.tokenAt]
	r.open = r.open[:len(r.open)-1]
	r.text = r.text[:e.textAt]
	return nil
}

func (r *reader) finish() (*Element, error) {
	switch {
	case len(r.open) > 0:
		return nil, r.errorf("<%.80s> is not closed", r.open[len(r.open)-1].Name.Local)
	case r.roots == nil:
		return nil, r.errorf("there is no element")
	}
	return &Element{Children: r.roots}, nil
}
