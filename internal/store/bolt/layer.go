package bolt

import (
	"encoding/binary"
	"errors"
	"iter"
	"slices"
	"strings"
)

// An entry is a joined key and its cell. A nil cell is a deletion.
type entry struct {
	key  string
	cell cell
}

// A layer holds the batches of one generation of the journal.
type layer struct {
	entries []entry  // sorted
	recent  []entry  // as they came, to be laid over entries when those are next read
	garbage []uint64 // value files that are dead once this layer is checkpointed
	upTo    mark     // where the generation ended, once it has
}

func find(entries []entry, key string) (int, bool) {
	return slices.BinarySearchFunc(entries, key, func(e entry, key string) int { return strings.Compare(e.key, key) })
}

// put lays entries over l. Writes far outnumber reads, so the sorting waits for one.
func (l *layer) put(entries []entry) { l.recent = append(l.recent, entries...) }

// sorted returns all of l's entries. It changes l, so it needs the store's lock.
func (l *layer) sorted() []entry {
	if len(l.recent) > 0 {
		slices.Reverse(l.recent) // of equal keys, the first stays
		slices.SortStableFunc(l.recent, func(a, b entry) int { return strings.Compare(a.key, b.key) })
		l.entries = merge(l.entries, slices.CompactFunc(l.recent, func(a, b entry) bool { return a.key == b.key }))
		l.recent = nil
	}
	return l.entries
}

// under returns the entries whose keys start with prefix. A nil layer has none.
func (l *layer) under(prefix string) []entry {
	if l == nil {
		return nil
	}
	from, _ := find(l.sorted(), prefix)
	to := from
	for to < len(l.entries) && strings.HasPrefix(l.entries[to].key, prefix) {
		to++
	}
	return l.entries[from:to]
}

// overlay is merge for older entries that are read as it goes.
func overlay(older iter.Seq2[entry, error], newer []entry) iter.Seq2[entry, error] {
	return func(yield func(entry, error) bool) {
		for old, err := range older {
			hidden := false
			for ; err == nil && len(newer) > 0 && newer[0].key <= old.key; newer = newer[1:] {
				hidden = newer[0].key == old.key
				if !yield(newer[0], nil) {
					return
				}
			}
			if !hidden && !yield(old, err) {
				return
			}
		}
		for _, e := range newer {
			if !yield(e, nil) {
				return
			}
		}
	}
}

// merge returns two sorted slices as a new one, in which newer wins.
func merge(older, newer []entry) []entry {
	merged := make([]entry, 0, len(older)+len(newer))
	for _, e := range newer {
		before, found := find(older, e.key)
		merged = append(append(merged, older[:before]...), e)
		if older = older[before:]; found {
			older = older[1:]
		}
	}
	return append(merged, older...)
}

// decodeEntries reads what space.prepare wrote.
func decodeEntries(b []byte) ([]entry, error) {
	var entries []entry
	for len(b) > 0 {
		var fields [2][]byte
		for i := range fields {
			size, n := binary.Uvarint(b)
			if n <= 0 || size > uint64(len(b)-n) {
				return nil, errors.New("a record is malformed")
			}
			if b = b[n:]; size > 0 {
				fields[i] = slices.Clone(b[:size])
				b = b[size:]
			}
		}
		entries = append(entries, entry{string(fields[0]), fields[1]})
	}
	return entries, nil
}
