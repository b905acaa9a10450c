package core

import (
	"slices"
	"time"

	"github.com/opstate/opstate/internal/yang/tree"
)

// duties is the work that no client asked for.
type duties struct {
	flight *flight

	reconnected bool       // the device is to be compared with goal
	announce    bool       // and it was away, so that is an event even if nothing differs
	arrived     bool       // what waits for hardware is to be sent again
	repairs     *tree.Node // a mask of drifted leaves to put back
	repairDue   bool

	repairPause time.Duration
	lastRepair  time.Time
}

func (d *duties) due() bool { return d.reconnected || d.arrived || d.repairDue }

// catchUp does one duty.
func (t *Target) catchUp() {
	st, d := &t.status, &t.duties
	switch {
	case d.reconnected:
		announce := d.announce
		d.reconnected, d.announce, d.arrived = false, false, false
		t.resend("reconnect", t.reconcile(), announce)
	case d.arrived:
		d.arrived = false
		waiting := sieve(func(_ tree.Path, in *tree.Leaves) bool {
			status, _ := StatusOf(in[0])
			return status == Waiting
		}, st.verdicts)
		t.resend("hardware-arrived", plan{writes: tree.Pick.Of(waiting, st.goal), dropping: tree.Pick.Of(waiting, st.remnants)}, false)
	default:
		drifted := st.unheld(tree.Pick.Of(d.repairs, st.goal))
		d.repairs, d.repairDue, d.lastRepair = nil, false, time.Now()
		t.resend("repair", plan{writes: drifted}, false)
		// A device may change a leaf back before the repair has seen it in effect.
		t.drifted(sieve(func(_ tree.Path, in *tree.Leaves) bool {
			status, _ := StatusOf(in[0])
			return status == Waiting && in[1].Exists()
		}, st.marksOn(drifted), st.effective))
		t.publish()
	}
}

// reconcile compares a device that has just connected with goal. It returns
// the plan for what the device lacks or is owed; any other difference is drift.
func (t *Target) reconcile() plan {
	st := &t.status
	gap, dropping := st.unheld(st.goal), st.remnants
	if len(t.queue) > 0 && t.queue[0].recovered && !t.queue[0].record.RolledBack {
		// The device may have part of the interrupted change, which is about to be sent again.
		c := t.queue[0]
		t.survey(c)
		gap, dropping = without(gap, c.touched()), without(dropping, c.touched())
	}
	drifted := sieve(func(p tree.Path, in *tree.Leaves) bool {
		want, configured, owed := in[0], in[1], in[2]
		return configured.Exists() && !same(p, want, configured) && !owed.Exists() && !t.writeOnly(p)
	}, gap, st.configured, st.owed)
	t.drifted(drifted)

	p := plan{writes: union(without(gap, drifted), tree.Unlike.Of(st.restore, st.configured)), dropping: dropping}
	eachOrderedList(nil, st.goal, func(path tree.Path, _ *tree.Node) { p.lists = append(p.lists, slices.Clone(path)) })
	return p
}

// resend pushes p for no client. What the device refuses now stays failed.
func (t *Target) resend(cause string, p plan, announce bool) {
	st := &t.status
	touched, failure := t.push(p, tree.Pick.Of(p.writes, st.goal), false)
	if failure != nil {
		t.settings.Log.Warn("the device refused", "cause", cause, "path", failure.Path, "reason", failure.Problem)
	}
	if t.ctx.Err() != nil {
		return
	}
	if touched != nil || announce {
		t.logUnasked(cause, t.count(st.marksOn(touched)), touched)
	} else {
		t.saveSoon(true) // the system configuration
	}
	t.publish()
}
