package adapter

import (
	"context"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/yang/tree"
)

// maxBisectingSets bounds the Sets that look for what a device minds in a refused one.
const maxBisectingSets = 200

// isDivisible reports whether s has more than one part that a device could take or leave.
func (s set) isDivisible() bool {
	edits := s.edits(false)
	parts := 0
	for i, ed := range edits {
		// What identifies an entry is a part only if nothing else is written in that entry.
		isLast := i == len(edits)-1
		if !ed.Path.Last().Schema.Identifies || isLast || !entryOf(ed.Path).Covers(edits[i+1].Path) {
			parts++
		}
	}
	return parts > 1
}

func entryOf(p tree.Path) tree.Path {
	for len(p) > 0 && !p.Last().Keyed {
		p = p.Parent()
	}
	return p
}

// bisectRefusedSet goes on after a refusal, and reports the parts that stay refused. A gNMI device
// takes all of a Set or none, so one bad leaf would otherwise keep a whole configuration from it.
func (l *link) bisectRefusedSet(whole set, refusal error, redact func(string) string) error {
	h := halving{link: l, left: maxBisectingSets}
	h.divide(whole.edits(false), refusal)
	// A leaf may have been refused for want of another that was taken after it.
	if refused := h.refused; h.anyTaken {
		h.refused = nil
		for _, r := range refused {
			h.try([]tree.Edit{r.Edit}, r.why)
		}
	}
	if h.lost != nil {
		return h.lost
	}
	verdicts := make([]device.Verdict, len(h.refused))
	for i, r := range h.refused {
		verdicts[i] = device.Verdict{Path: r.Path, Reason: redact(r.why.Error())}
	}
	l.report(verdicts)
	return context.Cause(l.ctx)
}

// A halving sends ever smaller parts of a refused Set.
type halving struct {
	*link
	left     int
	anyTaken bool
	refused  []refusedEdit
	lost     error
}

type refusedEdit struct {
	tree.Edit
	why error
}

// try sends edits, which were part of a Set that was refused for why.
func (h *halving) try(edits []tree.Edit, why error) {
	if h.left == 0 || h.lost != nil {
		h.refuse(edits, why)
		return
	}
	h.left--
	switch err := h.request(func(gnmi.Encoding) []tree.Edit { return edits }); {
	case err == nil:
		h.anyTaken = true
	case isRefusal(err):
		h.divide(edits, err)
	default:
		h.lost = err
	}
}

func (h *halving) divide(edits []tree.Edit, why error) {
	if len(edits) < 2 {
		h.refuse(edits, why)
		return
	}
	middle := cut(edits)
	h.try(edits[:middle], why)
	h.try(edits[middle:], why)
}

func (h *halving) refuse(edits []tree.Edit, why error) {
	for _, ed := range edits {
		h.refused = append(h.refused, refusedEdit{ed, why})
	}
}

// cut returns the place nearest the middle of those where neighbours have least
// in common, so that the leaves of one entry stay together for as long as they can.
func cut(edits []tree.Edit) int {
	best, least := 0, 0
	offset := func(i int) int { return max(2*i-len(edits), len(edits)-2*i) }
	for i := 1; i < len(edits); i++ {
		a, b, shared := edits[i-1].Path, edits[i].Path, 0
		for shared < min(len(a), len(b)) && a[shared] == b[shared] {
			shared++
		}
		if best == 0 || shared < least || (shared == least && offset(i) < offset(best)) {
			best, least = i, shared
		}
	}
	return best
}
