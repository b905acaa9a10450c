package simulation

import "time"

// grace is the time that the gateway gets to act on what it hears: it may
// first read again, or be in the middle of a push that takes several Sets.
const grace = 40 * time.Millisecond

// evidence is what the gateway has had the chance to know of a device. It is
// why the judge is no stricter than the guarantees: an edit by someone else
// that the gateway has not been shown excuses what follows from it.
type evidence struct {
	about         map[string]*facts // by path, and at orderPath
	connectedAt   moment            // when the process, or its last stream, began
	cardMovedAt   moment
	setAt         moment // when the gateway last sent a Set
	mirrorAt      moment // when the gateway was first shown a mirror
	hasFailedRead bool
	misled        bool // it may have met a leaf whose mirror was yet to come, and take it for one that has none
}

// facts are the moments of one path. 0 is never.
type facts struct {
	disturbed moment // someone else last changed it
	looked    moment // the age of the last word on it that the gateway got
	heard     moment // the gateway got the first word that is newer than disturbed
	unasked   bool   // that word came by the stream
	written   moment // the gateway last sent a write that the device did not refuse
	value     string // of that write
	// wasSeen says that the gateway had seen that write in effect when someone else came.
	wasSeen bool
	// mayBeSubstitute says that their value came so close to that write that it passes for the device's version of it.
	mayBeSubstitute bool
}

func newEvidence() evidence {
	e := evidence{about: map[string]*facts{orderPath: {}}}
	for _, n := range nodes {
		e.about[n.path] = &facts{}
	}
	return e
}

// noteDisturbed notes that someone else has changed path, which had the value old.
func (t *target) noteDisturbed(path, old string) {
	d := t.device
	f := t.evidence.about[path]
	now := t.clock.now()
	if f.disturbed <= f.written {
		wasReported := now > f.written+d.late+d.lag+grace && !d.samples() && d.stream != "none" && !d.lacksCard(path)
		f.wasSeen = old == f.value && f.looked > f.written && wasReported && t.troubleUntil < f.written && t.startedAt < f.written
	}
	f.mayBeSubstitute = f.written != 0 && !f.wasSeen && (now < f.written+settleTime+grace || t.troubleUntil >= f.written)
	f.disturbed = now
	f.heard = 0
}

// wasOvertaken reports whether someone else came before the gateway had seen its last write.
func (f *facts) wasOvertaken() bool { return f.written != 0 && f.disturbed > f.written && !f.wasSeen }

func (f *facts) look(age, now moment, unasked bool) {
	// A late word from the stream may take the place of a newer one from a read.
	f.looked = age
	if age <= f.disturbed {
		f.heard = 0
	} else if f.heard == 0 {
		f.heard = now
		f.unasked = unasked
	}
}

// lookAtAll is for a simulator, which tells all at once.
func (e *evidence) lookAtAll(now moment) {
	for _, f := range e.about {
		f.look(now+1, now, false)
	}
}

// noteShown notes that a report has reached the gateway.
func (t *target) noteShown(r report, unasked bool) {
	now := t.clock.now()
	for _, path := range r.covers {
		t.evidence.about[path].look(r.at, now, unasked)
	}
	// A poll that crosses a Set is dropped, and so is what comes by a link that is cut before it is up.
	isDropped := (!unasked && t.evidence.setAt > r.at) || (t.device.linkCut && !t.shown.reachable)
	if r.mirrors && t.evidence.mirrorAt == 0 && !isDropped {
		t.evidence.mirrorAt = now
	}
}

func (t *target) noteWritten(edits []edit, x excuses) {
	for _, e := range edits {
		isMoved := isForeign(e.value) && t.device.config.values[e.path] == e.value && t.shown.intended.has(e.path) && !t.rights.everIntended[e.path+"="+e.value]
		if e.op != deleteOp && !isMoved {
			f := t.evidence.about[e.path]
			f.written = t.clock.now()
			f.value = e.value
			f.mayBeSubstitute = f.mayBeSubstitute || t.couldNotKnow(e.path, x)
		}
	}
}

// excuses are what the gateway could not know when it sent a Set.
type excuses struct {
	sent moment
	// stale has the paths that it had read, and that someone else has changed since.
	stale map[string]bool
	// inDoubt has the paths that it may have written, and has not read since.
	inDoubt map[string]bool
}

func (e *evidence) excuses(sent moment) excuses {
	x := excuses{sent, map[string]bool{}, map[string]bool{}}
	for path, f := range e.about {
		hasRead := f.looked >= e.connectedAt
		isUnheard := f.heard == 0 || f.heard > sent || (f.unasked && f.heard > sent-grace)
		if hasRead && f.disturbed > 0 && isUnheard {
			x.stale[path] = true
		}
		if !hasRead || f.looked < f.written {
			x.inDoubt[path] = true
		}
	}
	return x
}

// couldNotKnow reports whether someone else's edit at path came too late for a Set to allow for it.
func (t *target) couldNotKnow(path string, x excuses) bool {
	disturbed := t.evidence.about[path].disturbed
	return x.stale[path] || (disturbed != 0 && disturbed >= t.startedAt && disturbed > x.sent-grace)
}

// mayBeBehind reports whether the gateway may still show path as it was before someone else's edit.
func (t *target) mayBeBehind(path string) bool {
	f := t.evidence.about[path]
	switch {
	case t.isMisledByLag(path):
		return true
	case f.disturbed == 0:
		return false
	case t.hasUnheardBeneath(path): // what it still takes to be in an entry says that the entry is there
		return true
	case path == passwordPath: // it never drifts
		return true
	case f.heard == 0:
		return f.looked >= t.startedAt || !t.shown.reachable
	}
	// A poll that crosses a Set says nothing, so the next one has to come first.
	if t.evidence.setAt > f.heard-grace && t.clock.now() < t.evidence.setAt+pollInterval+grace {
		return true
	}
	// The read that would confirm what it heard may be the one that fails.
	return t.clock.now() < f.heard+grace || t.troubleUntil >= f.heard-grace
}

func (t *target) hasUnheardBeneath(path string) bool {
	for inner, f := range t.evidence.about {
		if inner != path && under(inner, path) && f.disturbed != 0 && f.heard == 0 && f.looked >= t.startedAt {
			return true
		}
	}
	return false
}

// isMisledByLag reports whether a late stream may have told of path as it was before the gateway's own last Set.
func (t *target) isMisledByLag(path string) bool {
	e := &t.evidence
	lag := t.device.lag
	if lag == 0 {
		return false
	}
	// An entry has no status of its own while it is being read.
	if n := nodeAt[path]; n != nil && n.isHolder() && t.clock.now() < e.setAt+lag+grace {
		return true
	}
	// Where no read is answered, the stream is all that the gateway has.
	looked := e.about[path].looked
	return t.troubleUntil > 0 && (looked < e.setAt || looked <= t.troubleUntil) && t.troubleUntil > e.setAt-lag
}
