package simulation

import (
	"fmt"
	"slices"
	"time"
)

// A target is one device and its store, and all that the judge remembers of them.
type target struct {
	name   string
	world  *world
	clock  *clock
	device *device
	disk   *disk

	shown    shown // what the gateway showed when it was last observed
	model    model
	evidence evidence
	rights   rights

	begun     *step  // how the process began, until it is first observed
	startedAt moment // of the process
	lostSince moment // what the last process did from then on may not be stored; or 0
	pushBegan moment // of the simulator's last push

	// troubleUntil is how long a fault may have kept a call from going well.
	troubleUntil moment
	// trueAt is the count of the device's changes at which all that is shown was true.
	trueAt    int
	lastQuiet *quietState
}

func newTarget(w *world, s step) *target {
	t := &target{
		name: s.target, world: w, clock: w.clock, disk: newDisk(),
		device:   &device{habits: habitsOf(s), clock: w.clock, cardOut: s.has("no-card"), everMirrored: map[string]bool{}},
		model:    newModel(),
		evidence: newEvidence(),
		rights:   newRights(),
	}
	own := t.possible(s.edits(0))
	if t.device.sim {
		own = append(own, edit{path: builtinPort, value: present})
	}
	t.disturb(func() { t.device.change(t.device.outcome(own)) })
	t.device.mirror(true)
	t.evidence = newEvidence() // what is there from the start excuses nothing
	return t
}

func (t *target) fail(kind, format string, args ...any) {
	t.world.violate(kind, "target "+t.name+": "+fmt.Sprintf(format, args...))
}

func (t *target) served() *served { return t.world.gateway.targets[t.name] }

func (t *target) beginLife(how step) {
	t.begun = &how
	t.startedAt = t.clock.now()
	t.evidence.connectedAt = t.startedAt
	if t.device.sim {
		t.device.simulator = newSimulator(driver{t, t.world.process})
	}
}

func (t *target) endLife(powerCut bool) {
	t.followSimulator()
	t.device.endWatch()
	if lost := t.disk.survive(powerCut, t.clock.now()); lost != 0 && (t.begun == nil || t.lostSince == 0) {
		t.lostSince = lost
		if t.evidence.mirrorAt > lost-grace {
			// It meets the device afresh.
			t.evidence.mirrorAt = 0
			t.evidence.misled = t.evidence.misled || (t.device.late > 0 && len(t.rights.everForeign) > 0)
		}
	}
}

// observe reads what the gateway shows, moves the model on, and judges the two.
func (t *target) observe() {
	if t.device.isFaulty() {
		t.noteTrouble(0)
	}
	t.troubleUntil = max(t.troubleUntil, t.disk.lastFailure())
	// The simulator is judged by the intent under which it was sent the push.
	t.followSimulator()
	if t.device.sim && !t.device.linkCut {
		t.evidence.lookAtAll(t.clock.now())
	}
	isNew := t.served().show(&t.shown, t.clock.began)
	if alter := t.world.sabotage.shown; alter != nil {
		alter(&t.shown)
	}
	if isNew && t.world.tracing {
		t.world.trace("  %s shows %v", t.name, &t.shown)
	}
	answered := t.collectReplies()
	if isNew || len(answered) > 0 {
		t.follow(answered)
		t.judgeIntent()
	}
	t.judgeClaims(isNew)
	if isNew {
		t.endRights()
	}
}

func (t *target) noteTrouble(lasting time.Duration) {
	t.troubleUntil = max(t.troubleUntil, t.clock.now()+lasting)
}

// followSimulator copies what a simulator holds. What is new in it is the gateway's doing.
func (t *target) followSimulator() {
	before := t.device.config
	if !t.copySimulator() {
		return
	}
	var written []edit
	for _, e := range t.device.config.merges() {
		if before.values[e.path] != e.value {
			written = append(written, e)
		}
	}
	t.world.trace("  %s holds %v", t.name, t.device.config)
	x := t.evidence.excuses(t.pushBegan)
	t.noteWritten(written, x)
	t.judgeSent(written, before)
	t.judgeTaken(before, x)
}

