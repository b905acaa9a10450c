package gnmiconn

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/internal/wire/gnmibytes"
)

// A Receiver takes a subscription's notifications.
type Receiver interface{ Update(n *gnmi.Notification) }

// A wireReceiver reads a notification from its bytes, which is several times
// cheaper than building it. The gateway's Observer is one.
type wireReceiver interface {
	UpdateWire(notification []byte) error
}

// A Stream is a subscription that the device has begun to answer.
type Stream struct {
	conn     *Conn
	call     grpc.ClientStream
	cancel   context.CancelFunc
	receiver Receiver
	wire     wireReceiver
	frame    frame

	// synced is closed at the sync_response, and ended once err is set. news has a token after each response before those.
	synced, ended, news chan struct{}
	err                 error
}

// Subscribe returns at the device's first response, or as Silent if there is none within patience.
// The stream hands its notifications to r, unless that is nil, until it is closed or ctx ends.
func (c *Conn) Subscribe(ctx context.Context, list *gnmi.SubscriptionList, r Receiver, patience time.Duration) (*Stream, error) {
	leave, err := c.enter(ctx, otherCall)
	if err != nil {
		return nil, err
	}
	s := &Stream{conn: c, receiver: r, synced: make(chan struct{}), ended: make(chan struct{}), news: make(chan struct{}, 1)}
	s.wire, _ = r.(wireReceiver)
	ctx, s.cancel = context.WithCancel(ctx)
	go func() {
		defer close(s.ended)
		defer leave()
		s.err = c.result(s.run(ctx, list))
	}()
	select {
	case <-s.news:
		return s, nil
	case <-s.ended:
		s.cancel()
		return nil, s.err
	case <-time.After(patience):
		s.Close()
		return nil, &Error{Cause: Silent, Code: codes.DeadlineExceeded, Words: "it stays silent", text: c.options.Address + ": its subscription stays silent"}
	}
}

// AwaitSync waits for the end of the first values, and reports whether the device has marked it. It gives up on
// that once the stream has paused for quiet, or has gone on for longest, as samples would for ever.
func (s *Stream) AwaitSync(quiet, longest time.Duration) (isMarked bool, err error) {
	limit := time.After(longest)
	for {
		select {
		case <-s.synced:
			return true, nil
		case <-s.ended:
			return false, s.err
		case <-s.news:
		case <-time.After(quiet):
			return s.IsSynced(), nil
		case <-limit:
			return s.IsSynced(), nil
		}
	}
}

// IsSynced reports whether the sync_response has come.
func (s *Stream) IsSynced() bool {
	select {
	case <-s.synced:
		return true
	default:
		return false
	}
}

// Wait returns why the stream has ended.
func (s *Stream) Wait() error {
	<-s.ended
	return s.err
}

// Close ends the stream, and returns when its receiver will be called no more.
func (s *Stream) Close() {
	s.cancel()
	<-s.ended
}

func (s *Stream) run(ctx context.Context, list *gnmi.SubscriptionList) error {
	call, err := s.conn.client.Subscribe(ctx, grpc.ForceCodecV2(frameCodec{}))
	if err != nil {
		return err
	}
	s.call = call
	// After io.EOF the reason is in the answer.
	if err := call.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}}); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	for isSynced := false; ; {
		marksSync, err := s.next()
		if err != nil {
			return err
		}
		if isSynced {
			s.conn.heard.Store(true)
			continue
		}
		_ = s.conn.result(nil)
		if isSynced = marksSync; isSynced {
			close(s.synced)
		}
		select {
		case s.news <- struct{}{}:
		default:
		}
	}
}

// next takes one response, and reports whether it ends the first values.
func (s *Stream) next() (marksSync bool, err error) {
	if err := s.call.RecvMsg(&s.frame); errors.Is(err, io.EOF) {
		return false, status.Error(codes.Aborted, "it ended the subscription")
	} else if err != nil {
		return false, err
	}
	if notification, ok := gnmibytes.NotificationOf(s.frame); ok && s.wire != nil {
		return false, malformed(s.wire.UpdateWire(notification))
	}
	var response gnmi.SubscribeResponse
	if err := proto.Unmarshal(s.frame, &response); err != nil {
		return false, malformed(err)
	}
	if n := response.GetUpdate(); n != nil && s.receiver != nil {
		s.receiver.Update(n)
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
