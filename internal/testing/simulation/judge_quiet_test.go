package simulation

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// This file judges G6: where things stand once faults have stopped.

// unsettled returns something that the gateway has yet to put right, or nil.
func (w *world) unsettled() *violation {
	if i := slices.IndexFunc(w.calls, w.isOpen); i >= 0 {
		return &violation{"G6 no reply", fmt.Sprintf("%v is never answered", w.calls[i].step)}
	}
	for _, t := range w.targets {
		if v := t.unsettled(); v != nil && !slices.Contains(w.ignored, v.kind) {
			return &violation{v.kind, "target " + t.name + ": " + v.detail}
		}
	}
	return w.splitTransaction()
}

func (t *target) unsettled() *violation {
	s := &t.shown
	rest := t.device.late + t.device.lag + 2*settleTime
	if t.device.samples() || t.device.stream == "none" {
		rest += pollInterval
	}
	switch {
	case t.clock.now() < max(t.troubleUntil, t.evidence.setAt)+rest:
		return &violation{"G6 no rest", "the gateway keeps writing to the device"}
	case !s.isIdle():
		return &violation{"G6 unfinished", "a change never ends"}
	case !s.reachable:
		return &violation{"G6 unreachable", "the gateway never reconnects"}
	case t.model.now().unconfirmed != nil:
		return &violation{"G7 confirm", "an unconfirmed commit never expires"}
	case s.inProgress > 0:
		return &violation{"G6 in progress", fmt.Sprintf("something stays in progress: %v", s.statuses)}
	}
	// By now the gateway has had time to see all that others did. A write-only leaf never drifts.
	if v := t.falseClaim(func(path string) bool { return path == passwordPath && t.mayBeBehind(path) }); v != nil {
		return &violation{"G6 unnoticed", v.detail}
	}
	for _, n := range nodes {
		st, hasStatus := s.statuses[n.path]
		if kind := t.judgeStanding(n, st, hasStatus); kind != "" {
			return &violation{kind, fmt.Sprintf("%s is intended as %q, and stays %q (%s); the device holds %v",
				n.path, s.intended.values[n.path], st.name, st.reason, t.device.config)}
		}
	}
	if !s.converged && s.waitingOrFailed == 0 {
		return &violation{"G6 no reason", "it is not converged, and nothing has a status"}
	}
	return nil
}

// judgeStanding returns the kind of violation, if a node is neither applied nor has a true reason why not.
func (t *target) judgeStanding(n *node, st status, hasStatus bool) string {
	d := t.device
	want := t.shown.intended.values[n.path]
	switch {
	case !hasStatus && want == "" && t.isLeftBehind(n, t.shown.intended) && !t.hasStatusNear(n):
		return "G4 left behind"
	case !hasStatus && want == "" && t.isOwedBack(n) && !t.hasStatusNear(n):
		return "G2 not restored"
	case !hasStatus && want != "" && d.lacksCard(n.path) && t.seesCard() && !t.hasStatusNear(n):
		return "G6 unnoticed"
	case !hasStatus || d.lacksCard(n.path) || t.isDoomed(n):
		return ""
	case under(n.path, aclPath) && n.isHolder() && !t.shown.intended.ordersAs(d.config):
		return ""
	// It would have had to move, to make way for a rule that has failed.
	case n.isRule() && t.troubleUntil > 0 && slices.ContainsFunc(t.shown.intended.order, func(rule string) bool { return !slices.Contains(d.config.order, rule) }):
		return ""
	// An old order could not be put back.
	case n.isRule() && t.troubleUntil > 0 && t.model.mayRestore(aclPath) && t.rights.hasHeldAnotherOrder(d.config):
		return ""
	case n.isHolder() && t.hasStatusBeneath(n):
		return ""
	case want != "" && d.config.values[n.path] == want && n.path != passwordPath:
		return "G6 stale status"
	case st.name == waiting && t.evidence.about[n.path].wasOvertaken(): // also a value that was put back, or moved
		return ""
	case want == "" && n.isHolder() && t.wasOvertaken(n): // someone else has made it again
		return ""
	case want == "" && st.name == failed && (t.hasAskedForAwkward(n) || t.hasFailedForAReason(n)): // its removal is due until it is taken
		return ""
	case want == "" && !d.config.has(n.path) && !t.model.mayRestore(n.path) && n.path != passwordPath:
		return "G6 stale status"
	case want != "" && t.wasOvertaken(n):
		return ""
	case st.name == waiting:
		return "G6 waits for nothing"
	case t.hasFailedForAReason(n):
		return ""
	case t.troubleUntil >= t.evidence.connectedAt && !strings.Contains(st.reason, "changed on the device"):
		return ""
	}
	return t.judgeDrift(n, want)
}

// seesCard reports whether the mirrors tell the gateway that the card is out.
func (t *target) seesCard() bool {
	return t.device.showsMirrors() && t.evidence.mirrorAt != 0 && len(t.device.mirrors) > 0
}

// wasOvertaken reports whether someone else changed n before the gateway had seen its own
// write there. It then cannot tell drift from a device that did not take the write.
func (t *target) wasOvertaken(n *node) bool {
	r := t.rights.overwrite[n.path]
	f := t.evidence.about[n.path]
	if t.shown.intended.values[n.path] == defaultValue && f.disturbed == 0 {
		f = t.evidence.about[n.holder]
	}
	isDueAgain := !t.device.config.has(n.path) && !t.device.config.has(rivalOf(n.path)) && f.disturbed < t.evidence.connectedAt
	isRemoval := !t.shown.intended.has(n.path)
	return r.isOpen() && f.disturbed >= r.since && (isRemoval || (!f.wasSeen && !isDueAgain))
}

