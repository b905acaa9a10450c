package rpc

import (
	"context"
	"net/url"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/tree"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate"
)

var results = map[change.Result]opstatev1.Result{
	change.ResultOK: opstatev1.Result_RESULT_OK, change.ResultWarning: opstatev1.Result_RESULT_APPLY_WARNING,
	change.ResultAccepted: opstatev1.Result_RESULT_ACCEPTED,
}

// conclude sets a write's trailers, and returns its outcome or its error.
func conclude(ctx context.Context, t *fleet.Target, out change.Outcome, dryRun bool, err error) (*opstatev1.Outcome, error) {
	if setTrailers(ctx, out, err); err != nil {
		return nil, err
	}
	return outcome(t, out, dryRun), nil
}

func setTrailers(ctx context.Context, out change.Outcome, err error) {
	id := out.SyncID
	if id == "" {
		return
	}
	if strings.ContainsFunc(id, func(r rune) bool { return r < ' ' || r > '~' }) {
		id = url.PathEscape(id) // a trailer holds only printable ASCII
	}
	md := metadata.MD{translate.TrailerSyncID: {id}}
	if err == nil {
		md[translate.TrailerResult] = []string{string(out.Result)}
	}
	_ = grpc.SetTrailer(ctx, md) // it fails only once the client has gone
}

// outcome returns out as a message. t is nil if the target is open on another node.
func outcome(t *fleet.Target, out change.Outcome, dryRun bool) *opstatev1.Outcome {
	message := &opstatev1.Outcome{SyncId: out.SyncID, Warning: out.Warning}
	if out.SyncID != "" {
		message.Result = results[out.Result]
	}
	if !dryRun {
		return message
	}
	var after *tree.Node
	if t != nil && reorders(out.Plan) {
		// A plan that does not fit what the device has by now shows its lists as empty.
		after, _ = tree.Apply(t.Masking().Of(t.Snapshot().Effective), out.Plan...)
	}
	message.DryRun = gnmiwire.SetRequest(out.Plan, after, gnmi.Encoding_JSON_IETF)
	return message
}

func reorders(edits []tree.Edit) bool {
	return slices.ContainsFunc(edits, func(ed tree.Edit) bool { return ed.Op == tree.Reorder })
}
