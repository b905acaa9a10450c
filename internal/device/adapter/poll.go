package adapter

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device/dialect"
	"github.com/opstate/opstate/internal/yang/tree"
)

const (
	pollTimeout = 30 * time.Second
	// A device spends at most one part in pollDuty answering the polls of a path.
	pollDuty = 5
)

// How many poll intervals lie between two polls of a path.
const (
	whenUnwatched  = 1
	whenPassedOver = 1  // for a change that the stream has not told of
	whenSampled    = 3  // for what was deleted
	whenStateOnly  = 10 // for the configuration that has no mirror
	whenQuiet      = 10 // for one of all the areas in which the device has shown nothing
	whenRefused    = 30 // most likely the device lacks that part of the model
)

// A poll is a path that the device may not keep us up to date on.
type poll struct {
	*area
	kind      gnmi.GetRequest_DataType
	intervals int
	last, due time.Time
	// isFirstOfArea marks the one poll that a quiet area gets.
	isFirstOfArea bool
	// checksStream says that it is made only while there are untold changes, which a read has shown and the stream has not.
	checksStream bool
	untold       *tree.Node
}

// keepPolling returns when the link is lost.
func (l *link) keepPolling(polls []*poll) error {
	interval := l.d.settings.PollInterval
	// The quiet areas take turns, as one poll does.
	quiet := &poll{due: time.Now().Add(whenQuiet * interval)}
	turns := polls
	if l.hasManyAreas() {
		turns = append(slices.Clip(polls), quiet)
	}
	for len(turns) > 0 {
		next := slices.MinFunc(turns, func(a, b *poll) int { return a.due.Compare(b.due) })
		if !l.sleep(l.ctx, time.Until(next.due)) {
			break
		}
		if next == quiet {
			quiet.due = time.Now().Add(whenQuiet * interval)
			next = l.longestUnpolled(polls)
		} else if l.isQuiet(next) || l.isNeedless(next) {
			next.due = time.Now().Add(time.Duration(next.intervals) * interval)
			next = nil
		}
		if next == nil {
			continue
		}
		if err := l.poll(next, terms{timeout: pollTimeout, isPoll: true}); err != nil && !isRefusal(err) {
			return err
		}
		l.report(nil)
	}
	<-l.ctx.Done()
	return context.Cause(l.ctx)
}

// isQuiet reports whether a poll is of one of many areas, in which the device has shown nothing. Most likely it lacks that model.
func (l *link) isQuiet(p *poll) bool {
	isLikely := p.isPresent || (dialect.IsUsual(p.path) && !p.seemsAbsent)
	return l.hasManyAreas() && (!isLikely || !p.last.IsZero()) && l.intake.hasNothingAt(p.patterns)
}

// longestUnpolled returns the quiet poll whose turn it is, or nil.
func (l *link) longestUnpolled(polls []*poll) (next *poll) {
	for _, p := range polls {
		if (next == nil || p.last.Before(next.last)) && p.isFirstOfArea && l.isQuiet(p) {
			next = p
		}
	}
	return next
}

// isNeedless reports whether the stream tells all that a poll would.
func (l *link) isNeedless(p *poll) bool {
	l.d.mu.Lock()
	defer l.d.mu.Unlock()
	if p.checksStream {
		p.untold = tree.Overlay.Of(p.untold, l.intake.passedOver(p.patterns))
		return p.untold == nil && !l.intake.takeHint(p.patterns)
	}
	if p.kind != gnmi.GetRequest_CONFIG || !p.answered || !l.coverage.isFollowed(p.area, l.intake) || p.hasPresence || l.d.spellings.twins.exist() {
		return false
	}
	// No stream tells of a change of order.
	hasOrder := false
	tree.ChangedOrderedLists(nil, l.intake.snapshot().config.Select(p.patterns...), func(_ tree.Path, _, list *tree.Node) {
		hasOrder = hasOrder || list.Len() > 1
	})
	return !hasOrder
}

// needsEffect reports whether the stream cannot be relied on for what is in effect in a poll's area.
func (l *link) needsEffect(p *poll) bool {
	return p.kind == gnmi.GetRequest_ALL || l.d.settings.AppliedFromState || (p.isUnsynced && p.last.IsZero())
}

func (l *link) poll(p *poll, t terms) error {
	base := l.intake.snapshot()
	sets := l.sets.Load()
	began := time.Now()
	l.intake.takeHint(p.patterns)
	t.waited = new(atomic.Int64)
	a, err := l.askFor(p, t)
	p.last = began
	interval := max(l.d.settings.PollInterval, pollDuty*(time.Since(began)-time.Duration(t.waited.Load())))
	switch {
	case isBusy(err):
		p.due = time.Now().Add(l.d.jittered(whenSampled * interval))
		return err
	case err != nil:
		p.due = began.Add(whenRefused * interval)
		return err
	}
	p.due = began.Add(time.Duration(p.intervals) * interval)

	l.d.mu.Lock()
	defer l.d.mu.Unlock()
	if l.hasPushedSince(sets) {
		// The answer's configuration may be older than what has been read since.
		p.due = began.Add(interval)
		l.take(base, nil, answer{holdings: a.holdings, inState: a.inState})
		return nil
	}
	l.takePolled(p, base, a)
	return nil
}

// askFor returns the answer to a poll.
func (l *link) askFor(p *poll, t terms) (answer, error) {
	if l.needsEffect(p) && !l.d.settings.AppliedFromState {
		a, err := l.get(p.path, gnmi.GetRequest_ALL, t)
		// Some devices give only their configuration.
		if !isFinalRefusal(err) {
			a.coverAll(p.patterns)
			return a, err
		}
	}
	a, err := l.get(p.path, gnmi.GetRequest_CONFIG, t)
	a.inConfig = p.patterns
	if err != nil || !l.d.settings.AppliedFromState {
		return a, err
	}
	// Without its state, the configuration would seem to be out of effect.
	state, err := l.get(p.path, gnmi.GetRequest_STATE, t)
	a.mirrors = state.mirrors
	a.inMirrors = p.patterns
	a.state = state.state
	a.inState = p.patterns
	return a, err
}

// takePolled files the answer to a poll, and what it shows of the stream. The caller holds Device.mu.
func (l *link) takePolled(p *poll, base holdings, a answer) {
	// A change that has lasted, and that the stream has still not told of, was not merely undone at once.
	lasting := tree.Without.Of(p.untold, tree.Unlike.Of(p.untold, a.config))
	p.streamLeavesOut = p.streamLeavesOut || hasMoreLeaves(lasting, nil)
	p.untold = nil
	if !p.answered {
		p.answered = true
		p.streamLeavesOut = p.streamLeavesOut || hasMoreLeaves(a.config.Select(p.patterns...), l.intake.snapshot().config)
	}
	p.hasMirrors = p.hasMirrors || len(a.inState) > 0
	l.take(base, nil, a)
}
