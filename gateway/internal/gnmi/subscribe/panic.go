package subscribe

import (
	"runtime/debug"
	"slices"

	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/fault"
)

// A hub works for many streams, on a goroutine that no RPC's recovery covers.
// A panic there ends as few of them as can be blamed: those that asked the same,
// else those that watch one view, else all. What the panic may have left half
// done goes with them, and the hub carries on. All below run under its lock.

var errPanicked = fault.New(fault.Internal, "the gateway failed on this subscription; its log says where")

// panics runs work, and logs and reports a panic in it.
func (h *hub) panics(work func()) (panicked bool) {
	defer func() {
		if cause := recover(); cause != nil {
			h.log.Error("a subscription panicked", "target", h.target.Name(), "cause", cause, "stack", string(debug.Stack()))
			panicked = true
		}
	}()
	work()
	return false
}

func (h *hub) failGroup(g *group) {
	g.endStreams()
	h.removeGroup(g)
}

func (h *hub) failView(spec view.Spec) {
	for _, g := range h.groups {
		if slices.ContainsFunc(g.selection.parts, func(p *part) bool { return p.spec == spec }) {
			h.failGroup(g)
		}
	}
}

// failAll trusts none of the indexes, and leaves the hub as if no one had joined.
func (h *hub) failAll() {
	for _, g := range h.groups {
		g.endStreams()
	}
	clear(h.groups)
	clear(h.views)
	clear(h.owing)
	h.touched = nil
}

// endStreams puts the feeds out of g. Their streams end once they have sent their earlier steps.
func (g *group) endStreams() {
	for f := range g.feeds {
		f.group = nil
		f.backlog.force(&step{err: errPanicked})
	}
	clear(g.feeds)
}
