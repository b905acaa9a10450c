package adapter

import (
	"bytes"
	"math"
	"time"
	"unicode/utf8"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// The tags, of one byte each, of the fields that a wireReader knows.
const (
	varint  = byte(protowire.VarintType)
	fixed64 = byte(protowire.Fixed64Type)
	sized   = byte(protowire.BytesType)

	tagTimestamp = 1<<3 | varint // of a Notification
	tagPrefix    = 2<<3 | sized
	tagUpdate    = 4<<3 | sized

	tagPath       = 1<<3 | sized // of an Update
	tagVal        = 3<<3 | sized
	tagDuplicates = 4<<3 | varint

	tagOrigin = 2<<3 | sized // of a Path
	tagElem   = 3<<3 | sized
	tagTarget = 4<<3 | sized

	tagName     = 1<<3 | sized // of a PathElem, and of an entry of its map
	tagKey      = 2<<3 | sized
	tagKeyValue = 2<<3 | sized

	tagString   = 1<<3 | sized // of a TypedValue
	tagInt      = 2<<3 | varint
	tagUint     = 3<<3 | varint
	tagBool     = 4<<3 | varint
	tagJSON     = 10<<3 | sized
	tagJSONIETF = 11<<3 | sized
	tagDouble   = 14<<3 | fixed64
)

// A wireReader reads the notifications that make up nearly all telemetry
// straight from their bytes: updates of leaves that the model has, with fields
// in their usual order. It declines any other, which the protobuf library then reads.
type wireReader struct {
	root *schema.Node

	// What the last read found. Each run ends its share of steps and of readings.
	timestamp int64
	runs      []run
	steps     tree.Path
	readings  []reading

	path  tree.Path // the prefix, and then the rest of the way to the leaf
	keys  []string
	value scratchValue

	// A notification mostly has the names of the last one, in the same order.
	lookups [32]lookup
	looked  int
}

type lookup struct {
	parent, child *schema.Node
	name          string
}

// A run is consecutive readings with one parent.
type run struct{ steps, readings int }

// wire is the unread fields of a message. Its methods take the next field if
// it is as expected, and otherwise leave it, so that the message is not used up.
type wire []byte

func (w *wire) bytes(tag byte) (body wire, ok bool) {
	b := *w
	if len(b) < 2 || b[0] != tag {
		return nil, false
	}
	if end := 2 + int(b[1]); b[1] < 0x80 && end <= len(b) {
		*w = b[end:]
		return b[2:end], true
	}
	body, n := protowire.ConsumeBytes(b[1:])
	if n > 0 {
		*w = b[1+n:]
	}
	return body, n > 0
}

func (w *wire) number(tag byte) (v uint64, ok bool) {
	b := *w
	if len(b) < 2 || b[0] != tag {
		return 0, false
	}
	var n int
	if tag&7 == fixed64 {
		v, n = protowire.ConsumeFixed64(b[1:])
	} else {
		v, n = protowire.ConsumeVarint(b[1:])
	}
	if n > 0 {
		*w = b[1+n:]
	}
	return v, n > 0
}

// read reports whether it has understood all of a notification.
func (r *wireReader) read(w wire) bool {
	r.runs, r.steps, r.readings, r.path = r.runs[:0], r.steps[:0], r.readings[:0], r.path[:0]
	timestamp, _ := w.number(tagTimestamp)
	r.timestamp, r.looked = int64(timestamp), 0

	prefix, _ := w.bytes(tagPrefix)
	origin, _ := prefix.bytes(tagOrigin)
	if !r.follow(&prefix) {
		return false
	}
	if target, _ := prefix.bytes(tagTarget); len(prefix) > 0 || !utf8.Valid(target) || !r.isPlain(origin) {
		return false
	}

	var way wire // the elements before the leaf, in the last update
	for depth := len(r.path); len(w) > 0; {
		update, ok := w.bytes(tagUpdate)
		path, _ := update.bytes(tagPath)
		val, _ := update.bytes(tagVal)
		update.number(tagDuplicates)
		origin, _ := path.bytes(tagOrigin)
		head, last := cutLastElem(path)
		if !ok || len(update) > 0 || !r.isPlain(origin) {
			return false
		}
		if len(r.runs) == 0 || !bytes.Equal(head, way) {
			if way, r.path = head, r.path[:depth]; !r.follow(&head) || len(head) > 0 {
				return false
			}
			r.steps = append(r.steps, r.path...)
			r.runs = append(r.runs, run{steps: len(r.steps)})
		}
		if !r.leaf(last, val) {
			return false
		}
		r.runs[len(r.runs)-1].readings = len(r.readings)
	}
	return true
}

// isPlain reports whether an origin has no say in what a path means.
func (r *wireReader) isPlain(origin wire) bool {
	return len(origin) == 0 || utf8.Valid(origin) && r.root.Schema().ModuleByName(string(origin)) == nil
}

// cutLastElem returns the fields of a path before its last element, and that element.
func cutLastElem(path wire) (head, last wire) {
	for rest := path; ; {
		head = path[:len(path)-len(rest)]
		elem, ok := rest.bytes(tagElem)
		if !ok || len(rest) == 0 {
			return head, elem
		}
	}
}

func (r *wireReader) child(name wire) *schema.Node {
	parent := r.root
	if len(r.path) > 0 {
		parent = r.path.Last().Schema
	}
	last := &r.lookups[r.looked%len(r.lookups)]
	r.looked++
	if last.parent != parent || last.name != string(name) {
		last.parent, last.name = parent, string(name)
		last.child = parent.Child(last.name)
	}
	return last.child
}

// follow extends the path by the containers and entries that w begins with.
func (r *wireReader) follow(w *wire) bool {
	for {
		elem, ok := w.bytes(tagElem)
		if !ok {
			return true
		}
		name, _ := elem.bytes(tagName)
		step := tree.Step{Schema: r.child(name)}
		if step.Schema == nil || step.Schema.HoldsValue() {
			return false
		}
		if step.Schema.Kind == schema.List {
			if step.Key, step.Keyed = r.key(step.Schema, &elem); !step.Keyed {
				return false
			}
		}
		if r.path = append(r.path, step); len(elem) > 0 {
			return false
		}
	}
}

// key reads each key of a list once, in any order.
func (r *wireReader) key(list *schema.Node, elem *wire) (tree.Key, bool) {
	r.keys = r.keys[:0]
	for range list.Keys {
		r.keys = append(r.keys, tree.AnyKey)
	}
	for range list.Keys {
		entry, _ := elem.bytes(tagKey)
		name, _ := entry.bytes(tagName)
		text, _ := entry.bytes(tagKeyValue)
		i := 0
		for i < len(list.Keys) && list.Keys[i].Name != string(name) {
			i++
		}
		if len(entry) > 0 || i == len(list.Keys) || r.keys[i] != tree.AnyKey || string(text) == "*" || !utf8.Valid(text) {
			return "", false
		}
		v, err := list.Keys[i].Parse(string(text))
		if err != nil {
			return "", false
		}
		r.keys[i] = v.String()
	}
	return tree.NewKey(r.keys...), len(r.keys) > 0
}

// leaf reads the last element of an update's path, and its value.
func (r *wireReader) leaf(elem, val wire) bool {
	name, _ := elem.bytes(tagName)
	leaf := r.child(name)
	if leaf == nil || leaf.Kind != schema.Leaf || len(elem) > 0 || !r.value.read(val) {
		return false
	}
	r.path = append(r.path, tree.Step{Schema: leaf})
	ed, err := gnmiwire.Decode(r.root, r.path, &r.value.typed, jsonwire.Options{State: true})
	r.path = r.path.Parent()
	r.readings = append(r.readings, reading{leaf, ed.Value})
	return err == nil
}

// file hands what was read to s.
func (r *wireReader) file(s *sorter, now time.Time) {
	at, from := stamp(r.timestamp, now), run{}
	for _, to := range r.runs {
		s.put(r.steps[from.steps:to.steps:to.steps], r.readings[from.readings:to.readings], at)
		from = to
	}
}

// A scratchValue is a TypedValue that is filled again and again without an allocation.
type scratchValue struct {
	typed    gnmi.TypedValue
	text     gnmi.TypedValue_StringVal
	signed   gnmi.TypedValue_IntVal
	unsigned gnmi.TypedValue_UintVal
	boolean  gnmi.TypedValue_BoolVal
	double   gnmi.TypedValue_DoubleVal
	json     gnmi.TypedValue_JsonVal
}

func (v *scratchValue) read(w wire) bool {
	if len(w) == 0 {
		return false
	}
	tag := w[0]
	var n uint64
	var body wire
	if tag&7 == sized {
		body, _ = w.bytes(tag)
	} else {
		n, _ = w.number(tag)
	}
	switch tag {
	case tagUint:
		v.unsigned.UintVal, v.typed.Value = n, &v.unsigned
	case tagInt:
		v.signed.IntVal, v.typed.Value = int64(n), &v.signed
	case tagBool:
		v.boolean.BoolVal, v.typed.Value = n != 0, &v.boolean
	case tagDouble:
		v.double.DoubleVal, v.typed.Value = math.Float64frombits(n), &v.double
	case tagString:
		v.text.StringVal, v.typed.Value = string(body), &v.text
		return len(w) == 0 && utf8.Valid(body)
	case tagJSON, tagJSONIETF:
		v.json.JsonVal, v.typed.Value = body, &v.json
	default:
		return false
	}
	return len(w) == 0
}
