package subscribe

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmibytes"
)

// session is one Subscribe RPC. Only the RPC's own goroutine sends.
type session struct {
	*subscription
	service *Service
	rpc     gnmi.GNMI_SubscribeServer
	backlog *backlog

	ctx    context.Context
	cancel context.CancelCauseFunc

	feeds []*targetFeed
	// closedFeeds are those whose targets have closed, until it is known whether their data is gone.
	closedFeeds []*targetFeed
	// targetsChanged is closed when the feeds may no longer match the open targets.
	targetsChanged <-chan struct{}
	plans          map[targetKind]*plan
}

func newSession(s *Service, rpc gnmi.GNMI_SubscribeServer, r *subscription) *session {
	ss := &session{subscription: r, service: s, rpc: rpc, backlog: s.openBacklog(), plans: map[targetKind]*plan{}}
	ss.ctx, ss.cancel = context.WithCancelCause(rpc.Context())
	return ss
}

func (ss *session) close() {
	ss.cancel(nil)
	for _, f := range slices.Concat(ss.feeds, ss.closedFeeds) {
		ss.leave(f)
	}
	ss.service.closeBacklog(ss.backlog)
}

func (ss *session) send(f *gnmibytes.Frame) error { return ss.rpc.SendMsg(f) }

func (ss *session) run() error {
	if err := ss.openFeeds(); err != nil {
		return err
	}
	switch {
	case ss.mode == gnmi.SubscriptionList_POLL:
		return ss.poll()
	case ss.mode == gnmi.SubscriptionList_STREAM:
		go ss.receive(nil)
		return ss.stream()
	case ss.history != nil:
		_, err := ss.sendPast()
		return err
	default:
		return ss.sendPresent(ss.updatesOnly)
	}
}

// receive reads the requests after the first, until the RPC ends. It closes polls on a half-close.
func (ss *session) receive(polls chan<- struct{}) {
	for {
		r, err := ss.rpc.Recv()
		switch {
		case errors.Is(err, io.EOF):
			if polls != nil {
				close(polls)
			}
			return
		case err != nil:
		case r.GetSubscribe() != nil:
			err = fault.New(fault.Invalid, "the stream has a subscription already").WithFix("open another stream")
		case r.GetPoll() == nil:
			err = fault.New(fault.Invalid, "the request is empty")
		case polls == nil:
			err = fault.New(fault.Invalid, "the subscription is a STREAM, and takes no poll").WithFix("subscribe in mode POLL")
		default:
			select {
			case polls <- struct{}{}:
				continue
			case <-ss.ctx.Done():
			}
		}
		ss.cancel(err)
		return
	}
}

// sendPresent sends the current values, unless told to skip them, and a sync_response.
func (ss *session) sendPresent(skip bool) error {
	if !skip {
		for _, f := range ss.feeds {
			if err := f.sendAll(ss.send, f.target.Snapshot()); err != nil {
				return err
			}
		}
	}
	return sendSync(ss.send)
}

func (ss *session) poll() error {
	polls := make(chan struct{})
	go ss.receive(polls)
	err := ss.sendPresent(ss.updatesOnly)
	for err == nil {
		select {
		case <-ss.ctx.Done():
			return context.Cause(ss.ctx)
		case <-ss.targetsChanged:
			_, err = ss.refreshFeeds()
		case _, polled := <-polls:
			if !polled {
				return nil
			}
			err = ss.answerPoll()
		}
	}
	return err
}

func (ss *session) answerPoll() error {
	// A select takes what is ready in any order, and the poll may be newer than a reload.
	select {
	case <-ss.targetsChanged:
		if _, err := ss.refreshFeeds(); err != nil {
			return err
		}
	default:
	}
	return ss.sendPresent(false)
}

func (ss *session) stream() error {
	if ss.history != nil {
		return ss.streamRange()
	}
	if err := ss.start(ss.feeds, ss.updatesOnly); err != nil {
		return err
	}
	if err := sendSync(ss.send); err != nil {
		return err
	}
	return ss.follow(nil)
}

