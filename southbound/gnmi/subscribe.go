package gnmi

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/internal/wire/gnmibytes"
	"github.com/opstate/opstate/southbound"
)

// A device may be silent for so many Timeouts while it gathers its first values.
const syncPatience = 3

// A wireObserver reads a notification from its bytes, which is several times
// cheaper than building it. The gateway's Observer is one.
type wireObserver interface {
	UpdateWire(notification []byte) error
}

// watch asks for the changes of all paths, and if the device refuses, for the best that it offers of each.
func (s *session) watch(ctx context.Context, paths []*pb.Path, o southbound.Observer) error {
	ctx, cancel := context.WithCancelCause(ctx)
	var guard sync.WaitGroup
	defer guard.Wait()
	defer cancel(nil)
	guard.Go(func() { cancel(s.keepAlive(ctx)) })

	var all []*pb.Subscription
	for _, path := range paths {
		all = append(all, s.modes(path)[0])
	}
	err := s.follow(ctx, all, southbound.Gaps{}, o)
	if isRefusal(err) {
		err = s.followOffered(ctx, paths, o)
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func isRefusal(err error) bool {
	_, ok := errors.AsType[*southbound.Refusal](err)
	return ok
}

// modes returns the ways to subscribe to path, best first.
func (s *session) modes(path *pb.Path) []*pb.Subscription {
	return []*pb.Subscription{
		{Path: path, Mode: pb.SubscriptionMode_ON_CHANGE},
		{Path: path, Mode: pb.SubscriptionMode_SAMPLE, SampleInterval: uint64(s.options.SampleInterval)},
		{Path: path, Mode: pb.SubscriptionMode_SAMPLE}, // as often as the device likes
	}
}

func (s *session) followOffered(ctx context.Context, paths []*pb.Path, o southbound.Observer) error {
	var offered []*pb.Subscription
	var gaps southbound.Gaps
	for _, path := range paths {
		sub, err := s.bestMode(ctx, path)
		switch {
		case err != nil:
			return err
		case sub == nil:
			gaps.Unwatched = append(gaps.Unwatched, path)
			continue
		case sub.GetMode() == pb.SubscriptionMode_SAMPLE:
			gaps.Sampled = append(gaps.Sampled, path)
		}
		offered = append(offered, sub)
	}
	if len(offered) > 0 {
		if err := s.follow(ctx, offered, gaps, o); !isRefusal(err) {
			return err
		}
	}
	o.Synced(southbound.Gaps{Unwatched: paths})
	<-ctx.Done()
	return nil
}

// bestMode tries the modes of path, and returns nil if the device takes none.
func (s *session) bestMode(ctx context.Context, path *pb.Path) (*pb.Subscription, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	for _, sub := range s.modes(path) {
		list := &pb.SubscriptionList{Subscription: []*pb.Subscription{sub}, UpdatesOnly: true}
		if _, err := s.open(ctx, list, nil); !isRefusal(err) {
			return sub, err
		}
	}
	return nil, nil
}

// follow streams to o. It returns a refusal only if the device never got in sync.
func (s *session) follow(ctx context.Context, subs []*pb.Subscription, gaps southbound.Gaps, o southbound.Observer) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	st, err := s.open(ctx, &pb.SubscriptionList{Subscription: subs}, o)
	if err != nil {
		return err
	}
	o.Synced(gaps)
	for {
		if _, err := st.next(); err != nil {
			return s.lost(err)
		}
		s.heard.Store(true)
	}
}

// open subscribes until ctx ends, and returns when the device is in sync.
func (s *session) open(ctx context.Context, list *pb.SubscriptionList, o southbound.Observer) (*stream, error) {
	patience := syncPatience * s.options.Timeout
	silence := time.AfterFunc(patience, func() { s.conn.Close() })
	defer silence.Stop()

	list.Prefix = s.prefix()
	list.Encoding = s.leaves
	call, err := s.client.Subscribe(ctx, grpc.ForceCodecV2(frameCodec{}))
	if err != nil {
		return nil, s.outcome(err)
	}
	// After io.EOF the reason is in the answer.
	if err := call.Send(&pb.SubscribeRequest{Request: &pb.SubscribeRequest_Subscribe{Subscribe: list}}); err != nil && !errors.Is(err, io.EOF) {
		return nil, s.outcome(err)
	}
	st := &stream{call: call, observer: o}
	st.wire, _ = o.(wireObserver)
	for {
		synced, err := st.next()
		switch {
		case !silence.Reset(patience):
			return nil, fmt.Errorf("%s: its subscription was silent for %v without a sync_response", s.options.Address, patience)
		case err != nil:
			return nil, s.outcome(err)
		case synced:
			return st, nil
		}
		s.heard.Store(true)
	}
}

// A stream hands a subscription's notifications to an observer, if it has one.
type stream struct {
	call     grpc.ClientStream
	observer southbound.Observer
	wire     wireObserver
	frame    frame
}

// next takes one response, and reports whether it ends the first values.
func (st *stream) next() (synced bool, err error) {
	if err := st.call.RecvMsg(&st.frame); errors.Is(err, io.EOF) {
		return false, status.Error(codes.Aborted, "it ended the subscription")
	} else if err != nil {
		return false, err
	}
	if notification, ok := gnmibytes.NotificationOf(st.frame); ok && st.wire != nil {
		return false, malformed(st.wire.UpdateWire(notification))
	}
	var response pb.SubscribeResponse
	if err := proto.Unmarshal(st.frame, &response); err != nil {
		return false, malformed(err)
	}
	if n := response.GetUpdate(); n != nil && st.observer != nil {
		st.observer.Update(n)
	}
	if e := response.GetError(); e != nil { //nolint:staticcheck // deprecated, and older devices still send it
		return false, status.Error(codes.Aborted, e.GetMessage())
	}
	return response.GetSyncResponse(), nil
}

func malformed(err error) error {
	if err == nil {
		return nil
	}
	return status.Errorf(codes.Internal, "it sent a malformed response: %v", err)
}
