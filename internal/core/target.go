// Package core owns the rules of one target: its datastores, the changes to
// them, what the device is sent, why a leaf is not applied, and the events.
//
// Intent is stored before the device is touched, applied changes only on the
// device's word, and status is derived from the two, so it cannot go stale.
// Readers get immutable snapshots and never wait for a writer.
//
// It knows no protocol. The disk and the device are interfaces, and time is
// the standard library's, so tests run it in a synctest bubble.
package core

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/validate"
)

// The defaults of Settings.
const (
	DefaultApplyTimeout     = 60 * time.Second
	DefaultMaxQueued        = 1000
	DefaultHistoryWindow    = 24 * time.Hour
	DefaultHistoryRevisions = 3000
)

// connectGrace is how long after opening a change waits to learn whether the device is there.
const connectGrace = 3 * time.Second

// Settings describe a target. Those from Log on are optional.
type Settings struct {
	Name   string
	Schema *schema.Schema
	Model  *validate.Model
	Device device.Device
	Space  store.Space

	Log          *slog.Logger
	ApplyTimeout time.Duration
	MaxQueued    int
	Drift        DriftPolicy
	Ignore       []tree.Path // patterns that never drift, and are never pruned or adopted
	WriteOnly    []tree.Path // patterns that the device does not give back, beside the schema's

	HistoryWindow    time.Duration
	HistoryRevisions int

	BootStartup   bool // begin from startup in place of the stored running
	KeepEphemeral bool // this is a takeover, not a restart
	DropOrphans   bool // discard stored data that the schema no longer describes

	// Finished is told of each change as it ends. It must not block or call the Target.
	Finished func(*Record)
	// Committed asks a transaction's leading target whether it committed.
	Committed func(ctx context.Context, leader, syncID string) (bool, error)
}

// intent is what operators wrote, and intended, which is the two together.
type intent struct{ running, ephemeral, intended *tree.Node }

// Target is one device and its datastores.
type Target struct {
	settings Settings
	ctx      context.Context // ends when the target stops
	stop     context.CancelCauseFunc
	tasks    sync.WaitGroup
	feed     feed

	// gate is held by the one writer that may make a change. A channel serves
	// its waiters in order.
	gate chan struct{}

	// mu guards everything below. It is released while the device applies.
	mu      sync.Mutex
	idle    sync.Cond // signalled when work ends, and when the link's state is first known
	working bool      // a goroutine is driving the device
	waiting int       // writers at the gate

	intent    intent
	overlay   tree.Memo
	checkers  struct{ running, intended *validate.Checker }
	candidate candidate
	startup   *tree.Node
	queue     []*change // stored and unfinished; the first is being applied
	held      *Held
	commit    LastCommit
	confirm   *pendingConfirm
	locks     map[Datastore]uint32
	elections map[string]Election
	branch    *Branch // the open part of a transaction

	status status
	duties duties
	log    eventLog
	ledger ledger
}

// Open loads a target from its store and starts to drive its device.
func Open(ctx context.Context, s Settings) (*Target, error) {
	s.Log = cmp.Or(s.Log, slog.New(slog.DiscardHandler)).With("target", s.Name)
	s.ApplyTimeout = cmp.Or(s.ApplyTimeout, DefaultApplyTimeout)
	s.MaxQueued = cmp.Or(s.MaxQueued, DefaultMaxQueued)
	t := &Target{settings: s, gate: make(chan struct{}, 1), locks: map[Datastore]uint32{}, elections: map[string]Election{}}
	t.idle.L = &t.mu
	t.checkers.running, t.checkers.intended = s.Model.NewChecker(), s.Model.NewChecker()
	t.feed.init(cmp.Or(s.HistoryWindow, DefaultHistoryWindow), cmp.Or(s.HistoryRevisions, DefaultHistoryRevisions))
	t.ctx, t.stop = context.WithCancelCause(context.WithoutCancel(ctx))

	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.load(ctx); err != nil {
		t.stop(err)
		return nil, err
	}
	t.publish()
	t.tasks.Go(func() { s.Device.Run(t.ctx, (*sink)(t)) })
	t.after(connectGrace, func() {
		if !t.status.known {
			t.report(device.Report{Reason: "still connecting"})
		}
	})
	t.rearmConfirm(t.confirm)
	context.AfterFunc(t.ctx, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.idle.Broadcast()
	})
	if t.Steerable() { // a simulator answers at once, so its ports can be there from the start
		t.await(func() bool { return t.status.known })
	}
	return t, nil
}

// Close stops the target. Its unfinished changes stay stored, and are finished when it is opened again.
func (t *Target) Close() {
	t.mu.Lock()
	if t.ctx.Err() == nil && t.ledger.behind {
		t.saveSoon(false)
	}
	t.stop(fault.New(fault.Unavailable, "target %s has stopped here", t.Name()).WithFix("try again"))
	t.mu.Unlock()
	t.tasks.Wait()

	t.mu.Lock()
	defer t.mu.Unlock()
	for t.working && t.branch == nil {
		t.idle.Wait()
	}
}

// Done is closed when the target stops, by Close or because it lost its store.
func (t *Target) Done() <-chan struct{} { return t.ctx.Done() }

// Name returns the target's name.
func (t *Target) Name() string { return t.settings.Name }

// Schema returns the target's schema.
func (t *Target) Schema() *schema.Schema { return t.settings.Schema }

// Model returns the constraints of the target's schema.
func (t *Target) Model() *validate.Model { return t.settings.Model }

// Steerable reports whether the device is a simulator.
func (t *Target) Steerable() bool {
	_, ok := t.settings.Device.(device.Steerable)
	return ok
}

// Steer edits a simulator's controls and its own configuration. That is no change.
func (t *Target) Steer(controls, hardware []tree.Edit) error {
	sim, ok := t.settings.Device.(device.Steerable)
	if !ok {
		return fault.New(fault.Unsupported, "target %s is not simulated", t.Name())
	}
	return sim.Steer(controls, hardware)
}

// stopped returns why the target has stopped, or nil.
func (t *Target) stopped() error { return context.Cause(t.ctx) }

// await waits, with mu held, until ready holds or the target stops.
func (t *Target) await(ready func() bool) {
	for t.ctx.Err() == nil && !ready() {
		t.idle.Wait()
	}
}

// unlocked runs f without mu, which the caller holds.
func (t *Target) unlocked(f func()) {
	t.mu.Unlock()
	defer t.mu.Lock()
	f()
}

// spawn runs f with mu held in a goroutine of its own, unless the target stops first.
func (t *Target) spawn(f func()) { t.after(0, f) }

// after is spawn with a delay. The caller holds mu. It returns a way to call f off.
func (t *Target) after(d time.Duration, f func()) context.CancelFunc {
	ctx, cancel := context.WithCancel(t.ctx)
	if ctx.Err() != nil {
		return cancel
	}
	t.tasks.Go(func() {
		defer cancel()
		if d > 0 {
			select {
			case <-time.After(d):
			case <-ctx.Done():
			}
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		if ctx.Err() == nil {
			f()
		}
	})
	return cancel
}
