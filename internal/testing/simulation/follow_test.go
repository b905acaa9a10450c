package simulation

import (
	"maps"
	"slices"
	"strings"
)

// follow moves the model on by what is new in the log, and by the replies.
func (t *target) follow(answered []*call) {
	if t.begun != nil {
		t.followStart()
	}
	locks := maps.Clone(t.model.locks)
	t.followVerdicts()
	accepted := t.followWrites(t.shown.log, answered, t.world.lives)
	for _, c := range slices.Backward(answered) {
		if c.text("to") == "startup" && c.reply.result == okResult {
			t.judgeSaved(c) // only the last copy of an instant is there to be seen
			t.model.startup = t.shown.startup
			break
		}
	}
	// Of the locks, only those count that were held all through this instant.
	maps.DeleteFunc(locks, func(store, session string) bool { return t.model.locks[store] != session })
	t.judgeLocks(locks, accepted, answered)
	for _, c := range answered {
		t.judgeReply(c)
	}
}

// followWrites takes in the new records and the replies of one process, and returns the new changes.
func (t *target) followWrites(log []record, answered []*call, life int) (accepted []*change) {
	// Writes take turns, so those that end at one instant took effect in the order of their calls.
	for _, r := range log {
		if r.seq == 0 || t.model.byID[r.id] != nil {
			continue
		}
		madeAt := r.received
		// A transaction waits for its other target first.
		if c := t.callOf(r); c != nil && (c.verb != "transact" || t.name == "a") {
			madeAt = c.madeAt
		}
		for len(answered) > 0 && answered[0].madeAt < madeAt {
			t.followReply(answered[0])
			answered = answered[1:]
		}
		accepted = append(accepted, t.accept(r, life))
		if life == t.world.lives {
			t.followVerdicts()
		}
	}
	for _, c := range answered {
		t.followReply(c)
	}
	return accepted
}

// followStart takes in what the last process stored unseen, and then what a start does to intent.
func (t *target) followStart() {
	m := &t.model
	how := *t.begun
	t.followLostVerdicts()
	var answered []*call
	for _, c := range t.world.calls {
		// These were answered in the instant in which the process died.
		if arrived := c.arrived.Load(); c.target == t.name && c.reply == nil && arrived != nil && arrived.result == okResult {
			c.reply = arrived
			answered = append(answered, c)
		}
	}
	old := slices.DeleteFunc(slices.Clone(t.shown.log), func(r record) bool { return r.received >= t.startedAt })
	t.followWrites(old, answered, t.world.lives-1)
	isUndoing := slices.ContainsFunc(t.shown.log, func(r record) bool { return r.operation == timeoutOp && m.byID[r.id] == nil })
	if t.lostReplyTo(func(c *call) bool { return c.verb == "confirm" }) && !t.shown.confirming && !isUndoing {
		// After a boot, nothing shows whether the commit was confirmed or is being undone.
		for _, c := range m.timeline[m.now().began:] {
			c.mayBeUndone = how.has("boot")
		}
		t.mark(confirmMark, nil)
	}
	savesStartup := func(c *call) bool { return c.text("to") == "startup" }
	if t.lostReplyTo(savesStartup) || slices.ContainsFunc(answered, savesStartup) {
		m.startup = t.shown.startup
	}
	switch {
	case how.has("boot"):
		t.mark(bootMark, m.startup.merges())
	case !how.has("failover"):
		for _, c := range m.timeline[m.firstUnfinished():] {
			r, _ := t.shown.record(c.id)
			// A process that was never seen may have withdrawn it, and ended it.
			hadEnded := r.isComplete() && r.completed < t.startedAt && !strings.Contains(r.message, "a restart has withdrawn")
			c.withdrawn = !hadEnded && len(c.ephemeral)+len(c.before.ephemeral.values)+len(c.after.ephemeral.values) > 0
		}
		t.mark(restartMark, nil)
	}
	m.staged = nil
	clear(m.locks)
	t.rights.reopen(t.lostSince)
	t.begun = nil
	t.lostSince = 0
}

// lostReplyTo reports whether such a call was open when a process ended, and so may have taken effect or not.
func (t *target) lostReplyTo(isSuch func(*call) bool) (lost bool) {
	for _, c := range t.world.calls {
		if c.target == t.name && c.reply == nil && c.life < t.world.lives && isSuch(c) {
			c.reply = &reply{result: "lost"}
			lost = true
		}
	}
	return lost
}

