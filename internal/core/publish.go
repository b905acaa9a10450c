package core

import (
	"time"

	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/yang/tree"
)

// sink is a runner as its device sees it.
type sink struct{ *runner }

func (s sink) Report(report device.Report) { s.event(func() { s.report(report) }) }

func (s sink) State(root *tree.Node, heard int64) { s.feed.PublishState(root, heard) }

func (s sink) Panel(controls, hardware *tree.Node) { s.feed.PublishPanel(controls, hardware) }

func (r *runner) report(report device.Report) {
	// A device that is there from the start is no news.
	was := r.state.Device.Link()
	if was.Up || !was.Known {
		r.downSince = time.Now()
	}
	if (was.Known && was.Up != report.Up) || (!was.Known && !report.Up) {
		r.settings.Log.Info("link changed", "reachable", report.Up, "reason", report.Reason)
	}
	if report.Up {
		r.reported = time.Now().UnixNano()
	}
	r.state.Device.Report(report)
}

// publish makes a new revision of the state, and tells all who wait for one.
func (r *runner) publish() {
	s := &r.state
	in := &s.Intent
	view := s.View()
	unfinished, completed, attempts := s.Shown()
	blockers := &feed.Blockers{Waiting: s.Admission.Waiting(), Locks: s.Admission.Locks}
	if in.Commit != nil {
		blockers.Confirming = &in.Commit.Confirming
	}
	if doubt, _, inDoubt := s.Doubt(); inDoubt {
		blockers.InDoubt = &doubt
	}
	for _, prune := range view.Ledger.Prunes {
		blockers.Prunes = append(blockers.Prunes, feed.Prune{Seq: prune.Seq, Scope: prune.Scope})
	}
	r.feed.Publish(feed.Configuration{
		Reachable: view.Link.Up, Reason: view.Link.Reason, Reported: r.reported, DownSince: r.downSince,
		Running: in.Running, Ephemeral: in.Ephemeral, Intended: in.Intended, Startup: in.Startup,
		Candidate: in.Candidate(&s.Device),
		Effective: view.Effective, Applied: view.Sides.Applied, System: view.System,
		Learned: view.Learned, Builtin: view.Builtin, Sent: view.Ledger.Sent, Superseded: view.Ledger.Superseded,
		Held: s.Held, LastCommit: s.LastCommit, Blockers: blockers,
		Unfinished: unfinished, Completed: completed, Attempts: attempts,
	}, view.Sides, s.Log.LastStamp())
	r.changed.Broadcast()

	for _, notice := range s.TakeNotices() {
		r.settings.Log.Warn(notice.Message, "reason", notice.Reason)
	}
	if r.settings.Finished != nil {
		for _, record := range r.ended {
			r.settings.Finished(record)
		}
	}
	r.ended = nil
}
