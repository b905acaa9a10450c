package gnmiwire

import (
	"context"
	"errors"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/internal/fault"
)

var statusCodes = map[fault.Code]codes.Code{
	fault.Internal:        codes.Internal,
	fault.Invalid:         codes.InvalidArgument,
	fault.UnknownPath:     codes.NotFound,
	fault.NotFound:        codes.NotFound,
	fault.DataExists:      codes.AlreadyExists,
	fault.DataMissing:     codes.NotFound,
	fault.Duplicate:       codes.AlreadyExists,
	fault.Locked:          codes.FailedPrecondition,
	fault.Precondition:    codes.FailedPrecondition,
	fault.RolledBack:      codes.Aborted,
	fault.Refused:         codes.FailedPrecondition,
	fault.Unavailable:     codes.Unavailable,
	fault.Exhausted:       codes.ResourceExhausted,
	fault.OutOfRange:      codes.OutOfRange,
	fault.Unsupported:     codes.Unimplemented,
	fault.Unauthenticated: codes.Unauthenticated,
	fault.Denied:          codes.PermissionDenied,
}

// Status returns err as a gRPC status. Nil, and what is a status already, stay as they are.
func Status(err error) error {
	if _, isFault := errors.AsType[*fault.Error](err); !isFault {
		if _, isStatus := status.FromError(err); isStatus {
			return err
		}
		if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
			return status.FromContextError(err).Err()
		}
	}
	return statusOf(statusCodes[fault.From(err).Code], err)
}

// ReadStatus is Status for Get and Subscribe, where gNMI calls a path that the
// schema lacks unimplemented.
func ReadStatus(err error) error {
	if fault.Is(err, fault.UnknownPath) {
		return statusOf(codes.Unimplemented, err)
	}
	return Status(err)
}

// statusOf keeps the message within what clients accept in a trailer.
func statusOf(code codes.Code, err error) error {
	const longest = 2000
	message := err.Error()
	if len(message) > longest {
		message = strings.ToValidUTF8(message[:longest/2]+" … "+message[len(message)-longest/2:], "")
	}
	return status.Error(code, message)
}
