// Package sim owns the simulated device: a chassis with four slots that takes
// configuration of any model leaf by leaf, has state of its own, and can be
// steered into being slow, absent or contrary.
//
// It knows the core only as a device.Sink.
package sim

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

var errLinkCut = errors.New("the link to the simulator is cut (sim:/reachable is false)")

// Simulator is a device.Device and a device.Steerable.
type Simulator struct {
	schema  *schema.Schema
	retimed chan struct{} // tells Run of a new counter interval; capacity 1

	// mu guards the fields below, and is held while the sink is called, so
	// that reports come in the order of what they tell.
	mu       sync.Mutex
	sink     device.Sink // nil outside Run
	controls controls
	chassis  chassis
	job      *job // the push under way, if any

	// What the sink has yet to hear, and what it last heard.
	verdicts  []device.Verdict
	arrived   bool
	toldDown  bool
	toldState *tree.Node
}

// A job is a push that the device has not finished.
type job struct {
	ctx      context.Context
	push     device.Push // what is left of it
	received time.Time
	started  bool
	steered  chan struct{} // capacity 1

	done bool
	err  error
}

// New returns a chassis with linecard 0 in it and nothing configured.
func New(s *schema.Schema) *Simulator {
	c, err := readControls(nil, s)
	if err != nil {
		panic(err) // the initial controls have no rule and no other slot
	}
	sim := &Simulator{schema: s, retimed: make(chan struct{}, 1), controls: c, chassis: newChassis(s)}
	sim.chassis.fit(c.cards)
	sim.chassis.follow()
	return sim
}

// Traits says that the simulator's reports are never behind it.
func (s *Simulator) Traits() device.Traits { return device.Traits{Exact: true, MovesEntries: true} }

// Read has nothing to add to the last report.
func (s *Simulator) Read(context.Context, device.Query) {}

// Controls returns the schema of the origin sim.
func (s *Simulator) Controls() *schema.Schema { return Controls() }

// Run reports to sink and advances the counters until ctx ends.
func (s *Simulator) Run(ctx context.Context, sink device.Sink) {
	s.attach(sink)
	defer s.attach(nil)
	for ctx.Err() == nil {
		s.count(ctx)
	}
}

func (s *Simulator) attach(sink device.Sink) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sink = sink
	s.toldDown = false
	s.toldState = nil
	s.publish()
}

// count advances the counters until their interval changes or ctx ends.
func (s *Simulator) count(ctx context.Context) {
	s.mu.Lock()
	interval := s.controls.counterInterval
	s.mu.Unlock()

	var ticker *time.Ticker
	var ticks <-chan time.Time
	if interval > 0 {
		// A random phase keeps a fleet from ticking all at once.
		ticker = time.NewTicker(1 + rand.N(interval))
		defer ticker.Stop()
		ticks = ticker.C
	}
	for first := true; ; first = false {
		select {
		case <-ctx.Done():
			return
		case <-s.retimed:
			return
		case <-ticks:
			if first {
				ticker.Reset(interval)
			}
			s.tick()
		}
	}
}

// tick lets go of the lock between batches, so that a push waits for one at most.
func (s *Simulator) tick() {
	s.mu.Lock()
	batches := s.chassis.dueCounters()
	s.mu.Unlock()
	for _, b := range batches {
		s.mu.Lock()
		if s.controls.reachable && s.controls.counterInterval > 0 {
			s.chassis.advance(b, s.controls.counterInterval)
			s.publishState()
		}
		s.mu.Unlock()
	}
}

// Apply carries out p leaf by leaf, and reports before it returns.
func (s *Simulator) Apply(ctx context.Context, p device.Push) error {
	j := &job{ctx: ctx, push: p, received: time.Now(), steered: make(chan struct{}, 1)}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.job = j
	defer func() { s.job = nil }()
	for {
		if !j.started && s.work() {
			s.publish()
		}
		if j.done {
			return j.err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		s.await(j)
	}
}

// await lets go of the lock until something happens that j may depend on.
func (s *Simulator) await(j *job) {
	var delay <-chan time.Time
	if !j.started {
		delay = time.After(s.controls.applyDelay - time.Since(j.received))
	}
	s.mu.Unlock()
	defer s.mu.Lock()
	select {
	case <-j.ctx.Done():
	case <-j.steered:
	case <-delay:
	}
}

// work does what the controls now allow of the job, and reports whether it tried any.
func (s *Simulator) work() bool {
	j := s.job
	switch {
	case j == nil || j.done || j.ctx.Err() != nil:
		return false
	case !s.controls.reachable:
		j.done = true
		j.err = errLinkCut
		return false
	case !j.started && time.Since(j.received) < s.controls.applyDelay:
		return false
	}
	w := newWriter(s.controls.cards, s.controls.rules, j.push.Stop)
	s.chassis.configured = w.write(s.chassis.configured, j.push.Edits, j.push.Intended)
	s.verdicts = append(s.verdicts, w.verdicts...)
	j.started = true
	j.push.Edits = w.held
	j.done = len(w.held) == 0 || w.stopped != nil
	if w.stopped != nil {
		j.err = w.stopped
	}
	return true
}

// Steer edits the controls and the device's own configuration, and reports
// what follows from that before it returns.
func (s *Simulator) Steer(controlEdits, hardwareEdits []tree.Edit) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	root, err := tree.Apply(s.controls.root, controlEdits...)
	if err != nil {
		return err
	}
	next, err := readControls(root, s.schema)
	if err != nil {
		return err
	}
	configured := s.chassis.configured
	pulled := []device.Verdict(nil)
	arrived, left := compareCards(s.controls.cards, next.cards)
	if left {
		configured, pulled = withoutMissingCards(configured, next.cards)
	}
	if configured, err = writeByHand(configured, hardwareEdits, next.cards); err != nil {
		return err
	}

	if next.counterInterval != s.controls.counterInterval {
		poke(s.retimed)
	}
	s.controls = next
	s.chassis.configured = configured
	s.chassis.fit(next.cards)
	s.verdicts = append(s.verdicts, pulled...)
	s.arrived = s.arrived || arrived
	if s.job != nil {
		s.work()
		poke(s.job.steered)
	}
	s.publish()
	return nil
}

func poke(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// publish lets the chassis follow its configuration, and tells the sink all that the link can carry.
func (s *Simulator) publish() {
	c := &s.chassis
	c.follow()
	if s.sink == nil {
		return
	}
	s.sink.Panel(s.controls.root, c.effective)
	if !s.controls.reachable {
		if !s.toldDown {
			s.sink.Report(device.Report{Reason: errLinkCut.Error()})
		}
		s.toldDown = true
		return
	}
	s.publishState()
	s.sink.Report(device.Report{
		Up: true, Mirrors: c.effective, Config: c.configured, Builtin: c.builtin, Learned: c.learned,
		Complete: device.Everywhere, Followed: device.Everywhere,
		Verdicts: s.verdicts, Arrived: s.arrived,
	})
	s.verdicts = nil
	s.arrived = false
	s.toldDown = false
}

func (s *Simulator) publishState() {
	if s.chassis.state != s.toldState {
		s.toldState = s.chassis.state
		s.sink.State(s.toldState, time.Now().UnixNano())
	}
}
