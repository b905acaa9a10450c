package jsonwire

import (
	"encoding/base64"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Format says how Append writes.
type Format struct {
	// IETF gives members and identities their modules, as RFC 7951 asks; the
	// outermost members always get one. Otherwise only ambiguous names do.
	IETF bool
	// Stored also keeps the XML of anydata, in a form that only Options.Stored reads.
	Stored bool
	// Wrapped puts the value in an object under its own name, as Options.Wrapped expects it.
	Wrapped bool
	// Path is where the value is. Wrapped and Annotate need it.
	Path tree.Path
	// Annotate, if set, gives the RFC 7952 metadata of each container, entry and leaf.
	Annotate func(tree.Path) []tree.Annotation
	// Shallow, if set, says of a container or list that only its keys are written.
	Shallow func(*schema.Node) bool
	// Spill, if set, takes the output so far when that is large and its buffer
	// nearly full, and returns an empty buffer to go on in.
	Spill func(full []byte) []byte
}

// Append appends the JSON of n: an array for a list, otherwise an object.
// A nil node is {}. Decode reads IETF output back as the same tree.
func Append(dst []byte, n *tree.Node, f Format) []byte {
	e := newEncoder(dst, f)
	switch {
	case !f.Wrapped:
		e.node(n, nil)
		return e.out
	case len(f.Path) == 0:
		e.out = append(e.out, `{"`+rootName+`":`...)
		e.node(n, nil)
		return append(e.out, '}')
	}
	s := f.Path.Last().Schema
	e.out = append(e.out, '{')
	e.name("", s, nil)
	if s.Kind == schema.List && !n.IsList() {
		e.out = append(e.out, '[')
		if n != nil {
			e.object(n, s.Module)
		}
		e.out = append(e.out, ']')
	} else {
		e.node(n, s.Module)
	}
	return append(e.out, '}')
}

// AppendValue appends the JSON of the leaf, leaf-list or anydata node s. Its
// annotations have a place only if it is Wrapped.
func AppendValue(dst []byte, s *schema.Node, v schema.Value, f Format) []byte {
	if !f.Wrapped {
		return f.appendValue(dst, s, v)
	}
	e := newEncoder(append(dst, '{'), f)
	e.leaf(s, v, nil)
	return append(e.out, '}')
}

type encoder struct {
	Format // whose Path follows the walk, if there are annotations
	out    []byte
}

func newEncoder(dst []byte, f Format) encoder {
	if f.Annotate != nil {
		f.Path = append(tree.Path(nil), f.Path...)
	}
	return encoder{f, dst}
}

func (e *encoder) enter(s *schema.Node) {
	if e.Annotate != nil {
		e.Path = append(e.Path, tree.Step{Schema: s})
	}
}

func (e *encoder) leave() {
	if e.Annotate != nil {
		e.Path = e.Path.Parent()
	}
}

// node writes n, whose members need no module name if theirs is outer.
func (e *encoder) node(n *tree.Node, outer *schema.Module) {
	if !n.IsList() {
		e.object(n, outer)
		return
	}
	e.out = append(e.out, '[')
	start := len(e.out)
	done := 0
	for key, entry := range n.Entries() {
		if e.Annotate != nil {
			e.Path[len(e.Path)-1] = tree.Step{Schema: n.Schema(), Key: key, Keyed: true}
		}
		e.comma()
		switch {
		case !NearlyFull(e.out):
		case e.Spill != nil:
			e.out = e.Spill(e.out)
		default:
			e.reserve(len(e.out)-start, done, n.Len())
		}
		done++
		e.object(entry, outer)
	}
	e.out = append(e.out, ']')
}

func (e *encoder) object(n *tree.Node, outer *schema.Module) {
	e.out = append(e.out, '{')
	if e.Annotate != nil && n != nil && len(e.Path) > 0 {
		if notes := e.Annotate(e.Path); len(notes) > 0 {
			e.out = append(e.out, `"@":`...)
			e.annotations(notes)
		}
	}
	shallow := e.Shallow != nil && n != nil && e.Shallow(n.Schema())
	for s, leaf := range n.Leaves() {
		if shallow && !s.IsKey() {
			continue
		}
		e.enter(s)
		e.leaf(s, leaf.Value, outer)
		e.leave()
	}
	for child := range n.Children() {
		s := child.Schema()
		if shallow && (s.Plain == nil || !s.Plain.IsKey()) {
			continue
		}
		e.enter(s)
		e.name("", s, outer)
		e.node(child, s.Module)
		e.leave()
	}
	e.out = append(e.out, '}')
}

func (e *encoder) leaf(s *schema.Node, v schema.Value, outer *schema.Module) {
	if v.Kind != schema.Withheld {
		e.name("", s, outer)
		e.out = e.appendValue(e.out, s, v)
	}
	if e.Annotate == nil {
		return
	}
	notes := e.Annotate(e.Path)
	if len(notes) == 0 {
		return
	}
	e.name("@", s, outer)
	if s.Kind != schema.LeafList {
		e.annotations(notes)
		return
	}
	e.out = append(e.out, '[')
	for range v.Items() {
		e.comma()
		e.annotations(notes)
	}
	e.out = append(e.out, ']')
}

// annotations always carry their module: RFC 7952 has no other form.
func (e *encoder) annotations(notes []tree.Annotation) {
	e.out = append(e.out, '{')
	for _, note := range notes {
		e.comma()
		e.out = append(AppendString(e.out, note.Module+":"+note.Name), ':')
		if note.ValueIsIdentity {
			note.Value = note.Module + ":" + note.Value
		}
		e.out = AppendString(e.out, note.Value)
	}
	e.out = append(e.out, '}')
}

func (e *encoder) name(mark string, s *schema.Node, outer *schema.Module) {
	e.comma()
	out := append(append(e.out, '"'), mark...)
	if s.Shadowed || (e.IETF && s.Module != outer) {
		out = append(append(out, s.Module.Name...), ':')
	}
	e.out = append(append(out, s.Name...), '"', ':')
}

// NearlyFull reports whether b is large, and about to be copied by an append.
func NearlyFull(b []byte) bool { return len(b) > large && cap(b)-len(b) < large }

// reserve makes room for the rest of a long list, judging by the bytes that its
// first entries took. append would copy a large reply a dozen times.
func (e *encoder) reserve(bytes, done, entries int) {
	const trust = 64 // the first entries may be unlike the rest
	have := len(e.out)
	rest := bytes / max(done, 1) * (entries - done)
	room := max(rest+rest/8+2*large, have/2)
	for room > trust*have {
		room /= trust / 2 // so the last copy is a small one
	}
	e.out = append(make([]byte, 0, have+room), e.out...) // slices.Grow would also write to all the room
}

// comma parts a member or element from the one before it, if there is one.
func (e *encoder) comma() {
	if last := e.out[len(e.out)-1]; last != '{' && last != '[' {
		e.out = append(e.out, ',')
	}
}

func (f *Format) appendValue(dst []byte, s *schema.Node, v schema.Value) []byte {
	switch v.Kind {
	case schema.Int:
		return strconv.AppendInt(dst, int64(v.Num), 10)
	case schema.Uint:
		return strconv.AppendUint(dst, v.Num, 10)
	case schema.Int64:
		return append(strconv.AppendInt(append(dst, '"'), int64(v.Num), 10), '"')
	case schema.Uint64:
		return append(strconv.AppendUint(append(dst, '"'), v.Num, 10), '"')
	case schema.Bool:
		return strconv.AppendBool(dst, v.Num != 0)
	case schema.Empty:
		return append(dst, "[null]"...)
	case schema.Absent, schema.Withheld:
		return append(dst, "null"...)
	case schema.Binary:
		return append(base64.StdEncoding.AppendEncode(append(dst, '"'), []byte(v.Str)), '"')
	case schema.JSON:
		if f.Stored {
			return appendStoredAnydata(dst, v)
		}
		return append(dst, v.String()...)
	case schema.Items:
		separator := byte('[')
		for _, item := range v.Items() {
			dst = f.appendValue(append(dst, separator), s, item)
			separator = ','
		}
		return append(dst, ']')
	case schema.Identity:
		if !f.IETF {
			return AppendString(dst, ShortIdentity(s, v))
		}
	}
	return AppendString(dst, v.String())
}

// ShortIdentity returns the name of the identity v without its module, unless
// s would then read it as something else.
func ShortIdentity(s *schema.Node, v schema.Value) string {
	_, bare, _ := strings.Cut(v.Str, ":")
	if read, err := s.Parse(bare); err != nil || read != v {
		return v.Str
	}
	return bare
}

// AppendString appends text as a JSON string.
func AppendString(dst []byte, text string) []byte {
	const hex = "0123456789abcdef"
	dst = append(dst, '"')
	done := 0
	for i := 0; i < len(text); i++ {
		c := text[i]
		if c >= ' ' && c < utf8.RuneSelf && c != '"' && c != '\\' {
			continue
		}
		r, size := utf8.DecodeRuneInString(text[i:])
		dst = append(dst, text[done:i]...)
		switch short := strings.IndexByte("\"\\\n\r\t", c); {
		case short >= 0:
			dst = append(dst, '\\', `"\nrt`[short])
		case c < ' ':
			dst = append(dst, '\\', 'u', '0', '0', hex[c>>4], hex[c&0xf])
		default:
			dst = utf8.AppendRune(dst, r)
		}
		done = i + size
		i = done - 1
	}
	return append(append(dst, text[done:]...), '"')
}
