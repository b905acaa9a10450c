package rpc

import (
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/feed"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

// maxWritesListed keeps the summary of a busy fleet small. The log has them all.
const maxWritesListed = 20

// blockers returns what will act later on a target or holds others up (G5), or nil if nothing does.
func blockers(s *feed.Snapshot) *opstatev1.Blockers {
	writes := slices.Concat(s.Unfinished, s.Line())
	b := &opstatev1.Blockers{Unfinished: uint64(len(writes))}
	for _, r := range writes[:min(len(writes), maxWritesListed)] {
		b.Writes = append(b.Writes, &opstatev1.UnfinishedWrite{
			SyncId: r.SyncID, Status: string(r.Phase), Operation: r.Operation, Username: r.Caller.User,
			Since: received(r), Stored: r.Seq != 0,
		})
	}
	if c := s.Confirming; c != nil {
		b.ConfirmedCommit = &opstatev1.ConfirmedCommit{
			Username: c.User, SessionId: c.Session, Persistent: c.Persist, Until: timestamppb.New(c.Deadline),
		}
		if r := s.Change(c.Seq); r != nil {
			b.ConfirmedCommit.SyncId = r.SyncID
			b.ConfirmedCommit.Since = received(r)
		}
	}
	for _, ds := range slices.Sorted(maps.Keys(s.Locks)) {
		lock := s.Locks[ds]
		b.Locks = append(b.Locks, &opstatev1.Lock{
			Datastore: string(ds), Username: lock.Holder.User, SourceHost: lock.Holder.Host, SessionId: lock.Holder.Session,
			Since: timestamppb.New(lock.Since),
		})
	}
	if d := s.InDoubt; d != nil {
		b.TransactionInDoubt = &opstatev1.TransactionInDoubt{
			SyncId: d.SyncID, Username: d.User, Leader: d.Leader, Since: timestamppb.New(d.Since), Reason: d.Reason, WayOut: d.WayOut(),
		}
	}
	for _, p := range s.Prunes {
		prune := &opstatev1.PendingPrune{Paths: p.Paths()}
		if r := s.Change(p.Seq); r != nil {
			prune.SyncId = r.SyncID
			prune.Username = r.Caller.User
			prune.Since = received(r)
		}
		b.Prunes = append(b.Prunes, prune)
	}
	if proto.Size(b) == 0 {
		return nil
	}
	return b
}

func received(r *change.Record) *timestamppb.Timestamp {
	return timestamppb.New(time.Unix(0, r.Received))
}
