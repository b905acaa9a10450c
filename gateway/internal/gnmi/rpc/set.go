package rpc

import (
	"context"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/translate"
	"github.com/opstate/opstate/translate/request"
)

// Set implements gNMI's Set.
func (s *GNMI) Set(ctx context.Context, req *gnmi.SetRequest) (*gnmi.SetResponse, error) {
	reply, err := s.set(ctx, req)
	return reply, gnmiwire.Status(err)
}

func (s *GNMI) set(ctx context.Context, req *gnmi.SetRequest) (*gnmi.SetResponse, error) {
	t, err := s.writable(ctx, req.GetPrefix().GetTarget())
	if err != nil {
		return nil, err
	}
	extensions, err := gnmiwire.ParseExtensions(gnmiwire.Set, req.GetExtension())
	if err != nil {
		return nil, err
	}
	message, err := translate.OptionsFromExtensions(req.GetExtension())
	if err != nil {
		return nil, fault.New(fault.Invalid, "%v", err)
	}
	o, given, err := options(ctx, message)
	if err != nil {
		return nil, err
	}
	if o.Election, err = election(extensions.Arbitration); err != nil {
		return nil, err
	}
	w, err := request.ParseSet(s.limits, t.Schema(), t.Steerable(), req)
	if err != nil {
		return nil, err
	}
	w.Options = o
	out, err := carryOut(ctx, t, w, extensions.Commit)
	outcome, err := conclude(ctx, t, out, o.DryRun, err)
	if err != nil {
		return nil, err
	}
	reply := &gnmi.SetResponse{Prefix: req.GetPrefix(), Response: w.Results, Timestamp: time.Now().UnixNano()}
	if given {
		reply.Extension = make([]*gnmi_ext.Extension, 1)
		reply.Extension[0], err = translate.OutcomeExtension(outcome)
	}
	return reply, err
}

func election(claim *gnmi_ext.MasterArbitration) (*change.Election, error) {
	if claim == nil {
		return nil, nil
	}
	id := claim.GetElectionId()
	if id == nil {
		return nil, fault.New(fault.Invalid, "the master arbitration extension has no election_id")
	}
	return &change.Election{Role: claim.GetRole().GetId(), High: id.GetHigh(), Low: id.GetLow()}, nil
}

func carryOut(ctx context.Context, t *fleet.Target, w *request.Set, commit *gnmi_ext.Commit) (change.Outcome, error) {
	switch {
	case w.Steers && (commit != nil || w.Configures):
		return change.Outcome{}, fault.New(fault.Invalid, "steering the simulator is no change, and cannot be undone with one").
			WithFix("write sim and sim-hardware in a Set of their own")
	case w.Steers && w.DryRun:
		return change.Outcome{}, nil
	case w.Steers:
		if err := t.Arbitrate(w.Election); err != nil {
			return change.Outcome{}, err
		}
		return change.Outcome{}, t.Steer(w.Controls, w.Hardware)
	case commit == nil:
		return t.Set(ctx, w.Request)
	case commit.GetId() == "" || commit.GetAction() == nil:
		return change.Outcome{}, fault.New(fault.Invalid, "the commit extension needs an id and an action")
	case commit.GetCommit() == nil:
		return actOnPendingCommit(ctx, t, w, commit)
	}
	w.Confirm = &change.Confirmation{ID: commit.GetId(), Timeout: commit.GetCommit().GetRollbackDuration().AsDuration()}
	return t.Set(ctx, w.Request)
}

// actOnPendingCommit confirms, cancels or extends the pending commit.
func actOnPendingCommit(ctx context.Context, t *fleet.Target, w *request.Set, commit *gnmi_ext.Commit) (change.Outcome, error) {
	if w.Configures || w.DryRun {
		return change.Outcome{}, fault.New(fault.Invalid, "confirm, cancel and set_rollback_duration take no operations, and have no dry run").
			WithFix("send the extension alone")
	}
	if err := t.Arbitrate(w.Election); err != nil {
		return change.Outcome{}, err
	}
	switch id := commit.GetId(); {
	case commit.GetConfirm() != nil:
		return change.Outcome{}, t.Confirm(w.Caller, id)
	case commit.GetCancel() != nil:
		return t.Cancel(ctx, w.Caller, id)
	default:
		return change.Outcome{}, t.Extend(w.Caller, id, commit.GetSetRollbackDuration().GetRollbackDuration().AsDuration())
	}
}
