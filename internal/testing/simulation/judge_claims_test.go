package simulation

import (
	"fmt"
	"slices"
)

// This file judges G1 and G4: what the gateway says of the device.

// judgeClaims judges applied, the statuses and converged.
func (t *target) judgeClaims(isNew bool) {
	if !isNew && t.trueAt == t.device.changes {
		return
	}
	t.trueAt = t.device.changes
	if t.shown.isIdle() {
		excused := func(path string) bool {
			t.trueAt = -1 // an excuse runs out
			return t.mayBeBehind(path)
		}
		if v := t.falseClaim(excused); v != nil {
			t.fail(v.kind, "%s", v.detail)
		}
		return
	}
	// While a write is on its way, what is shown may be a moment old. It must have been so once.
	for _, n := range nodes {
		want := t.shown.intended.values[n.path]
		if _, hasStatus := t.shown.statuses[n.path]; hasStatus || !isOurs(want) {
			continue
		}
		if !t.rights.everHeld[n.path+"="+want] && !t.rights.everHeld[n.path+"="+hashPrefix+want] {
			t.fail("G1 applied", "%s=%s is shown as applied, and the device has never had it", n.path, want)
		}
	}
}

// falseClaim returns what the gateway says that is not so, at the paths that are not excused.
func (t *target) falseClaim(excused func(path string) bool) *violation {
	s := &t.shown
	found := func(kind, format string, args ...any) *violation {
		return &violation{kind, fmt.Sprintf(format, args...) + "; the device holds " + t.device.config.String()}
	}
	for _, n := range nodes {
		want := s.intended.values[n.path]
		_, hasStatus := s.statuses[n.path]
		switch {
		case hasStatus && s.converged:
			return found("G1 converged", "it is converged, and %s is %s", n.path, s.statuses[n.path].name)
		case hasStatus:
		case n.isHolder() && t.hasStatusBeneath(n): // that says enough
		case n.path == passwordPath && want != "" && excused(n.path):
		case want != "" && !t.isInEffect(n, want, excused):
			return found("G1 applied", "%s=%s is shown as applied", n.path, want)
		case want != "" && s.applied.values[n.path] != want:
			return found("G1 no status", "%s=%s is not in applied, and has no status", n.path, want)
		case !s.converged:
		case want == "" && t.isLeftBehind(n, s.intended):
			return found("G4 left behind", "it is converged, though %s is no longer intended", n.path)
		case want == "" && t.isOwedBack(n):
			return found("G2 not restored", "it is converged, though %s=%s is not back", n.path, t.rights.displaced[n.path].value)
		}
	}
	if s.converged && !s.intended.ordersAs(t.device.config) && !excused(orderPath) {
		return found("G1 order", "it is converged, though the order is to be %v", s.intended.order)
	}
	return nil
}

// isInEffect reports whether the device has a value in effect, as far as the gateway can be expected to know.
func (t *target) isInEffect(n *node, value string, excused func(path string) bool) bool {
	d := t.device
	if !d.holds(n.path, value) {
		// A default that the device omits is there for as long as its entry is.
		return excused(n.path) || (value == defaultValue && excused(n.holder))
	}
	if d.sim || n.mirror == "" || n.isHolder() || value == defaultValue || d.mirrors[n.path] == value {
		return true
	}
	// Only the mirror is amiss. That tells nothing on a device that had shown none when it was written to.
	f := t.evidence.about[n.path]
	knowsMirrors := d.showsMirrors() && t.evidence.mirrorAt != 0 && t.evidence.mirrorAt < f.written && !t.evidence.misled
	// A stream that lags may bring the mirror of an earlier write of the same value.
	mayBeOld := d.lag > 0 && d.everMirrored[n.path+"="+value]
	return !knowsMirrors || mayBeOld || f.disturbed > f.written || t.evidence.cardMovedAt > f.written
}

