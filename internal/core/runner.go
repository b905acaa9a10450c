package core

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/opstate/opstate/internal/core/admission"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/core/journal"
	"github.com/opstate/opstate/internal/core/lifecycle"
	"github.com/opstate/opstate/internal/core/reconcile"
	"github.com/opstate/opstate/internal/core/txn"
	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
)

const (
	// connectGrace is how long after opening a change waits to learn whether the device is there.
	connectGrace = 3 * time.Second
	// saveAgainAfter is the pause before a write to the store that has failed is tried again.
	saveAgainAfter = time.Second
)

// A runner does what a target's state calls for. After every event it asks for the
// next step, stores the state, publishes it, and only then touches the device.
type runner struct {
	settings Settings
	feed     *feed.Feed
	ctx      context.Context // ends when the target stops
	stop     context.CancelCauseFunc
	tasks    sync.WaitGroup

	// mu guards the fields below. It is held while the store is written, and never
	// while the device or another target is called. Only await and perform let go of it midway.
	mu      sync.Mutex
	changed sync.Cond // signalled with each revision, and when the target stops
	state   lifecycle.State
	journal *journal.Journal
	// beforeNext is the state before its last step was chosen.
	beforeNext lifecycle.State
	// heldByStore is why a push has to wait for the store, if one does.
	heldByStore error
	// storeFault is why the last write to the store failed, if it did.
	storeFault *fault.Error
	// ended has the changes whose end is stored, and not yet published.
	ended []*change.Record
	// turns has, for each write that waits behind another, a channel to close when it is first.
	turns map[admission.Ticket]chan struct{}

	timer     *time.Timer
	wakeAt    time.Time
	saveAt    time.Time // when to try the store again, if it is behind
	reported  int64     // when the device last told of its configuration
	downSince time.Time // when the link was last lost, or first found down
}

func startRunner(ctx context.Context, s Settings, state lifecycle.State, j *journal.Journal, f *feed.Feed) (*runner, error) {
	r := &runner{settings: s, feed: f, state: state, journal: j, turns: map[admission.Ticket]chan struct{}{}}
	r.changed.L = &r.mu
	r.ctx, r.stop = context.WithCancelCause(context.WithoutCancel(ctx))
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.save(true); err != nil {
		r.stop(err)
		return nil, err
	}
	r.react()

	r.tasks.Go(func() { s.Device.Run(r.ctx, sink{r}) })
	r.tasks.Go(r.watchOver)
	if _, simulated := s.Device.(device.Steerable); simulated {
		// A simulator answers at once, so its ports can be there from the start.
		r.await(func() bool { return r.state.Device.Link().Known })
	}
	return r, nil
}

