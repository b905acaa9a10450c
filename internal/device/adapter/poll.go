package adapter

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/wire/gnmiwire"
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
	whenUnwatched = 1
	whenSampled   = 3  // for what was deleted
	whenStateOnly = 10 // for the configuration that has no mirror
	whenRefused   = 30 // most likely the device lacks that part of the model
)

// A poll is a path that the device does not keep us up to date on.
type poll struct {
	path      *gnmi.Path
	kind      gnmi.GetRequest_DataType
	intervals int
	due       time.Time
}

// firstPolls reads what the stream has not given, and returns the polls that are to go on.
func (l *link) firstPolls(gaps southbound.Gaps) ([]*poll, error) {
	var polls []*poll
	for _, path := range gaps.Unwatched {
		polls = append(polls, &poll{path: path, kind: gnmi.GetRequest_ALL, intervals: whenUnwatched})
	}
	for _, path := range l.d.watched {
		if !slices.Contains(gaps.Unwatched, path) {
			polls = append(polls, &poll{path: path, kind: gnmi.GetRequest_CONFIG, intervals: whenStateOnly})
		}
	}
	refused := 0
	for _, p := range polls {
		err := l.poll(p)
		if err != nil && !isRefusal(err) {
			return nil, err
		}
		if err == nil || p.kind == gnmi.GetRequest_CONFIG {
			continue
		}
		if refused++; refused == len(l.d.watched) {
			return nil, fmt.Errorf("the device neither streams nor gives any path; of %s it says: %v", translate.PathString(p.path), err)
		}
		if len(l.d.settings.Subscribe) > 0 {
			l.d.settings.Log.Warn("the device neither streams nor gives a path", "path", translate.PathString(p.path), "reason", err)
		}
	}
	for _, path := range gaps.Sampled {
		due := time.Now().Add(whenSampled * l.d.settings.PollInterval)
		polls = append(polls, &poll{path, gnmi.GetRequest_ALL, whenSampled, due})
	}
	return polls, nil
}

// keepPolling returns when the link is lost.
func (l *link) keepPolling(polls []*poll) error {
	for {
		polls = slices.DeleteFunc(polls, l.isNeedless)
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

func (l *link) isNeedless(p *poll) bool {
	return p.kind == gnmi.GetRequest_CONFIG && l.intake.streamsConfig()
}

func (l *link) poll(p *poll) error {
	if l.isNeedless(p) {
		return nil
	}
	patterns, err := gnmiwire.Patterns(l.d.root, p.path)
	if err != nil {
		return fmt.Errorf("the driver asks for a poll of %v", err)
	}
	base, began := l.intake.snapshot(), time.Now()
	var a answer
	a.holdings, err = l.get(p.path, p.kind, pollTimeout)
	interval := max(l.d.settings.PollInterval, pollDuty*time.Since(began))
	if err != nil {
		p.due = began.Add(whenRefused * interval)
		return err
	}
	if p.kind == gnmi.GetRequest_CONFIG {
		a.inConfig = patterns
	} else {
		a.coverAll(patterns)
	}
	l.intake.take(base, a)
	p.due = began.Add(time.Duration(p.intervals) * interval)
	return nil
}
