package adapter

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/translate"
)

const (
	// minReadTimeout keeps a short settle time from failing every read.
	minReadTimeout = 5 * time.Second
	// lossNotice is how much later than a Get the stream may notice that the link is lost.
	lossNotice = 100 * time.Millisecond
	// maxReadTries bounds the reads of configuration that the stream keeps changing meanwhile.
	maxReadTries = 3
)

// Read asks the device afresh for some configuration, and reports it.
func (d *Device) Read(_ context.Context, q device.Query) {
	l := d.link.Load()
	if l == nil || len(q.Paths) == 0 {
		return
	}
	for range maxReadTries {
		base := l.intake.snapshot()
		revision := l.intake.revision.Load()
		answers := l.ask(q)
		mayBeOutdated := l.intake.revision.Load() != revision && l.mayHaveComeAndGone(base, answers)
		if l.reportAnswers(base, answers) && !mayBeOutdated {
			break
		}
	}
	// Otherwise the core would take a lost link for a device that cannot be read.
	l.reportLoss()
}

// mayHaveComeAndGone reports whether an answer has news of a place at which the stream is back where it
// was at base. The stream may have told of that news and of its end, which leaves no trace.
func (l *link) mayHaveComeAndGone(base holdings, answers []answer) bool {
	now := l.intake.snapshot()
	return slices.ContainsFunc(answers, func(a answer) bool {
		isBack := answer{holdings: base, inConfig: a.inConfig}.agreesWith(now)
		return isBack && !a.agreesWith(base) && slices.ContainsFunc(a.inConfig, l.intake.streamsConfig)
	})
}

// reportAnswers files answers that were asked for at base, and reports where the holdings now
// agree with them. That is everywhere, unless the stream has said otherwise in the meantime.
func (l *link) reportAnswers(base holdings, answers []answer) (allAgree bool) {
	l.d.mu.Lock()
	defer l.d.mu.Unlock()
	_, followed, _ := l.coverage.paths(l.intake)
	h := l.take(base, followed, answers...)
	var read []tree.Path
	allAgree = true
	for _, a := range answers {
		if a.agreesWith(h) {
			read = append(read, a.inConfig...)
		} else {
			allAgree = false
		}
	}
	l.send(h, read, nil)
	return allAgree
}

// take files answers that were asked for at base, and returns the holdings. The caller holds Device.mu.
func (l *link) take(base holdings, followed []tree.Path, answers ...answer) holdings {
	for i, a := range answers {
		if len(a.inMirrors) == 0 {
			answers[i].unconfirmedMirrors = l.coverage.withoutDeletes
		}
		if a.strays != nil {
			l.partial.take(l.d.root, a)
		}
	}
	return l.intake.take(base, followed, answers...)
}

// agreesWith reports whether h has the answer's configuration, and its entries in the same order.
func (a answer) agreesWith(h holdings) bool {
	answered := a.config.Select(a.inConfig...)
	held := h.config.Select(a.inConfig...)
	agrees := tree.Distance(answered, held) == 0
	tree.ChangedOrderedLists(answered, held, func(_ tree.Path, was, now *tree.Node) { agrees = agrees && !tree.Reordered(was, now) })
	return agrees
}

// ask returns the answers that the device gives to a query.
func (l *link) ask(q device.Query) []answer {
	var answers []answer
	var answered []tree.Path
	for _, p := range q.Paths {
		if tree.Covered(answered, p) {
			continue
		}
		a, err := l.askAt(p, q.Mirrors)
		if isRefusal(err) && len(p) > 1 {
			// Some devices give only whole top-level nodes.
			a, err = l.askAt(tree.Path{{Schema: p[0].Schema}}, q.Mirrors)
		}
		if err == nil {
			answers = append(answers, a)
			answered = append(answered, a.inConfig...)
			continue
		}
		l.d.settings.Log.Debug("could not read", "path", p.String(), "reason", err)
		if !isRefusal(err) {
			// Each further Get would wait out its timeout too.
			l.awaitLoss()
			break
		}
	}
	return answers
}

// awaitLoss gives the stream a moment to end too, if a Get has failed because the link is lost.
func (l *link) awaitLoss() {
	select {
	case <-l.ctx.Done():
	case <-time.After(lossNotice):
	}
}

// askAt asks for the configuration at p, and perhaps for its mirrors. Where the device does not give those, what it has streamed stands.
func (l *link) askAt(p tree.Path, mirrors bool) (answer, error) {
	timeout := max(l.d.settings.SettleTime, minReadTimeout)
	a, err := l.get(gnmiwire.Path(l.d.spellings.path(p)), gnmi.GetRequest_CONFIG, timeout)
	a.inConfig = []tree.Path{p}
	if err != nil || !mirrors || !p.Last().Schema.HasMirror {
		return a, err
	}
	at, _ := statePath(p)
	if state, err := l.get(gnmiwire.Path(l.d.spellings.path(at)), gnmi.GetRequest_STATE, timeout); err == nil {
		a.mirrors = state.mirrors
		a.inMirrors = a.inConfig
	}
	return a, nil
}

// get returns what the driver says is at path, as an answer that speaks for no pattern yet.
func (l *link) get(path *gnmi.Path, kind gnmi.GetRequest_DataType, timeout time.Duration) (answer, error) {
	ctx, cancel := context.WithTimeoutCause(l.ctx, timeout,
		fmt.Errorf("the device did not answer a Get of %s within %v", translate.PathString(path), timeout))
	defer cancel()
	var a answer
	s := l.d.newSorter()
	if kind == gnmi.GetRequest_CONFIG {
		// In any other answer, what is skipped may be mere state.
		a.strays = map[string]bool{}
		s.strayed = func(path string) { a.strays[path] = true }
	}
	err := l.d.call(ctx, func() error {
		notifications, err := l.d.driver.Get(ctx, path, kind)
		for _, n := range notifications {
			s.updates(n, time.Now())
		}
		return err
	})
	if errors.Is(err, errPanic) {
		l.cut(err)
	}
	if err != nil {
		return answer{}, err
	}
	a.holdings = s.holdings
	return a, nil
}
