package adapter

import (
	"context"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/tree"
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
		l.noteTwins(a)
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
	t := l.readTerms()
	for _, p := range q.Paths {
		if tree.Covered(answered, p) {
			continue
		}
		a, err := l.askAt(p, q.Mirrors, t)
		if isFinalRefusal(err) && len(p) > 1 {
			// Some devices give only whole top-level nodes.
			a, err = l.askAt(tree.Path{{Schema: p[0].Schema}}, q.Mirrors, t)
		}
		if err == nil {
			answers = append(answers, a)
			answered = append(answered, a.inConfig...)
			continue
		}
		l.d.settings.Log.Debug("could not read", "path", p.String(), "reason", err)
		if !isFinalRefusal(err) {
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
func (l *link) askAt(p tree.Path, mirrors bool, t terms) (answer, error) {
	a, err := l.get(gnmiwire.Path(l.d.spellings.path(p)), gnmi.GetRequest_CONFIG, t)
	a.inConfig = []tree.Path{p}
	if entry := unseenEntry(p, a.config, l.intake.snapshot().config); err == nil && entry != nil {
		// A device that compares text says "nothing" of an entry that it has in another spelling.
		return l.askAt(entry.Parent().Child(entry.Last().Schema), mirrors, t)
	}
	fromState := l.d.settings.AppliedFromState
	if err != nil || !mirrors || (!fromState && !p.Last().Schema.HasMirror) {
		return a, err
	}
	at, isConfigSide := statePath(p)
	if fromState && isConfigSide {
		// Either the leaf itself or its state leaf may say what is in effect.
		at = p.Parent()
		if p.AtValue() {
			at = at.Parent()
		}
	}
	if state, err := l.get(gnmiwire.Path(l.d.spellings.path(at)), gnmi.GetRequest_STATE, t); err == nil {
		a.mirrors = state.mirrors
		a.inMirrors = a.inConfig
	}
	return a, nil
}

// readTerms returns those of a read that the core waits for.
func (l *link) readTerms() terms {
	settings := &l.d.settings
	return terms{timeout: max(settings.SettleTime, minReadTimeout), until: time.Now().Add(settings.ApplyTimeout)}
}
