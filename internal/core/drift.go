package core

import (
	"slices"
	"time"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// DriftPolicy says what to do when an intended leaf changes on the device.
type DriftPolicy uint8

// The policies. Each also reports the leaf as failed, for as long as it differs.
const (
	ReportDrift DriftPolicy = iota
	RepairDrift
	AdoptDrift
)

const (
	reasonChanged = "changed on the device"
	reasonRemoved = "changed on the device: it was removed there"
	reasonLapsed  = "the device has it configured, but no longer in effect"
)

// A repair that follows another within repairMemory waits, twice as long each time.
const (
	minRepairPause = time.Second
	maxRepairPause = 5 * time.Minute
	repairMemory   = 30 * time.Second
)

// maxSingleAdoptions bounds the leaves that are tried one by one when they are not valid together.
const maxSingleAdoptions = 100

// lookForDrift finds the leaves of goal that have left their value since before, unbidden.
func (t *Target) lookForDrift(before *tree.Node) {
	st := &t.status
	var inFlight *tree.Node
	if f := t.duties.flight; f != nil {
		inFlight = f.leaves
	}
	rule := tree.Rule{
		Inputs: 5, Within: 1, Marks: true,
		Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) { return nil, in[1] == in[2] || in[0] == in[3] },
		Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
			want, was, now, sent, verdict := in[0], in[1], in[2], in[3], in[4]
			_, reason := StatusOf(verdict)
			explained := sent.Exists() || isMark(verdict) && reason != reasonChanged && reason != reasonRemoved
			return want.If(want.Exists() && !explained && !same(p, was, now) && !same(p, want, now))
		},
	}
	t.drifted(rule.Derive(
		tree.Inputs{st.goal, before, before, inFlight, st.verdicts},
		tree.Inputs{st.goal, before, st.effective, inFlight, st.verdicts}, nil))
}

// drifted gives the leaves of a mask of goal their verdicts, and acts on the policy.
func (t *Target) drifted(mask *tree.Node) {
	if mask == nil {
		return
	}
	st := &t.status
	rule := tree.Rule{Inputs: 3, Within: 1, Marks: true, Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		switch want, effective, configured := in[0], in[1], in[2]; {
		case !want.Exists():
			return tree.Leaf{}
		case tree.Covered(t.settings.Ignore, p):
			return newMark(ignored, "")
		case !configured.Exists():
			return newMark(Refused, reasonRemoved)
		case !effective.Exists() && same(p, want, configured):
			return newMark(Waiting, reasonLapsed)
		default:
			return newMark(Refused, reasonChanged)
		}
	}}
	marks := rule.Of(mask, st.effective, st.configured)
	st.judge(marks, func(_, mark tree.Leaf) tree.Leaf { return mark })
	st.sift()
	marks = st.marksOn(marks)
	sum := t.count(marks)
	if sum.unapplied == 0 {
		return
	}
	t.settings.Log.Warn("drift", "leaves", sum.unapplied, "first", sum.objects[0].Path)
	t.logUnasked("drift", sum, st.goal)
	failed := sieve(func(_ tree.Path, in *tree.Leaves) bool {
		status, _ := StatusOf(in[0])
		return status == Refused
	}, marks)
	switch {
	case failed == nil:
	case t.settings.Drift == RepairDrift:
		t.scheduleRepair(failed)
	case t.settings.Drift == AdoptDrift:
		t.spawn(func() { t.adopt(failed) })
	}
}

func (t *Target) scheduleRepair(mask *tree.Node) {
	d := &t.duties
	scheduled := d.repairs != nil
	if d.repairs = union(d.repairs, mask); scheduled {
		return
	}
	if time.Since(d.lastRepair) > repairMemory+d.repairPause {
		d.repairPause = 0
	} else {
		d.repairPause = min(max(2*d.repairPause, minRepairPause), maxRepairPause)
	}
	t.after(d.repairPause, func() {
		d.repairDue = true
		t.wake()
	})
}

// adopt writes the device's new values into running, as far as they are valid.
func (t *Target) adopt(mask *tree.Node) {
	var paths []tree.Path
	mask.Walk(nil, func(p tree.Path, _ tree.Leaf) bool {
		paths = append(paths, slices.Clone(p))
		return true
	})
	err := t.adoptPaths(paths)
	if err != nil && len(paths) > 1 && len(paths) <= maxSingleAdoptions {
		err = nil
		for _, p := range paths {
			if failure := t.adoptPaths([]tree.Path{p}); failure != nil {
				err = failure
			}
		}
	}
	if err != nil && t.ctx.Err() == nil {
		t.settings.Log.Warn("drift was not adopted", "reason", err)
	}
}

func (t *Target) adoptPaths(paths []tree.Path) error {
	options := Options{Caller: gateway, Async: true, OnError: ContinueOnError}
	_, err := t.submit(submission{Options: options, build: func() (*change, error) {
		st, c := &t.status, newChange("adopt", Operational)
		c.record.Adopts = true
		for _, p := range paths {
			// What a client wrote since, and what the overlay holds, is not the device's to change.
			_, reason := StatusOf(st.standing.derived().marks.LeafAt(p))
			if v := st.effective.LeafAt(p); reason == reasonChanged && v.Exists() && !t.intent.ephemeral.Contains(p) && !t.writeOnly(p) {
				c.running = append(c.running, tree.Edit{Op: tree.Replace, Path: p, Value: v.Value})
			}
		}
		if len(c.running) == 0 {
			return nil, nil
		}
		return c, nil
	}})
	return err
}
