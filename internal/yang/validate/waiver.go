package validate

import (
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/xpath"
)

// Waiving returns a model that leaves the constraints at and under some patterns to the device:
// must, when, unique, references, mandatory and element counts. It shares all the rest with m.
func (m *Model) Waiving(patterns []tree.Path) *Model {
	waiving := *m
	waiving.waived = patterns
	waiving.waivesAll = tree.Covered(patterns, nil)
	return &waiving
}

// breach returns the fault of an item under a rule, unless there is none or it is waived.
func (m *Model) breach(r *rule, sc *scene, it *xpath.Item) *fault.Error {
	if r.isStructural {
		return r.judge(sc, it)
	}
	if m.waivesAll {
		return nil
	}
	f := r.judge(sc, it)
	if f == nil {
		return nil
	}
	at := it.Path()
	if r.child != nil {
		at = at.Child(r.child)
	}
	if tree.Covered(m.waived, at) {
		return nil
	}
	f.Fix += "; to leave such rules to the device, use --waive PATH or --constraints device"
	return f
}
