package rpc

import (
	"cmp"
	"context"

	"github.com/openconfig/gnmi/proto/gnmi"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate/request"
)

type writeRequest interface {
	GetTarget() string
	GetOptions() *opstatev1.Options
}

// write does what all writes to one target have in common. Its error is a status.
func (s *Opstate) write(ctx context.Context, req writeRequest, do func(*fleet.Target, change.Options) (change.Outcome, error)) (*opstatev1.Outcome, error) {
	t, targetErr := s.writable(ctx, req.GetTarget())
	o, _, optionErr := options(ctx, req.GetOptions())
	if err := cmp.Or(targetErr, optionErr); err != nil {
		return nil, gnmiwire.Status(err)
	}
	out, err := do(t, o)
	message, err := conclude(ctx, t, out, o.DryRun, err)
	return message, gnmiwire.Status(err)
}

// Commit implements the Opstate service.
func (s *Opstate) Commit(ctx context.Context, req *opstatev1.CommitRequest) (*opstatev1.CommitResponse, error) {
	out, err := s.write(ctx, req, func(t *fleet.Target, o change.Options) (change.Outcome, error) { return t.Commit(ctx, o) })
	return &opstatev1.CommitResponse{Outcome: out}, err
}

// Copy implements the Opstate service.
func (s *Opstate) Copy(ctx context.Context, req *opstatev1.CopyRequest) (*opstatev1.CopyResponse, error) {
	out, err := s.write(ctx, req, func(t *fleet.Target, o change.Options) (change.Outcome, error) {
		src, dst, err := datastores(req.GetSource(), req.GetDestination())
		if err != nil {
			return change.Outcome{}, err
		}
		return t.Copy(ctx, src, dst, o)
	})
	return &opstatev1.CopyResponse{Outcome: out}, err
}

func datastores(source, destination string) (src, dst datastore.Name, err error) {
	src, srcErr := datastore.Parse(source)
	dst, dstErr := datastore.Parse(destination)
	return src, dst, cmp.Or(srcErr, dstErr)
}

// Revert implements the Opstate service.
func (s *Opstate) Revert(ctx context.Context, req *opstatev1.RevertRequest) (*opstatev1.RevertResponse, error) {
	out, err := s.write(ctx, req, func(t *fleet.Target, o change.Options) (change.Outcome, error) {
		return t.Revert(ctx, req.GetSyncId(), o)
	})
	return &opstatev1.RevertResponse{Outcome: out}, err
}

// Discard implements the Opstate service.
func (s *Opstate) Discard(ctx context.Context, req *opstatev1.DiscardRequest) (*opstatev1.DiscardResponse, error) {
	t, targetErr := s.writable(ctx, req.GetTarget())
	o, _, optionErr := options(ctx, nil)
	err := cmp.Or(targetErr, optionErr)
	if err == nil && !o.DryRun {
		err = t.Discard(o.Caller)
	}
	return &opstatev1.DiscardResponse{}, gnmiwire.Status(err)
}

// Transact implements the Opstate service.
func (s *Opstate) Transact(ctx context.Context, req *opstatev1.TransactRequest) (*opstatev1.TransactResponse, error) {
	requests, branchErr := s.branches(ctx, req.GetRequests())
	o, _, optionErr := options(ctx, req.GetOptions())
	if err := cmp.Or(branchErr, optionErr); err != nil {
		return nil, gnmiwire.Status(err)
	}
	outcomes, err := s.fleet.Transact(ctx, requests, o)
	reply := &opstatev1.TransactResponse{Outcomes: make(map[string]*opstatev1.Outcome, len(outcomes))}
	var whole change.Outcome // the branches share their sync-id, and a warning on one is a warning
	for name, out := range outcomes {
		if out.SyncID != "" && whole.Result != change.ResultWarning {
			whole = out
		}
		t, _ := s.fleet.Lookup(name) // nil if it is open elsewhere
		reply.Outcomes[name] = outcome(t, out, o.DryRun)
	}
	setTrailers(ctx, whole, err)
	return reply, gnmiwire.Status(err)
}

// branches reads a transaction's requests, by target. The targets may be open on other nodes.
func (s *Opstate) branches(ctx context.Context, all []*gnmi.SetRequest) (map[string]change.Request, error) {
	requests := make(map[string]change.Request, len(all))
	for _, req := range all {
		name, models, err := s.resolve(req.GetPrefix().GetTarget(), access.FromContext(ctx).CheckWrite)
		if err != nil {
			return nil, err
		}
		if _, twice := requests[name]; twice {
			return nil, fault.New(fault.Invalid, "target %s has two requests", name).WithFix("join them into one")
		}
		if len(req.GetExtension()) > 0 {
			return nil, fault.New(fault.Invalid, "the request for target %s has an extension", name).
				WithFix("a transaction takes its options once, for all targets")
		}
		w, err := request.ParseSet(s.limits, models, false, req)
		if err != nil {
			f := *fault.From(err)
			f.Problem = "on target " + name + ": " + f.Problem
			return nil, &f
		}
		requests[name] = w.Request
	}
	return requests, nil
}

// Targets implements the Opstate service, for the targets that are open in this process.
func (s *Opstate) Targets(ctx context.Context, _ *opstatev1.TargetsRequest) (*opstatev1.TargetsResponse, error) {
	all, err := s.allReadable(ctx)
	reply := &opstatev1.TargetsResponse{}
	for _, t := range all {
		now := t.Snapshot()
		reply.Targets = append(reply.Targets, &opstatev1.Target{
			Name: t.Name(), Reachable: now.Reachable, Reason: now.Reason, Converged: now.Converged(),
			InProgress: uint64(now.Counts().InProgress), Waiting: uint64(now.Counts().Waiting), Failed: uint64(now.Counts().Failed),
			Blockers: blockers(now),
		})
		if !now.Reachable && !now.DownSince.IsZero() {
			reply.Targets[len(reply.Targets)-1].UnreachableSince = timestamppb.New(now.DownSince)
		}
	}
	return reply, gnmiwire.Status(err)
}
