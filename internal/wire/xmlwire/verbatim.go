package xmlwire

import (
	"bytes"
	"maps"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
)

// verbatim is the content of an anydata node as it was written, and the namespaces that it takes from around it.
type verbatim struct {
	content      string
	defaultSpace string
	prefixes     prefixes
}

// separator parts the fields of a verbatim in a value. XML cannot hold it.
const separator = "\x00"

// anydataValue returns e's content as JSON, and as written too unless the JSON gives that back.
func anydataValue(e *Element, s *schema.Node) (schema.Value, *fault.Error) {
	json := string(anydataJSON(nil, e, s.Schema()))
	v := verbatimOf(e)
	isPlain := v.defaultSpace == s.Module.Namespace && len(v.prefixes) == 0
	if isPlain && string(anydataXML(nil, json, s.Schema())) == v.content {
		return schema.AnydataValue(json, ""), nil
	}
	// The reader lets these through in comments, attributes and processing instructions.
	isControl := func(r rune) bool { return r < ' ' && !strings.ContainsRune("\t\n\r", r) }
	if strings.Contains(v.content, "]]>]]>") || strings.Contains(v.content, "<?xml ") || strings.ContainsFunc(v.content, isControl) {
		return schema.Value{}, fault.New(fault.Invalid, "its content has ]]>]]>, an XML declaration or a control character, which would break a reply").
			WithFix("escape it, or leave it out")
	}
	fields := []string{v.content, v.defaultSpace}
	for _, p := range v.prefixes {
		fields = append(fields, p.prefix, p.namespace)
	}
	return schema.AnydataValue(json, strings.Join(fields, separator)), nil
}

func verbatimOf(e *Element) verbatim {
	v := verbatim{content: string(e.content), defaultSpace: e.Namespace("")}
	if e.unqualified() {
		// It has gone by its name alone, and so does what is in it.
		v.defaultSpace = ""
	}
	declared := map[string]bool{}
	for s := e.scope; s != nil; s = s.outer {
		for prefix := range s.declared {
			declared[prefix] = true
		}
	}
	for _, prefix := range slices.Sorted(maps.Keys(declared)) {
		// Text may use a prefix as well as a name may.
		if prefix != "" && bytes.Contains(e.content, []byte(prefix+":")) {
			v.prefixes.add(prefix, e.Namespace(prefix))
		}
	}
	return v
}

// anydata writes the anydata node s.
func (e *encoder) anydata(s *schema.Node, value schema.Value, outer *schema.Module) {
	json, xml := value.Anydata()
	fields := strings.Split(xml, separator)
	name := s.Name
	if xml == "" {
		e.open(s, outer)
	} else {
		name = e.openAround(s, outer, fields[1], fields[2:])
	}
	e.out = append(e.out, '>')
	start := len(e.out)
	if xml == "" {
		e.out = anydataXML(e.out, json, s.Schema())
	}
	e.out = closeTag(append(e.out, fields[0]...), name, start)
}

// openAround is open for an element whose content needs a default namespace, and
// pairs of a prefix and a namespace. It returns the element's name as written.
func (e *encoder) openAround(s *schema.Node, outer *schema.Module, defaultSpace string, pairs []string) string {
	for pair := range slices.Chunk(pairs, 2) {
		e.prefixes.add(pair[0], pair[len(pair)-1])
	}
	if defaultSpace == s.Module.Namespace {
		e.open(s, outer)
		return s.Name
	}
	name := e.prefixes.declare(s.Module.Name, s.Module.Namespace) + ":" + s.Name
	e.out = AppendAttr(append(append(e.out, '<'), name...), "xmlns", defaultSpace)
	e.addAttributes()
	return name
}