// start sends the feeds' initial values, unless told to skip them, and has their changes follow.
func (ss *session) start(feeds []*targetFeed, skip bool) error {
	for _, f := range feeds {
		s := ss.join(f).Snapshot
		if skip {
			f.startSamples(nil)
			continue
		}
		f.startSamples(s)
		if err := f.sendAll(ss.send, s); err != nil {
			return err
		}
	}
	return nil
}

// join returns the revision after which f gets every step.
func (ss *session) join(f *targetFeed) position {
	if len(f.onChange) == 0 {
		return position{Snapshot: f.target.Snapshot()}
	}
	f.hub = ss.service.acquireHub(f.target)
	return f.hub.join(f)
}

// leave returns where f's steps end, which is the zero position if it has none.
func (ss *session) leave(f *targetFeed) position {
	if f.hub == nil {
		return position{}
	}
	last := f.hub.leave(f)
	ss.service.releaseHub(f.hub)
	f.hub = nil
	return last
}

// follow sends changes, samples and heartbeats until the RPC fails or end fires.
func (ss *session) follow(end <-chan time.Time) error {
	timers := newSchedule(ss.cadences, time.Now())
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	var due <-chan time.Time
	if len(timers) > 0 {
		due = alarm.C
	}
	var steps []*step
	var err error
	for err == nil {
		select {
		case <-ss.backlog.wake:
			steps = ss.backlog.take(steps)
			err = ss.deliver(steps)
		case <-due:
			err = ss.tick(timers.first())
			alarm.Reset(time.Until(timers.first().next))
		case <-ss.targetsChanged:
			var added []*targetFeed
			if added, err = ss.refreshFeeds(); err == nil {
				err = ss.start(added, false) // all that it has is new to the client
			}
		case <-end:
			return ss.drain()
		case <-ss.ctx.Done():
			return context.Cause(ss.ctx)
		}
	}
	return err
}

// deliver sends steps, and lets go of each once it is sent.
func (ss *session) deliver(steps []*step) error {
	for i, s := range steps {
		steps[i] = nil
		switch {
		case s.behind != nil:
			if err := ss.catchUp(s.behind); err != nil {
				return err
			}
		case ss.history != nil && s.time >= ss.history.end:
		case s.err != nil:
			return s.err
		default:
			for _, f := range s.frames {
				if err := ss.send(f); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// catchUp takes a feed that is behind to its target's newest revision.
func (ss *session) catchUp(f *targetFeed) error {
	if f.hub == nil {
		return nil // its target has gone since
	}
	from, to, err := f.hub.resume(f)
	if err != nil {
		return err
	}
	return ss.skip(f, from, to)
}

func (ss *session) skip(f *targetFeed, from, to position) error {
	ss.service.coalesced.Add(1)
	return f.sendChanges(ss.send, from, to, true)
}

// flush sends f's steps up to the newest revision, and returns that. What is
// sent from it is then neither older than a step before it nor newer than one after.
func (ss *session) flush(f *targetFeed) (*feed.Snapshot, error) {
	if f.hub == nil {
		return f.target.Snapshot(), nil
	}
	steps, stopped, newest, err := f.hub.flush(f)
	if err != nil {
		return nil, err
	}
	err = ss.deliver(steps)
	if err == nil && stopped != nil {
		err = ss.skip(f, *stopped, newest)
	}
	return newest.Snapshot, err
}

func (ss *session) drain() error {
	for _, f := range ss.feeds {
		if _, err := ss.flush(f); err != nil {
			return err
		}
	}
	return nil
}

// tick does what t is for, if it is due.
func (ss *session) tick(t *timer) error {
	now := time.Now()
	if now.Before(t.next) {
		return nil
	}
	t.advance(now)
	for _, f := range ss.feeds {
		s, err := ss.flush(f)
		if err == nil {
			err = f.sendTimed(ss.send, t, s)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
