package jsonwire

import (
	"bytes"
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

func (d *decoder) scalar(s *schema.Node) (schema.Value, *fault.Error) {
	var in schema.Input
	switch c := d.peek(); {
	case c == '"':
		in = schema.Input{Form: schema.FormString, Text: d.recent.of(d.text())}
	case c == '-' || ('0' <= c && c <= '9'):
		in = schema.Input{Form: schema.FormNumber, Text: d.recent.of(d.number())}
	case d.word("true"):
		in = schema.Input{Form: schema.FormBool, Bool: true}
	case d.word("false"):
		in = schema.Input{Form: schema.FormBool}
	case d.emptyValue():
		in = schema.Input{Form: schema.FormEmpty}
	default:
		return schema.Value{}, d.misfit("a single value")
	}
	v, err := s.Accept(in)
	if err != nil && d.Reported {
		v, err = s.AcceptReported(in)
	}
	if err != nil {
		return v, d.locate(fault.From(err))
	}
	if d.Stored {
		if err := d.checkUnchanged(s, in, v); err != nil {
			return schema.Value{}, d.locate(err)
		}
	}
	if d.Respelt != nil && v.Kind.CanBeRespelt() && v.Str != in.Text {
		d.Respelt()
		v.Str = in.Text
	}
	return v, nil
}

func (d *decoder) emptyValue() bool {
	start := d.pos
	if d.take('[') && d.word("null") && d.take(']') {
		return true
	}
	d.pos = start
	return false
}

func (d *decoder) leafList(s *schema.Node) (schema.Value, *fault.Error) {
	if d.peek() != '[' {
		return schema.Value{}, d.misfit("an array of values")
	}
	var items []schema.Value
	for more := d.open(']'); more; more = d.more(']') {
		if v, err := d.scalar(s); err == nil {
			items = append(items, v)
		} else if d.fatal(err) {
			return schema.Value{}, err
		}
	}
	v, err := LeafList(s, items)
	if err != nil {
		return v, d.locate(err)
	}
	return v, nil
}

// LeafList packs the values of s, which in configuration must all differ.
func LeafList(s *schema.Node, items []schema.Value) (schema.Value, *fault.Error) {
	if s.Config && len(items) > 1 {
		seen := make(map[schema.Value]bool, len(items))
		for i, v := range items {
			if seen[v] {
				return schema.Value{}, fault.New(fault.Invalid, "value %d repeats value %d", i+1, slices.Index(items, v)+1).
					WithFix("give each value once")
			}
			seen[v] = true
		}
	}
	return schema.Pack(items), nil
}

func (d *decoder) anydata() (schema.Value, *fault.Error) {
	if d.peek() == 'n' {
		return schema.Value{}, d.misfit("a value")
	}
	start := d.pos
	if d.skip(); d.broken != nil {
		return schema.Value{}, d.broken
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, d.data[start:d.pos]); err != nil {
		return schema.Value{}, d.locate(fault.New(fault.Invalid, "%v", err))
	}
	if d.Stored {
		return readStoredAnydata(compact.String()), nil
	}
	return schema.AnydataValue(compact.String(), ""), nil
}

// annotations reads the value of a member whose name begins with @: an object, or for a leaf-list an array of them.
func (d *decoder) annotations() (err *fault.Error) {
	switch c := d.peek(); {
	case d.State || c == 'n':
		d.skip()
	case c != '{' && c != '[':
		return d.misfit("an object of annotations")
	case c == '[':
		for more := d.open(']'); more; more = d.more(']') {
			err = cmp.Or(err, d.annotations())
		}
	default:
		for more := d.open('}'); more; more = d.more('}') {
			name := string(d.name())
			d.skip()
			if module, _, _ := strings.Cut(name, ":"); err == nil && !tree.IsOwnAnnotation(module) {
				err = d.locate(UnkeptAnnotation(name))
			}
		}
	}
	return err
}

// UnkeptAnnotation returns the fault for an RFC 7952 annotation in what is written.
func UnkeptAnnotation(name string) *fault.Error {
	err := fault.New(fault.Invalid, "opstate cannot keep the annotation %.120q, and the data may mean something else without it", name)
	err.Tag = "unknown-attribute"
	return err.WithFix("take it out")
}
