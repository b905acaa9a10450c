package adapter

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device/hint"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound"
)

// This file gets the state that an ON_CHANGE stream leaves out, as many do with counters:
// what the user has named, and what a sample shows that the stream has not.

// How many poll intervals pass before the stream is checked against a sample.
const (
	firstCheck  = 2
	checkGrowth = 30
	latestCheck = 3600
)

// maxSampledPaths bounds the paths that are found one by one. Beyond it, their areas are sampled whole.
const maxSampledPaths = 64

// keepSampling returns when the link is lost.
func (l *link) keepSampling() {
	l.d.mu.Lock()
	areas := l.coverage.onChange()
	l.d.mu.Unlock()
	sampled := slices.DeleteFunc(slices.Clone(l.d.sampled), func(p tree.Path) bool {
		return !slices.ContainsFunc(areas, func(a *area) bool { return tree.Covered(a.patterns, p) })
	})
	if l.offer.Load() == nil || len(areas) == 0 {
		l.sample(l.ctx, sampled)
		return
	}
	for intervals := firstCheck; ; intervals = min(checkGrowth*intervals, latestCheck) {
		// The samples pause for the check, so that the device never has a third stream.
		ctx, cancel := context.WithTimeout(l.ctx, time.Duration(intervals)*l.d.settings.PollInterval)
		l.sample(ctx, sampled)
		cancel()
		if l.ctx.Err() != nil {
			return
		}
		found := slices.DeleteFunc(l.leftOut(areas), func(p tree.Path) bool { return tree.Covered(sampled, p) })
		l.d.logLeftOut(found)
		sampled = append(sampled, found...)
	}
}

// sample follows some patterns until ctx ends: by a second stream, or where there can be none, by polls.
func (l *link) sample(ctx context.Context, patterns []tree.Path) {
	if len(patterns) == 0 {
		<-ctx.Done()
		return
	}
	l.d.mu.Lock()
	l.coverage.sample(patterns)
	l.d.mu.Unlock()
	ended := make(chan struct{})
	var streaming sync.WaitGroup
	defer streaming.Wait()
	streaming.Go(func() {
		defer close(ended)
		err := l.stream(ctx, patterns, stateObserver{l.intake})
		l.d.settings.Log.Debug("the samples have ended", "reason", err)
	})
	// A sample does not say what has gone, so one path after another is polled all the same.
	for i := 0; ctx.Err() == nil; i++ {
		select {
		case <-ctx.Done():
			return
		case <-time.After(whenRefused * l.d.settings.PollInterval):
			l.pollState(patterns[i%len(patterns)])
		case <-ended:
			began := time.Now()
			for _, p := range patterns {
				if ctx.Err() == nil {
					l.pollState(p)
				}
			}
			l.sleep(ctx, max(l.d.settings.PollInterval, pollDuty*time.Since(began)))
		}
	}
}

var errNoSamples = errors.New("the driver has no second stream")

// stream gives o samples of some patterns.
func (l *link) stream(ctx context.Context, patterns []tree.Path, o southbound.Observer) error {
	offer := l.offer.Load()
	if offer == nil || offer.Sample == nil {
		return errNoSamples
	}
	paths := make([]*gnmi.Path, len(patterns))
	for i, p := range patterns {
		paths[i] = gnmiwire.Path(p)
	}
	h := l.d.newHint()
	h.IsPoll = true
	return <-l.d.launch(func() error { return offer.Sample(hint.With(ctx, h), paths, o) })
}

func (l *link) pollState(pattern tree.Path) {
	base := l.intake.snapshot()
	sets := l.sets.Load()
	a, err := l.get(gnmiwire.Path(pattern), gnmi.GetRequest_STATE, terms{timeout: pollTimeout, isPoll: true})
	if err != nil {
		return
	}
	a.coverAll([]tree.Path{pattern})
	a.inConfig = nil
	l.d.mu.Lock()
	defer l.d.mu.Unlock()
	if l.hasPushedSince(sets) || l.d.settings.AppliedFromState {
		a.inMirrors = nil
	}
	l.take(base, nil, a)
}

