package notify

import (
	"context"
	"slices"
	"time"

	"github.com/opstate/opstate/internal/core"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/fault"
)

// A Subscription is a cursor over a target's events. It queues nothing, so a
// slow reader costs no memory and holds nobody up.
type Subscription struct {
	target *core.Target
	seen   *feed.Snapshot
	wake   chan struct{} // capacity 1, so the core never waits
	// Close must be called when the subscription is no longer read.
	Close func()
}

// Subscribe begins at the target's present.
func Subscribe(target *core.Target) *Subscription {
	s := &Subscription{target: target, seen: target.Snapshot(), wake: make(chan struct{}, 1)}
	s.Close = target.Watch(func(*feed.Snapshot) {
		select {
		case s.wake <- struct{}{}:
		default:
		}
	})
	return s
}

// Replay returns the retained events from start on that Next will not return.
func (s *Subscription) Replay(start time.Time) []Notification {
	return slices.DeleteFunc(s.between(&feed.Snapshot{}, s.seen), func(n Notification) bool { return n.Time.Before(start) })
}

// Next waits for events, and returns them oldest first. It fails with the
// error of ctx, when the target stops, or when the reader has missed an event.
func (s *Subscription) Next(ctx context.Context) ([]Notification, error) {
	for {
		now := s.target.Snapshot()
		if completions, attempts := now.MissesEvents(s.seen); completions || attempts {
			return nil, fault.New(fault.Exhausted, "the subscriber fell so far behind that it missed events").
				WithFix("read faster, and subscribe again")
		}
		events := s.between(s.seen, now)
		if s.seen = now; len(events) > 0 {
			return events, nil
		}
		select {
		case <-s.wake:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-s.target.Done():
			return nil, fault.New(fault.Unavailable, "target %s has stopped", s.target.Name()).WithFix("subscribe again")
		}
	}
}

func (s *Subscription) between(older, newer *feed.Snapshot) []Notification {
	root := s.target.Schema().Root
	var events []Notification
	for _, a := range since(older.Attempts, newer.Attempts, func(a *change.Attempt) uint64 { return a.Seq }) {
		events = append(events, configurationUpdated(root, a))
	}
	for _, r := range since(older.Completed, newer.Completed, func(r *change.Record) uint64 { return r.Seq }) {
		events = append(events, syncComplete(root, r))
	}
	slices.SortStableFunc(events, func(a, b Notification) int { return a.Time.Compare(b.Time) })
	return events
}

// since returns what follows, in newer, the last of older.
func since[T any](older, newer []T, seq func(T) uint64) []T {
	first := len(newer)
	for first > 0 && (len(older) == 0 || seq(newer[first-1]) > seq(older[len(older)-1])) {
		first--
	}
	return newer[first:]
}
