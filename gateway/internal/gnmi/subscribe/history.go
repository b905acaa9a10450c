package subscribe

import (
	"math"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"

	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/fault"
)

// span is the time that a history extension asks for, without its end. A snapshot's is empty.
type span struct{ start, end int64 }

func parseHistory(h *gnmi_ext.History, mode gnmi.SubscriptionList_Mode) (*span, error) {
	var s span
	switch r := h.GetRequest().(type) {
	case *gnmi_ext.History_SnapshotTime:
		if mode != gnmi.SubscriptionList_ONCE {
			return nil, fault.New(fault.Invalid, "a history snapshot needs mode ONCE")
		}
		s = span{r.SnapshotTime, r.SnapshotTime}
	case *gnmi_ext.History_Range:
		if mode != gnmi.SubscriptionList_STREAM {
			return nil, fault.New(fault.Invalid, "a history range needs mode STREAM")
		}
		s = span{r.Range.GetStart(), r.Range.GetEnd()}
	default:
		return nil, fault.New(fault.Invalid, "the history extension is empty").WithFix("give snapshot_time or range")
	}
	switch {
	case s.start > s.end:
		return nil, fault.New(fault.Invalid, "the history range starts after its end")
	case s.start > time.Now().UnixNano():
		return nil, fault.New(fault.Unsupported, "the history that is asked for starts in the future")
	}
	return &s, nil
}

// replay is one target's way through its history.
type replay struct {
	*targetFeed
	// views is its own, so that the past does not displace the present in the target's.
	views     *view.Reader
	revisions []*feed.Snapshot
	live      position // where the hub's steps start, if the range has not ended
}

// sendPast sends the values at the start of the span, and a sync_response.
func (ss *session) sendPast() ([]*replay, error) {
	var replays []*replay
	ended := ss.history.end <= time.Now().UnixNano()
	for _, f := range ss.feeds {
		r := &replay{targetFeed: f, views: view.NewReader(f.target.Target)}
		end := ss.history.end
		if !ended {
			r.live = ss.join(f)
			end = min(end, r.live.Time+1)
		}
		var err error
		if r.revisions, err = f.target.History(ss.history.start, end); err != nil {
			return nil, err
		}
		replays = append(replays, r)
	}
	if !ss.updatesOnly {
		for _, r := range replays {
			at := r.all.at(r.views, r.revisions[0])
			if err := r.of(r.all).report(ss.send, position{}, at, pass{clock: clock{now: at.Time}}); err != nil {
				return nil, err
			}
		}
	}
	return replays, sendSync(ss.send)
}

// streamRange sends the changes within the span, and waits for those that are still to come.
func (ss *session) streamRange() error {
	replays, err := ss.sendPast()
	if err != nil {
		return err
	}
	for _, r := range replays {
		if err := r.run(ss.send, ss.history.end); err != nil {
			return err
		}
	}
	if ss.history.end == math.MaxInt64 {
		return ss.follow(nil)
	}
	return ss.follow(time.After(time.Until(time.Unix(0, ss.history.end))))
}

func (r *replay) run(send sink, end int64) error {
	from := r.onChange.at(r.views, r.revisions[0])
	for _, s := range r.revisions[1:] {
		to := r.onChange.at(r.views, s)
		if err := r.sendChanges(send, from, to, false); err != nil {
			return err
		}
		from = to
	}
	if r.live.Snapshot == nil || r.live.Time >= end {
		return nil
	}
	return r.sendChanges(send, from, r.live, false) // the derived state, which has no history
}
