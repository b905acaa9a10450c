package subscribe

import (
	"time"

	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/wire/gnmibytes"
)

// A targetFeed is one target's part of a stream.
type targetFeed struct {
	*plan
	format
	target  *fleet.Target
	backlog *backlog
	samples map[cadence]*sample

	hub *hub // nil unless it has ON_CHANGE paths
	key groupKey

	// The hub's lock guards these two.
	group   *group    // nil once it has left, or a panic has put it out
	stopped *position // where its steps end while it is behind
}

// sample is what was last sent of the paths that have one cadence.
type sample struct {
	position
	time int64
}

func (f *targetFeed) of(ps parts) selection { return selection{f.format, ps} }

// sendAll sends every subscribed value that a snapshot has.
func (f *targetFeed) sendAll(send sink, s *feed.Snapshot) error {
	return f.of(f.all).report(send, position{}, f.all.at(f.target.Views, s), pass{clock: clock{now: time.Now().UnixNano()}})
}

// startSamples notes that the timed paths were sent as s has them, or, for nil, not yet at all.
func (f *targetFeed) startSamples(s *feed.Snapshot) {
	f.samples = make(map[cadence]*sample, len(f.timed))
	for c, sel := range f.timed {
		f.samples[c] = &sample{time: time.Now().UnixNano()}
		if s != nil && c.sampled() {
			f.samples[c].position = sel.at(f.target.Views, s)
		}
	}
}

// sendTimed sends a sample or a heartbeat.
func (f *targetFeed) sendTimed(send sink, t *timer, s *feed.Snapshot) error {
	sel := f.of(f.timed[t.cadence])
	last := f.samples[t.cadence]
	if last == nil {
		return nil
	}
	from := last.position
	to := sel.at(f.target.Views, s)
	// A value that has not changed since the last sample is still true now, unless the device is away.
	c := clock{since: last.time, now: time.Now().UnixNano()}
	if !s.Reachable {
		c.since = 0
	}
	if last.time = c.now; t.sampled() {
		last.position = to
	}
	if !t.everything {
		return sel.report(send, from, to, pass{clock: c})
	}
	if err := sel.report(send, from, to, pass{clock: c, deletesOnly: true}); err != nil {
		return err
	}
	return sel.report(send, position{}, to, pass{clock: c})
}

// sendChanges sends the difference between two positions of the ON_CHANGE
// paths, where it is not a step that the hub encoded.
func (f *targetFeed) sendChanges(send sink, from, to position, coalesced bool) error {
	sent := false
	err := f.of(f.onChange).changes(func(data *gnmibytes.Frame) error { sent = true; return send(data) }, from, to, coalesced)
	if err == nil && sent && f.syncDone && from.LastCommit != to.LastCommit {
		return sendSyncDone(send, to.Snapshot)
	}
	return err
}

// sendDeletes deletes what the ON_CHANGE paths had at last, and the sampled ones at their last samples.
func (f *targetFeed) sendDeletes(send sink, last position, now int64) error {
	how := pass{clock: clock{now: now}, deletesOnly: true}
	if err := f.of(f.onChange).report(send, last, position{}, how); err != nil {
		return err
	}
	for c, sample := range f.samples {
		if err := f.of(f.timed[c]).report(send, sample.position, position{}, how); err != nil {
			return err
		}
	}
	return nil
}
