package gnmibytes

import (
	"bytes"
	"iter"
	"math"
	"unicode/utf8"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A Reader reads the notifications that make up nearly all telemetry straight
// from their bytes: updates of leaves that the model has, with fields in their
// usual order. It declines any other, which the protobuf library then has to read.
type Reader struct {
	root *schema.Node

	// What the last Read found.
	timestamp int64
	runs      []runEnd
	parents   tree.Path // the runs' paths, one after another
	readings  []Reading

	path  tree.Path // the prefix, and then the rest of the way to the leaf
	keys  []string
	value scratchValue

	// A notification mostly has the names of the last one, in the same order.
	// So its n-th name is first looked for in the n-th place here.
	lookups     [32]lookup
	lookupCount int
}

// A Reading is the value of one leaf.
type Reading struct {
	Leaf  *schema.Node
	Value schema.Value
}

type lookup struct {
	parent, child *schema.Node
	name          string
}

// A runEnd says where a run of readings with one parent ends, in the Reader's slices of these names.
type runEnd struct{ parents, readings int }

// NewReader returns a Reader for the model with that root.
func NewReader(root *schema.Node) *Reader { return &Reader{root: root} }

// Timestamp returns that of the notification that was read last.
func (r *Reader) Timestamp() int64 { return r.timestamp }

// Runs yields the updates of the notification that was read last, in their order,
// as runs of leaves with one parent. The next Read overwrites both slices.
func (r *Reader) Runs() iter.Seq2[tree.Path, []Reading] {
	return func(yield func(tree.Path, []Reading) bool) {
		var start runEnd
		for _, end := range r.runs {
			// No spare capacity, or an append to one path would overwrite the next.
			parent := r.parents[start.parents:end.parents:end.parents]
			if !yield(parent, r.readings[start.readings:end.readings]) {
				return
			}
			start = end
		}
	}
}

// Read reports whether it has understood all of an encoded Notification.
// If not, Timestamp and Runs mean nothing.
func (r *Reader) Read(notification []byte) bool {
	r.runs = r.runs[:0]
	r.parents = r.parents[:0]
	r.readings = r.readings[:0]
	r.path = r.path[:0]
	r.lookupCount = 0

	rest := cursor(notification)
	r.timestamp = int64(rest.varint(notificationTimestamp))
	prefix, _ := rest.bytes(notificationPrefix)
	return r.readPrefix(prefix) && r.readUpdates(rest)
}

func (r *Reader) readPrefix(prefix cursor) bool {
	origin, _ := prefix.bytes(pathOrigin)
	if !r.descend(&prefix) {
		return false
	}
	target, _ := prefix.bytes(pathTarget)
	return len(prefix) == 0 && utf8.Valid(target) && r.isPlain(origin)
}

func (r *Reader) readUpdates(rest cursor) bool {
	prefixDepth := len(r.path)
	var lastParent cursor
	for len(rest) > 0 {
		update, ok := rest.bytes(notificationUpdate)
		path, _ := update.bytes(updatePath)
		value, _ := update.bytes(updateValue)
		update.varint(updateDuplicates) // of no use here
		origin, _ := path.bytes(pathOrigin)
		if !ok || len(update) > 0 || !r.isPlain(origin) {
			return false
		}
		parent, leaf := cutLastElem(path)
		if len(r.runs) == 0 || !bytes.Equal(parent, lastParent) {
			lastParent = parent
			r.path = r.path[:prefixDepth]
			if !r.descend(&parent) || len(parent) > 0 {
				return false
			}
			r.parents = append(r.parents, r.path...)
			r.runs = append(r.runs, runEnd{parents: len(r.parents)})
		}
		if !r.readLeaf(leaf, value) {
			return false
		}
		r.runs[len(r.runs)-1].readings = len(r.readings)
	}
	return true
}

// isPlain reports whether an origin has no say in what a path means, as a module's name has.
func (r *Reader) isPlain(origin cursor) bool {
	if len(origin) == 0 {
		return true
	}
	return utf8.Valid(origin) && r.root.Schema().ModuleByName(string(origin)) == nil
}

// cutLastElem returns the fields of a path before its last element, and that element.
func cutLastElem(path cursor) (parent, last cursor) {
	for rest := path; ; {
		parent = path[:len(path)-len(rest)]
		elem, ok := rest.bytes(pathElem)
		if !ok || len(rest) == 0 {
			return parent, elem
		}
	}
}

// child returns the node of that name at the end of the path, or nil.
func (r *Reader) child(name cursor) *schema.Node {
	parent := r.root
	if len(r.path) > 0 {
		parent = r.path.Last().Schema
	}
	cached := &r.lookups[r.lookupCount%len(r.lookups)]
	r.lookupCount++
	if cached.parent != parent || cached.name != string(name) {
		cached.parent = parent
		cached.name = string(name)
		cached.child = parent.Child(cached.name)
	}
	return cached.child
}

// descend extends the path by the containers and entries that elems begins with.
func (r *Reader) descend(elems *cursor) bool {
	for {
		elem, ok := elems.bytes(pathElem)
		if !ok {
			return true
		}
		name, _ := elem.bytes(elemName)
		step := tree.Step{Schema: r.child(name)}
		if step.Schema == nil || step.Schema.HoldsValue() {
			return false
		}
		if step.Schema.Kind == schema.List {
			step.Key, step.Keyed = r.readKey(step.Schema, &elem)
			if !step.Keyed {
				return false
			}
		}
		if len(elem) > 0 {
			return false
		}
		r.path = append(r.path, step)
	}
}

// readKey reads each key of a list once, in any order. It declines a wildcard, and a list with no keys.
func (r *Reader) readKey(list *schema.Node, elem *cursor) (tree.Key, bool) {
	const unread = tree.AnyKey // which no key's value is
	r.keys = r.keys[:0]
	for range list.Keys {
		r.keys = append(r.keys, unread)
	}
	for range list.Keys {
		entry, _ := elem.bytes(elemKey)
		name, _ := entry.bytes(mapKey)
		text, _ := entry.bytes(mapValue)
		i := 0
		for i < len(list.Keys) && list.Keys[i].Name != string(name) {
			i++
		}
		if i == len(list.Keys) || r.keys[i] != unread {
			return "", false
		}
		if len(entry) > 0 || string(text) == "*" || !utf8.Valid(text) {
			return "", false
		}
		v, err := list.Keys[i].ParseKey(string(text))
		r.keys[i] = v.String()
		// The device's own spelling of a key in its configuration has to be noted.
		if err != nil || (list.Config && v.Kind.CanBeRespelt() && v.Str != string(text)) {
			return "", false
		}
	}
	return tree.NewKey(r.keys...), len(r.keys) > 0
}

// readLeaf reads the last element of an update's path, and its value.
func (r *Reader) readLeaf(elem, value cursor) bool {
	name, _ := elem.bytes(elemName)
	leaf := r.child(name)
	if leaf == nil || leaf.Kind != schema.Leaf || len(elem) > 0 || !r.value.read(value) {
		return false
	}
	r.path = append(r.path, tree.Step{Schema: leaf})
	edit, err := gnmiwire.Decode(r.root, r.path, &r.value.typed, jsonwire.Options{State: true})
	r.path = r.path.Parent()
	r.readings = append(r.readings, Reading{leaf, edit.Value})
	return err == nil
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

// read reports whether c is one scalar, or JSON, and nothing else.
func (v *scratchValue) read(c cursor) bool {
	switch field := c.field(); field {
	case valueUint:
		v.unsigned.UintVal = c.varint(field)
		v.typed.Value = &v.unsigned
	case valueInt:
		v.signed.IntVal = int64(c.varint(field))
		v.typed.Value = &v.signed
	case valueBool:
		v.boolean.BoolVal = c.varint(field) != 0
		v.typed.Value = &v.boolean
	case valueDouble:
		v.double.DoubleVal = math.Float64frombits(c.fixed64(field))
		v.typed.Value = &v.double
	case valueString:
		text, _ := c.bytes(field)
		if !utf8.Valid(text) {
			return false
		}
		v.text.StringVal = string(text)
		v.typed.Value = &v.text
	case valueJSON, valueJSONIETF:
		v.json.JsonVal, _ = c.bytes(field)
		v.typed.Value = &v.json
	default:
		return false
	}
	return len(c) == 0
}
