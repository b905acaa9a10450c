package adapter

import (
	"context"
	"errors"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound"
)

// The stream gets firstRead to show a push before that is read back. The pause doubles.
const (
	firstRead    = 10 * time.Millisecond
	maxReadPause = 500 * time.Millisecond
)

var (
	errDown   = errors.New("the link to the device is down")
	errGaveUp = errors.New("the device did not finish a Set in time")
)

// Apply sends p as one Set, or in parts if that is refused and p is to go on, and waits for the device to report it.
func (d *Device) Apply(ctx context.Context, p device.Push) error {
	l := d.link.Load()
	if l == nil {
		return errDown
	}
	// A Set cannot be called back. Whatever becomes of it, the next link will show.
	defer context.AfterFunc(ctx, func() { l.cut(errGaveUp) })()
	err := l.apply(p)
	if _, refused := errors.AsType[*device.Refusal](err); err == nil || refused {
		return err
	}
	l.cut(err)
	d.reportDown(l, context.Cause(l.ctx))
	return err
}

func (l *link) apply(p device.Push) error {
	d := l.d
	l.readListsToReorder(p)
	before := l.report(nil, nil)
	if !before.Up {
		return context.Cause(l.ctx)
	}
	o, err := d.newOrder(p, before)
	if err != nil {
		return &device.Refusal{Reason: err.Error()}
	}
	s := newSettlement(o, before)
	l.report(func() { l.settlement = s; d.effect.await(true) }, nil)
	defer l.report(func() { l.settlement = nil; d.effect.await(false) }, nil)

	switch err := l.set(o, before.Configured); {
	case isRefusal(err) && !p.Stop && o.divisible():
		return l.salvage(s, err)
	case isRefusal(err):
		// Not every device is as good as its word, and takes all of a Set or none.
		l.readOutstanding(s)
		return &device.Refusal{Reason: o.masked(err.Error())}
	case err != nil:
		return errors.New(o.masked(err.Error()))
	}
	l.report(func() { d.effect.acknowledge(o) }, nil)
	return l.settle(s)
}

// readListsToReorder makes sure that no entry that others have just written is
// missing from a list, or out of date in it, when part of it is written again.
func (l *link) readListsToReorder(p device.Push) {
	var lists places
	for _, ed := range p.Edits {
		if ed.Op == tree.Reorder {
			lists.addLeaf(ed.Path)
		}
	}
	l.read(lists.paths)
}

func (l *link) set(o *order, configured *tree.Node) error {
	return l.request(func(encoding gnmi.Encoding) []tree.Edit { return o.edits(configured, encoding != gnmi.Encoding_PROTO) })
}

// request makes one Set of the edits for the device's encoding.
func (l *link) request(edits func(gnmi.Encoding) []tree.Edit) error {
	return l.d.call(l.ctx, func() error {
		encoding := gnmi.Encoding_PROTO
		if encoder, ok := l.d.driver.(southbound.Encoder); ok {
			encoding = encoder.Encoding()
		}
		all := edits(encoding)
		if err := gnmiwire.CheckKeys(all); err != nil {
			return &southbound.Refusal{Reason: err.Error()}
		}
		return l.d.driver.Set(l.ctx, gnmiwire.SetRequest(all, nil, encoding))
	})
}

// read brings some places up to date.
func (l *link) read(at []tree.Path) {
	if len(at) == 0 {
		return
	}
	l.d.mu.Lock()
	mirrors := l.d.effect.expectsMirrors()
	l.d.mu.Unlock()
	base := l.intake.snapshot()
	l.intake.take(base, l.readBack(at, mirrors)...)
}

func (l *link) readOutstanding(s *settlement) {
	l.d.mu.Lock()
	at := s.places()
	l.d.mu.Unlock()
	l.read(at)
}

func (l *link) isDone(s *settlement) bool {
	l.d.mu.Lock()
	defer l.d.mu.Unlock()
	return s.done
}

// settle waits for the device to report what it has accepted, and gives verdicts on what it does not.
func (l *link) settle(s *settlement) error {
	deadline, pause := time.Now().Add(l.d.settings.SettleTime), firstRead
	nextRead := time.NewTimer(pause)
	defer nextRead.Stop()
	for overdue := false; !l.isDone(s); {
		if overdue {
			return l.giveVerdicts(s)
		}
		select {
		case <-l.ctx.Done():
			return context.Cause(l.ctx)
		case <-l.reported:
		case <-nextRead.C:
			began := time.Now()
			l.readOutstanding(s)
			l.report(func() { s.readBack = true }, nil)
			overdue, pause = !began.Before(deadline), max(min(2*pause, maxReadPause), time.Since(began))
			nextRead.Reset(min(pause, time.Until(deadline)))
		}
	}
	return context.Cause(l.ctx)
}

func (l *link) giveVerdicts(s *settlement) error {
	f := &l.d.effect
	l.report(func() {
		f.await(false)
		f.learn(s.notInEffect, s.lacksOnlyItsMirror)
	}, nil)
	l.d.mu.Lock()
	verdicts := s.verdicts(l.d.settings.SettleTime)
	l.d.mu.Unlock()
	l.report(nil, verdicts)
	return context.Cause(l.ctx)
}
