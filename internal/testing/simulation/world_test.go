package simulation

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const (
	// downtime is from the end of one process to the start of the next.
	downtime = 4*time.Millisecond + 7*time.Microsecond
	// patience is how long the gateway gets for what it has to do in the end.
	patience = 10 * time.Minute
	// leastQuiet is how long a gateway with nothing to do is watched for doing something.
	leastQuiet = pollInterval + 500*time.Millisecond
)

// A violation is a broken guarantee. Its kind begins with the guarantee's number.
type violation struct{ kind, detail string }

func (v *violation) String() string { return v.kind + ": " + v.detail }

// An outcome is what came of one history.
type outcome struct {
	violation *violation     // the first, or nil
	counts    map[string]int // how often each notable thing happened
	lines     []string       // the trace, if one was asked for
}

// A world is the gateway, its clients, its disks and its devices.
type world struct {
	outcome
	tracing  bool
	ignored  []string // kinds of violation
	sabotage sabotage

	clock    *clock
	targets  []*target
	messages int // sent so far between the gateway and the devices

	process *process
	gateway *gateway // nil between two processes
	lives   int      // how many processes have started
	calls   []*call  // in the order in which they were made
}

// play runs a history in fake time.
func play(t *testing.T, h history, tracing bool) outcome { return newWorld(tracing).play(t, h) }

func newWorld(tracing bool) *world {
	w := &world{tracing: tracing, ignored: strings.Split(*ignoreFlag, ",")}
	w.counts = map[string]int{}
	return w
}

func (w *world) play(t *testing.T, h history) (result outcome) {
	defer func() {
		// synctest panics if a goroutine of the gateway is blocked for ever.
		if cause := recover(); cause != nil {
			w.violate("G6 stuck", fmt.Sprint(cause))
		}
		result = w.outcome
	}()
	synctest.Test(t, func(*testing.T) { w.run(h) })
	return w.outcome
}

func (w *world) run(h history) {
	w.clock = newClock(w.observe)
	w.pause(time.Millisecond) // so that the moment 0 can mean never
	for _, s := range h {
		if s.verb == "target" && w.target(s.target) == nil {
			w.targets = append(w.targets, newTarget(w, s))
		}
	}
	w.start(step{})
	for _, s := range h {
		if t := w.target(s.target); t != nil && w.awaitGateway() {
			w.trace("%v", s)
			w.do(t, s)
			// The odd part keeps steps from tying with the timers that earlier steps began.
			w.pause(s.duration("then") + 11*time.Microsecond)
		}
	}
	w.quiet()
	w.end()
}

func (w *world) target(name string) *target {
	if i := slices.IndexFunc(w.targets, func(t *target) bool { return t.name == name }); i >= 0 {
		return w.targets[i]
	}
	return nil
}

func (w *world) do(t *target, s step) {
	switch s.verb {
	case "target": // it is there from the start
	case "crash":
		if at := s.number("at"); at > 0 {
			w.process.arm(s, at)
		} else {
			w.process.kill()
			w.restart(s)
		}
	case "restart":
		w.restart(s)
	case "quiet":
		w.quiet()
	default:
		if !t.suffer(s) {
			w.call(t, s)
		}
	}
}

func (w *world) hasFailed() bool { return w.violation != nil }

func (w *world) pause(d time.Duration) { w.clock.run(d, w.hasFailed) }

func (w *world) isUp() bool { return w.gateway != nil && !w.process.isDead() }

// awaitGateway reports whether the history can go on.
func (w *world) awaitGateway() bool {
	w.clock.run(patience, func() bool { return w.isUp() || w.hasFailed() })
	if !w.isUp() {
		w.violate("G6 no start", "the gateway does not come back")
	}
	return !w.hasFailed()
}

// start begins a process, in the way that a crash or restart step says.
func (w *world) start(how step) {
	p := &process{clock: w.clock}
	p.onCrash = func(crash step) {
		if w.process == p && w.gateway != nil {
			w.restart(crash)
		}
	}
	if n := how.number("again"); n > 0 {
		p.arm(how.without("again"), n)
	}
	w.process = p
	w.lives++
	for _, t := range w.targets {
		t.beginLife(how)
	}
	go func() {
		g, err := startGateway(p, w.targets, how)
		w.clock.post("", func() { w.started(g, err) })
	}()
}

func (w *world) started(g *gateway, err error) {
	w.gateway = g
	switch {
	case w.process.isDead():
		w.restart(w.process.armed)
	case err != nil:
		w.process.kill()
		w.violate("G6 no start", err.Error())
	}
}

// restart ends the process, which after a crash is dead already, and starts another.
func (w *world) restart(how step) {
	w.trace("  the process ends: %v", how)
	w.count("fault " + how.verb)
	w.stop(func() {
		for _, t := range w.targets {
			t.endLife(how.has("power"))
		}
		w.clock.after(downtime, func() { w.start(how) })
	})
}

func (w *world) stop(then func()) {
	g := w.gateway
	w.gateway = nil
	go func() {
		g.stop()
		w.clock.post("", func() {
			w.process.kill()
			then()
		})
	}()
}

// end stops the last process, so that no goroutine outlives the history.
func (w *world) end() {
	w.clock.run(patience, func() bool { return w.gateway != nil })
	if w.gateway == nil {
		return
	}
	w.process.kill()
	stopped := false
	w.stop(func() { stopped = true })
	w.clock.run(patience, func() bool { return stopped })
}

// quiet ends all faults and sessions, and gives the gateway time to put things right.
func (w *world) quiet() {
	w.process.arm(step{}, 0)
	if !w.awaitGateway() {
		return
	}
	w.process.arm(step{}, 0) // a process that has just started may be armed again
	w.trace("  faults stop")
	for _, t := range w.targets {
		t.heal()
		t.disk.fail(streak{})
		w.pause(0)
		for _, session := range t.lockHolders() {
			w.call(t, step{verb: "end-session", target: t.name, options: []string{"session=" + session}})
			w.pause(0)
		}
	}
	w.pause(leastQuiet)
	w.clock.run(patience, func() bool { return w.hasFailed() || w.unsettled() == nil })
	if v := w.unsettled(); v != nil {
		w.violate(v.kind, v.detail)
	}
	for _, t := range w.targets {
		t.judgeVerdictsKept()
	}
}

// observe is called whenever the gateway has come to rest.
func (w *world) observe() {
	if w.hasFailed() || !w.isUp() {
		return
	}
	for _, t := range w.targets {
		t.observe()
	}
	for _, t := range w.targets {
		t.judgeNothingHidden()
	}
}

func (w *world) violate(kind, detail string) {
	if w.violation == nil && !slices.Contains(w.ignored, kind) {
		w.violation = &violation{kind, detail}
		w.trace("VIOLATION %v", w.violation)
		w.tracing = false
	}
}

func (w *world) count(what string) { w.counts[what]++ }

func (w *world) trace(format string, args ...any) {
	if w.tracing {
		w.lines = append(w.lines, fmt.Sprintf("%9.4f ", w.clock.now().Seconds())+fmt.Sprintf(format, args...))
	}
}
