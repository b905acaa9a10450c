package adapter

import (
	"context"
	"errors"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound"
)

var (
	errDown   = errors.New("the link to the device is down")
	errGaveUp = errors.New("the device did not finish a Set in time")
)

// Apply sends p as one Set, or in parts if that is refused and p is to go on.
func (d *Device) Apply(ctx context.Context, p device.Push) error {
	l := d.link.Load()
	if l == nil {
		return errDown
	}
	// A Set cannot be called back. Whatever becomes of it, the next link will show.
	defer context.AfterFunc(ctx, func() { l.cut(errGaveUp) })()
	l.sets.Add(1)
	defer l.sets.Add(1)
	redact := p.Redact
	if redact == nil {
		redact = strings.Clone
	}
	err := l.apply(p, redact)
	switch {
	case err == nil:
		return nil
	case isRefusal(err):
		return &device.Refusal{Reason: redact(err.Error())}
	}
	err = errors.New(redact(err.Error()))
	l.cut(err)
	d.reportDown(l, context.Cause(l.ctx))
	return err
}

func (l *link) apply(p device.Push, redact func(string) string) error {
	h := l.intake.snapshot()
	s, err := newSet(p.Edits, h.config)
	if err != nil {
		return &southbound.Refusal{Reason: err.Error()}
	}
	l.dropStaleMirrors(s, h)
	err = l.request(func(encoding gnmi.Encoding) []tree.Edit { return s.edits(encoding != gnmi.Encoding_PROTO) })
	if !isRefusal(err) || p.Stop {
		return err
	}
	if parts := s.parts(); isDivisible(parts) {
		return l.bisectRefusedSet(parts, err, redact)
	}
	return err
}

// dropStaleMirrors forgets the mirrors that may have outlived their leaves, and would pass for proof of a Set (G1).
func (l *link) dropStaleMirrors(s set, h holdings) {
	l.d.mu.Lock()
	defer l.d.mu.Unlock()
	unconfigured := tree.Without.Of(s.writes.Select(l.coverage.withoutDeletes...), h.config)
	if stale := tree.Pick.Of(unconfigured, h.mirrors); stale != nil {
		l.intake.dropMirrors(stale)
		l.send(l.intake.snapshot(), nil, nil)
	}
}

// request makes one Set of the edits for the device's encoding.
func (l *link) request(edits func(gnmi.Encoding) []tree.Edit) error {
	if l.ctx.Err() != nil {
		return context.Cause(l.ctx)
	}
	return l.d.call(l.ctx, func() error {
		encoding := gnmi.Encoding_PROTO
		if encoder, ok := l.d.driver.(southbound.Encoder); ok {
			encoding = encoder.Encoding()
		}
		all := edits(encoding)
		if err := gnmiwire.CheckKeys(all); err != nil {
			return &southbound.Refusal{Reason: err.Error()}
		}
		return l.d.driver.Set(l.ctx, gnmiwire.SetRequest(l.d.spellings.edits(all), nil, encoding))
	})
}
