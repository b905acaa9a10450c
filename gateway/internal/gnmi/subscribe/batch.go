package subscribe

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

// batch gathers updates and deletes into notifications.
//
// Paths are handled in encoded form: a gnmi.Path is its elements' fields one
// after another, so it can be cut into a prefix and a rest at any element.
type batch struct {
	emit func(*frame) error
	err  error // from emit; once set, nothing more is emitted

	origin, target string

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

// under announces count items with one parent and time. It starts a new
// notification if that takes fewer bytes than a shorter prefix would.
func (b *batch) under(parent []byte, time int64, count int) {
	if len(b.items) > 0 && !b.atomic {
		shared := sharedElems(b.prefix, parent)
		repeated := (len(b.prefix)-shared)*len(b.items) + (len(parent)-shared)*count
		if time != b.time || b.size > notificationBytes || repeated > len(parent)+notificationCost {
			b.flush()
		}
		b.prefix = b.prefix[:min(shared, len(b.prefix))]
	}
	b.parent = b.keep(append(b.arena, parent...))
	if len(b.items) == 0 && !b.atomic {
		b.prefix, b.time = b.parent, time
	}
}

// keep takes what was appended to the arena, and returns it.
func (b *batch) keep(arena []byte) []byte {
	added := arena[len(b.arena):]
	b.arena = arena
	return added
}

// add adds an item under the parent that was announced last.
func (b *batch) add(last, value []byte, duplicates uint32) {
	const tags = 24
	size := len(b.parent) + len(last) + len(value) + tags
	if b.size+size > 2*notificationBytes && len(b.items) > 0 && !b.atomic {
		parent := bytes.Clone(b.parent)
		b.flush()
		b.under(parent, b.time, 1)
	}
	b.size += size
	last = b.keep(append(b.arena, last...))
	b.items = append(b.items, item{b.parent, last, b.keep(append(b.arena, value...)), duplicates})
}

// beginAtomic makes all until the next flush or take one atomic notification at prefix.
func (b *batch) beginAtomic(prefix []byte, time int64) {
	b.flush()
	b.prefix, b.time, b.atomic = b.keep(append(b.arena, prefix...)), time, true
}

// deleteAtomic deletes an atomic container, by the prefix that its updates had.
func (b *batch) deleteAtomic(prefix []byte, time int64) {
	b.flush()
	b.under(prefix, time, 1)
	b.add(nil, nil, 0)
	b.flush()
}

func (b *batch) flush() { b.send(b.take()) }

func (b *batch) send(f *frame) {
	if f != nil && b.err == nil {
		b.err = b.emit(f)
	}
}

// take ends the notification and returns it, or nil if it is empty.
func (b *batch) take() (f *frame) {
	if len(b.items) == 1 && !b.atomic && len(b.items[0].last) > 0 {
		b.prefix = nil // it would save nothing
	}
	if len(b.items) > 0 {
		f = newFrame(b.encode())
	}
	b.items, b.arena, b.prefix, b.size, b.atomic = b.items[:0], b.arena[:0], nil, 0, false
	return f
}

// encode returns the SubscribeResponse that holds the items.
func (b *batch) encode() []byte {
	prefixSize := sizeText(b.origin) + len(b.prefix) + sizeText(b.target)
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
		out = appendText(append(appendText(out, pathOrigin, b.origin), b.prefix...), pathTarget, b.target)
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
