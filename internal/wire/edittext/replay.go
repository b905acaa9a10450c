package edittext

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A Replay makes a tree again from the differences that were stored, for a schema that may have changed since.
// Nothing is reinterpreted: data fits the schema as it is, or is an Orphan.
type Replay struct {
	root       *schema.Node
	mayRespell bool
	// written is the tree so far, in the spelling that it was stored in. Two spellings were two entries then.
	written *tree.Node
	editor  tree.Editor
	// orphans has the problem at each path whose data has been left out.
	orphans byPath[string]
	// lostEntries has, by list, how many entries the store has and written lacks.
	// A list is deleted entry by entry, and without their keys only this tells when it is gone.
	lostEntries           byPath[int]
	isRespelt, hasMisfits bool
}

// An Orphan is stored data that has been left out.
type Orphan struct{ Path, Problem string }

// NewReplay returns the Replay of an empty tree. With mayRespell, a value in another form than the canonical one
// is from before values had one. Without it, the value's type has changed, and it is an Orphan.
func NewReplay(root *schema.Node, mayRespell bool) *Replay {
	return &Replay{root: root, mayRespell: mayRespell}
}

// Add takes in the next difference.
func (r *Replay) Add(diff []byte) error {
	r.editor = tree.NewEditor()
	for _, text := range lines(diff) {
		l := readLine(r.root, text, r.mayRespell)
		if l.isDamaged() {
			return l.misfit
		}
		if l.misfit == nil && l.Path.Wild() {
			// It removes from a container that is a list now, and so is an orphan already.
			continue
		}
		if l.misfit == nil {
			r.checkKeys(&l)
		}
		r.isRespelt = r.isRespelt || l.isRespelt
		r.take(&l)
	}
	return nil
}

// checkKeys finds a changed key where the keys' names were not stored: a difference edits only entries that are there.
func (r *Replay) checkKeys(l *line) {
	n := r.written
	for i, step := range l.Path {
		if n = n.Child(step.Schema); !step.Keyed {
			continue
		}
		isLast := i == len(l.Path)-1
		if n = n.Entry(step.Key); n == nil && (!isLast || !l.Writes()) {
			l.rekeyed(l.Path[:i+1], isLast)
			return
		}
	}
	isMissing := func(key tree.Key) bool { return n.Entry(key) == nil }
	if slices.ContainsFunc(l.Order, isMissing) && r.lostEntries.values[l.Path.String()] == 0 {
		l.rekeyed(l.Path, false)
	}
}

func (r *Replay) take(l *line) {
	if l.misfit == nil {
		r.written = r.editor.Patch(r.written, l.Edit)
		if len(r.orphans.values) > 0 {
			l.replaces = l.Path.String()
		}
	}
	if l.replaces != "" && l.Op != tree.Reorder {
		// What a later edit has replaced or removed is no loss.
		r.forget(l.replaces)
	}
	if l.isRekeyed {
		list := l.misfit.Path
		lost := r.lostEntries.values[list] + r.written.At(l.spoils).Len()
		r.forget(list)
		r.lostEntries.put(list, lost)
	} else {
		for _, misfit := range l.skipped {
			r.addOrphan(misfit)
		}
		for list, n := range l.skippedEntries {
			r.lostEntries.put(list, r.lostEntries.values[list]+n)
		}
	}
	if l.spoils != nil && !l.spoils.Wild() {
		// An earlier value must not come back in place of the one that does not fit.
		r.written = r.editor.Remove(r.written, l.spoils)
	}
	if l.misfit != nil && (l.Writes() || l.isRekeyed) {
		r.addOrphan(l.misfit)
	}
	if l.entryOf != "" {
		r.countLost(l.entryOf, l.Writes())
	}
}

func (r *Replay) addOrphan(misfit *fault.Error) {
	r.hasMisfits = true
	r.orphans.put(misfit.Path, misfit.Problem)
}

func (r *Replay) forget(path string) {
	r.orphans.removeUnder(path)
	r.lostEntries.removeUnder(path)
}

// countLost notes that an entry which does not fit has come or gone. With the last of them the list is no loss.
func (r *Replay) countLost(list string, hasCome bool) {
	lost := r.lostEntries.values[list] - 1
	if hasCome {
		lost += 2
	}
	if r.lostEntries.put(list, lost); lost == 0 {
		delete(r.orphans.values, list)
	}
}

// IsRespelt reports whether anything was stored in another form than the canonical one.
func (r *Replay) IsRespelt() bool { return r.isRespelt }

// DiffersFromStored reports whether the stored lines say other than the Result, so that later differences cannot follow them.
func (r *Replay) DiffersFromStored() bool { return r.isRespelt || r.hasMisfits }

// A Result is a tree in canonical form, and what became of the rest of what was stored.
type Result struct {
	Root *tree.Node
	// Orphans are sorted by path. Of entries that have become one, one that disagrees with the other is among them.
	Orphans []Orphan
	// Merged has the entries that were several.
	Merged []tree.Path
	// LostHostBits has the prefixes that named an address in their network, and now name the network.
	LostHostBits []Orphan
}

// Result returns what the differences so far make.
func (r *Replay) Result() Result {
	result := Result{Root: r.written}
	for path, problem := range r.orphans.values {
		result.Orphans = append(result.Orphans, Orphan{path, problem})
	}
	if r.isRespelt {
		result.respell()
	}
	slices.SortFunc(result.Orphans, func(a, b Orphan) int { return strings.Compare(a.Path, b.Path) })
	return result
}

func (r *Result) respell() {
	r.Root.Walk(nil, func(p tree.Path, leaf tree.Leaf) bool {
		now := p.Last().Schema.Canonical(leaf.Value)
		was, errWas := netip.ParsePrefix(leaf.Str)
		if is, err := netip.ParsePrefix(now.Str); err == nil && errWas == nil && is != was && !p.Last().Schema.Concealed() {
			r.LostHostBits = append(r.LostHostBits, Orphan{p.String(), fmt.Sprintf("its type is a prefix without host bits, so %s is now %s", was, is)})
		}
		return true
	})
	seen := map[string]bool{}
	r.Root = tree.Respeller{
		Entry: func(p tree.Path, _ tree.Key) bool {
			if seen[p.String()] {
				r.Merged = append(r.Merged, p)
			}
			seen[p.String()] = true
			return true
		},
		Conflict: func(list tree.Path, kept, other tree.Key, at tree.Path) {
			problem := fmt.Sprintf("it is now the same entry as %s, which has another %s", list.Entry(kept), strings.TrimPrefix(at[len(list):].String(), "/"))
			r.Orphans = append(r.Orphans, Orphan{list.Entry(other).String(), problem})
		},
	}.Node(nil, r.Root)
}
