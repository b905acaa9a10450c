package adapter

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device/dialect"
	"github.com/opstate/opstate/internal/device/hint"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound"
	"github.com/opstate/opstate/translate"
)

// maxConnectingCalls bounds the driver's calls and the first polls, on a link with many areas.
// It leaves room under 20 for a poll that takes a second call, and for the first check of the stream.
const maxConnectingCalls = 17

// firstPolls reads what the stream has not given, and returns the polls that are to go on.
func (l *link) firstPolls(gaps southbound.Gaps) ([]*poll, error) {
	offer := l.offer.Load()
	covered, err := newCoverage(l.d.root, l.d.watched, gaps, offer)
	if err != nil {
		return nil, err
	}
	l.d.mu.Lock()
	l.coverage = covered
	l.d.mu.Unlock()

	var all, first []*poll
	for _, a := range covered.areas {
		polls := l.pollsOf(a)
		all = append(all, polls...)
		polls[0].isFirstOfArea = true
		first = append(first, polls[0])
	}
	if l.hasManyAreas() {
		return all, l.pollFew(first, offer)
	}
	return all, l.pollEach(first)
}

// hasManyAreas reports whether the gNMI driver watches a whole release of models, of which a device has a small part.
func (l *link) hasManyAreas() bool { return l.offer.Load() != nil && len(l.d.watched) > hint.ManyPaths }

// pollsOf returns an area's polls. The first is due now.
func (l *link) pollsOf(a *area) []*poll {
	if a.unwatched {
		return []*poll{{area: a, kind: gnmi.GetRequest_ALL, intervals: whenUnwatched}}
	}
	// Even a stream that has configuration is checked once against a read: it may leave some out.
	polls := []*poll{{area: a, kind: gnmi.GetRequest_CONFIG, intervals: whenStateOnly}}
	if !a.sampled {
		return append(polls, &poll{area: a, kind: gnmi.GetRequest_ALL, intervals: whenPassedOver, checksStream: true})
	}
	due := time.Now().Add(whenSampled * l.d.settings.PollInterval)
	return append(polls, &poll{area: a, kind: gnmi.GetRequest_ALL, intervals: whenSampled, due: due})
}

// pollEach makes some first polls.
func (l *link) pollEach(polls []*poll) error {
	refused := 0
	for _, p := range polls {
		err := l.poll(p, terms{timeout: pollTimeout})
		if err != nil && !isRefusal(err) {
			return err
		}
		if !isFinalRefusal(err) || !p.unwatched {
			continue
		}
		if refused++; refused == len(l.d.watched) {
			return errNothingGiven(p.path, err)
		}
		if len(l.d.settings.Subscribe) > 0 {
			l.d.settings.Log.Warn("the device neither streams nor gives a path", "path", translate.PathString(p.path), "reason", err)
		}
	}
	return nil
}

func errNothingGiven(path *gnmi.Path, refusal error) error {
	return fmt.Errorf("the device neither streams nor gives any path; of %s it says: %v", translate.PathString(path), refusal)
}

// pollFew reads the root in place of many first polls. Of the rest it makes those that matter most, and spreads the others out.
func (l *link) pollFew(polls []*poll, offer *hint.Offer) error {
	hasRoot, err := l.readRoot(polls)
	if err != nil {
		return err
	}
	isAnyStreamed := slices.ContainsFunc(polls, func(p *poll) bool { return !p.unwatched })
	isAnyGiven := hasRoot || isAnyStreamed
	left := maxConnectingCalls - offer.Calls()
	var refusal error
	later := time.Now()
	for _, p := range slices.SortedStableFunc(slices.Values(polls), func(a, b *poll) int { return cmp.Compare(dialect.Rank(a.path), dialect.Rank(b.path)) }) {
		switch {
		case p.answered || (l.isQuiet(p) && isAnyGiven):
			p.due = time.Now().Add(time.Duration(p.intervals) * l.d.settings.PollInterval)
		case left > 0 || (!isAnyGiven && refusal == nil):
			err := l.poll(p, terms{timeout: pollTimeout})
			if err != nil && !isRefusal(err) {
				return err
			}
			left = maxConnectingCalls - offer.Calls()
			isAnyGiven = isAnyGiven || !isFinalRefusal(err)
			if err != nil && refusal == nil {
				refusal = errNothingGiven(p.path, err)
			}
		default:
			later = later.Add(whenSampled * l.d.settings.PollInterval)
			p.due = later
		}
	}
	if !isAnyGiven {
		return fmt.Errorf("%w; name the paths that it has in subscribe", refusal)
	}
	return nil
}

// readRoot reads all configuration at once, and reports whether the device has given it.
//
// A device may leave whole models out of that. So where it shows nothing, nothing is concluded.
func (l *link) readRoot(polls []*poll) (isGiven bool, err error) {
	base := l.intake.snapshot()
	root, err := l.get(&gnmi.Path{}, gnmi.GetRequest_CONFIG, terms{timeout: pollTimeout})
	if err != nil {
		// A large configuration may take too long, and its parts not.
		return false, context.Cause(l.ctx)
	}
	l.d.mu.Lock()
	defer l.d.mu.Unlock()
	for _, p := range polls {
		p.isPresent = p.isPresent || root.config.Select(p.patterns...) != nil
		p.seemsAbsent = !p.isPresent && base.hasNothingAt(p.patterns)
		if root.config.Select(p.patterns...) != nil && !l.needsEffect(p) {
			l.takePolled(p, base, answer{holdings: root.holdings, inConfig: p.patterns, twins: root.twins, strays: l.straysAt(root, p.patterns)})
		}
	}
	return true, nil
}

// straysAt returns those of an answer's strays that lie within some patterns.
func (l *link) straysAt(a answer, patterns []tree.Path) map[string]bool {
	strays := maps.Clone(a.strays)
	maps.DeleteFunc(strays, func(text string, _ bool) bool {
		return !slices.ContainsFunc(nearestNodes(l.d.root, text, nil), func(p tree.Path) bool { return tree.Covered(patterns, p) })
	})
	return strays
}
