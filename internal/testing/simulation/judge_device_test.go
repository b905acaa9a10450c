package simulation

import (
	"slices"
	"strings"
)

// This file judges G2 and G3: what the device is sent, and what that does to it.

// judgeSent judges the values that are sent to a device that holds config.
func (t *target) judgeSent(edits []edit, config data) {
	x := t.evidence.excuses(t.clock.now())
	t.noteResent(edits, config)
	for _, e := range edits {
		key := e.path + "=" + e.value
		// To move an entry, the gateway writes it again as it is, or as it last saw it.
		isAsItWas := config.values[e.path] == e.value || (t.couldNotKnow(e.path, x) && t.rights.everHeld[key])
		switch {
		case e.op == deleteOp:
		case strings.HasPrefix(e.value, hashPrefix) || strings.Contains(e.value, "***"):
			t.fail("G3 hash", "the device is sent %v, which is a hash or a mask", e)
		case isAsItWas && under(e.path, aclPath):
			t.rights.rewritten[key] = true
			if isOurs(e.value) {
				t.rights.openOverwrite(e.path, t.clock.now())
			}
		// That may not have gone well, or someone else may have made it seem so.
		case t.rights.rewritten[key] && (t.troubleUntil > 0 || !t.model.isIdle() || t.evidence.about[e.path].disturbed != 0):
		case isAsItWas && !isOurs(e.value):
		case !t.maySend(e):
			t.fail("G3 unwanted", "the device is sent %v, which is neither intended nor being restored", e)
		}
	}
}

// noteResent notes the intended values that a device lacks and is sent again. They are pending from then on.
func (t *target) noteResent(edits []edit, config data) {
	for _, e := range edits {
		if e.op != deleteOp && !config.has(e.path) && t.shown.intended.has(e.path) && t.device.drift != "repair" {
			t.rights.openOverwrite(e.path, t.clock.now())
		}
	}
}

func (t *target) maySend(e edit) bool {
	m := &t.model
	if m.wanted(e.path, e.value, m.firstUnfinished()) || t.shown.intended.values[e.path] == e.value {
		return true
	}
	// After a revert the model does not know each empty entry.
	if e.value == present && m.now().rough && t.rights.everIntended[e.path] {
		return true
	}
	// Where the intended value is not applied, a refused change goes back to whatever the device had.
	isIntended := m.before(m.firstUnfinished()).intended.has(e.path) && t.shown.intended.has(e.path)
	isDiscarded := isOurs(e.value) && !isAwkward(e.value) && !m.wanted(e.path, e.value, 0) && !isIntended
	return t.rights.everHeld[e.path+"="+e.value] && m.mayRestore(e.path) && !isDiscarded
}

// judgeTaken judges what a Set did to the device.
func (t *target) judgeTaken(before data, x excuses) {
	after := t.device.config
	t.rights.noteHeld(after)
	for _, n := range nodes {
		old := before.values[n.path]
		switch {
		case old == "" && after.has(n.path) && t.shown.intended.has(n.path) && t.device.drift != "repair":
			// An entry comes with the leaves in it.
			t.rights.openOverwrite(n.path, t.clock.now())
		case old == "" || old == after.values[n.path]:
		case !t.rights.isTheirs(n, old):
			t.judgeOursGone(n, old)
		case t.couldNotKnow(n.path, x) || (t.evidence.about[n.path].mayBeSubstitute && !t.device.sim):
			t.world.count("harm that could not be known")
		default:
			t.judgeTheirsGone(n, old, x)
		}
	}
	theirs := data{values: map[string]string{}}
	for _, rule := range before.order {
		// A rule that is pruned, and then put back, may land anywhere.
		if !t.rights.everIntended[rule] && t.rights.prune[rule] == nil {
			theirs.put(rule, present)
		}
	}
	if !theirs.ordersAs(after) && !t.couldNotKnow(orderPath, x) {
		t.fail("G2 reordered", "someone else's rules were in the order %v, and are now %v", before.order, after.order)
	}
}

func (t *target) judgeOursGone(n *node, old string) {
	after := t.device.config
	isRemoved := !after.has(n.path) && !after.has(rivalOf(n.path)) && old != defaultValue && !t.isDoomed(n)
	// A Set that lands after the link is lost may have been overtaken by intent.
	if isRemoved && t.shown.reachable && t.model.wantedThroughout(n.path, old) && t.shown.intended.values[n.path] == old && !t.model.mayRestore(n.path) {
		t.fail("G3 removes wanted", "%s=%s is removed, though it is intended", n.path, old)
	}
}

func (t *target) judgeTheirsGone(n *node, old string, x excuses) {
	r := &t.rights
	after := t.device.config
	rival := rivalOf(n.path)
	// A device may show nothing for a value that it was sent: it omits a default, or ignores the value.
	isOverwritten := after.has(n.path) || t.evidence.about[n.path].written == t.clock.now()
	switch {
	case r.prune[n.path].isOpen():
		t.world.count("pruned")
	case isOverwritten:
		if !r.overwrite[n.path].isOpen() && t.device.drift != "repair" {
			t.fail("G2 overwritten", "%s=%s is overwritten, with no change and no repair that writes it", n.path, old)
		}
	// The restore that put it there was rolled back.
	case r.overwrite[n.path].isOpen() && (t.evidence.about[n.path].value == old || (n.isHolder() && r.prune[n.path] != nil)):
	case after.has(rival): // to write one case of a choice is to overwrite the other
	// Devices add leaves of their own to an entry. Those go with it.
	case n.kind == vendorNode && t.evidence.about[n.path].disturbed != 0 && r.everIntended[n.holder] && !after.has(n.holder):
	case n.kind == vendorNode && r.prune[n.path] != nil: // a prune cannot name it, but gives its entry to the gateway
	case x.inDoubt[n.path] && r.everIntended[n.path]:
		// G4: what may be the gateway's write is removed, unless a read shows otherwise.
		return
	default:
		t.fail("G2 removed", "%s=%s is removed, which opstate did not write", n.path, old)
	}
	isWritten := (r.overwrite[n.path].isOpen() && !after.has(rival)) || r.overwrite[rival].isOpen()
	isRepair := !isWritten && !r.prune[n.path].isOpen()
	canComeBack := n.path != passwordPath && n.kind != vendorNode && !x.inDoubt[n.path] && !isRepair
	if by := t.model.lastToTouch(n.path); by != nil && canComeBack && !t.isRepairAheadOfQueue(n.path, by) {
		r.displaced[n.path] = displacement{old, by}
	}
}

// isRepairAheadOfQueue reports whether the rights at a path and at its rival are only those of changes
// that have yet to begin. last, the last change there, was applied, so it is a repair that has written.
func (t *target) isRepairAheadOfQueue(path string, last *change) bool {
	r := &t.rights
	rival := rivalOf(path)
	isOlder := func(given *right) bool { return given.isOpen() && given.since <= last.completed }
	hasOwnRight := slices.ContainsFunc([]*right{r.overwrite[path], r.overwrite[rival], r.prune[path]}, isOlder)
	return t.device.drift == "repair" && last.result == okResult && !t.model.isIdle() && !hasOwnRight
}

// lastToTouch returns the last change that touches path and has begun, or nil.
func (m *model) lastToTouch(path string) *change {
	begun := m.timeline[:min(m.firstUnfinished()+1, len(m.timeline))]
	for _, c := range slices.Backward(begun) {
		if (c.touches[path] || c.touches[rivalOf(path)]) && !c.rolledBack {
			return c
		}
	}
	return nil
}
