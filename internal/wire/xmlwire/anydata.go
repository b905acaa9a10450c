package xmlwire

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"strings"
	"unicode"

	"github.com/opstate/opstate/internal/yang/schema"
)

// Anydata always has a value in JSON; see verbatim.go for its XML. With no schema to go by, XML maps onto it by
// shape: repeated elements are an array, and all text is a string. These
// members keep what RFC 7951 has no place for.
const (
	namespaceMember = "@xmlns" // of an element whose namespace is no module's
	textMember      = "#text"  // of an element that has to be an object
)

// anydataJSON appends the content of e.
func anydataJSON(dst []byte, e *Element, s *schema.Schema) []byte {
	if len(e.Children) == 0 && e.Value() == "" {
		return append(dst, "{}"...)
	}
	return appendJSON(dst, e, e.Name.Space, s)
}

func appendJSON(dst []byte, e *Element, outer string, s *schema.Schema) []byte {
	foreign := e.Name.Space != outer && s.ModuleByNamespace(e.Name.Space) == nil
	if len(e.Children) == 0 && !foreign {
		return appendJSONString(dst, e.Text)
	}
	dst = append(dst, '{')
	start := len(dst)
	member := func(name string) {
		if len(dst) > start {
			dst = append(dst, ',')
		}
		dst = append(appendJSONString(dst, name), ':')
	}
	if foreign {
		member(namespaceMember)
		dst = appendJSONString(dst, e.Name.Space)
	}
	if e.Text != "" {
		member(textMember)
		dst = appendJSONString(dst, e.Text)
	}
	names, groups := groupChildren(e, s)
	for _, name := range names {
		member(name)
		if group := groups[name]; len(group) == 1 {
			dst = appendJSON(dst, group[0], e.Name.Space, s)
			continue
		}
		separator := byte('[')
		for _, child := range groups[name] {
			dst = appendJSON(append(dst, separator), child, e.Name.Space, s)
			separator = ','
		}
		dst = append(dst, ']')
	}
	return append(dst, '}')
}

func groupChildren(e *Element, s *schema.Schema) (names []string, groups map[string][]*Element) {
	groups = map[string][]*Element{}
	for _, child := range e.Children {
		name := child.Name.Local
		if m := s.ModuleByNamespace(child.Name.Space); m != nil && child.Name.Space != e.Name.Space {
			name = m.Name + ":" + name
		}
		if groups[name] == nil {
			names = append(names, name)
		}
		groups[name] = append(groups[name], child)
	}
	return names, groups
}

func appendJSONString(dst []byte, text string) []byte {
	quoted, _ := json.Marshal(text) // a string always marshals
	return append(dst, quoted...)
}

// anydataXML appends the content of an anydata node whose value is that JSON.
func anydataXML(dst []byte, value string, s *schema.Schema) []byte {
	w := anydataWriter{Decoder: json.NewDecoder(strings.NewReader(value)), schema: s}
	w.UseNumber()
	var holder Element
	w.fill(&holder, w.next())
	return appendContent(dst, &holder)
}

type anydataWriter struct {
	*json.Decoder
	schema *schema.Schema
}

func (w anydataWriter) next() json.Token {
	token, _ := w.Token() // stored JSON is valid
	return token
}

// fill gives e the value that begins with token.
func (w anydataWriter) fill(e *Element, token json.Token) {
	switch token {
	case nil:
	case json.Delim('['):
		w.addAll(e, xml.Name{Local: "item"}, token)
	case json.Delim('{'):
		for w.More() {
			w.member(e, fmt.Sprint(w.next()))
		}
		w.next()
	default:
		e.Text = fmt.Sprint(token)
	}
}

func (w anydataWriter) member(e *Element, name string) {
	if strings.HasPrefix(name, "@") || name == textMember {
		var aside Element
		switch w.fill(&aside, w.next()); name {
		case namespaceMember:
			e.Name.Space = aside.Text
		case textMember:
			e.Text = aside.Text
		}
		return
	}
	qualified := xml.Name{Local: name}
	if module, local, ok := strings.Cut(name, ":"); ok && w.schema.ModuleByName(module) != nil {
		qualified = xml.Name{Space: w.schema.ModuleByName(module).Namespace, Local: local}
	}
	w.addAll(e, qualified, w.next())
}

// addAll adds one child for a value, or one for each value in an array.
func (w anydataWriter) addAll(parent *Element, name xml.Name, token json.Token) {
	if token == json.Delim('[') {
		for w.More() {
			w.addAll(parent, name, w.next())
		}
		w.next()
		return
	}
	child := &Element{Name: name}
	parent.Children = append(parent.Children, child)
	w.fill(child, token)
}

// appendContent writes what is in e, where no namespace means the parent's.
func appendContent(dst []byte, e *Element) []byte {
	dst = AppendText(dst, e.Text)
	for _, child := range e.Children {
		name := elementName(child.Name.Local)
		if dst = append(append(dst, '<'), name...); child.Name.Space != "" {
			dst = AppendAttr(dst, "xmlns", child.Name.Space)
		}
		dst = append(dst, '>')
		dst = closeTag(appendContent(dst, child), name, len(dst))
	}
	return dst
}

// elementName spells as _xHHHH_ what a JSON member's name may hold and an element's may not.
func elementName(name string) string {
	var b strings.Builder
	for i, r := range name {
		if r < unicode.MaxASCII && (unicode.IsLetter(r) || r == '_' || (i > 0 && (unicode.IsDigit(r) || r == '-' || r == '.'))) {
			b.WriteRune(r)
		} else {
			fmt.Fprintf(&b, "_x%04X_", r)
		}
	}
	if name == "" {
		return "_"
	}
	return b.String()
}
