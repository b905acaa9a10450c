package forward

import (
	"context"
	"errors"
	"io"
	"sync"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/internal/cluster"
)

// Stream is the interceptor for streaming RPCs. It goes after authentication.
func (f *Forwarder) Stream(srv any, ss grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	if info.FullMethod != gnmi.GNMI_Subscribe_FullMethodName {
		return handler(srv, ss)
	}
	s := &subscription{Forwarder: f, client: ss, request: new(gnmi.SubscribeRequest)}
	s.unread = ss.RecvMsg(s.request)
	s.local = func(ctx context.Context) error { return handler(srv, &replay{ss, ctx, s.request, s.unread}) }
	return finish(ss.Context(), s.serve(ss.Context()))
}

// A subscription is a Subscribe whose first request has been read, to learn its target.
type subscription struct {
	*Forwarder
	client  grpc.ServerStream
	request *gnmi.SubscribeRequest
	unread  error // why there is no request
	local   func(context.Context) error
}

func (s *subscription) serve(ctx context.Context) error {
	list := s.request.GetSubscribe()
	if list.GetPrefix().GetTarget() == allTargets {
		return s.serveAll(ctx)
	}
	target, _, err := s.fleet.Resolve(list.GetPrefix().GetTarget())
	if list == nil || err != nil {
		return s.local(ctx) // which refuses it, in its own words
	}
	return s.dispatch(ctx, target, func(route cluster.Route) error {
		route.Done() // a move does not wait for a stream
		return s.here(ctx, route)
	}, func(route cluster.Route, e envelope) error {
		return s.relay(ctx, []cluster.Route{route}, func(cluster.Route) envelope { return e })
	})
}

func (s *subscription) serveAll(ctx context.Context) error {
	if e, ok := forwarded(ctx); ok {
		route, err := s.node.LocalAll(ctx, e.Share)
		if err != nil {
			return err
		}
		return s.here(ctx, route)
	}
	return persist(ctx, func() error {
		routes, err := s.routeAll(ctx)
		if err != nil {
			return err
		}
		if len(routes) == 0 {
			return s.local(ctx) // which refuses a caller who may read nothing
		}
		return s.relay(ctx, routes, func(route cluster.Route) envelope { return shareOf(ctx, route) })
	})
}

func (s *subscription) here(ctx context.Context, route cluster.Route) error {
	if _, ok := forwarded(ctx); ok {
		// The header tells the other node that it has come to the right one.
		if err := s.client.SendHeader(nil); err != nil {
			return err
		}
	}
	return along(ctx, route.Until, s.local)
}

// relay subscribes on each route, and merges what comes. The routes end together.
func (s *subscription) relay(ctx context.Context, routes []cluster.Route, envelopeFor func(cluster.Route) envelope) error {
	return along(ctx, routes[0].Until, func(ctx context.Context) error {
		relays, ctx := errgroup.WithContext(ctx)
		owners := make([]grpc.ClientStream, len(routes))
		for i, route := range routes {
			var err error
			if owners[i], err = s.subscribe(ctx, route.Peer, envelopeFor(route)); err != nil {
				return err
			}
		}
		// This ends with the RPC, as nothing else interrupts a read from the client.
		go s.passRequests(owners)
		m := &merger{client: s.client, sources: len(owners), synced: make(chan struct{})}
		for _, owner := range owners {
			relays.Go(func() error { return m.pass(ctx, owner) })
		}
		return relays.Wait()
	})
}

// subscribe returns a stream once its owner has taken it.
func (s *subscription) subscribe(ctx context.Context, owner *cluster.Peer, e envelope) (grpc.ClientStream, error) {
	conn, err := s.conn(owner)
	if err != nil {
		return nil, err
	}
	stream, err := conn.NewStream(outgoing(ctx, e), &gnmi.GNMI_ServiceDesc.Streams[0], gnmi.GNMI_Subscribe_FullMethodName)
	if err != nil {
		return nil, err
	}
	_ = stream.SendMsg(s.request) // a failure shows in what comes back
	if header, _ := stream.Header(); header != nil {
		return stream, nil
	}
	err = stream.RecvMsg(new(opaque))
	if len(stream.Trailer()[movedTrailer]) > 0 {
		return nil, cluster.ErrMoved
	}
	return nil, err
}

// passRequests gives each owner the client's later requests, such as polls.
func (s *subscription) passRequests(owners []grpc.ClientStream) {
	for request := new(opaque); s.client.RecvMsg(request) == nil; request = new(opaque) {
		for _, owner := range owners {
			_ = owner.SendMsg(request) // a failure shows in what comes back
		}
	}
	for _, owner := range owners {
		_ = owner.CloseSend() // never fails
	}
}

// A merger passes several streams on as one, with one sync_response for one from each.
type merger struct {
	client  grpc.ServerStream
	sources int

	mu      sync.Mutex // held while sending, so a slow client slows only its own sources
	waiting int
	synced  chan struct{} // closed, and replaced, when a sync_response is sent
}

func (m *merger) pass(ctx context.Context, source grpc.ClientStream) error {
	for {
		response := new(opaque)
		if err := source.RecvMsg(response); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		synced, err := m.send(response)
		if err != nil {
			return err
		}
		if synced != nil {
			select {
			case <-synced:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
}

// send returns what to wait for, if the response is a sync_response that the other sources have yet to match.
func (m *merger) send(response *opaque) (<-chan struct{}, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	const syncField = 3 // of a SubscribeResponse
	if field, _, _ := protowire.ConsumeTag(response.ProtoReflect().GetUnknown()); field == syncField {
		if m.waiting++; m.waiting < m.sources {
			return m.synced, nil
		}
		close(m.synced)
		m.waiting, m.synced = 0, make(chan struct{})
	}
	return nil, m.client.SendMsg(response)
}

// replay gives a handler the result of a first read that was made before it.
type replay struct {
	grpc.ServerStream
	ctx   context.Context
	first *gnmi.SubscribeRequest // nil once given
	err   error
}

func (r *replay) Context() context.Context { return r.ctx }

func (r *replay) RecvMsg(m any) error {
	if r.first == nil {
		return r.ServerStream.RecvMsg(m)
	}
	proto.Merge(m.(proto.Message), r.first)
	r.first = nil
	return r.err
}
