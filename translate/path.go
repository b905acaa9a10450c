package translate

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/openconfig/gnmi/proto/gnmi"
)

// ParsePath reads a path of the form origin:/a/b[k=v]/c. The origin and the
// first slash are optional.
//
// In a key's value, / [ and = are plain text, ] and \ take a backslash, and
// \n, \r and \u1234 stand for their characters. \[ is read as [.
func ParsePath(s string) (*gnmi.Path, error) {
	if !utf8.ValidString(s) {
		return nil, fmt.Errorf("path %q is not valid UTF-8", s)
	}
	origin, rest := cutOrigin(s)
	path := &gnmi.Path{Origin: origin}
	for rest = strings.TrimPrefix(rest, "/"); rest != ""; rest = strings.TrimPrefix(rest, "/") {
		var (
			elem *gnmi.PathElem
			err  error
		)
		if elem, rest, err = cutElem(rest); err != nil {
			return nil, fmt.Errorf("path %q: %w", s, err)
		}
		path.Elem = append(path.Elem, elem)
	}
	return path, nil
}

// cutOrigin takes "name:" as an origin only before a slash or the end:
// otherwise it is the module of the first element.
func cutOrigin(s string) (origin, rest string) {
	origin, rest, found := strings.Cut(s, ":")
	if !found || strings.ContainsAny(origin, `/[]\`) || (rest != "" && rest[0] != '/') {
		return "", s
	}
	return origin, rest
}

func cutElem(s string) (elem *gnmi.PathElem, rest string, err error) {
	name, rest, err := cutText(s, "/[]")
	if err != nil {
		return nil, "", err
	}
	if name == "" {
		return nil, "", fmt.Errorf("a name is missing before %q", rest)
	}
	elem = &gnmi.PathElem{Name: name}
	for strings.HasPrefix(rest, "[") {
		var key, value string
		if key, value, rest, err = cutKey(rest[1:]); err != nil {
			return nil, "", fmt.Errorf("in %q: %w", name, err)
		}
		if _, twice := elem.Key[key]; twice {
			return nil, "", fmt.Errorf("in %q: key %q is given twice", name, key)
		}
		if elem.Key == nil {
			elem.Key = map[string]string{}
		}
		elem.Key[key] = value
	}
	if rest != "" && rest[0] != '/' {
		return nil, "", fmt.Errorf(`expected / or [ before %q; inside a key, write ] as \]`, rest)
	}
	return elem, rest, nil
}

func cutKey(s string) (key, value, rest string, err error) {
	if key, rest, err = cutText(s, "=[]"); err != nil {
		return "", "", "", err
	}
	if key == "" || !strings.HasPrefix(rest, "=") {
		return "", "", "", errors.New("write a key as [name=value]")
	}
	if value, rest, err = cutText(rest[1:], "]"); err != nil {
		return "", "", "", err
	}
	if rest == "" {
		return "", "", "", fmt.Errorf("key %q has no closing ]", key)
	}
	return key, value, rest[1:], nil
}

// cutText unescapes s up to the first of stops that has no backslash.
func cutText(s, stops string) (text, rest string, err error) {
	var b strings.Builder
	for s != "" && strings.IndexByte(stops, s[0]) < 0 {
		if s[0] != '\\' {
			b.WriteByte(s[0])
			s = s[1:]
			continue
		}
		r, size := unescape(s)
		if size == 0 {
			return "", "", errors.New(`bad escape; write a backslash as \\`)
		}
		b.WriteRune(r)
		s = s[size:]
	}
	return b.String(), s, nil
}

// unescape reads the escape that s begins with. Its size is 0 if there is none.
func unescape(s string) (r rune, size int) {
	if len(s) < 2 {
		return 0, 0
	}
	switch s[1] {
	case '\\', '[', ']', '/', '=':
		return rune(s[1]), 2
	case 'n', 'r', 'u', 'U':
		if r, _, tail, err := strconv.UnquoteChar(s, 0); err == nil {
			return r, len(s) - len(tail)
		}
	}
	return 0, 0
}

// PathString writes p in the form that ParsePath reads, with keys sorted by
// name and control characters escaped. It leaves out the target.
func PathString(p *gnmi.Path) string {
	var b strings.Builder
	if p.GetOrigin() != "" {
		b.WriteString(p.GetOrigin())
		b.WriteByte(':')
	}
	if len(p.GetElem()) == 0 {
		b.WriteByte('/')
	}
	for _, elem := range p.GetElem() {
		b.WriteByte('/')
		writeText(&b, elem.GetName(), "/[]")
		for _, key := range slices.Sorted(maps.Keys(elem.GetKey())) {
			b.WriteByte('[')
			writeText(&b, key, "=[]")
			b.WriteByte('=')
			writeText(&b, elem.GetKey()[key], "]")
			b.WriteByte(']')
		}
	}
	return b.String()
}

// writeText is the inverse of cutText.
func writeText(b *strings.Builder, text, stops string) {
	for _, r := range text {
		switch {
		case r == '\n':
			b.WriteString(`\n`)
		case r == '\r':
			b.WriteString(`\r`)
		case unicode.IsControl(r):
			fmt.Fprintf(b, `\u%04x`, r)
		case r == '\\' || strings.ContainsRune(stops, r):
			b.WriteByte('\\')
			b.WriteRune(r)
		default:
			b.WriteRune(r)
		}
	}
}

// JoinPath returns the full path of something that a message names by a prefix
// and a path. It shares its elements with them.
func JoinPath(prefix, path *gnmi.Path) *gnmi.Path {
	origin := prefix.GetOrigin()
	if origin == "" {
		origin = path.GetOrigin()
	}
	return &gnmi.Path{Target: prefix.GetTarget(), Origin: origin, Elem: slices.Concat(prefix.GetElem(), path.GetElem())}
}