// leftOut returns the patterns at which one sample of some areas has more than their stream has told.
func (l *link) leftOut(areas []*area) []tree.Path {
	var patterns []tree.Path
	for _, a := range areas {
		patterns = append(patterns, a.patterns...)
	}
	before := l.intake.snapshot()
	sample := l.sampleOnce(patterns)
	// The stream may be a little behind.
	l.sleep(l.ctx, l.d.settings.PollInterval)
	after := l.intake.snapshot()

	isLeftOut := map[*schema.Node]bool{}
	note := func(before, sample, after *tree.Node, leafOf func(*schema.Node) *schema.Node) {
		sample.Select(patterns...).Walk(nil, func(p tree.Path, leaf tree.Leaf) bool {
			if s := leafOf(p.Last().Schema); s != nil && !s.IsKey() && !isInKeylessList(p) {
				streamed := after.LeafAt(p)
				isLeftOut[s] = isLeftOut[s] || (streamed == before.LeafAt(p) && !s.Same(streamed.Value, leaf.Value))
			}
			return true
		})
	}
	note(before.state, sample.state, after.state, func(s *schema.Node) *schema.Node { return s })
	if !l.d.settings.AppliedFromState {
		note(before.mirrors, sample.mirrors, after.mirrors, func(s *schema.Node) *schema.Node { return s.Mirror })
	}
	return patternsOf(isLeftOut, patterns)
}

func isInKeylessList(p tree.Path) bool {
	return slices.ContainsFunc(p, func(step tree.Step) bool { return step.Schema.Kind == schema.List && len(step.Schema.Keys) == 0 })
}

// sampleOnce returns what a device has at some patterns, as far as it says.
func (l *link) sampleOnce(patterns []tree.Path) holdings {
	ctx, cancel := context.WithCancel(l.ctx)
	defer cancel()
	o := &firstSample{sorter: l.d.newSorter(), done: cancel}
	o.sorter.strays = &strays{isMuted: true}
	if err := l.stream(ctx, patterns, o); isFinalRefusal(err) || errors.Is(err, errNoSamples) {
		shown := l.intake.snapshot()
		for _, p := range patterns {
			if l.hasManyAreas() && shown.hasNothingAt([]tree.Path{p}) {
				continue
			}
			if a, err := l.get(gnmiwire.Path(p), gnmi.GetRequest_STATE, terms{timeout: pollTimeout, isPoll: true}); err == nil {
				o.sorter.state = tree.Overlay.Of(o.sorter.state, a.state)
				o.sorter.mirrors = tree.Overlay.Of(o.sorter.mirrors, a.mirrors)
			}
		}
	}
	return o.sorter.holdings
}

// A firstSample is an Observer that wants only the first values.
type firstSample struct {
	sorter sorter
	done   func()
}

func (o *firstSample) Update(n *gnmi.Notification) { o.sorter.updates(n, time.Now()) }

func (o *firstSample) Synced(southbound.Gaps) { o.done() }

// patternsOf returns the patterns, within some areas, of the leaves that are left out: their container's, if all of its are.
func patternsOf(isLeftOut map[*schema.Node]bool, areas []tree.Path) []tree.Path {
	hasStreamed := map[*schema.Node]bool{}
	for leaf, isOut := range isLeftOut {
		hasStreamed[leaf.Parent] = hasStreamed[leaf.Parent] || !isOut
	}
	found := map[string]tree.Path{}
	touched := map[string]tree.Path{}
	for s, isOut := range isLeftOut {
		if !isOut {
			continue
		}
		if !hasStreamed[s.Parent] && !s.Parent.Config {
			s = s.Parent
		}
		for _, area := range areas {
			if p := patternUnder(area, s); p != nil {
				found[p.String()] = p
				touched[area.String()] = area
			}
		}
	}
	if len(found) > maxSampledPaths {
		found = touched
	}
	var patterns []tree.Path
	for _, text := range slices.Sorted(maps.Keys(found)) {
		if !tree.Covered(patterns, found[text]) {
			patterns = append(patterns, found[text])
		}
	}
	return patterns
}

// patternUnder returns the pattern of every s in an area, or nil.
func patternUnder(area tree.Path, s *schema.Node) tree.Path {
	switch {
	case len(area) > 0 && area.Last().Schema == s:
		return area
	case s.Parent == nil && len(area) == 0:
		return tree.Path{}
	case s.Parent == nil:
		return nil
	}
	if above := patternUnder(area, s.Parent); above != nil {
		return above.Child(s)
	}
	return nil
}

// logLeftOut says once what is sampled, in the words of the key that would do so from the start.
func (d *Device) logLeftOut(patterns []tree.Path) {
	var news []string
	for _, p := range patterns {
		if _, wasLogged := d.loggedSamples.LoadOrStore(p.String(), true); !wasLogged {
			news = append(news, p.String())
		}
	}
	if len(news) > 0 {
		d.settings.Log.Info("the device's ON_CHANGE stream leaves out some paths, which are now sampled", "sample", news)
	}
}
