package adapter

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound"
)

const (
	// firstWord is how long a link may take to come up before it is reported down for now.
	firstWord = 3 * time.Second
	// farewell is how long a Watch gets to return after its context has ended.
	farewell = 2 * time.Second
	// maxConfirmations bounds the reads of configuration that keeps changing.
	maxConfirmations = 3
)

var (
	errConnecting = errors.New("connecting: the device has not finished answering")
	errWatchEnded = errors.New("the driver's watch ended")
)

// A link is one connection to the device, from its first try to its loss.
type link struct {
	d        *Device
	ctx      context.Context
	cut      context.CancelCauseFunc
	intake   *intake
	reported chan struct{} // capacity 1
	wasUp    bool

	settlement *settlement // of the push under way; Device.mu guards it
}

func newLink(ctx context.Context, d *Device, sink device.Sink) *link {
	l := &link{d: d, intake: newIntake(d, sink), reported: make(chan struct{}, 1)}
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
		l.reportChanges()
	}
	polling.Wait()
	if last := l.intake.close(); l.wasUp {
		known = last
	}
	if cause := context.Cause(l.ctx); !errors.Is(cause, context.Canceled) {
		l.d.reportDown(l, cause)
	}
	select {
	case <-watched:
	case <-time.After(farewell):
	}
	return known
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
	result := l.d.launch(func() error { return watcher.Watch(l.ctx, slices.Clone(l.d.watched), l.intake) })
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
	slow := time.AfterFunc(firstWord, l.reportConnecting)
	defer slow.Stop()
	var gaps southbound.Gaps
	select {
	case gaps = <-l.intake.synced:
	case <-l.ctx.Done():
		return nil, context.Cause(l.ctx)
	}
	return l.firstPolls(gaps)
}

// reportConnecting ends the engine's wait for a first report.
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
	h := l.intake.snapshot()
	d.effect.resume(h)
	d.link.Store(l)
	l.wasUp = true
	l.send(h, nil)
}

func (l *link) reportChanges() {
	for {
		select {
		case <-l.ctx.Done():
			return
		case <-l.intake.changed:
			l.report(nil, nil)
		}
	}
}

// report lets change, if any, work under the lock, and then tells the sink
// what the device has. It returns that report, which is not Up if the link is lost.
func (l *link) report(change func(), verdicts []device.Verdict) device.Report {
	d := l.d
	d.mu.Lock()
	defer d.mu.Unlock()
	if l.ctx.Err() != nil {
		return device.Report{}
	}
	if change != nil {
		change()
	}
	h := l.confirm(l.intake.snapshot())
	if l.ctx.Err() != nil {
		return device.Report{}
	}
	l.send(h, verdicts)
	return d.last
}

func (l *link) send(h holdings, verdicts []device.Verdict) {
	d := l.d
	r := device.Report{Up: true, Verdicts: verdicts}
	r.Configured, r.Effective = d.effect.of(h)
	l.settlement.assess(r)
	if !d.last.Up || r.Configured != d.last.Configured || r.Effective != d.last.Effective || len(verdicts) > 0 {
		d.sink.Report(r)
		d.last, d.last.Verdicts = r, nil
		poke(l.reported)
	}
}

// confirm reads back what has changed in effect with no push to explain it. A
// stream can lag behind a read, and may tell of a mirror and not of its config
// leaf; either would look like drift of the wrong kind.
func (l *link) confirm(h holdings) holdings {
	d, streamsConfig := l.d, l.intake.streamsConfig()
	for range maxConfirmations {
		var doubts, news places
		_, effective := d.effect.of(h)
		tree.DiffLeaves(d.last.Effective, effective, func(p tree.Path, c tree.LeafChange) {
			switch {
			case c.Schema.IsKey() || l.settlement.explains(p) || d.effect.written.Contains(p):
			case d.last.Configured.Contains(p):
				doubts.addLeaf(p)
			case !streamsConfig && !h.config.Contains(p):
				news.addLeaf(p)
			}
		})
		if len(doubts.paths)+len(news.paths) == 0 {
			break
		}
		answers := append(l.readBack(doubts.paths, d.effect.expectsMirrors()), l.readBack(news.paths, false)...)
		var quiet bool
		if h, quiet = l.intake.take(h, answers...); quiet || len(answers) == 0 {
			break
		}
	}
	return h
}