// copySimulator reports whether the copy has changed.
func (t *target) copySimulator() bool {
	if t.device.simulator == nil {
		return false
	}
	held, isNew := t.device.simulator.hardware()
	if !isNew || held.equal(t.device.config) {
		return false
	}
	t.device.change(held)
	return true
}

// suffer carries out a step if it is a fault of the target, and reports whether it is.
func (t *target) suffer(s step) bool {
	d := t.device
	switch s.verb {
	case "fail-store":
		t.disk.fail(streakOf(s))
	case "fail-reads":
		d.failedReads = streakOf(s)
		d.readsRefused = s.has("refused")
	case "slow-reads":
		d.slowReads = streakOf(s)
		d.readDelay = s.duration("by")
	case "lose-reply":
		d.lostReplies = streakOf(s)
		d.lostReply = s
	case "refuse":
		d.refused = append(d.refused, s.text("path"))
	case "hold":
		d.held = append(d.held, s.text("path"))
	case "cut-link":
		t.cutLink()
	case "heal":
		t.heal()
	case "reboot":
		t.reboot()
	case "pull-card", "insert-card":
		t.moveCard(s.verb == "pull-card")
	case "foreign":
		t.editByHand(s.edits(0))
	default:
		return false
	}
	t.world.count("fault " + s.verb)
	t.steer()
	return true
}

func (t *target) steer() {
	if t.device.simulator != nil {
		t.device.simulator.steer(t.device)
	}
}

func (t *target) cutLink() {
	if !t.shown.reachable && t.evidence.mirrorAt >= t.evidence.connectedAt {
		t.evidence.mirrorAt = 0 // what a link shows before it is up is dropped with it
	}
	t.device.linkCut = true
	t.device.endWatch()
	t.noteTrouble(0)
	t.steer()
}

func (t *target) heal() {
	if t.device.isFaulty() {
		t.noteTrouble(0)
	}
	t.device.faults = faults{}
	t.steer()
}

func (t *target) reboot() {
	wasCut := t.device.linkCut
	t.cutLink()
	t.editByHand([]edit{{op: deleteOp, path: rootPath}})
	t.world.pause(0) // the gateway notices that the link is down
	t.device.linkCut = wasCut
}

func (t *target) moveCard(out bool) {
	t.disturb(func() {
		t.device.cardOut = out
		t.device.mirror(false)
		t.clock.after(t.device.late, func() { t.device.mirror(true) })
		// A simulator's card takes its configuration with it. One that arrives may let a push go on.
		if out {
			t.steer()
			t.copySimulator()
		}
	})
	t.evidence.cardMovedAt = t.clock.now()
}

// editByHand is someone else's edit.
func (t *target) editByHand(edits []edit) {
	edits = t.possible(edits)
	t.disturb(func() {
		if t.device.sim {
			t.device.simulator.edit(edits)
			t.copySimulator()
		} else {
			t.device.change(t.device.outcome(edits))
		}
	})
	for _, e := range edits {
		t.rights.noteForeignEdit(e)
	}
}

// possible leaves out the edits for which a simulator has no place.
func (t *target) possible(edits []edit) []edit {
	return slices.DeleteFunc(slices.Clone(edits), func(e edit) bool {
		n := nodeAt[e.path]
		return t.device.sim && n != nil && (n.kind == vendorNode || t.device.lacksCard(e.path))
	})
}

// disturb notes what a change of the device alters, when it is not the gateway's doing.
func (t *target) disturb(change func()) {
	if !t.shown.reachable {
		t.evidence.mirrorAt = 0 // a mirror that comes and goes while the gateway connects teaches nothing
		t.evidence.misled = t.evidence.misled || t.device.late > 0
	}
	before := t.device.config
	change()
	after := t.device.config
	for _, n := range nodes {
		if before.values[n.path] != after.values[n.path] {
			t.noteDisturbed(n.path, before.values[n.path])
			t.rights.noteForeignEdit(edit{path: n.path})
		}
	}
	if !slices.Equal(before.order, after.order) {
		t.noteDisturbed(orderPath, "")
	}
	t.rights.noteHeld(after)
}
