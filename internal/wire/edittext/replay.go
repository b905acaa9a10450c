package edittext

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A Replay makes a tree again from the differences that were stored, for a schema that may have changed since.
// Nothing is reinterpreted: data fits the schema as it is, or is an Orphan.
type Replay struct {
	root *schema.Node
	// written is the tree so far, in the spelling that it was stored in. Two spellings were two entries then.
	written *tree.Node
	editor  tree.Editor
	// orphans has the problem at each path whose data has been left out.
	orphans map[string]string
	// lostEntries has, by list, how many entries the store has and written lacks.
	// A list is deleted entry by entry, and without their keys only this tells when it is gone.
	lostEntries           map[string]int
	isRespelt, hasMisfits bool
}

// An Orphan is stored data that has been left out.
type Orphan struct{ Path, Problem string }

// NewReplay returns the Replay of an empty tree.
func NewReplay(root *schema.Node) *Replay {
	return &Replay{root: root, orphans: map[string]string{}, lostEntries: map[string]int{}}
}

// Add takes in the next difference.
func (r *Replay) Add(diff []byte) error {
	r.editor = tree.NewEditor()
	for _, text := range lines(diff) {
		l := readLine(r.root, text)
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
	if slices.ContainsFunc(l.Order, isMissing) && r.lostEntries[l.Path.String()] == 0 {
		l.rekeyed(l.Path, false)
	}
}

func (r *Replay) take(l *line) {
	if l.misfit == nil {
		r.written = r.editor.Patch(r.written, l.Edit)
		if len(r.orphans) > 0 {
			l.replaces = l.Path.String()
		}
	}
	if l.replaces != "" && l.Op != tree.Reorder {
		// What a later edit has replaced or removed is no loss.
		r.forget(l.replaces)
	}
	if l.isRekeyed {
		list := l.misfit.Path
		lost := r.lostEntries[list] + r.written.At(l.spoils).Len()
		r.forget(list)
		r.lostEntries[list] = lost
	} else {
		for _, misfit := range l.skipped {
			r.addOrphan(misfit)
		}
		for list, n := range l.skippedEntries {
			r.lostEntries[list] += n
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
	r.orphans[misfit.Path] = misfit.Problem
}

func (r *Replay) forget(path string) {
	maps.DeleteFunc(r.orphans, func(orphan, _ string) bool { return isUnder(orphan, path) })
	maps.DeleteFunc(r.lostEntries, func(list string, _ int) bool { return isUnder(list, path) })
}

// countLost notes that an entry which does not fit has come or gone. With the last of them the list is no loss.
func (r *Replay) countLost(list string, hasCome bool) {
	if hasCome {
		r.lostEntries[list]++
	} else if r.lostEntries[list]--; r.lostEntries[list] == 0 {
		delete(r.orphans, list)
	}
}

func isUnder(path, above string) bool {
	rest, hasPrefix := strings.CutPrefix(path, strings.TrimSuffix(above, "/"))
	return hasPrefix && (rest == "" || rest[0] == '/' || rest[0] == '[')
}

// IsRespelt reports whether anything was stored in another form than the canonical one.
func (r *Replay) IsRespelt() bool { return r.isRespelt }

// DiffersFromStored reports whether the stored lines say other than the Result, so that later differences cannot follow them.
func (r *Replay) DiffersFromStored() bool { return r.isRespelt || r.hasMisfits }

// Result returns the tree in canonical form, and what it lacks, by path.
// Entries that have become one are merged, and one that disagrees with the other is an Orphan.
func (r *Replay) Result() (*tree.Node, []Orphan) {
	var orphans []Orphan
	for path, problem := range r.orphans {
		orphans = append(orphans, Orphan{path, problem})
	}
	root := r.written
	if r.isRespelt {
		root = tree.Respeller{Conflict: func(list tree.Path, kept, other tree.Key, at tree.Path) {
			problem := fmt.Sprintf("it is the same entry as %s, which has another %s", list.Entry(kept), strings.TrimPrefix(at[len(list):].String(), "/"))
			orphans = append(orphans, Orphan{list.Entry(other).String(), problem})
		}}.Node(nil, root)
	}
	slices.SortFunc(orphans, func(a, b Orphan) int { return strings.Compare(a.Path, b.Path) })
	return root, orphans
}
