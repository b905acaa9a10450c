package netconf

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/opstate/opstate/gateway/internal/document"
	"github.com/opstate/opstate/gateway/internal/notify"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// streamName is that of the one event stream.
const streamName = "NETCONF"

// subscription is a session's subscription of RFC 5277.
type subscription struct {
	*session
	events      *notify.Subscription
	filter      filter
	start, stop time.Time // zero if not given
}

func (s *session) createSubscription(ctx context.Context, in input, out []byte) ([]byte, error) {
	_, errStream := in.enum("stream", streamName)
	f, errFilter := readFilter(in, s.server.limits)
	start, errStart := in.time("startTime")
	stop, errStop := in.time("stopTime")
	if err := cmp.Or(errStream, errFilter, errStart, errStop); err != nil {
		return nil, err
	}
	if _, err := f.admits(source{ownSchema().Root, func() *tree.Node { return nil }}); err != nil {
		return nil, err
	}
	switch {
	case in.has("stopTime") && !in.has("startTime"):
		return nil, refusal("missing-element", "startTime", "<stopTime> needs a <startTime>")
	case in.has("stopTime") && stop.Before(start):
		return nil, refusal("bad-element", "stopTime", "<stopTime> is before <startTime>")
	case start.After(time.Now()):
		return nil, refusal("bad-element", "startTime", "<startTime> is in the future")
	case s.subscribed.Swap(true):
		return nil, fault.New(fault.Precondition, "this session has a subscription already").WithFix("open another session")
	}
	sub := &subscription{s, notify.Subscribe(s.target.Target), f, start, stop}
	s.afterReply = func() {
		defer sub.events.Close()
		if err := sub.run(ctx); err != nil && ctx.Err() == nil {
			// There is no other way to tell a subscriber that it has missed something.
			s.server.log.Info("NETCONF subscription ended", "session", s.id, "error", err)
			s.end()
		}
	}
	return ok(out, nil)
}

// time returns a date-and-time parameter, or the zero time if it is not given.
func (in input) time(name string) (time.Time, error) {
	if !in.has(name) {
		return time.Time{}, nil
	}
	t, err := time.Parse(time.RFC3339, in.Child(name).Value())
	if err != nil {
		return t, refusal("bad-element", name, "<%s> is not a time such as 2026-01-02T15:04:05Z", name)
	}
	if epoch := time.Unix(0, 0); t.Before(epoch) {
		t = epoch // so that no given time is the zero one
	}
	return t, nil
}

func (sub *subscription) run(ctx context.Context) error {
	if !sub.start.IsZero() {
		if err := cmp.Or(sub.send(sub.events.Replay(sub.start)), sub.mark("replayComplete")); err != nil {
			return err
		}
	}
	if !sub.stop.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, sub.stop)
		defer cancel()
	}
	for {
		events, err := sub.events.Next(ctx)
		if errors.Is(err, context.DeadlineExceeded) {
			sub.subscribed.Store(false)
			return sub.mark("notificationComplete")
		}
		if err := cmp.Or(err, sub.send(events)); err != nil {
			return err
		}
	}
}

func (sub *subscription) send(events []notify.Notification) error {
	for _, n := range events {
		wanted, err := sub.wants(n)
		if wanted {
			err = sub.write(n)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (sub *subscription) wants(n notify.Notification) (bool, error) {
	switch {
	case !sub.stop.IsZero() && n.Time.After(sub.stop):
		return false, nil
	case !sub.filter.given():
		return true, nil
	}
	envelope, err := xmlwire.Parse(n.XML(), limits.Default())
	if err != nil {
		return false, err
	}
	return sub.filter.admits(planted(func() *xmlwire.Element { return envelope }))
}

// mark sends one of the notifications that are about the subscription itself, which no filter stops.
func (sub *subscription) mark(name string) error {
	return sub.write(notify.Notification{Time: time.Now(), Body: document.Group(name).In(&schema.Module{Namespace: streamsNamespace})})
}

func (sub *subscription) write(n notify.Notification) error {
	sub.count(func(c *counters) { c.notifications.Add(1) })
	return sub.framer.write(n.XML())
}