// followLostVerdicts makes the changes unfinished again whose end was not stored.
// What the gateway began by itself may be lost whole, since it will begin that again.
func (t *target) followLostVerdicts() {
	t.model.remove(func(c *change) bool {
		_, isStored := t.shown.record(c.id)
		isOwn := c.operation == timeoutOp || c.operation == adoptOp
		return isOwn && !isStored && t.lostSince != 0 && c.received >= t.lostSince
	})
	for _, c := range t.model.timeline {
		if c.id != "" && c.isComplete() && t.lostSince != 0 && c.completed >= t.lostSince {
			t.world.count("verdict lost")
			c.status = "applying"
			c.verdict = verdict{}
			t.replayFrom(c)
		}
	}
}

func (t *target) mark(operation string, running []edit) {
	c := &change{record: record{operation: operation, status: "complete"}, running: running}
	t.model.append(c)
	t.grant(c)
}

// accept puts a new record on the timeline, as unfinished.
func (t *target) accept(r record, life int) *change {
	m := &t.model
	c := &change{record: record{id: r.id, seq: r.seq, operation: r.operation, received: r.received}, life: life}
	if asked := t.callOf(r); asked != nil {
		c.request = asked.step
	}
	switch s := c.request; {
	case r.operation == adoptOp:
		c.running = r.adopted
		t.judgeAdoption(r.adopted)
	case r.operation == timeoutOp || r.operation == cancelOp:
		t.judgeExpiry(c)
	case s.verb == "set":
		c.running = s.edits(0)
		c.ephemeral = s.edits(1)
	case s.verb == "transact":
		c.running = s.edits(slices.Index([]string{"a", "b"}, t.name))
	case s.verb == "commit":
		c.running = m.staged
		m.staged = nil
	case s.text("to") == "running":
		c.running = []edit{m.startup.replacement()}
	}
	c.mayKeepPlaces = t.rights.hasHadForeignRule()
	m.append(c)
	t.grant(c)
	return c
}

// followVerdicts takes in the changes that have ended.
func (t *target) followVerdicts() {
	for _, c := range t.model.timeline {
		if c.id == "" {
			continue
		}
		r, found := t.shown.record(c.id)
		switch {
		case !found || r.seq != c.seq:
			t.fail("G7 lost change", "change #%d (%v) has left the log", c.seq, c.request)
		case c.isComplete() && r.verdict != c.verdict:
			t.fail("G7 verdict changed", "change #%d ended as %v, and now shows %v", c.seq, c.verdict, r.verdict)
		case !c.isComplete() && r.isComplete():
			t.finish(c, r)
		}
	}
}

func (t *target) finish(c *change, r record) {
	c.record = r
	t.world.trace("  %s #%d ends: %s %s", t.name, c.seq, c.result, c.message)
	t.world.count("change " + c.operation + " " + c.result)
	if c.result == errorResult && slices.ContainsFunc(ruleNames, func(rule string) bool { return t.device.config.has("acl." + rule + ".vendor") }) {
		t.noteTrouble(0) // the gateway itself refuses an order that would cost someone else's leaf
	}
	if strings.Contains(c.message, "does not say to move it") && t.rights.hasHadForeignRule() {
		t.noteTrouble(0) // and one that would move someone else's rule unasked
	}
	if c.rolledBack {
		t.replayFrom(c)
		if c.operation == "commit" && c.life == t.world.lives {
			t.model.staged = slices.Concat(c.running, t.model.staged)
		}
	}
	t.judgeEnd(c)
}

func (t *target) replayFrom(first *change) {
	for _, c := range t.model.timeline[first.index:] {
		// A replay knows of the rules that someone has made since the change was accepted.
		c.mayKeepPlaces = c.mayKeepPlaces || t.rights.hasHadForeignRule()
		t.model.evaluate(c)
		t.grant(c)
	}
}

// followReply takes in a call that has an effect and is no change.
func (t *target) followReply(c *call) {
	m := &t.model
	if c.reply.result != okResult {
		return
	}
	switch {
	case c.verb == "stage":
		m.staged = slices.Concat(m.staged, c.edits(0))
	case c.verb == "discard":
		m.staged = nil
	case c.verb == "confirm":
		t.mark(confirmMark, nil)
	case c.verb == "lock":
		if holder := m.locks[c.text("store")]; holder != "" {
			t.fail("G7 lock", "%v succeeds, though session %s has the lock", c.step, holder)
		}
		m.locks[c.text("store")] = c.text("session")
	case c.verb == "unlock":
		m.unlock(c.text("store"), c.text("session"))
	case c.verb == "end-session":
		for store := range m.locks {
			m.unlock(store, c.text("session"))
		}
	case c.text("to") == "candidate":
		m.staged = []edit{m.startup.replacement()}
	case c.text("to") == "startup":
		m.startup = m.now().running
		if m.now().rough && m.startup.sameLeaves(t.shown.startup) {
			m.startup = t.shown.startup
		}
	}
}

func (m *model) unlock(store, session string) {
	if m.locks[store] != session {
		return
	}
	delete(m.locks, store)
	if store == "candidate" {
		m.staged = nil
	}
}
