package edittext

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A Replay makes a tree again from the differences that were stored, for a schema that may have changed since.
// Nothing is reinterpreted: data fits the schema as it is, or is an Orphan.
type Replay struct {
	root *schema.Node
	// written is the tree so far, in the spelling that it was stored in. Two spellings were two entries then.
	written *tree.Node
	// orphans has the problem at each path whose data has been left out.
	orphans               map[string]string
	isRespelt, hasMisfits bool
}

// An Orphan is stored data that has been left out.
type Orphan struct{ Path, Problem string }

// NewReplay returns the Replay of an empty tree.
func NewReplay(root *schema.Node) *Replay { return &Replay{root: root, orphans: map[string]string{}} }

// Add takes in the next difference.
func (r *Replay) Add(diff []byte) error {
	var edits []tree.Edit
	for _, text := range lines(diff) {
		l := readLine(r.root, text)
		if l.isDamaged() {
			return l.misfit
		}
		if l.misfit == nil {
			r.checkEntries(&l)
		}
		r.noteOrphans(&l)
		r.isRespelt = r.isRespelt || l.isRespelt
		switch {
		case l.misfit == nil && !l.Path.Wild():
			edits = append(edits, l.Edit)
		case l.spoils != nil && !l.spoils.Wild():
			// An earlier value must not come back in place of the one that does not fit.
			edits = append(edits, tree.Edit{Op: tree.Remove, Path: l.spoils})
		}
	}
	r.written = tree.Patch(r.written, edits...)
	for _, ed := range edits {
		r.checkOrder(ed)
	}
	return nil
}

// checkOrder is checkEntries for the keys of an order, which has been applied.
func (r *Replay) checkOrder(ed tree.Edit) {
	if ed.Op != tree.Reorder || len(r.orphans) > 0 {
		return
	}
	list := r.written.At(ed.Path)
	if slices.ContainsFunc(ed.Order, func(key tree.Key) bool { return list.Entry(key) == nil }) {
		var l line
		l.rekeyed(ed.Path)
		r.noteOrphans(&l)
		r.written = tree.NewEditor().Remove(r.written, l.spoils)
	}
}

// checkEntries finds a changed key where the keys' names were not stored: a difference edits only entries that are there.
func (r *Replay) checkEntries(l *line) {
	if l.Path.Wild() {
		return
	}
	n := r.written
	for i, step := range l.Path {
		if n = n.Child(step.Schema); !step.Keyed {
			continue
		}
		isNew := i == len(l.Path)-1 && l.Writes()
		if n = n.Entry(step.Key); n == nil && !isNew {
			l.rekeyed(l.Path[:i+1])
			return
		}
	}
}

func (r *Replay) noteOrphans(l *line) {
	if len(r.orphans) > 0 && l.Op != tree.Reorder {
		if l.misfit == nil {
			l.replaces = l.Path.String()
		}
		// What a later edit has replaced or removed is no loss.
		maps.DeleteFunc(r.orphans, func(orphan, _ string) bool { return l.replaces != "" && isUnder(orphan, l.replaces) })
	}
	misfits := l.skipped
	if l.misfit != nil && (l.Writes() || l.spoils != nil) {
		misfits = append(misfits, l.misfit)
	}
	for _, misfit := range misfits {
		r.hasMisfits = true
		r.orphans[misfit.Path] = misfit.Problem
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
