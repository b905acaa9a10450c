package simulation

import (
	"maps"
	"slices"
	"strings"
	"time"
)

// habits are a target's ways, as its "target" step gives them.
type habits struct {
	sim           bool          // it is the product's simulator, and no driver's device
	drift         string        // the gateway's policy
	stream        string        // "" (everything, on change), state, sampled, sampled-state or none
	unwatched     string        // a top-level container that cannot be streamed
	lag           time.Duration // of the stream
	late          time.Duration // from a write until it is in effect
	configGets    bool          // it refuses any other Get
	noMirrors     bool
	omitsDefaults bool
	hashes        bool // it shows the password as a hash
	json          bool
}

func habitsOf(s step) habits {
	return habits{
		sim: s.has("sim"), drift: s.text("drift"), stream: s.text("stream"), unwatched: s.text("unwatched"),
		lag: s.duration("lag"), late: s.duration("late"), configGets: s.has("config-gets"), noMirrors: s.has("no-mirrors"),
		omitsDefaults: s.has("omits-defaults"), hashes: s.has("hashes"), json: s.has("json"),
	}
}

func (h habits) samples() bool       { return strings.HasPrefix(h.stream, "sampled") }
func (h habits) streamsConfig() bool { return h.stream == "" || h.stream == "sampled" }

func (h habits) streams(path string) bool {
	return h.stream != "none" && (h.unwatched == "" || !under(path, h.unwatched))
}

// showsMirrors reports whether a gateway can keep up with the mirrors, also with one that goes.
func (h habits) showsMirrors() bool {
	return !h.noMirrors && (!h.configGets || (h.streams(cardPort) && !h.samples()))
}

// stored returns the value as the device keeps it.
func (h habits) stored(path, value string) string {
	switch {
	case h.sim:
		return value
	case h.hashes && path == passwordPath:
		return hashPrefix + value
	case strings.HasSuffix(value, clampedMark):
		return value + "c"
	}
	return value
}

// faults are what goes wrong with a device until it is healed.
type faults struct {
	linkCut bool
	refused []string // paths at and under which nothing may be altered
	held    []string // likewise, but the device does not answer

	failedReads, slowReads, lostReplies streak
	readsRefused                        bool // a failed read is a refusal, and not silence
	readDelay                           time.Duration
	lostReply                           step
}

func (f *faults) isFaulty() bool {
	return f.linkCut || len(f.refused)+len(f.held) > 0
}

// A device is what a target really holds. For a simulator it is a copy, which
// the target refreshes from the simulator's hardware.
type device struct {
	habits
	faults
	clock        *clock
	config       data
	mirrors      map[string]string // what is in effect, by the path of the configuration
	everMirrored map[string]bool   // by PATH=VALUE
	cardOut      bool
	changes      int        // how often config has changed
	watch        *watch     // the open stream, if any
	simulator    *simulator // of the process, if the device is one
}

// change makes next the configuration.
func (d *device) change(next data) {
	if d.omitsDefaults {
		next = next.clone()
		maps.DeleteFunc(next.values, func(_, value string) bool { return value == defaultValue })
	}
	before := d.config
	d.config = next
	if !next.equal(before) {
		d.changes++
	}
	if d.sim {
		return
	}
	d.streamConfig(before)
	d.mirror(d.late == 0)
	if d.late > 0 {
		d.clock.after(d.late, func() { d.mirror(true) })
	}
}

// mirror drops the mirrors of what has gone, and with catchUp brings the rest up to date.
func (d *device) mirror(catchUp bool) {
	if d.sim {
		return
	}
	before := d.mirrors
	d.mirrors = map[string]string{}
	for path, value := range d.config.values {
		if nodeAt[path].mirror == "" || d.noMirrors || d.lacksCard(path) {
			continue
		}
		if !catchUp {
			value = before[path]
		}
		if value != "" {
			d.mirrors[path] = value
			d.everMirrored[path+"="+value] = true
		}
	}
	d.streamMirrors(before)
}

func (d *device) lacksCard(path string) bool { return d.cardOut && under(path, cardPort) }

// holds reports whether the device is configured as a write of value would leave it.
func (d *device) holds(path, value string) bool {
	held := d.config.values[path]
	if value == defaultValue && held == "" {
		return d.config.has(nodeAt[path].holder)
	}
	return held == value || (path == passwordPath && held == hashPrefix+value)
}

// outcome returns the configuration that a Set would leave.
func (d *device) outcome(edits []edit) data {
	taken := make([]edit, 0, len(edits))
	for _, e := range edits {
		if strings.HasSuffix(e.value, ignoredMark) {
			continue
		}
		e.value = d.stored(e.path, e.value)
		taken = append(taken, e)
	}
	return d.config.with(taken...)
}

// refuses reports whether the device says no to a whole Set.
func (d *device) refuses(edits []edit, next data) bool {
	hasBadValue := slices.ContainsFunc(edits, func(e edit) bool { return strings.HasSuffix(e.value, refusedMark) })
	return hasBadValue || d.alters(next, d.refused)
}

// alters reports whether next differs from the configuration under any of the paths.
func (d *device) alters(next data, paths []string) bool {
	for _, top := range paths {
		for _, n := range nodes {
			if under(n.path, top) && d.config.values[n.path] != next.values[n.path] {
				return true
			}
		}
	}
	return false
}
