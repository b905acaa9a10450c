package subscribe

import (
	"slices"
	"time"

	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/translate/request"
)

// openFeeds resolves the request for its targets. Among several, it is enough that one has a path.
func (ss *session) openFeeds() error {
	all := ss.service.config.Fleet
	ss.targetsChanged = all.Changed()
	targets, err := request.Targets(all, ss.caller, ss.target)
	if err != nil {
		return err
	}
	if ss.target != request.AllTargets {
		ss.targetsChanged = targets[0].Done()
	}
	schemas := []*schema.Schema{view.EventSchema()}
	for _, t := range targets {
		schemas = append(schemas, t.Schema())
	}
	if ss.models, err = gnmiwire.ParseModels(ss.useModels, schemas...); err != nil {
		return err
	}
	for _, t := range targets {
		ss.feeds = append(ss.feeds, ss.newFeed(t))
	}
	for i := range ss.paths {
		if len(targets) > 0 && !slices.ContainsFunc(ss.feeds, func(f *targetFeed) bool { return f.refusals[i] == nil }) {
			return ss.feeds[0].refusals[i]
		}
	}
	return nil
}

// refreshFeeds ends the feeds of targets that have gone, and returns new ones for those that have come.
func (ss *session) refreshFeeds() ([]*targetFeed, error) {
	if ss.target != request.AllTargets {
		return nil, fault.New(fault.Unavailable, "target %s is no longer served here", ss.feeds[0].target.Name()).WithFix("subscribe again")
	}
	all := ss.service.config.Fleet
	ss.targetsChanged = all.Changed()
	had := make(map[*fleet.Target]*targetFeed, len(ss.feeds))
	for _, f := range ss.feeds {
		had[f.target] = f
	}
	var feeds, added []*targetFeed
	for _, t := range all.All() {
		f := had[t]
		if delete(had, t); f == nil {
			if ss.caller.CheckRead(t.Name()) != nil {
				continue
			}
			f = ss.newFeed(t)
			added = append(added, f)
		}
		feeds = append(feeds, f)
	}
	for _, f := range had {
		ss.closedFeeds = append(ss.closedFeeds, f)
	}
	ss.feeds = feeds
	return added, ss.retireClosedFeeds()
}

// retireClosedFeeds ends the feeds whose targets were removed, or have been opened
// anew. Any other closed target is restarting, moving or stopping with the
// gateway: its data still exists, so the client must not be told to delete it.
func (ss *session) retireClosedFeeds() error {
	var waiting []*targetFeed
	for _, f := range ss.closedFeeds {
		name := f.target.Name()
		_, _, err := ss.service.config.Fleet.Resolve(name)
		removed := err != nil
		reopened := slices.ContainsFunc(ss.feeds, func(open *targetFeed) bool { return open.target.Name() == name })
		if !removed && !reopened {
			waiting = append(waiting, f)
			continue
		}
		if err := ss.retire(f); err != nil {
			return err
		}
	}
	ss.closedFeeds = waiting
	return nil
}

// retire ends a feed with the deletes of all that the client has from it.
func (ss *session) retire(f *targetFeed) error {
	last := ss.leave(f)
	// The feed's last steps go first, or one could bring back what is deleted here.
	if err := ss.deliver(ss.backlog.take(nil)); err != nil {
		return err
	}
	now := time.Now().UnixNano()
	if ss.history != nil && now >= ss.history.end {
		return nil
	}
	return f.sendDeletes(ss.send, last, now)
}

// plan is a request, resolved for one kind of target.
type plan struct {
	all      parts
	onChange parts
	timed    map[cadence]parts
	refusals map[int]error // why it lacks the request's i-th path
}

// targetKind is equal for the targets on which a request's paths mean the same.
type targetKind struct {
	schema            *schema.Schema
	simulated, masked bool
}

func (ss *session) newFeed(t *fleet.Target) *targetFeed {
	kind := targetKind{t.Schema(), t.Steerable(), ss.caller.Masked(t.Name())}
	p := ss.plans[kind]
	if p == nil || ss.options.WithRelated { // what is related can depend on the data
		p = ss.resolve(t, kind.masked)
		ss.plans[kind] = p
	}
	f := &targetFeed{plan: p, format: ss.format, target: t, backlog: ss.backlog, key: groupKey{request: ss.fingerprint, masked: kind.masked}}
	if ss.target != "" {
		f.label = t.Name()
	}
	if ss.options.WithRelated {
		f.key.private = f
	}
	return f
}

func (r *subscription) resolve(t *fleet.Target, masked bool) *plan {
	p := &plan{timed: map[cadence]parts{}, refusals: map[int]error{}}
	for i, s := range r.paths {
		found, err := r.options.Select(t.Target, masked, s.path)
		if err != nil {
			p.refusals[i] = err
			continue
		}
		p.add(s.cadence, found.Origin, found.Spec, found.Patterns...)
		if !r.options.WithRelated {
			continue
		}
		for _, pattern := range found.Patterns {
			for _, related := range view.Related(t.Views, t.Snapshot(), found.Spec, pattern) {
				p.add(s.cadence, found.Origin, related.Spec, related.Path)
			}
		}
	}
	return p
}

func (p *plan) add(c cadence, origin string, spec view.Spec, paths ...tree.Path) {
	p.all = p.all.with(origin, spec, paths)
	if !c.sampled() {
		p.onChange = p.onChange.with(origin, spec, paths)
	}
	if c.timed() {
		p.timed[c] = p.timed[c].with(origin, spec, paths)
	}
}
