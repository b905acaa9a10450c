package restconf

import (
	"bytes"
	"encoding/json"
	"net/http"
	"slices"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/textfile"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/wire/patch"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// body is the content of a write, in either encoding.
type body struct {
	root *schema.Node

	json        []byte
	jsonOptions jsonwire.Options
	xml         *xmlwire.Element // nil for JSON
	xmlOptions  xmlwire.Options
}

func (w *writing) readBody() (*body, error) {
	m := contentType(w.r)
	if !slices.Contains(dataMedia, m) && (!m.isPatch() || w.r.Method != http.MethodPatch) {
		return nil, protocolError{http.StatusUnsupportedMediaType,
			fault.New(fault.Invalid, "the Content-Type %.80q is not supported", m).WithFix("use %s or %s", dataJSON, dataXML)}
	}
	raw, err := w.body()
	if err != nil {
		return nil, err
	}
	b := &body{
		root:        w.root(),
		jsonOptions: jsonwire.Options{Wrapped: true, MaxDepth: w.config.Limits.Depth, ConfigState: w.configState},
		xmlOptions:  xmlwire.Options{ConfigState: w.configState},
	}
	if m.isXML() {
		b.xml, err = xmlwire.Parse(raw, w.config.Limits)
	} else if b.json, err = textfile.Decode(raw); err != nil {
		err = malformed(err.Error())
	}
	return b, err
}

func malformed(problem string) error {
	return &fault.Error{Code: fault.Invalid, Tag: "malformed-message", Problem: problem}
}

// node reads the body as the node at p.
func (b *body) node(p tree.Path) (tree.Edit, error) {
	if b.xml == nil {
		return jsonwire.Decode(b.root, p, b.json, b.jsonOptions)
	}
	// Any other element, read as an empty datastore, would wipe it.
	if name := b.xml.Name.Local; len(p) == 0 && ((name != "data" && name != "config") || (b.xml.In(b.root) != nil && b.xml.Name.Space != xmlwire.RestconfNamespace)) {
		return tree.Edit{}, badRequest("the datastore's content goes in <data xmlns=%q>", xmlwire.RestconfNamespace)
	}
	return xmlwire.Decode(b.root, p, b.xml, b.xmlOptions)
}

// child reads the body as the one resource that a POST creates under parent.
func (b *body) child(parent tree.Path) (r patch.Resource, ed tree.Edit, err error) {
	s, err := b.childSchema(nodeAt(b.root, parent))
	if err != nil {
		return r, ed, fault.From(err).At(parent.String())
	}
	r.Path = parent.Child(s)
	if ed, err = b.node(r.Path); err != nil {
		return r, ed, err
	}
	switch keys, items := ed.Node.Keys(), ed.Value.Items(); {
	case s.Kind == schema.List && len(keys) == 1:
		r.Path = r.Path.Entry(keys[0])
		ed.Node = ed.Node.Entry(keys[0])
	case s.Kind == schema.LeafList && len(items) == 1:
		r.Item = items[0]
	case s.Kind == schema.List, s.Kind == schema.LeafList:
		err = fault.New(fault.Invalid, "POST creates exactly one entry").WithFix("PATCH the parent to add several").At(r.Path.String())
	}
	return r, ed, err
}

func (b *body) childSchema(parent *schema.Node) (s *schema.Node, err error) {
	var name string
	if b.xml != nil {
		name = b.xml.Name.Local
		s = b.xml.In(parent)
	} else if name, err = firstMember(b.json); err == nil {
		s = parent.Child(name)
	}
	if s == nil && err == nil {
		err = fault.New(fault.UnknownPath, "the body holds %.80q, which is no child of the resource", name).
			WithFix("%s", jsonwire.Suggest(parent, name))
	}
	return s, err
}

func firstMember(data []byte) (string, error) {
	decoder := json.NewDecoder(bytes.NewReader(data))
	if open, _ := decoder.Token(); open == json.Delim('{') {
		token, _ := decoder.Token()
		if name, ok := token.(string); ok {
			return name, nil
		}
	}
	return "", malformed("the body must be a JSON object with one member")
}

// patchEdit is one edit of a YANG Patch, in either encoding.
type patchEdit struct {
	id      string
	resolve func(base tree.Path) (tree.Edit, error)
}

func (b *body) patch() (id string, edits []patchEdit, err error) {
	if b.xml != nil {
		id, parsed, err := xmlwire.ParsePatch(b.xml)
		for _, ed := range parsed {
			edits = append(edits, patchEdit{ed.ID, func(base tree.Path) (tree.Edit, error) { return ed.Edit(b.root, base, b.xmlOptions) }})
		}
		return id, edits, err
	}
	parsed, err := patch.ParseJSON(b.json)
	if err != nil {
		return "", nil, err
	}
	for _, ed := range parsed.Edits {
		edits = append(edits, patchEdit{ed.ID, func(base tree.Path) (tree.Edit, error) { return ed.Edit(b.root, base, b.jsonOptions) }})
	}
	return parsed.ID, edits, nil
}
