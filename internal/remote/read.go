package remote

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/gnmiwire"
	"github.com/opstate/opstate/internal/tree"
	"github.com/opstate/opstate/southbound"
	"github.com/opstate/opstate/translate"
)

const (
	pollTimeout = 30 * time.Second
	// minReadTimeout keeps a short settle time from failing every read-back.
	minReadTimeout = 2 * time.Second
	// A device spends at most one part in pollDuty answering the polls of a path.
	pollDuty = 5
	// sparsely is how many intervals lie between the polls of a path that is sampled.
	sparsely = 3
	// maxPlaces bounds the Gets of one read-back.
	maxPlaces = 16
)

// get returns what the driver says is at path.
func (l *link) get(path *gnmi.Path, kind gnmi.GetRequest_DataType, timeout time.Duration) (holdings, error) {
	ctx, cancel := context.WithTimeoutCause(l.ctx, timeout,
		fmt.Errorf("the device did not answer a Get of %s within %v", translate.PathString(path), timeout))
	defer cancel()
	s := l.d.newSorter()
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
		return holdings{}, err
	}
	return s.holdings, nil
}

// readBack asks for the configuration at some places, and perhaps for its
// mirrors. Where the device does not say, what it has streamed stands.
func (l *link) readBack(at []tree.Path, mirrors bool) []answer {
	var answers []answer
	timeout := max(l.d.settings.SettleTime, minReadTimeout)
	ask := func(p tree.Path, kind gnmi.GetRequest_DataType, a answer) bool {
		var err error
		if a.holdings, err = l.get(gnmiwire.Path(p), kind, timeout); err == nil {
			answers = append(answers, a)
		} else {
			l.d.settings.Log.Debug("could not read back", "path", p.String(), "reason", err)
		}
		return err == nil || isRefusal(err)
	}
	for _, p := range at {
		if !ask(p, gnmi.GetRequest_CONFIG, answer{inConfig: []tree.Path{p}}) {
			break
		}
		state, _ := statePath(p)
		if mirrors && p.Last().Schema.HasMirror && !ask(state, gnmi.GetRequest_STATE, answer{inMirrors: []tree.Path{p}}) {
			break
		}
	}
	return answers
}

// readConfiguration asks for the configuration at all watched paths.
func (l *link) readConfiguration() {
	for _, path := range l.d.watched {
		patterns, _ := gnmiwire.Patterns(l.d.root, path) // New has checked it
		base := l.intake.snapshot()
		h, err := l.get(path, gnmi.GetRequest_CONFIG, pollTimeout)
		if err == nil {
			l.intake.take(base, answer{holdings: h, inConfig: patterns})
		} else if !isRefusal(err) {
			l.cut(err)
			return
		}
	}
}

// A poll is a path that the device does not keep us up to date on.
type poll struct {
	path     *gnmi.Path
	interval time.Duration
	due      time.Time
}

// firstPolls reads the unwatched paths, and returns the polls that are to go on.
func (l *link) firstPolls(gaps southbound.Gaps) ([]*poll, error) {
	var polls []*poll
	interval, refused := l.d.settings.PollInterval, 0
	for _, path := range gaps.Unwatched {
		p := &poll{path: path, interval: interval}
		err := l.poll(p)
		if isRefusal(err) {
			if refused++; refused == len(l.d.watched) {
				return nil, fmt.Errorf("the device neither streams nor gives any path; of %s it says: %v", translate.PathString(path), err)
			}
			if len(l.d.settings.Subscribe) > 0 {
				l.d.settings.Log.Warn("the device neither streams nor gives a path", "path", translate.PathString(path), "reason", err)
			}
		} else if err != nil {
			return nil, err
		}
		polls = append(polls, p)
	}
	for _, path := range gaps.Sampled {
		polls = append(polls, &poll{path, sparsely * interval, time.Now().Add(sparsely * interval)})
	}
	return polls, nil
}

// keepPolling returns when the link is lost.
func (l *link) keepPolling(polls []*poll) error {
	for {
		var due <-chan time.Time
		var next *poll
		if len(polls) > 0 {
			next = slices.MinFunc(polls, func(a, b *poll) int { return a.due.Compare(b.due) })
			due = time.After(time.Until(next.due))
		}
		select {
		case <-l.ctx.Done():
			return context.Cause(l.ctx)
		case <-due:
		}
		if err := l.poll(next); err != nil && !isRefusal(err) {
			return err
		}
	}
}

func (l *link) poll(p *poll) error {
	patterns, err := gnmiwire.Patterns(l.d.root, p.path)
	if err != nil {
		return fmt.Errorf("the driver asks for a poll of %v", err)
	}
	base, began := l.intake.snapshot(), time.Now()
	var a answer
	a.holdings, err = l.get(p.path, gnmi.GetRequest_ALL, pollTimeout)
	pause := max(p.interval, pollDuty*time.Since(began))
	if err != nil {
		// Most likely the device lacks that part of the model.
		const rarely = 30
		p.due = began.Add(rarely * pause)
		return err
	}
	for _, pattern := range patterns {
		a.coverAll(pattern)
	}
	l.intake.take(base, a)
	p.due = began.Add(pause)
	return nil
}

// places is a few paths that together cover all that were added.
type places struct {
	paths []tree.Path
	depth int // that paths are cut to, once there were too many
}

// addLeaf adds the node that holds the leaf at p.
func (pl *places) addLeaf(p tree.Path) {
	if len(p) > 1 {
		p = p.Parent()
	}
	pl.add(p)
}

func (pl *places) add(p tree.Path) {
	if pl.depth > 0 && len(p) > pl.depth {
		p = p[:pl.depth]
	}
	if covered(pl.paths, p) {
		return
	}
	p = slices.Clone(p)
	pl.paths = append(slices.DeleteFunc(pl.paths, p.Covers), p)
	if len(pl.paths) > maxPlaces {
		pl.widen()
	}
}

// widen goes one level up, or from the entries of a top-level list to the list.
func (pl *places) widen() {
	all := pl.paths
	deepest := len(slices.MaxFunc(all, func(a, b tree.Path) int { return len(a) - len(b) }))
	if deepest == 1 && !slices.ContainsFunc(all, func(p tree.Path) bool { return p[0].Keyed }) {
		return
	}
	pl.paths, pl.depth = nil, max(deepest-1, 1)
	for _, p := range all {
		if deepest == 1 {
			p = tree.Path{{Schema: p[0].Schema}}
		}
		pl.add(p)
	}
}
