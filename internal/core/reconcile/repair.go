package reconcile

import (
	"slices"
	"time"

	"github.com/opstate/opstate/internal/core/leafset"
)

// A repair that follows another within repairMemory waits, twice as long each time.
const (
	minRepairPause = time.Second
	maxRepairPause = 5 * time.Minute
	repairMemory   = 30 * time.Second
)

// repairs paces the repair of drift.
type repairs struct {
	due, last time.Time
	pause     time.Duration
}

// repair starts to put back what has drifted, or returns when it will.
func (r *Reconciler) repair(now time.Time, spared leafset.Set) (wake time.Time) {
	if r.settings.Drift != RepairDrift {
		return time.Time{}
	}
	pace := &r.background.repairs
	verdicts, lists := r.drifted()
	leaves := verdicts.Leaves(r.comparison.gap).Minus(spared)
	lists = slices.DeleteFunc(lists, spared.Has)
	if leaves.Empty() && len(lists) == 0 {
		pace.due = time.Time{}
		return time.Time{}
	}
	if pace.due.IsZero() {
		pace.pause = min(max(2*pace.pause, minRepairPause), maxRepairPause)
		if pace.last.IsZero() || now.Sub(pace.last) > repairMemory+pace.pause {
			pace.pause = 0
		}
		pace.due = now.Add(pace.pause)
	}
	if now.Before(pace.due) {
		return pace.due
	}
	pace.due = time.Time{}
	pace.last = now
	r.start(attempt{purpose: forRepair, cause: causeRepair, covered: leaves, writes: leaves, lists: lists})
	return time.Time{}
}
