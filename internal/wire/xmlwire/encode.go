package xmlwire

import (
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Format says how Append writes.
type Format struct {
	// Path is where the value is. Only Annotate needs it.
	Path tree.Path
	// Annotate, if set, gives the RFC 7952 metadata of each container, entry and leaf.
	Annotate func(tree.Path) []tree.Annotation
	// Shallow, if set, says of a container or list that only its keys are written.
	Shallow func(*schema.Node) bool
}

// Append appends n as XML: one element for a container or an entry, one for
// each entry of a list, and for the root its children, with nothing around them.
// Every prefix in it is the name of a module or that of an annotation.
func Append(dst []byte, n *tree.Node, f Format) []byte {
	e := newEncoder(dst, f)
	switch {
	case n == nil:
	case n.Schema().Parent == nil:
		e.content(n, nil)
	default:
		e.node(n, nil)
	}
	return e.out
}

// AppendValue appends the leaf or anydata node s, or each value of the leaf-list.
func AppendValue(dst []byte, s *schema.Node, v schema.Value, f Format) []byte {
	e := newEncoder(dst, f)
	e.leaf(s, v, nil)
	return e.out
}

type encoder struct {
	Format // whose Path follows the walk
	out    []byte
	// attrs, and the prefixes that they use, go on the next element.
	attrs    []byte
	prefixes prefixes
}

func newEncoder(dst []byte, f Format) *encoder {
	f.Path = slices.Clone(f.Path)
	return &encoder{Format: f, out: dst}
}

// open writes a start tag, less its ">".
func (e *encoder) open(s *schema.Node, outer *schema.Module) {
	e.out = append(append(e.out, '<'), s.Name...)
	if s.Module != outer {
		e.out = AppendAttr(e.out, "xmlns", s.Module.Namespace)
	}
	e.addAttributes()
}

// addAttributes ends a start tag's attributes, with the annotations and the prefixes that are in use.
func (e *encoder) addAttributes() {
	if e.Annotate != nil {
		for _, note := range e.Annotate(e.Path) {
			note.Prefix = e.prefixes.declare(note.Prefix, note.Namespace)
			if note.ValueIsIdentity {
				note.Value = note.Prefix + ":" + note.Value
			}
			e.attr(note.Prefix, note.Namespace, note.Name, note.Value)
		}
	}
	e.out = append(e.prefixes.appendTo(e.out), e.attrs...)
	e.attrs = e.attrs[:0]
	e.prefixes = e.prefixes[:0]
}

func (e *encoder) attr(prefix, namespace, name, value string) {
	e.prefixes.add(prefix, namespace)
	e.attrs = AppendAttr(e.attrs, prefix+":"+name, value)
}

// closeTag ends an element whose content began at start.
func closeTag(out []byte, name string, start int) []byte {
	if len(out) == start {
		return append(out[:start-1], "/>"...)
	}
	return append(append(append(out, "</"...), name...), '>')
}

func (e *encoder) node(n *tree.Node, outer *schema.Module) {
	s := n.Schema()
	if !n.IsList() {
		e.open(s, outer)
		e.out = append(e.out, '>')
		start := len(e.out)
		e.content(n, s.Module)
		e.out = closeTag(e.out, s.Name, start)
		return
	}
	for key, entry := range n.Entries() {
		if len(e.Path) > 0 {
			e.Path[len(e.Path)-1] = tree.Step{Schema: s, Key: key, Keyed: true}
		}
		e.node(entry, outer)
	}
}

// content writes an entry's keys first, as RFC 7950 asks, and the rest in schema order.
func (e *encoder) content(n *tree.Node, outer *schema.Module) {
	s := n.Schema()
	rest := s.Children
	if e.Shallow != nil && e.Shallow(s) {
		rest = nil
	} else if s.Plain != nil {
		// In the with-config-state form, an entry's own status comes before all else.
		rest = rest[:len(s.Plain.Children)]
		for _, status := range s.Children[len(rest):] {
			e.child(n, status, outer)
		}
	}
	for _, key := range s.Keys {
		e.child(n, s.Children[key.Pos], outer)
	}
	for _, child := range rest {
		if !slices.ContainsFunc(s.Keys, func(key *schema.Node) bool { return key.Pos == child.Pos }) {
			e.child(n, child, outer)
		}
	}
}

func (e *encoder) child(n *tree.Node, s *schema.Node, outer *schema.Module) {
	e.Path = append(e.Path, tree.Step{Schema: s})
	if s.HoldsValue() {
		e.leaf(s, n.Leaf(s).Value, outer)
	} else if child := n.Child(s); child != nil {
		e.node(child, outer)
	}
	e.Path = e.Path.Parent()
}

func (e *encoder) leaf(s *schema.Node, v schema.Value, outer *schema.Module) {
	switch v.Kind {
	case schema.Absent:
	case schema.Items:
		for _, item := range v.Items() {
			e.leaf(s, item, outer)
		}
	case schema.JSON:
		e.anydata(s, v, outer)
	default:
		text := e.prefixes.text(s, v)
		e.open(s, outer)
		e.out = append(e.out, '>')
		e.out = closeTag(AppendText(e.out, text), s.Name, len(e.out))
	}
}

// prefixes are those that one element has to declare.
type prefixes []declaration

type declaration struct{ prefix, namespace string }

func (p *prefixes) add(prefix, namespace string) {
	if d := (declaration{prefix, namespace}); !slices.Contains(*p, d) {
		*p = append(*p, d)
	}
}

// declare is add for a prefix that may be taken. It returns the one that it has used.
func (p *prefixes) declare(prefix, namespace string) string {
	for slices.ContainsFunc(*p, func(d declaration) bool { return d.prefix == prefix && d.namespace != namespace }) {
		prefix += "_"
	}
	p.add(prefix, namespace)
	return prefix
}

func (p prefixes) appendTo(dst []byte) []byte {
	for _, declaration := range p {
		dst = AppendAttr(dst, "xmlns:"+declaration.prefix, declaration.namespace)
	}
	return dst
}

func (p *prefixes) name(s *schema.Node) string {
	p.add(s.Module.Name, s.Module.Namespace)
	return s.Module.Name + ":" + s.Name
}

// text returns a value of the leaf s as XML has it.
func (p *prefixes) text(s *schema.Node, v schema.Value) string {
	switch v.Kind {
	case schema.Identity:
		if id := s.Schema().Identity(v.Str); id != nil {
			p.add(id.Module.Name, id.Module.Namespace)
		}
	case schema.String:
		if s.IsXPath(v) {
			text, modules := s.Schema().QualifiedXPath(v.Str)
			for _, m := range modules {
				p.add(m.Name, m.Namespace)
			}
			return text
		}
	case schema.InstanceID:
		if steps, err := s.Schema().ParseInstanceID(v.Str, nil); err == nil {
			return p.instance(steps)
		}
	}
	return v.String()
}

func (p *prefixes) instance(steps []schema.InstanceStep) string {
	var b strings.Builder
	for _, step := range steps {
		b.WriteString("/" + p.name(step.Node) + p.predicates(step))
	}
	return b.String()
}

func (p *prefixes) predicates(step schema.InstanceStep) (text string) {
	if step.Position > 0 {
		return "[" + strconv.Itoa(step.Position) + "]"
	}
	for i, v := range step.Values {
		name := "."
		leaf := step.Node
		if leaf.Kind == schema.List {
			leaf = leaf.Keys[i]
			name = p.name(leaf)
		}
		text += schema.FormatPredicate(name, p.text(leaf, v))
	}
	return text
}

// AppendPath appends an element, such as error-path, that holds p as an
// instance-identifier and declares its prefixes.
func AppendPath(dst []byte, name string, p tree.Path) []byte {
	var used prefixes
	text := used.instance(InstanceSteps(p))
	if text == "" {
		text = "/"
	}
	dst = append(used.appendTo(append(append(dst, '<'), name...)), '>')
	return closeTag(AppendText(dst, text), name, len(dst))
}

// InstanceSteps returns p as the steps of an instance-identifier. A key that
// is no value of its type, such as a wildcard, leaves its list without predicates.
func InstanceSteps(p tree.Path) []schema.InstanceStep {
	steps := make([]schema.InstanceStep, len(p))
	for i, step := range p {
		steps[i].Node = step.Schema
		for k := 0; step.Keyed && k < len(step.Schema.Keys); k++ {
			v, err := step.Schema.Keys[k].ParseKey(step.Key.Text(k))
			if err != nil {
				steps[i].Values = nil
				break
			}
			steps[i].Values = append(steps[i].Values, v)
		}
	}
	return steps
}

// AppendElement appends <name>text</name>.
func AppendElement(dst []byte, name, text string) []byte {
	dst = append(append(append(dst, '<'), name...), '>')
	return closeTag(AppendText(dst, text), name, len(dst))
}

// AppendAttr appends a space and name="value".
func AppendAttr(dst []byte, name, value string) []byte {
	dst = append(append(append(dst, ' '), name...), '=', '"')
	return append(escape(dst, value, &attrEscapes), '"')
}

// AppendText appends text so that any XML reader gives it back whole. What XML
// cannot hold at all becomes U+FFFD.
func AppendText(dst []byte, text string) []byte { return escape(dst, text, &textEscapes) }

var (
	textEscapes = [utf8.RuneSelf]string{'<': "&lt;", '>': "&gt;", '&': "&amp;", '\r': "&#xD;", '\n': "\n", '\t': "\t"}
	attrEscapes = [utf8.RuneSelf]string{'<': "&lt;", '>': "&gt;", '&': "&amp;", '\r': "&#xD;", '\n': "&#xA;", '\t': "&#x9;", '"': "&quot;"}
)

func escape(dst []byte, text string, escapes *[utf8.RuneSelf]string) []byte {
	for _, r := range text {
		switch {
		case r < utf8.RuneSelf && escapes[r] != "":
			dst = append(dst, escapes[r]...)
		case r < ' ' || r == 0xFFFE || r == 0xFFFF:
			dst = utf8.AppendRune(dst, utf8.RuneError)
		default:
			dst = utf8.AppendRune(dst, r)
		}
	}
	return dst
}
