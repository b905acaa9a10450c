package adapter

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound"
	"github.com/opstate/opstate/translate"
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
	whenRefused    = 30 // most likely the device lacks that part of the model
)

// A poll is a path that the device may not keep us up to date on.
type poll struct {
	*area
	kind      gnmi.GetRequest_DataType
	intervals int
	due       time.Time
	// checksStream says that it is made only while there are untold changes, which a read has shown and the stream has not.
	checksStream bool
	untold       *tree.Node
}

// firstPolls reads what the stream has not given, and returns the polls that are to go on.
func (l *link) firstPolls(gaps southbound.Gaps) ([]*poll, error) {
	covered, err := newCoverage(l.d.root, l.d.watched, gaps)
	if err != nil {
		return nil, err
	}
	l.d.mu.Lock()
	l.coverage = covered
	l.d.mu.Unlock()

	var polls []*poll
	refused := 0
	for _, a := range covered.areas {
		// Even a stream that has configuration is checked once against a read: it may leave some out.
		p := &poll{area: a, kind: gnmi.GetRequest_CONFIG, intervals: whenStateOnly}
		if a.unwatched {
			p = &poll{area: a, kind: gnmi.GetRequest_ALL, intervals: whenUnwatched}
		}
		polls = append(polls, p)
		if a.sampled {
			due := time.Now().Add(whenSampled * l.d.settings.PollInterval)
			polls = append(polls, &poll{area: a, kind: gnmi.GetRequest_ALL, intervals: whenSampled, due: due})
		} else if !a.unwatched {
			polls = append(polls, &poll{area: a, kind: gnmi.GetRequest_ALL, intervals: whenPassedOver, checksStream: true})
		}
		err := l.poll(p)
		if err != nil && !isRefusal(err) {
			return nil, err
		}
		if err == nil || !a.unwatched {
			continue
		}
		if refused++; refused == len(l.d.watched) {
			return nil, fmt.Errorf("the device neither streams nor gives any path; of %s it says: %v", translate.PathString(a.path), err)
		}
		if len(l.d.settings.Subscribe) > 0 {
			l.d.settings.Log.Warn("the device neither streams nor gives a path", "path", translate.PathString(a.path), "reason", err)
		}
	}
	return polls, nil
}

// keepPolling returns when the link is lost.
func (l *link) keepPolling(polls []*poll) error {
	for len(polls) > 0 {
		next := slices.MinFunc(polls, func(a, b *poll) int { return a.due.Compare(b.due) })
		select {
		case <-l.ctx.Done():
			return context.Cause(l.ctx)
		case <-time.After(time.Until(next.due)):
		}
		if l.isNeedless(next) {
			next.due = time.Now().Add(time.Duration(next.intervals) * l.d.settings.PollInterval)
			continue
		}
		if err := l.poll(next); err != nil && !isRefusal(err) {
			return err
		}
		l.report(nil)
	}
	<-l.ctx.Done()
	return context.Cause(l.ctx)
}

// isNeedless reports whether the stream tells all that a poll would.
func (l *link) isNeedless(p *poll) bool {
	l.d.mu.Lock()
	defer l.d.mu.Unlock()
	if p.checksStream {
		p.untold = tree.Overlay.Of(p.untold, l.intake.passedOver(p.patterns))
		return p.untold == nil
	}
	if p.kind != gnmi.GetRequest_CONFIG || !p.answered || !p.isFollowed(l.intake) {
		return false
	}
	// No stream tells of a change of order.
	hasOrder := false
	tree.ChangedOrderedLists(nil, l.intake.snapshot().config.Select(p.patterns...), func(_ tree.Path, _, list *tree.Node) {
		hasOrder = hasOrder || list.Len() > 1
	})
	return !hasOrder
}

func (l *link) poll(p *poll) error {
	base := l.intake.snapshot()
	sets := l.sets.Load()
	began := time.Now()
	a, err := l.get(p.path, p.kind, pollTimeout)
	a.coverAll(p.patterns)
	if p.kind == gnmi.GetRequest_ALL && isRefusal(err) {
		// Some devices give only their configuration.
		a, err = l.get(p.path, gnmi.GetRequest_CONFIG, pollTimeout)
	}
	if a.strays != nil {
		a = answer{holdings: a.holdings, strays: a.strays, inConfig: p.patterns}
	}
	interval := max(l.d.settings.PollInterval, pollDuty*time.Since(began))
	if err != nil {
		p.due = began.Add(whenRefused * interval)
		return err
	}
	p.due = began.Add(time.Duration(p.intervals) * interval)

	l.d.mu.Lock()
	defer l.d.mu.Unlock()
	if sets%2 == 1 || sets != l.sets.Load() {
		// A push has come between, so the answer's configuration may be older than what has been read since.
		a = answer{holdings: a.holdings, inState: a.inState}
		p.due = began.Add(interval)
		l.take(base, nil, a)
		return nil
	}
	// A change that has lasted, and that the stream has still not told of, was not merely undone at once.
	lasting := tree.Without.Of(p.untold, tree.Unlike.Of(p.untold, a.config))
	p.streamLeavesOut = p.streamLeavesOut || hasMoreLeaves(lasting, nil)
	p.untold = nil
	if !p.answered {
		p.answered = true
		p.streamLeavesOut = p.streamLeavesOut || hasMoreLeaves(a.config.Select(p.patterns...), l.intake.snapshot().config)
	}
	l.take(base, nil, a)
	return nil
}