// isDoomed reports whether the device does not show what is written at n, or what its entry was made for.
func (t *target) isDoomed(n *node) bool {
	d := t.device
	// The rules that have to move are sent together, and refused together.
	for path, value := range t.shown.intended.values {
		if !d.sim && under(n.path, aclPath) && under(path, aclPath) && strings.HasSuffix(value, refusedMark) {
			return true
		}
	}
	if value := t.shown.intended.values[n.path]; !n.isHolder() || d.sim {
		return !d.sim && (isAwkward(value) || (value == defaultValue && d.omitsDefaults))
	}
	return t.hasAskedForAwkward(n)
}

func (t *target) hasAskedForAwkward(n *node) bool {
	for written := range t.rights.everIntended {
		if path, value, _ := strings.Cut(written, "="); under(path, n.path) && isAwkward(value) {
			return true
		}
	}
	return false
}

func (t *target) hasStatusBeneath(n *node) bool {
	for path := range t.shown.statuses {
		if path != n.path && under(path, n.path) {
			return true
		}
	}
	return false
}

// hasStatusNear reports whether the status of n may be on its holder, its content or its rival.
func (t *target) hasStatusNear(n *node) bool {
	for path := range t.shown.statuses {
		if related(path, n.path) {
			return true
		}
	}
	return false
}

// hasFailedForAReason reports whether a fault met the gateway's last try at n.
// A failure may stand until the next reconnect, when what the device lacks is sent again.
func (t *target) hasFailedForAReason(n *node) bool {
	lacks := !t.device.config.has(n.path) && !t.device.config.has(rivalOf(n.path))
	isRemoval := !t.shown.intended.has(n.path)
	if lacks || isRemoval {
		return t.troubleUntil >= t.evidence.connectedAt
	}
	if r := t.rights.overwrite[n.path]; r.isOpen() && t.troubleUntil >= r.since {
		return true
	}
	return t.device.drift == "repair" && t.troubleUntil >= t.evidence.about[n.path].disturbed
}

// judgeDrift judges a node that stays failed with no fault to blame.
func (t *target) judgeDrift(n *node, want string) string {
	d := t.device
	disturbed := t.evidence.about[n.path].disturbed
	if want == defaultValue {
		disturbed = max(disturbed, t.evidence.about[n.holder].disturbed)
	}
	if rival := t.evidence.about[rivalOf(n.path)]; rival != nil && disturbed != 0 {
		disturbed = max(disturbed, rival.disturbed)
	}
	held := d.config.values[n.path]
	switch {
	case want == "":
		return "G6 not removed"
	case disturbed == 0:
		return "G6 not applied"
	case d.drift == "repair":
		return "G6 not repaired"
	case held == "" && t.evidence.about[n.path].written < disturbed && disturbed < t.evidence.connectedAt && !t.rights.everForeign[rivalOf(n.path)]:
		return "G6 not sent again"
	case d.drift == "adopt" && isForeign(held) && !t.shown.ephemeral.has(n.path) && !t.rights.overwrite[n.path].isOpen():
		return "G6 not adopted"
	}
	return ""
}

// quietState is how things stood at the end of a quiet step.
type quietState struct {
	deviceChanges, calls int
	mirrorAt             moment
	cardOut              bool
	intended             data
	statuses             map[string]string
}

// judgeVerdictsKept judges that the statuses are as at the last quiet step, if only the gateway has restarted since.
func (t *target) judgeVerdictsKept() {
	now := &quietState{
		deviceChanges: t.device.changes, calls: len(t.world.calls), mirrorAt: t.evidence.mirrorAt, cardOut: t.device.cardOut,
		intended: t.shown.intended, statuses: map[string]string{},
	}
	for path, st := range t.shown.statuses {
		// These are sent again at each start, and fare as the rest of their Set does.
		isResent := path == passwordPath || (under(path, aclPath) && t.isDoomed(nodeAt[path]))
		isResent = isResent || (st.name == failed && !t.shown.intended.has(path))
		isResent = isResent || (nodeAt[path].isRule() && t.evidence.about[orderPath].disturbed != 0)
		// The quiet step does not wait for the gateway to see these applied.
		isResent = isResent || (nodeAt[path].isHolder() && t.isDoomed(nodeAt[path]))
		if !t.hasStatusBeneath(nodeAt[path]) && !isResent {
			now.statuses[path] = st.name
		}
	}
	last := t.lastQuiet
	t.lastQuiet = now
	for _, f := range t.evidence.about {
		if f.disturbed != 0 && (f.heard == 0 || t.clock.now() < f.heard+grace) {
			t.lastQuiet = nil // the gateway has yet to hear of someone else's edit, or to act on it
		}
	}
	if last == nil || last.deviceChanges != now.deviceChanges || last.calls != now.calls || last.cardOut != now.cardOut {
		return
	}
	// Only a first mirror tells the gateway that it can expect others.
	if last.mirrorAt != now.mirrorAt || (now.cardOut && !t.device.sim && !t.seesCard()) {
		return
	}
	t.world.count("verdicts compared")
	// What failed may be tried again, and come to something else. It cannot become applied.
	same := maps.EqualFunc(last.statuses, now.statuses, func(was, is string) bool { return was == is || was == failed })
	if last.intended.equal(now.intended) && !same {
		t.fail("G6 verdict changed", "the statuses were %v, and with the device unchanged are %v", last.statuses, now.statuses)
	}
}
