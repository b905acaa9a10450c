package simulation

import (
	"maps"
	"slices"
)

// The operations of the log that the model tells apart, and its own marks.
const (
	revertOp  = "revert"
	cancelOp  = "cancel-commit"
	timeoutOp = "confirm-timeout"
	adoptOp   = "adopt"

	confirmMark = "(confirmed)"
	restartMark = "(restarted)"
	bootMark    = "(booted)"
)

// An intent is what has been asked for, at one point of the timeline.
type intent struct {
	running, ephemeral, intended data
	// unconfirmed is what a pending confirmed commit would return to, or nil.
	unconfirmed *intent
	began       int // where in the timeline that commit began
	// rough says that it is left open which empty entries stay, or in what order.
	rough bool
}

// A change is one entry of the timeline: a record of the gateway's log, or a mark.
type change struct {
	record
	request step // zero if no client asked for it
	life    int  // the process that accepted it
	index   int
	// withdrawn says that a restart discarded its ephemeral edits before it had finished.
	withdrawn bool
	// mayBeUndone says that it was a confirmed commit at a boot, or had just been confirmed.
	mayBeUndone bool
	// mayKeepPlaces says that the rules that it adds may be someone else's, which keep their places.
	mayKeepPlaces bool

	running, ephemeral []edit
	before, after      intent
	touches            map[string]bool // what it writes, clears or alters, also if it is rolled back
}

func (c *change) undoes() bool {
	endsCommit := c.operation == bootMark && c.before.unconfirmed != nil
	return endsCommit || c.operation == revertOp || c.operation == cancelOp || c.operation == timeoutOp
}

func (c *change) writes(path string) bool {
	writes := func(e edit) bool { return e.writes(path) }
	return slices.ContainsFunc(c.running, writes) || slices.ContainsFunc(c.ephemeral, writes)
}

func (c *change) clears(path string) bool {
	clears := func(e edit) bool { return e.clears(path) }
	return slices.ContainsFunc(c.running, clears) || slices.ContainsFunc(c.ephemeral, clears)
}

// A model says what the datastores must hold. From the gateway it takes only
// the order of the changes, and which of them were rolled back. The content is
// the clients' requests, made one after another.
type model struct {
	timeline []*change
	byID     map[string]*change
	startup  data
	staged   []edit            // the candidate
	locks    map[string]string // the session, by datastore
}

func newModel() model { return model{byID: map[string]*change{}, locks: map[string]string{}} }

// now returns the intent after all changes, finished or not.
func (m *model) now() intent { return m.before(len(m.timeline)) }

func (m *model) before(index int) intent {
	if index == 0 {
		return intent{}
	}
	return m.timeline[index-1].after
}

// firstUnfinished returns an index, which is the timeline's length if all is finished.
func (m *model) firstUnfinished() int {
	if i := slices.IndexFunc(m.timeline, func(c *change) bool { return !c.isComplete() }); i >= 0 {
		return i
	}
	return len(m.timeline)
}

func (m *model) isIdle() bool { return m.firstUnfinished() == len(m.timeline) }

func (m *model) append(c *change) {
	c.index = len(m.timeline)
	c.touches = map[string]bool{}
	m.timeline = append(m.timeline, c)
	if c.id != "" {
		m.byID[c.id] = c
	}
	m.evaluate(c)
}

// remove takes changes off the timeline.
func (m *model) remove(isGone func(*change) bool) {
	if !slices.ContainsFunc(m.timeline, isGone) {
		return
	}
	kept := slices.DeleteFunc(m.timeline, isGone)
	m.timeline = nil
	clear(m.byID)
	for _, c := range kept {
		m.append(c)
	}
}

// evaluate makes c on the intent that comes before it.
func (m *model) evaluate(c *change) {
	c.before = m.before(c.index)
	if c.request.text("to") == "ephemeral" {
		c.ephemeral = []edit{c.before.running.replacement()}
	}
	next := m.outcomeOf(c)
	next.intended = next.running.overlaid(next.ephemeral)
	if c.request.duration("confirm") > 0 && next.unconfirmed == nil {
		next.unconfirmed = new(c.before)
		next.began = c.index
	}
	if of := m.byID[c.request.text("of")]; of != nil && of.request.has("prune") {
		// The revert puts back what was pruned, which is in no datastore.
		maps.Copy(c.touches, of.touches)
	}
	for _, n := range nodes {
		isAltered := next.intended.values[n.path] != c.before.intended.values[n.path]
		// Nothing says under which paths a revert prunes.
		mayPrune := c.undoes() && c.request.has("prune")
		if c.writes(n.path) || c.clears(n.path) || isAltered || mayPrune {
			c.touches[n.path] = true
		}
	}
	c.after = next
	if c.rolledBack {
		c.after = c.before
	}
}

