package simulation

import (
	"maps"
	"slices"
	"strings"
)

// This file judges G5 and G7: what the gateway makes of its clients' requests.

// judgeIntent compares the datastores with the model. While a change is
// unfinished, the log does not say yet whether it is being rolled back.
func (t *target) judgeIntent() {
	m := &t.model
	s := &t.shown
	if !s.startup.equal(m.startup) {
		t.fail("G7 startup", "startup is %v, and should be %v", s.startup, m.startup)
	}
	if !m.isIdle() {
		return
	}
	if want := m.now(); want.rough && s.running.sameLeaves(want.running) && s.ephemeral.sameLeaves(want.ephemeral) {
		last := &m.timeline[len(m.timeline)-1].after
		*last = intent{running: s.running, ephemeral: s.ephemeral, intended: s.intended, unconfirmed: want.unconfirmed, began: want.began}
	}
	want := m.now()
	candidate := want.running.with(m.staged...)
	if candidate.addsRuleTo(want.running) && t.rights.hasHadForeignRule() && candidate.sameValues(s.candidate) {
		// Someone else's rules keep their places.
		candidate = s.candidate
	}
	switch {
	case !s.running.equal(want.running):
		t.fail("G7 running", "running is %v, and should be %v", s.running, want.running)
	case !s.ephemeral.equal(want.ephemeral):
		t.fail("G7 ephemeral", "ephemeral is %v, and should be %v", s.ephemeral, want.ephemeral)
	case !s.intended.sameValues(want.intended):
		t.fail("G7 intended", "intended is %v, and should be %v", s.intended, want.intended)
	case !s.candidate.equal(candidate):
		t.fail("G7 candidate", "the candidate is %v, and should be %v", s.candidate, candidate)
	}
}

// judgeSaved judges a copy of running to startup. It may save changes that are
// queued, as they are in running, but no synchronous one that has yet to end.
func (t *target) judgeSaved(c *call) {
	m := &t.model
	for i := c.settled; i <= len(m.timeline); i++ {
		in := m.before(i)
		if t.shown.startup.equal(in.running) || (in.rough && t.shown.startup.sameLeaves(in.running)) {
			return
		}
		if i < len(m.timeline) && !m.timeline[i].isComplete() && m.timeline[i].isSynchronous() {
			break
		}
	}
	t.fail("G7 out of turn", "%v saves %v, which running was not at its turn", c.step, t.shown.startup)
}

func (c *change) isSynchronous() bool { return c.request.verb != "" && !c.request.has("async") }

// judgeLocks judges the writes that took effect while some locks were held.
func (t *target) judgeLocks(locks map[string]string, accepted []*change, answered []*call) {
	judge := func(store, what string, s step) {
		if holder := locks[store]; holder != "" && holder != s.text("session") {
			t.fail("G7 lock", "%s (%v) writes to %s, which session %s has locked", what, s, store, holder)
		}
	}
	for _, c := range accepted {
		if c.request.verb != "" || c.operation == adoptOp {
			judge("running", c.operation, c.request)
		}
	}
	for _, c := range answered {
		switch {
		case c.reply.result != okResult || c.reply.isChange:
		case c.verb == "stage" || c.verb == "discard":
			judge("candidate", c.verb, c.step)
		case c.verb == "copy":
			judge(c.text("to"), c.verb, c.step)
		}
	}
}

// judgeReply compares a reply with the log.
func (t *target) judgeReply(asked *call) {
	got := asked.reply
	c := t.model.byID[asked.id()]
	if asked.verb == "set" && !got.isChange {
		t.judgeRefusal(asked)
	}
	switch {
	case asked.id() == "" || asked.verb == "transact":
	case c == nil:
		if got.isChange && got.result != rolledBackError {
			t.fail("G7 lost change", "%v is answered %s, and is not in the log", asked.step, got.result)
		}
	case !c.request.sameRequest(asked.step):
		if got.isChange {
			t.fail("G7 sync-id", "%v is answered %s, though its sync-id stands for %v", asked.step, got.result, c.request)
		}
	case got.result == duplicateError:
		t.fail("G7 sync-id", "%v is not recognised as the same request", asked.step)
	case !got.isChange && c.received < asked.madeAt:
		t.fail("G7 sync-id", "%v is answered %s, and not with the first one's outcome", asked.step, got.result)
	case got.result == unavailableError && t.disk.lastFailure() > max(c.received-grace, 0): // its outcome could not be stored
	case got.isChange && got.result != acceptedResult && got.result != c.reply():
		t.fail("G7 reply", "%v is answered %s, and the log says %v", asked.step, got.result, c.verdict)
	}
}

