package jsonwire

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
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
	if err != nil {
		return v, d.locate(fault.From(err))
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
	return schema.Value{Kind: schema.JSON, Str: compact.String()}, nil
}
