package adapter

import (
	"context"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/yang/tree"
)

// maxBisectingSets bounds the Sets that look for what a device minds in a refused one.
const maxBisectingSets = 200

// A part is some edits of a Set that are only ever sent together.
type part struct {
	path  tree.Path // that covers them
	edits []tree.Edit
}

// parts returns s as one part an edit. A list in which entries are removed to be
// written again is one part, since the removal alone would lose them (G2).
func (s set) parts() []part {
	var rewritten []tree.Path
	for _, ed := range s.removals {
		if p := ed.Path; p.Last().Keyed && s.writes.Contains(p) && !tree.Covered(rewritten, p) {
			rewritten = append(rewritten, p.Parent().Child(p.Last().Schema))
		}
	}
	lists := make([]part, len(rewritten))
	var parts []part
	for _, ed := range s.edits(false) {
		if i := slices.IndexFunc(rewritten, func(list tree.Path) bool { return list.Covers(ed.Path) }); i >= 0 {
			lists[i] = part{rewritten[i], append(lists[i].edits, ed)}
		} else {
			parts = append(parts, part{ed.Path, []tree.Edit{ed}})
		}
	}
	return append(parts, lists...)
}

// isDivisible reports whether there is more than one part that a device could take or leave.
func isDivisible(parts []part) bool {
	count := 0
	for i, p := range parts {
		// What identifies an entry counts only if nothing else is written in that entry.
		isLast := i == len(parts)-1
		if !p.path.Last().Schema.Identifies || isLast || !entryOf(p.path).Covers(parts[i+1].path) {
			count++
		}
	}
	return count > 1
}

func entryOf(p tree.Path) tree.Path {
	for len(p) > 0 && !p.Last().Keyed {
		p = p.Parent()
	}
	return p
}

// run goes on after a refusal, and reports the parts that stay refused. A gNMI device
// takes all of a Set or none, so one bad leaf would otherwise keep a whole configuration from it.
func (h *halving) run(parts []part, refusal error, redact func(string) string) error {
	h.divide(parts, refusal)
	// A leaf may have been refused for want of another that was taken after it.
	if refused := h.refused; h.anyTaken {
		h.refused = nil
		for _, r := range refused {
			h.try([]part{r.part}, r.why)
		}
	}
	if h.lost != nil {
		return h.lost
	}
	verdicts := make([]device.Verdict, len(h.refused))
	for i, r := range h.refused {
		verdicts[i] = device.Verdict{Path: r.path, Reason: redact(r.why.Error())}
	}
	h.report(verdicts)
	return context.Cause(h.ctx)
}

// A halving sends ever smaller parts of a refused Set.
type halving struct {
	*link
	until time.Time
	// left is how many Sets may still be made, and beforeTaken how many of them while the device has taken none.
	left, beforeTaken int
	anyTaken          bool
	refused           []refusedPart
	lost              error
}

type refusedPart struct {
	part
	why error
}

// try sends parts of a Set that was refused for why.
func (h *halving) try(parts []part, why error) {
	if h.left == 0 || (h.beforeTaken <= 0 && !h.anyTaken) || h.lost != nil {
		h.refuse(parts, why)
		return
	}
	h.left--
	h.beforeTaken--
	var edits []tree.Edit
	for _, p := range parts {
		edits = append(edits, p.edits...)
	}
	switch err := h.requestWhileBusy(h.until, func(gnmi.Encoding) []tree.Edit { return edits }); {
	case err == nil:
		h.anyTaken = true
	case isBusy(err):
		// The time is up.
		h.left = 0
		h.refuse(parts, err)
	case isRefusal(err):
		h.divide(parts, err)
	default:
		h.lost = err
	}
}

func (h *halving) divide(parts []part, why error) {
	if len(parts) < 2 {
		h.refuse(parts, why)
		return
	}
	middle := cut(parts)
	h.try(parts[:middle], why)
	h.try(parts[middle:], why)
}

func (h *halving) refuse(parts []part, why error) {
	for _, p := range parts {
		h.refused = append(h.refused, refusedPart{p, why})
	}
}

// cut returns the place nearest the middle of those where neighbours have least
// in common, so that the leaves of one entry stay together for as long as they can.
func cut(parts []part) int {
	best := 0
	least := 0
	offset := func(i int) int { return max(2*i-len(parts), len(parts)-2*i) }
	for i := 1; i < len(parts); i++ {
		a := parts[i-1].path
		b := parts[i].path
		shared := 0
		for shared < min(len(a), len(b)) && a[shared] == b[shared] {
			shared++
		}
		if best == 0 || shared < least || (shared == least && offset(i) < offset(best)) {
			best = i
			least = shared
		}
	}
	return best
}
