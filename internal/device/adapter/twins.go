package adapter

import (
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound"
)

// twins are the entries of which a device has several, under keys that are spellings of one.
//
// The model has a place for only one of them, so the first is shown. Nothing is written
// there, since it could be meant for the other, which may be the device's own (G2).
type twins struct {
	mu     sync.Mutex
	byPath map[string]twin
}

// A twin is the canonical path of such an entry, and two of its spellings.
type twin struct {
	path         tree.Path
	shown, other tree.Key
}

func (t twin) String() string {
	return fmt.Sprintf("the device has both %s and %s, which are one entry by the model; remove one of them on the device", t.path.Entry(t.shown), t.path.Entry(t.other))
}

// take replaces what is known of the entries within some patterns, and returns the twins that are new.
func (t *twins) take(patterns []tree.Path, found map[string]twin) (fresh []twin) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for text, twin := range found {
		if _, wasKnown := t.byPath[text]; !wasKnown {
			fresh = append(fresh, twin)
		}
	}
	// The answer for one entry shows only that spelling.
	maps.DeleteFunc(t.byPath, func(_ string, known twin) bool {
		return tree.Covered(patterns, known.path.Parent().Child(known.path.Last().Schema))
	})
	if t.byPath == nil {
		t.byPath = map[string]twin{}
	}
	maps.Copy(t.byPath, found)
	return fresh
}

func (t *twins) exist() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.byPath) > 0
}

// isHidden reports whether an entry, as written, is the one of some twins that is not shown.
func (t *twins) isHidden(entry tree.Path, written tree.Key) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.byPath) == 0 {
		return false
	}
	known, isTwin := t.byPath[entry.String()]
	return isTwin && written != known.shown
}

// touchedBy returns the twins that some edits write in, or remove.
func (t *twins) touchedBy(edits []tree.Edit) []twin {
	t.mu.Lock()
	defer t.mu.Unlock()
	var touched []twin
	for _, known := range t.byPath {
		if slices.ContainsFunc(edits, func(ed tree.Edit) bool { return known.path.Covers(ed.Path) || ed.Path.Covers(known.path) }) {
			touched = append(touched, known)
		}
	}
	return touched
}

// refuseTwins refuses edits that touch twins.
func (l *link) refuseTwins(edits func(gnmi.Encoding) []tree.Edit) error {
	twins := &l.d.spellings.twins
	if !twins.exist() {
		return nil
	}
	touched := twins.touchedBy(edits(gnmi.Encoding_PROTO))
	if len(touched) == 0 {
		return nil
	}
	// With a fresh look, the next try goes through once one of them has gone.
	entry := touched[0].path
	base := l.intake.snapshot()
	if a, err := l.askAt(entry.Parent().Child(entry.Last().Schema), false, l.readTerms()); err == nil {
		l.reportAnswers(base, []answer{a})
	}
	return &southbound.Refusal{Reason: touched[0].String()}
}

// noteTwins takes in those of an answer, which speaks for its configuration.
func (l *link) noteTwins(a answer) {
	for _, fresh := range l.d.spellings.twins.take(a.inConfig, a.twins) {
		l.d.settings.Log.Warn("an entry cannot be changed", "reason", fresh.String())
	}
}
