package adapter

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/device/hint"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound"
)

const (
	// connectingAfter is how long a link may take to come up before it is reported down for now.
	connectingAfter = 3 * time.Second
	// watchExitTimeout is how long a Watch gets to return after its context has ended.
	watchExitTimeout = 2 * time.Second
)

var (
	errConnecting = errors.New("connecting: the device has not finished answering")
	errWatchEnded = errors.New("the driver's watch ended")
)

// A link is one connection to the device, from its first try to its loss.
type link struct {
	d      *Device
	ctx    context.Context
	cut    context.CancelCauseFunc
	intake *intake
	wasUp  bool
	// sets counts the beginnings and the ends of pushes, so it is odd during one.
	sets atomic.Uint64
	// offer is set by the gNMI driver, before it is in sync.
	offer   atomic.Pointer[hint.Offer]
	resends resends

	// Device.mu guards these.
	coverage coverage
	partial  partialEntries
	isReady  bool // for the next report
}

func newLink(ctx context.Context, d *Device, sink device.Sink) *link {
	d.spellings.forget(nil)
	l := &link{d: d, intake: newIntake(d, sink)}
	l.ctx, l.cut = context.WithCancelCause(ctx)
	return l
}

// run serves the link until it is lost. It takes and returns the last whole holdings.
func (l *link) run(known holdings) holdings {
	watched := l.watch()
	var polling sync.WaitGroup
	if polls, err := l.synchronise(); err != nil {
		l.cut(err)
	} else {
		l.intake.goLive(known)
		known = holdings{} // let go of them while the link lasts
		l.comeUp()
		polling.Go(func() { l.cut(l.keepPolling(polls)) })
		polling.Go(l.keepSampling)
		l.reportChanges()
	}
	polling.Wait()
	if last := l.intake.close(); l.wasUp {
		known = last
	}
	l.reportLoss()
	select {
	case <-watched:
	case <-time.After(watchExitTimeout):
	}
	return known
}

// reportLoss reports the link down if it has been cut, unless the target is stopping.
func (l *link) reportLoss() {
	if cause := context.Cause(l.ctx); cause != nil && !errors.Is(cause, context.Canceled) {
		l.d.reportDown(l, cause)
	}
}

// watch starts the driver's Watch, whose end cuts the link and closes the channel.
func (l *link) watch() <-chan struct{} {
	ended := make(chan struct{})
	watcher, ok := l.d.driver.(southbound.Watcher)
	if !ok {
		l.intake.Synced(southbound.Gaps{Unwatched: l.d.watched})
		close(ended)
		return ended
	}
	h := l.d.newHint()
	h.Offer = func(offer hint.Offer) { l.offer.Store(&offer) }
	h.Sampled = slices.DeleteFunc(slices.Clone(l.d.watched), func(path *gnmi.Path) bool {
		patterns, _ := gnmiwire.Patterns(l.d.root, path) // New has checked it
		return slices.ContainsFunc(patterns, func(p tree.Path) bool { return !tree.Covered(l.d.sampled, p) })
	})
	result := l.d.launch(func() error { return watcher.Watch(hint.With(l.ctx, h), slices.Clone(l.d.watched), l.intake) })
	go func() {
		defer close(ended)
		err := <-result
		if err == nil || errors.Is(err, context.Canceled) {
			err = errWatchEnded
		}
		l.cut(err)
	}()
	return ended
}

// synchronise returns when the intake has all that the device has.
func (l *link) synchronise() ([]*poll, error) {
	slow := time.AfterFunc(connectingAfter, l.reportConnecting)
	defer slow.Stop()
	var gaps southbound.Gaps
	select {
	case gaps = <-l.intake.synced:
	case <-l.ctx.Done():
		return nil, context.Cause(l.ctx)
	}
	return l.firstPolls(gaps)
}

// reportConnecting ends the core's wait for a first report.
func (l *link) reportConnecting() {
	d := l.d
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.sink != nil && !d.last.Up && d.last.Reason == "" {
		d.last.Reason = errConnecting.Error()
		d.sink.Report(d.last)
	}
}

func (l *link) comeUp() {
	d := l.d
	d.mu.Lock()
	defer d.mu.Unlock()
	// The core may ask for a push as soon as it hears.
	d.link.Store(l)
	l.wasUp = true
	l.send(l.intake.snapshot(), nil, nil)
}

func (l *link) reportChanges() {
	for {
		select {
		case <-l.ctx.Done():
			return
		case <-l.intake.changed:
			l.report(nil)
		}
	}
}

// report tells the sink what the device has, and of some verdicts.
func (l *link) report(verdicts []device.Verdict) {
	l.d.mu.Lock()
	defer l.d.mu.Unlock()
	l.send(l.intake.snapshot(), nil, verdicts)
}

// reportReady tells the sink that what was refused is worth sending again.
func (l *link) reportReady() {
	l.d.mu.Lock()
	defer l.d.mu.Unlock()
	l.isReady = true
	l.send(l.intake.snapshot(), nil, nil)
}

func (l *link) hasPushedSince(sets uint64) bool { return sets%2 == 1 || sets != l.sets.Load() }

// send reports h, if there is anything new to say. The caller holds Device.mu.
func (l *link) send(h holdings, read []tree.Path, verdicts []device.Verdict) {
	d := l.d
	if l.ctx.Err() != nil || d.link.Load() != l {
		return
	}
	r := device.Report{Up: true, Config: h.config, Mirrors: h.mirrors, Partial: l.partial.tree}
	r.Complete, r.Followed, r.Checked = l.coverage.paths(l.intake)
	r.Expected = l.coverage.expected(len(d.settings.Subscribe) > 0)
	r.MayLackMirrors = l.coverage.mayLackMirrors()
	last := d.last
	sameTrees := r.Config == last.Config && r.Mirrors == last.Mirrors && r.Partial == last.Partial
	sameCoverage := len(r.Complete) == len(last.Complete) && len(r.Followed) == len(last.Followed) && len(r.Checked) == len(last.Checked)
	if last.Up && sameTrees && sameCoverage && len(read)+len(verdicts) == 0 && !l.isReady {
		return
	}
	d.last = r
	r.Read = read
	r.Verdicts = verdicts
	r.Ready = l.isReady
	l.isReady = false
	d.sink.Report(r)
}
