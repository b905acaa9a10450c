package simulation

import "sync"

// A process is one life of the gateway, from its start to its crash.
type process struct {
	clock   *clock
	onCrash func(step) // is run by the clock

	mu     sync.Mutex // guards all below
	armed  step       // the crash to come, if any
	left   int        // the writes of armed.target until then
	dead   bool
	victim string // the target at whose write it died, or "" for all at once
	diedAt moment
}

// arm makes the process die at a target's n-th next write, to the store or the device.
func (p *process) arm(crash step, n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.armed = crash
	p.left = n
}

func (p *process) kill() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dead = true
	p.victim = ""
}

func (p *process) isDead() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.dead
}

// write counts a write by a target. It says whether the write gets out, and
// whether the process lives to hear of it.
func (p *process) write(target string) (lands, survives bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.dead {
		// Two targets may write at one instant, in an order that the scheduler
		// picks. The other one finishes that instant, so the order does not matter.
		spared := p.victim != "" && p.victim != target && p.clock.now() == p.diedAt
		return spared, spared
	}
	if p.left == 0 || p.armed.target != target {
		return true, true
	}
	if p.left--; p.left > 0 {
		return true, true
	}
	p.dead = true
	p.victim = target
	p.diedAt = p.clock.now()
	crash := p.armed
	p.clock.post("", func() { p.onCrash(crash) })
	return crash.has("after"), false
}
