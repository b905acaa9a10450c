package request

import (
	"context"
	"slices"
	"strings"

	"google.golang.org/grpc/metadata"

	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/fault"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate"
)

var (
	writeHeaders = []string{
		translate.HeaderSyncBehavior, translate.HeaderErrorOption, translate.HeaderSyncID,
		translate.HeaderAppTag, translate.HeaderDryRun, translate.HeaderPrune,
	}
	readHeaders = []string{translate.HeaderWithDefaults, translate.HeaderWithOrigin, translate.HeaderWithRelated, translate.HeaderConfigState}

	errorOptions = map[opstatev1.ErrorOption]change.ErrorOption{
		opstatev1.ErrorOption_ERROR_OPTION_STOP_ON_ERROR:     change.StopOnError,
		opstatev1.ErrorOption_ERROR_OPTION_CONTINUE_ON_ERROR: change.ContinueOnError,
	}
)

// ParseWriteOptions joins a write's headers and its message, which may be nil,
// and says whether either gave an option. The caller's identity comes from ctx.
func ParseWriteOptions(ctx context.Context, md metadata.MD, message *opstatev1.Options) (o change.Options, given bool, err error) {
	hasHeaders := false
	for name := range md {
		if !strings.HasPrefix(name, "opstate-") {
			continue
		}
		hasHeaders = true
		// Passing over a misspelt dry run would change a device.
		if !slices.Contains(writeHeaders, name) && !slices.Contains(readHeaders, name) {
			return o, false, fault.New(fault.Invalid, "there is no header %.80s", name).WithFix("a write takes %s", strings.Join(writeHeaders, ", "))
		}
	}
	if !hasHeaders && message == nil { // as in most writes, which then need no parsing
		return change.Options{Caller: caller(ctx)}, false, nil
	}
	all, err := translate.ParseOptions(md, message)
	if err != nil {
		return o, false, fault.New(fault.Invalid, "%v", err)
	}
	return change.Options{
		Caller:  caller(ctx),
		Async:   all.GetSyncBehavior() == opstatev1.SyncBehavior_SYNC_BEHAVIOR_ASYNC,
		OnError: errorOptions[all.GetErrorOption()],
		SyncID:  all.GetSyncId(),
		AppTag:  all.GetAppTag(),
		DryRun:  all.GetDryRun(),
		Prune:   all.GetPrune(),
	}, all != nil, nil
}

func caller(ctx context.Context) change.Caller {
	id := access.FromContext(ctx)
	return change.Caller{User: id.User, Host: id.Host}
}
