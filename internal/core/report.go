package core

import (
	"strings"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

// maxReason bounds, in bytes, what a device says about a leaf.
const maxReason = 2048

// sink is a Target as its device sees it.
type sink Target

func (s *sink) Report(r device.Report) {
	t := (*Target)(s)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() == nil {
		t.report(r)
	}
}

func (s *sink) State(root *tree.Node, heard int64) {
	s.feed.revise(false, func(next *Snapshot) { next.State, next.Heard = root, max(next.Heard, heard) })
}

func (s *sink) Panel(controls, hardware *tree.Node) {
	s.feed.revise(false, func(next *Snapshot) { next.Controls, next.Hardware = controls, hardware })
}

func (t *Target) report(r device.Report) {
	st := &t.status
	first, returned, before := !st.known, r.Up && !st.up, st.effective
	if st.up != r.Up && !first || first && !r.Up {
		t.settings.Log.Info("link changed", "reachable", r.Up, "reason", r.Reason)
	}
	st.known, st.up, st.reason = true, r.Up, printable(r.Reason)
	switch {
	case r.Up:
		st.heard = t.feed.now()
		st.effective, st.configured, st.builtin, st.learned = r.Effective, r.Configured, r.Builtin, r.Learned
		t.duties.reconnected = t.duties.reconnected || returned
		t.duties.announce = t.duties.announce || returned && !first
		t.duties.arrived = t.duties.arrived || r.Arrived
		t.takeVerdicts(r.Verdicts)
		if !t.duties.reconnected {
			t.lookForDrift(before)
			t.noteLateApply()
		}
	case first:
		st.markRest(union(st.goal, st.remnants), Waiting, t.unreachable())
	}
	t.publish()
	t.wake()
	if first {
		t.idle.Broadcast()
	}
}

// takeVerdicts marks what the device says is not in effect.
func (t *Target) takeVerdicts(verdicts []device.Verdict) {
	st, f, before := &t.status, t.duties.flight, t.status.verdicts
	var all *tree.Node
	for len(verdicts) > 0 {
		// A missing card gives thousands with one reason.
		v := verdicts[0]
		var paths []tree.Path
		for len(verdicts) > 0 && verdicts[0].Waiting == v.Waiting && verdicts[0].Reason == v.Reason {
			paths, verdicts = append(paths, verdicts[0].Path), verdicts[1:]
		}
		status, reason := Refused, printable(v.Reason)
		if v.Waiting {
			status = Waiting
		} else if f != nil && f.refusal == nil {
			f.refusal = fault.New(fault.Refused, "%s", reason).At(v.Path.String())
		}
		mask := union(st.goal.Select(paths...), st.remnants.Select(paths...))
		st.mark(mask, status, reason)
		all = union(all, mask)
	}
	// What is news, and no part of a push, is an event of its own.
	if all = without(all, before); f != nil {
		all = without(all, f.leaves)
	}
	if all != nil {
		st.sift()
		if sum := t.count(st.marksOn(all)); sum.unapplied > 0 {
			t.logUnasked("hardware-left", sum, st.goal)
		}
	}
}

// noteLateApply logs an attempt when leaves that were waiting take effect with no push.
func (t *Target) noteLateApply() {
	st, before := &t.status, t.status.verdicts
	if t.duties.flight != nil || t.duties.arrived {
		return
	}
	st.sift()
	applied := false
	tree.DiffLeaves(before, st.verdicts, func(_ tree.Path, c tree.LeafChange) {
		status, _ := StatusOf(c.Old)
		applied = applied || status == Waiting && !c.New.Exists()
	})
	if applied {
		t.logUnasked("applied-late", tally{}, nil)
	}
}

// printable makes a device's words fit for a YANG string.
func printable(text string) string {
	if len(text) > maxReason {
		text = text[:maxReason] + "…"
	}
	return strings.Map(func(r rune) rune {
		if illegal(r) {
			return ' '
		}
		return r
	}, text)
}
