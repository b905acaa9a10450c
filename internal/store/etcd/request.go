package etcd

import (
	"context"
	"errors"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/connectivity"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
)

const (
	requestTimeout = 3 * time.Second
	reconnectWait  = 500 * time.Millisecond
)

// refusals are the errors with which etcd has certainly done nothing.
// Running out of space is not among them: the write that does so takes effect.
var refusals = []error{
	rpctypes.ErrNoLeader, rpctypes.ErrTooManyRequests, rpctypes.ErrTooManyOps,
	rpctypes.ErrRequestTooLarge, rpctypes.ErrPermissionDenied, rpctypes.ErrLeaseNotFound,
}

// lostError is store.ErrLost to the core, and a fault to the client.
type lostError struct{ fault *fault.Error }

func (e lostError) Error() string   { return e.fault.Error() }
func (e lostError) Unwrap() []error { return []error{store.ErrLost, e.fault} }

func away(cause error) *fault.Error {
	f := fault.New(fault.Unavailable, "etcd is not available: %v", cause)
	if errors.Is(cause, rpctypes.ErrNoSpace) {
		return f.WithFix("compact and defragment it, then disarm its alarm")
	}
	return f.WithFix("try again")
}

func requestContext(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(clientv3.WithRequireLeader(ctx), requestTimeout)
}

// reachable fails quickly when there is no connection. The client would wait
// for one, and its timeout would not say whether the request had been sent.
func (s *Store) reachable(ctx context.Context) error {
	conn := s.client.ActiveConnection()
	state := conn.GetState()
	if state == connectivity.Ready {
		return ctx.Err()
	}
	conn.Connect()
	ctx, cancel := context.WithTimeout(ctx, reconnectWait)
	defer cancel()
	for ; state != connectivity.Ready; state = conn.GetState() {
		if !conn.WaitForStateChange(ctx, state) {
			return away(errors.New("there is no connection to it"))
		}
	}
	return nil
}

// transact runs ops if condition holds. An outcome in doubt is store.ErrLost.
func (s *Store) transact(ctx context.Context, condition clientv3.Cmp, ops ...clientv3.Op) (*clientv3.TxnResponse, error) {
	if err := s.reachable(ctx); err != nil {
		return nil, err
	}
	// Once sent, see it through: giving up would only put its outcome in doubt.
	ctx, cancel := requestContext(context.WithoutCancel(ctx))
	defer cancel()
	resp, err := s.client.Txn(ctx).If(condition).Then(ops...).Commit()
	switch {
	case err == nil:
		return resp, nil
	case slices.Contains(refusals, err):
		return nil, away(err)
	}
	f := away(err)
	f.Problem += "; the write may or may not be stored"
	return nil, lostError{f}
}