// watchOver ends the wait for a silent device, and all waits when the target stops.
func (r *runner) watchOver() {
	select {
	case <-time.After(connectGrace):
		r.event(func() {
			if !r.state.Device.Link().Known {
				r.report(device.Report{Reason: "still connecting"})
			}
		})
		<-r.ctx.Done()
	case <-r.ctx.Done():
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.wake(time.Time{})
	r.changed.Broadcast()
}

// Close stops the target. Its unfinished changes stay stored, and are finished when it is opened again.
func (r *runner) Close() {
	r.mu.Lock()
	if !r.saveAt.IsZero() {
		_ = r.save(true) // a last try; the failure is in the log
	}
	r.stop(fault.New(fault.Unavailable, "target %s has stopped here", r.settings.Name).WithFix("try again"))
	r.mu.Unlock()
	r.tasks.Wait()
}

// Done is closed when the target stops, by Close or because it lost its store.
func (r *runner) Done() <-chan struct{} { return r.ctx.Done() }

// stopped returns why the target has stopped, or nil.
func (r *runner) stopped() error { return context.Cause(r.ctx) }

// await waits until ready holds or the target stops.
func (r *runner) await(ready func() bool) {
	for r.ctx.Err() == nil && !ready() {
		r.changed.Wait()
	}
}

// event lets tell alter the state, and acts on that. The caller does not hold mu.
func (r *runner) event(tell func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ctx.Err() == nil {
		tell()
		r.react()
	}
}

// react acts on the state as it is now, and leaves the device to another goroutine.
func (r *runner) react() { r.delegate(r.carryOn(r.next())) }

func (r *runner) next() lifecycle.Step {
	r.beforeNext = r.state
	return r.state.Next(time.Now())
}

// commit is for an event that has not happened unless it is stored. If tell or
// the store fails, the state stays as it was. The caller does the step, or delegates it.
func (r *runner) commit(tell func(*lifecycle.State) error) (lifecycle.Step, error) {
	before := r.state
	err := r.stopped()
	if err == nil {
		err = tell(&r.state)
	}
	var step lifecycle.Step
	if err == nil {
		step = r.next()
		err = r.save(true)
	}
	if err != nil {
		r.state = before
		return lifecycle.Step{}, err
	}
	return r.carryOn(step), nil
}

// carryOn goes on from a step for as long as no device is needed. It stores and
// publishes the state, and returns the step that is left for the device, if any.
func (r *runner) carryOn(step lifecycle.Step) lifecycle.Step {
	// Losing a completion to a power cut only has the change finished again. One that was rolled back must stay so.
	flush := false
	for ; r.ctx.Err() == nil; step = r.next() {
		if step.Complete {
			flush = r.state.Complete(time.Now()).RolledBack || flush
			continue
		}
		if step.Ask != nil {
			r.ask(*step.Ask)
			continue
		}
		// What is about to be sent has to be on record first (G4).
		err := r.save(flush || step.Push != nil)
		r.heldByStore = nil
		switch {
		case err == nil || step.Unstored == lifecycle.SendAnyway:
		case step.Unstored == lifecycle.TellNotSent:
			r.state.NotSent(time.Now(), err)
			continue
		default:
			r.heldByStore = err
			r.state = r.beforeNext
			r.state.Device.Postpone()
			step = lifecycle.Step{}
		}
		if r.ctx.Err() == nil {
			r.publish()
			r.wake(reconcile.Earlier(step.Wake, r.saveAt))
			return step
		}
	}
	return lifecycle.Step{}
}

// save brings the store up to date. After a failure it is tried again, whatever else happens.
func (r *runner) save(flush bool) error {
	if err := r.stopped(); err != nil {
		return err
	}
	behind := r.storeFault != nil
	err := r.journal.Save(r.ctx, r.state.Image(), !flush && !behind)
	if err == nil {
		r.ended = append(r.ended, r.state.Stored()...)
		r.storeFault = nil
		r.saveAt = time.Time{}
		return nil
	}
	if errors.Is(err, store.ErrLost) {
		r.stop(fault.New(fault.Unavailable, "target %s: %v", r.settings.Name, err).WithFix("try again, with the same sync-id"))
		return r.stopped()
	}
	r.settings.Log.Error("the store failed", "reason", err)
	r.saveAt = time.Now().Add(saveAgainAfter)
	r.storeFault = fault.From(err)
	f := *r.storeFault
	f.Problem = "nothing was changed, because the store failed: " + f.Problem
	return &f
}

// wake has react called at a time, or for the zero time, no longer.
func (r *runner) wake(at time.Time) {
	if at.Equal(r.wakeAt) {
		return
	}
	if r.timer != nil {
		r.timer.Stop()
	}
	if r.wakeAt = at; !at.IsZero() {
		r.timer = time.AfterFunc(time.Until(at), func() { r.event(func() { r.wakeAt = time.Time{} }) })
	}
}

func needsDevice(step lifecycle.Step) bool { return step.Read != nil || step.Push != nil }

// delegate has a goroutine do a step, and those that follow from it.
func (r *runner) delegate(step lifecycle.Step) {
	if !needsDevice(step) || r.ctx.Err() != nil {
		return
	}
	r.tasks.Go(func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		for needsDevice(step) {
			step = r.perform(step)
		}
	})
}

// perform does a step at the device, without mu, and returns the next.
func (r *runner) perform(step lifecycle.Step) lifecycle.Step {
	if r.ctx.Err() != nil {
		return lifecycle.Step{}
	}
	// Close has to wait for this, also on a client's goroutine.
	r.tasks.Add(1)
	defer r.tasks.Done()
	r.mu.Unlock()
	var err error
	if step.Read != nil {
		r.settings.Device.Read(r.ctx, *step.Read)
	} else {
		err = r.push(*step.Push)
	}
	r.mu.Lock()
	if r.ctx.Err() != nil {
		return lifecycle.Step{}
	}
	if step.Read != nil {
		r.state.Device.ReadDone(time.Now())
	} else {
		r.state.Device.PushDone(time.Now(), err)
	}
	return r.carryOn(r.next())
}

func (r *runner) push(p device.Push) error {
	ctx, cancel := context.WithTimeout(r.ctx, r.settings.ApplyTimeout)
	defer cancel()
	err := r.settings.Device.Apply(ctx, p)
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("the device gave no answer within the apply timeout of %s", r.settings.ApplyTimeout)
	}
	return err
}

// ask asks a transaction's leader, in a goroutine of its own.
func (r *runner) ask(ref txn.Ref) {
	r.tasks.Go(func() {
		committed, err := r.settings.Committed(r.ctx, ref)
		r.event(func() { r.state.AskDone(time.Now(), ref, committed, err) })
	})
}
