package gnmibytes

import (
	"bytes"

	"google.golang.org/protobuf/encoding/protowire"
)

const (
	// notificationBytes is where a notification is cut, far below the 4 MiB that clients accept.
	notificationBytes = 128 << 10
	// notificationCost is what one more notification is worth, in bytes, beside its prefix.
	notificationCost = 96
)

// A Batch gathers updates and deletes into notifications. It can be used again after Finish.
//
// Paths are handled in encoded form: a gnmi.Path is its elements' fields one
// after another, so it can be cut into a prefix and a rest at any element.
type Batch struct {
	Emit           func(*Frame) error // takes each notification
	Origin, Target string             // of the prefix; Flush before changing them

	err error // from Emit; once set, nothing more is emitted

	time   int64
	atomic bool
	parent []byte // of the items to come
	prefix []byte // what all items' parents start with
	items  []item
	arena  []byte // holds the bytes of the above
	size   int    // no less than the items will take
}

// item is an update, or a delete if it has no value.
type item struct {
	parent, last []byte // together, the path
	value        []byte // a gnmi.TypedValue
	duplicates   uint32
}

// Under announces count items with one parent and time. It starts a new
// notification if that takes fewer bytes than a shorter prefix would.
func (b *Batch) Under(parent []byte, time int64, count int) {
	if len(b.items) > 0 && !b.atomic {
		shared := sharedElems(b.prefix, parent)
		// The bytes that would leave the prefix, to be written in each item.
		repeated := (len(b.prefix)-shared)*len(b.items) + (len(parent)-shared)*count
		if time != b.time || b.size > notificationBytes || repeated > len(parent)+notificationCost {
			b.Flush()
		}
		b.prefix = b.prefix[:min(shared, len(b.prefix))]
	}
	b.parent = b.adopt(append(b.arena, parent...))
	if len(b.items) == 0 && !b.atomic {
		b.prefix = b.parent
		b.time = time
	}
}

// adopt takes the arena after an append to it, and returns what was appended.
func (b *Batch) adopt(arena []byte) []byte {
	added := arena[len(b.arena):]
	b.arena = arena
	return added
}

// Add adds an item under the parent that was announced last: an update,
// or with no value a delete. last is from AppendElem, and value from AppendValue.
func (b *Batch) Add(last, value []byte, duplicates uint32) {
	const tags = 24 // no less than the tags, lengths and duplicates of one item
	size := len(b.parent) + len(last) + len(value) + tags
	// Under cuts between parents. This cuts among the leaves of one that is very large.
	if b.size+size > 2*notificationBytes && len(b.items) > 0 && !b.atomic {
		parent := bytes.Clone(b.parent)
		b.Flush()
		b.Under(parent, b.time, 1)
	}
	b.size += size
	last = b.adopt(append(b.arena, last...))
	b.items = append(b.items, item{b.parent, last, b.adopt(append(b.arena, value...)), duplicates})
}

// BeginAtomic makes all until the next Flush or Take one atomic notification at prefix.
func (b *Batch) BeginAtomic(prefix []byte, time int64) {
	b.Flush()
	b.prefix = b.adopt(append(b.arena, prefix...))
	b.time = time
	b.atomic = true
}

// DeleteAtomic deletes an atomic container, by the prefix that its updates had.
func (b *Batch) DeleteAtomic(prefix []byte, time int64) {
	b.Flush()
	b.Under(prefix, time, 1)
	b.Add(nil, nil, 0)
	b.Flush()
}

// Flush ends the notification, and emits it unless it is empty.
func (b *Batch) Flush() { b.Send(b.Take()) }

// Err returns the error that has stopped the emitting, if any.
func (b *Batch) Err() error { return b.err }

// Finish is Flush at the end of one use. It returns Err, and forgets it.
func (b *Batch) Finish() error {
	b.Flush()
	err := b.err
	b.err = nil
	return err
}

// Send emits a notification that Take returned.
func (b *Batch) Send(f *Frame) {
	if f != nil && b.err == nil {
		b.err = b.Emit(f)
	}
}

// Take ends the notification and returns it, or nil if it is empty.
func (b *Batch) Take() (f *Frame) {
	if len(b.items) == 1 && !b.atomic && len(b.items[0].last) > 0 {
		b.prefix = nil // it would save nothing
	}
	if len(b.items) > 0 {
		f = NewFrame(b.encode())
	}
	b.items = b.items[:0]
	b.arena = b.arena[:0]
	b.prefix = nil
	b.size = 0
	b.atomic = false
	return f
}

// encode returns the SubscribeResponse that holds the items.
func (b *Batch) encode() []byte {
	prefixSize := sizeText(b.Origin) + len(b.prefix) + sizeText(b.Target)
	size := sizeNumber(uint64(b.time))
	if prefixSize > 0 {
		size += sizeField(prefixSize)
	}
	for i := range b.items {
		size += sizeField(b.items[i].size(len(b.prefix)))
	}
	if b.atomic {
		size += sizeNumber(1)
	}

	out := appendHeader(make([]byte, 0, sizeField(size)), responseUpdate, size)
	out = appendNumber(out, notificationTimestamp, uint64(b.time))
	if prefixSize > 0 {
		out = appendHeader(out, notificationPrefix, prefixSize)
		out = appendText(append(appendText(out, pathOrigin, b.Origin), b.prefix...), pathTarget, b.Target)
	}
	for i := range b.items {
		if it := &b.items[i]; len(it.value) > 0 {
			out = it.appendUpdate(out, len(b.prefix))
		}
	}
	for i := range b.items {
		if it := &b.items[i]; len(it.value) == 0 {
			out = it.appendPath(out, notificationDelete, len(b.prefix))
		}
	}
	if b.atomic {
		out = appendNumber(out, notificationAtomic, 1)
	}
	return out
}

// size returns the size of the Update, or of the deleted Path, whose first cut bytes are in the prefix.
func (it *item) size(cut int) int {
	path := len(it.parent) - cut + len(it.last)
	if len(it.value) == 0 {
		return path
	}
	return sizeField(path) + sizeField(len(it.value)) + sizeNumber(uint64(it.duplicates))
}

func (it *item) appendUpdate(out []byte, cut int) []byte {
	out = it.appendPath(appendHeader(out, notificationUpdate, it.size(cut)), updatePath, cut)
	out = append(appendHeader(out, updateValue, len(it.value)), it.value...)
	return appendNumber(out, updateDuplicates, uint64(it.duplicates))
}

func (it *item) appendPath(out []byte, field protowire.Number, cut int) []byte {
	out = appendHeader(out, field, len(it.parent)-cut+len(it.last))
	return append(append(out, it.parent[cut:]...), it.last...)
}

// sharedElems returns the size of the elements that two paths start with.
func sharedElems(a, b []byte) int {
	n := 0
	for n < len(a) {
		size, width := protowire.ConsumeVarint(a[n+1:])
		end := n + 1 + width + int(size)
		if !bytes.HasPrefix(b[n:], a[n:end]) {
			break
		}
		n = end
	}
	return n
}
