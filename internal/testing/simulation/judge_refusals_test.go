package simulation

import (
	"slices"
	"strings"
)

// This file judges the rest of G6: a change is refused, or left waiting, only for a reason.

// judgeRefusal judges a set that is turned away before it becomes a change.
func (t *target) judgeRefusal(asked *call) {
	m := &t.model
	hasAsked := func(isSuch func(c *call) bool) bool { return slices.ContainsFunc(t.world.calls, isSuch) }
	var hasReason bool
	switch asked.reply.result {
	case invalidError: // the leafref is the model's only constraint
		hasReason = hasAsked(func(c *call) bool { return strings.Contains(c.String(), uplinkPath) })
	case lockedError:
		hasReason = m.locks["running"] != "" || hasAsked(func(c *call) bool {
			return c.madeAt > asked.madeAt && (c.verb == "unlock" || c.verb == "end-session")
		})
	case preconditionError:
		hasReason = hasAsked(func(c *call) bool { return c.duration("confirm") > 0 || c.verb == "end-session" })
	case duplicateError:
		hasReason = hasAsked(func(c *call) bool { return c.id() == asked.id() && !c.sameRequest(asked.step) })
	default:
		hasReason = t.troubleUntil > 0 || asked.life != t.world.lives
	}
	if !hasReason {
		t.fail("G6 refused for nothing", "%v is answered %s: %s", asked.step, asked.reply.result, asked.reply.text)
	}
}

// judgeNotOK judges a change that ends in a warning or an error.
func (t *target) judgeNotOK(c *change) {
	involved := []*target{t}
	if c.request.verb == "transact" {
		involved = t.world.targets
	}
	hasReason := slices.ContainsFunc(involved, func(t *target) bool { return t.hasObstacle(c) })
	if !hasReason && c.life == t.world.lives {
		t.fail("G6 fails for nothing", "change #%d ends as %s: %s", c.seq, c.result, c.message)
	}
}

// hasObstacle reports whether anything may have kept c from being applied.
func (t *target) hasObstacle(c *change) bool {
	d := t.device
	isSlow := d.late+d.lag+grace > settleTime || (d.samples() && d.configGets)
	lacksCard := d.cardOut || t.evidence.cardMovedAt >= c.received
	isReconnecting := t.troubleUntil > 0 && c.received < t.evidence.connectedAt+grace
	wasCutOff := t.troubleUntil >= min(c.received, t.evidence.connectedAt) || isReconnecting
	if isSlow || lacksCard || wasCutOff || t.evidence.about[orderPath].disturbed > t.startedAt || t.disk.lastFailure() > max(c.received-grace, 0) {
		return true
	}
	putsBack := c.undoes() || c.operation == "boot"
	for _, n := range nodes {
		// An entry that the gateway cannot copy whole keeps it from reordering.
		// Nor can it put one back whole.
		hasVendorData := n.kind == vendorNode && (d.config.has(n.path) || (putsBack && t.rights.everForeign[n.path]))
		if t.evidence.about[n.path].disturbed > t.startedAt || hasVendorData {
			return true
		}
	}
	if putsBack && t.rights.everForeign[passwordPath] { // a hash cannot be restored
		return true
	}
	// The overlay masks, and the leafref can break in a replay.
	return slices.ContainsFunc(t.world.calls, func(asked *call) bool {
		text := asked.String()
		hasOverlay := (asked.verb == "set" && len(asked.edits(1)) > 0) || asked.text("to") == "ephemeral"
		isOmitted := d.omitsDefaults && strings.Contains(text, "="+defaultValue)
		meetsLock := c.request.verb == "transact" && asked.verb == "lock"
		return hasOverlay || meetsLock || isOmitted || isAwkward(text) || strings.Contains(text, uplinkPath)
	})
}