func (m *model) outcomeOf(c *change) intent {
	next := c.before
	switch c.operation {
	case confirmMark:
		next.unconfirmed = nil
	case restartMark:
		next.ephemeral = data{}
		if back := next.unconfirmed; back != nil {
			next.unconfirmed = &intent{running: back.running, rough: back.rough}
		}
	case bootMark:
		next = intent{running: data{}.with(c.running...)}
	case cancelOp, timeoutOp:
		if next.unconfirmed != nil {
			next = *next.unconfirmed
		}
	case revertOp:
		if of := m.byID[c.request.text("of")]; of != nil {
			next.running = reverted(next.running, of.before.running, of.after.running)
			if !of.withdrawn {
				next.ephemeral = reverted(next.ephemeral, of.before.ephemeral, of.after.ephemeral)
			}
			next.rough = true
		}
	case adoptOp:
		next.running = next.running.with(c.running...)
		next.rough = true // the log does not say which order it adopts
	default:
		next.running = next.running.with(c.running...)
		next.ephemeral = next.ephemeral.with(c.ephemeral...)
		addsRule := next.running.addsRuleTo(c.before.running) || next.ephemeral.addsRuleTo(c.before.ephemeral)
		next.rough = next.rough || (addsRule && c.mayKeepPlaces)
	}
	return next
}

// reverted returns now less what turned before into after. What later changes did stays.
func reverted(now, before, after data) data {
	next := now.clone()
	for _, n := range nodes {
		old := before.values[n.path]
		if old == "" || old == after.values[n.path] || now.values[n.path] != after.values[n.path] {
			continue
		}
		// An entry that a later change deleted does not come back.
		if n.holder == "" || next.has(n.holder) {
			next.put(n.path, old)
		}
	}
	for _, n := range slices.Backward(nodes) {
		wasCreated := !before.has(n.path) && after.has(n.path)
		if wasCreated && now.values[n.path] == after.values[n.path] && !next.hasBeneath(n.path) {
			next.remove(n.path)
		}
	}
	return next
}

// wanted reports whether a value is intended at any point from the index-th
// change on. What a later restart or --boot has discarded does not count.
func (m *model) wanted(path, value string, index int) bool {
	restarted := false
	for i := len(m.timeline); i >= index; i-- {
		in := m.before(i)
		if (restarted && in.running.values[path] == value) || (!restarted && in.intended.values[path] == value) {
			return true
		}
		if i == 0 || m.timeline[i-1].operation == bootMark {
			break
		}
		restarted = restarted || m.timeline[i-1].operation == restartMark
	}
	return false
}

// wantedThroughout reports whether a value is intended before and after each unfinished change.
func (m *model) wantedThroughout(path, value string) bool {
	for i := m.firstUnfinished(); i <= len(m.timeline); i++ {
		if m.before(i).intended.values[path] != value {
			return false
		}
	}
	return true
}

// mayRestore reports whether a change that touches path is being undone, or has been.
func (m *model) mayRestore(path string) bool {
	return slices.ContainsFunc(m.timeline, func(c *change) bool {
		touches := c.touches[rivalOf(path)]
		for touched := range c.touches {
			touches = touches || under(touched, path)
		}
		// A boot ends a prune that has yet to be carried out.
		isCalledOff := c.request.has("prune") && m.hasBootedSince(c)
		return touches && (!c.isComplete() || c.withdrawn || c.mayBeUndone || isCalledOff || m.isUndone(c))
	})
}

// isUndone reports whether c was rolled back, or a later change takes it back.
func (m *model) isUndone(c *change) bool {
	return c.rolledBack || slices.ContainsFunc(m.timeline[c.index+1:], func(later *change) bool {
		if later.operation == revertOp {
			return later.request.text("of") == c.id && !later.rolledBack
		}
		return later.undoes() && !later.rolledBack && later.before.unconfirmed != nil && later.before.began <= c.index
	})
}

// hasBootedSince reports whether a --boot has come after c.
func (m *model) hasBootedSince(c *change) bool {
	return slices.ContainsFunc(m.timeline[c.index:], func(later *change) bool { return later.operation == bootMark })
}
