package adapter

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/device/hint"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound"
)

var (
	errDown   = errors.New("the link to the device is down")
	errGaveUp = errors.New("the device did not finish a Set in time")
)

// One part in answerShare of the apply timeout is left for the answer to a last try.
const answerShare = 5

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
	// The last try has to be answered in time, or it would cost the link.
	var until time.Time
	if deadline, ok := ctx.Deadline(); ok {
		until = deadline.Add(-time.Until(deadline) / answerShare)
	}
	l.resends.wasPutOff = false
	err := l.apply(p, redact, until)
	if p.IsResend {
		l.resendDone()
	}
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

func (l *link) apply(p device.Push, redact func(string) string, until time.Time) error {
	h := l.intake.snapshot()
	s, err := newSet(p.Edits, h.config)
	if err != nil {
		return &southbound.Refusal{Reason: err.Error()}
	}
	l.dropStaleMirrors(s, h)
	err = l.requestWhileBusy(until, func(encoding gnmi.Encoding) []tree.Edit { return s.edits(encoding != gnmi.Encoding_PROTO) })
	if _, isOvertaken := errors.AsType[*overtaken](err); !isFinalRefusal(err) || isOvertaken || p.Stop {
		return err
	}
	parts := s.parts()
	if !isDivisible(parts) {
		return err
	}
	search := halving{link: l, until: until, left: maxBisectingSets, beforeTaken: maxBisectingSets}
	if p.IsResend && mayPassLater(err) {
		search.beforeTaken = l.resends.bisectingSets()
	}
	return search.run(parts, err, redact)
}

// overtaken is the refusal of a Set whose data someone else has changed while the device was busy.
type overtaken struct{ southbound.Refusal }

func (o *overtaken) Unwrap() error { return &o.Refusal }

// requestWhileBusy is request that waits for a busy device. Whoever holds its lock
// is changing it, so each further try first sees that what it would overwrite is as it was (G2).
func (l *link) requestWhileBusy(until time.Time, edits func(gnmi.Encoding) []tree.Edit) error {
	if err := l.refuseTwins(edits); err != nil {
		return err
	}
	before := l.intake.snapshot().config
	var busy error
	err := l.whileBusy(until, func(isRetry bool) error {
		if isRetry {
			if err := l.checkUnchanged(before, edits(gnmi.Encoding_PROTO), until); err != nil {
				return err
			}
		}
		busy = l.request(until, edits)
		return busy
	})
	l.resends.wasPutOff = l.resends.wasPutOff || mayPassLater(err)
	if _, isOvertaken := errors.AsType[*overtaken](err); isOvertaken || err == busy || l.ctx.Err() != nil { //nolint:errorlint // the very same
		return err
	}
	// Only the read has failed, and the Set is known not to have been taken.
	return busy
}

// checkUnchanged reads what some edits touch, and refuses them if that is no longer as in before.
func (l *link) checkUnchanged(before *tree.Node, edits []tree.Edit, until time.Time) error {
	t := l.readTerms()
	t.until = until
	for _, place := range commonAncestors(edits) {
		a, err := l.askAt(place, false, t)
		if isFinalRefusal(err) && len(place) > 1 {
			a, err = l.askAt(tree.Path{{Schema: place[0].Schema}}, false, t)
		}
		if err != nil {
			return err
		}
		for _, ed := range edits {
			if place.Covers(ed.Path) && tree.Distance(before.Select(ed.Path), a.config.Select(ed.Path)) > 0 {
				return &overtaken{southbound.Refusal{Reason: fmt.Sprintf("someone changed %s while the device was busy; look, and try again", ed.Path)}}
			}
		}
	}
	return nil
}

// commonAncestors returns, for each top-level node that some edits touch, the deepest container or entry that has them all.
func commonAncestors(edits []tree.Edit) []tree.Path {
	var places []tree.Path
	for _, ed := range edits {
		p := ed.Path
		if p.AtValue() && len(p) > 1 {
			p = p.Parent()
		}
		i := slices.IndexFunc(places, func(place tree.Path) bool { return place[0] == p[0] })
		if i < 0 {
			places = append(places, p)
			continue
		}
		for !places[i].Covers(p) {
			places[i] = places[i].Parent()
		}
	}
	return places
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
func (l *link) request(until time.Time, edits func(gnmi.Encoding) []tree.Edit) error {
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
		h := l.d.newHint()
		h.Until = until
		return l.d.driver.Set(hint.With(l.ctx, h), gnmiwire.SetRequest(l.d.spellings.edits(all), nil, encoding))
	})
}