// reply returns what a synchronous client is told.
func (v verdict) reply() string {
	switch {
	case v.rolledBack:
		return rolledBackError
	case v.result == errorResult:
		return refusedError
	}
	return v.result
}

// judgeEnd judges a change that has just ended.
func (t *target) judgeEnd(c *change) {
	s := c.request
	rollsBack := s.text("id") != "" && s.verb != "transact" && !s.has("continue") && !s.has("stop")
	switch {
	case c.announced != c.result:
		t.fail("G5 event", "change #%d ends as %s, and its event says %q", c.seq, c.result, c.announced)
	case c.rolledBack && c.result != errorResult:
		t.fail("G7 error option", "change #%d is rolled back, and ends as %s", c.seq, c.result)
	case rollsBack && c.result == errorResult && !c.rolledBack:
		t.fail("G7 error option", "%v fails, and is not rolled back", s)
	case c.result == okResult:
		t.judgeOK(c)
	case strings.Contains(c.message, "the confirmed commit expired"):
		t.judgeDue(c.before.began, c.life)
	default:
		t.judgeNotOK(c)
	}
}

// judgeExpiry judges the undoing of a confirmed commit.
func (t *target) judgeExpiry(c *change) {
	m := &t.model
	pending := m.now()
	if pending.unconfirmed == nil {
		// If the commit was rolled back in this very instant, there is just nothing to undo.
		if m.isIdle() {
			t.fail("G7 confirm", "a %s comes, though no commit is pending", c.operation)
		}
		return
	}
	if c.operation == timeoutOp {
		t.judgeDue(pending.began, m.timeline[pending.began].life)
	}
}

// judgeDue judges that a commit has had its time, which one process began at some point of the timeline.
func (t *target) judgeDue(began, life int) {
	m := &t.model
	if life != t.world.lives {
		return
	}
	hasSessionEnded := slices.ContainsFunc(t.world.calls, func(asked *call) bool { return asked.verb == "end-session" })
	isDue := slices.ContainsFunc(m.timeline[began:], func(commit *change) bool {
		timeout := commit.request.duration("confirm")
		return timeout > 0 && t.clock.now() >= commit.received+timeout
	})
	if !isDue && !hasSessionEnded {
		t.fail("G7 confirm", "a confirmed commit expires before its time")
	}
}

// judgeAdoption judges the values that the gateway takes from the device into running.
func (t *target) judgeAdoption(edits []edit) {
	for _, e := range edits {
		switch {
		case t.device.drift != "adopt":
			t.fail("G7 adoption", "%v is adopted against the policy", e)
		case e.path == passwordPath || !t.rights.everHeld[e.path+"="+e.value]:
			t.fail("G7 adoption", "%v is adopted, which the device never had", e)
		}
	}
}

// judgeNothingHidden judges that all that waits, or blocks others, is shown.
func (t *target) judgeNothingHidden() {
	w := t.world
	for _, c := range w.calls {
		if c.id() == "" || c.target != t.name || !w.isOpen(c) || c.madeAt == t.clock.now() {
			continue
		}
		// A transaction waits for its targets one after another.
		isLogged := slices.ContainsFunc(w.targets, func(other *target) bool {
			_, found := other.shown.record(c.id())
			return found
		})
		if !isLogged {
			t.fail("G5 hidden change", "%v waits, and is not in the log", c.step)
		}
	}
	if !maps.Equal(t.shown.locks, t.model.locks) && !t.hasOpenCall("end-session") {
		t.fail("G5 hidden lock", "the locks are %v, and are shown as %v", t.model.locks, t.shown.locks)
	}
	if isPending := t.model.now().unconfirmed != nil; t.model.isIdle() && isPending != t.shown.confirming {
		t.fail("G5 hidden commit", "a confirmed commit is pending: %v; it is shown: %v", isPending, t.shown.confirming)
	}
}

func (t *target) hasOpenCall(verb string) bool {
	return slices.ContainsFunc(t.world.calls, func(c *call) bool { return c.verb == verb && t.world.isOpen(c) })
}

// splitTransaction returns a transaction that stands on one target and not on the other.
func (w *world) splitTransaction() *violation {
	for _, t := range w.targets {
		for _, c := range t.model.timeline {
			// --boot discards what is unfinished, whatever was decided.
			if c.request.verb != "transact" || c.rolledBack || t.model.hasBootedSince(c) {
				continue
			}
			for _, other := range w.targets {
				if twin := other.model.byID[c.id]; twin == nil || twin.rolledBack {
					return &violation{"G7 transaction", c.request.String() + " stands only on " + t.name}
				}
			}
		}
	}
	return nil
}