// isLeftBehind reports whether the device holds something at n that only the gateway can have put there.
func (t *target) isLeftBehind(n *node, intended data) bool {
	config := t.device.config
	held := config.values[n.path]
	switch {
	case held == "" || intended.has(n.path) || intended.has(rivalOf(n.path)):
		return false
	case t.device.lag > 0 && t.evidence.hasFailedRead && t.model.mayRestore(n.path):
		// A late stream that no read could check has passed the gateway's old value off as someone else's.
		return false
	case !n.isHolder():
		// A value that the device made of the gateway's may pass for someone else's.
		return isOurs(held) && !isAwkward(held)
	case t.device.sim && n.path == builtinPort:
		return false
	}
	return !t.rights.everForeign[n.path] && !config.hasBeneath(n.path) && !t.hasHeldAwkward(n)
}

// hasHeldAwkward reports whether the device has made a value of its own under n.
func (t *target) hasHeldAwkward(n *node) bool {
	for held := range t.rights.everHeld {
		if under(held, n.path) && isAwkward(held) {
			return true
		}
	}
	return false
}

// isOwedBack reports whether someone else's value is missing, though all that displaced it is undone.
func (t *target) isOwedBack(n *node) bool {
	m := &t.model
	gone, found := t.rights.displaced[n.path]
	rival := rivalOf(n.path)
	// Where several values were displaced in turn, any of them may come back.
	isBack := t.device.config.values[n.path] == gone.value || isForeign(t.device.config.values[n.path]) || isForeign(t.device.config.values[rival])
	if !found || isBack || gone.by.undoes() || t.shown.intended.has(rival) {
		return false
	}
	if (t.device.sim && t.device.lacksCard(n.path)) || isAwkward(t.device.config.values[n.path]) || isAwkward(t.device.config.values[rival]) {
		return false
	}
	// Where the leaf was intended before, it is that value which comes back.
	if gone.by.before.intended.has(n.path) || gone.by.before.intended.has(rival) {
		return false
	}
	isPruned := slices.ContainsFunc(m.timeline, func(c *change) bool {
		return c.request.has("prune") && c.touches[n.path] && !m.isUndone(c)
	})
	return !isPruned && !slices.ContainsFunc(m.timeline[gone.by.index:], func(c *change) bool {
		if c.undoes() {
			return m.isUndone(c) && !c.rolledBack
		}
		return (c.touches[n.path] || c.touches[rival]) && !m.isUndone(c)
	})
}

// judgeOK judges a change that has just ended as ok: all that it names is applied.
func (t *target) judgeOK(c *change) {
	// Its outcome has waited for the store, and the commit that it began may have been undone meanwhile.
	if t.disk.lastFailure() > max(c.completed-grace, 0) && c.after.unconfirmed != nil {
		return
	}
	// A restart has withdrawn the overlay since, or the change ended in a process that died at once.
	hasOverlay := len(c.before.ephemeral.values)+len(c.after.ephemeral.values) > 0
	if (c.life != t.world.lives && hasOverlay) || c.completed < t.startedAt || c.after.rough {
		return
	}
	for _, n := range nodes {
		want := c.after.intended.values[n.path]
		inRunning := names(c.running, c.after.running, n.path)
		inEphemeral := names(c.ephemeral, c.after.ephemeral, n.path)
		switch {
		case inRunning && c.after.running.values[n.path] != want:
			t.fail("G1 ok", "%v is ok, though the overlay masks %s", c.request, n.path)
		case want != "" && (inRunning || inEphemeral || c.before.intended.values[n.path] != want):
			if !t.isInEffect(n, want, t.mayBeBehind) {
				t.fail("G1 ok", "change #%d is ok, though %s=%s is not in effect; the device holds %v", c.seq, n.path, want, t.device.config)
			}
		case c.before.intended.has(n.path) && t.isLeftBehind(n, c.after.intended):
			t.fail("G4 ok", "change #%d is ok, though the device still holds %s", c.seq, n.path)
		}
	}
}

// names reports whether some edits write path, with an edit that a later one does not take back.
func names(edits []edit, result data, path string) bool {
	return result.has(path) && slices.ContainsFunc(edits, func(e edit) bool {
		return e.writes(path) && (nodeAt[e.path] == nil || result.has(e.path))
	})
}
