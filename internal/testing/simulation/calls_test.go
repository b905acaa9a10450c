package simulation

import (
	"maps"
	"slices"
	"sync/atomic"
)

// A call is a client's request.
type call struct {
	step
	life    int // the process that got it
	madeAt  moment
	settled int // how many changes of its target were finished then

	arrived atomic.Pointer[reply] // set by the client's goroutine
	reply   *reply                // set once the judge has seen it
}

// A reply is the gateway's answer to a call.
type reply struct {
	result   string // a change's result, or the name of an error
	isChange bool
	text     string
}

func (c *call) id() string { return c.text("id") }

func (c *call) concerns(t *target) bool { return c.target == t.name || c.verb == "transact" }

// mayBe reports whether a record of a target can be that of c.
func (c *call) mayBe(r record, t *target) bool {
	return c.id() == r.id && c.concerns(t) && (c.verb == "transact") == (r.operation == "transaction")
}

// isOpen reports whether the client still waits. One whose gateway has died does not.
func (w *world) isOpen(c *call) bool { return c.reply == nil && c.life == w.lives }

// call makes a client's call on a goroutine of its own.
func (w *world) call(t *target, s step) {
	if s.verb == "retry" {
		first := slices.IndexFunc(w.calls, func(c *call) bool { return c.id() == s.text("of") })
		if first < 0 {
			return
		}
		s = repeated(w.calls[first].step, s.has("altered"))
		t = w.target(s.target)
	}
	if s.verb == "transact" && len(w.targets) < 2 {
		return
	}
	if s.emptiesCandidate(t.model.locks) {
		// A commit that is rolled back returns its edits to the candidate. What that
		// means for a discard or a commit in between is not promised, so clients wait.
		w.clock.run(patience, func() bool { return w.hasFailed() || (w.isUp() && !t.isCommitting()) })
		if !w.awaitGateway() {
			return
		}
	}
	c := &call{step: s, life: w.lives, madeAt: w.clock.now(), settled: t.model.firstUnfinished()}
	w.calls = append(w.calls, c)
	g := w.gateway
	if w.sabotage.asked != nil {
		s = w.sabotage.asked(s)
	}
	go func() {
		c.arrived.Store(new(g.perform(s)))
		w.clock.post("", func() {})
	}()
}

// repeated returns a request again, or another one under its sync-id.
func repeated(s step, altered bool) step {
	switch {
	case !altered:
	case s.verb == "transact":
		s.verb = "set"
		s.groups = s.groups[:1]
	case s.has("prune"):
		s = s.without("prune")
	default:
		s.options = append(slices.Clone(s.options), "prune")
	}
	return s
}

func (s step) emptiesCandidate(locks map[string]string) bool {
	releases := s.verb == "unlock" || s.verb == "end-session"
	return s.verb == "commit" || s.verb == "discard" || s.text("store") == "candidate" || (releases && locks["candidate"] != "")
}

func (t *target) isCommitting() bool {
	isAsked := slices.ContainsFunc(t.world.calls, func(c *call) bool {
		return c.verb == "commit" && c.concerns(t) && t.world.isOpen(c)
	})
	return isAsked || slices.ContainsFunc(t.model.timeline, func(c *change) bool {
		return c.operation == "commit" && !c.isComplete()
	})
}

func (t *target) lockHolders() []string {
	return slices.Compact(slices.Sorted(maps.Values(t.model.locks)))
}

// collectReplies returns the target's calls that have just been answered.
func (t *target) collectReplies() []*call {
	var answered []*call
	for _, c := range t.world.calls {
		if c.target != t.name || !t.world.isOpen(c) {
			continue
		}
		if c.reply = c.arrived.Load(); c.reply != nil {
			t.world.trace("  reply to %s %s %s: %s %s", c.verb, c.target, c.id(), c.reply.result, c.reply.text)
			t.world.count(c.verb + " " + c.reply.result)
			answered = append(answered, c)
		}
	}
	return answered
}

// callOf returns the call that became the change with that id, or nil.
func (t *target) callOf(r record) *call {
	for _, c := range slices.Backward(t.world.calls) {
		// A later call under the same id is the one only if the earlier ones came to nothing.
		if c.mayBe(r, t) && c.madeAt <= r.received && !t.hasEarlierTwin(c, r) {
			return c
		}
	}
	if r.operation == cancelOp {
		for _, c := range t.world.calls {
			if arrived := c.arrived.Load(); c.verb == "cancel" && c.concerns(t) && t.world.isOpen(c) && (arrived == nil || arrived.isChange) {
				return c
			}
		}
	}
	return nil
}

// hasEarlierTwin reports whether a call under the same id was ahead of c in the same process, and was not turned away.
func (t *target) hasEarlierTwin(c *call, r record) bool {
	return slices.ContainsFunc(t.world.calls, func(other *call) bool {
		arrived := other.arrived.Load()
		// A process that dies answers so to a change that it has stored, too.
		isCutOff := other.life < t.world.lives && other.reply == nil && arrived != nil && arrived.result == unavailableError
		isTurnedAway := arrived != nil && !arrived.isChange && !isCutOff
		return other.mayBe(r, t) && other.life == c.life && other.madeAt < c.madeAt && !isTurnedAway
	})
}
