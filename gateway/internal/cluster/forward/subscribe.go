package forward

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/gateway/internal/cluster"
	"github.com/opstate/opstate/translate/request"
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
	if list.GetPrefix().GetTarget() == request.AllTargets {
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
		return along(ctx, route.Until, func(ctx context.Context) error { return s.relay(ctx, []leg{{route.Peer, e, s.request}}) })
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
		return along(ctx, routes[0].Until, func(ctx context.Context) error { // the routes end together
			legs, err := s.divide(ctx, routes)
			if err != nil {
				return err
			}
			return s.relay(ctx, legs)
		})
	})
}

// A leg is the part of a subscription that one node serves.
type leg struct {
	owner    *cluster.Peer
	envelope envelope
	request  *gnmi.SubscribeRequest
}

// divide gives each node the paths that the models of its targets have, since it would refuse the others.
func (s *subscription) divide(ctx context.Context, routes []cluster.Route) (legs []leg, err error) {
	list := s.request.GetSubscribe()
	known := make([]bool, max(1, len(list.Subscription)))
	var whole []leg
	for _, route := range routes {
		l := leg{route.Peer, shareOf(ctx, route), s.request}
		whole = append(whole, l)
		had, lacks, err := probe(list.Subscription, func(paths []*gnmi.Subscription) error { return s.try(ctx, l, paths) })
		if err != nil {
			return nil, err
		}
		for i, lack := range lacks {
			known[i] = known[i] || lack == nil
		}
		if slices.Contains(lacks, nil) {
			l.request = proto.CloneOf(s.request)
			l.request.GetSubscribe().Subscription = had
			legs = append(legs, l)
		}
	}
	if slices.Contains(known, false) {
		return whole, nil // which the nodes refuse, in their own words
	}
	return legs, nil
}

// try has a node check some paths, with a subscription that ends at once and has no data.
func (s *subscription) try(ctx context.Context, l leg, paths []*gnmi.Subscription) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	l.request = &gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: &gnmi.SubscriptionList{
		Prefix: s.request.GetSubscribe().Prefix, Subscription: paths, Mode: gnmi.SubscriptionList_ONCE, UpdatesOnly: true,
	}}}
	stream, err := s.subscribe(ctx, l)
	for err == nil {
		err = stream.RecvMsg(new(opaque))
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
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

// relay subscribes to each leg, and merges what comes.
func (s *subscription) relay(ctx context.Context, legs []leg) error {
	relays, ctx := errgroup.WithContext(ctx)
	owners := make([]grpc.ClientStream, len(legs))
	for i, l := range legs {
		var err error
		if owners[i], err = s.subscribe(ctx, l); err != nil {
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
}

// subscribe returns a stream once its owner has taken it.
func (s *subscription) subscribe(ctx context.Context, l leg) (grpc.ClientStream, error) {
	conn, err := s.conn(l.owner)
	if err != nil {
		return nil, err
	}
	stream, err := conn.NewStream(outgoing(ctx, l.envelope), &gnmi.GNMI_ServiceDesc.Streams[0], gnmi.GNMI_Subscribe_FullMethodName)
	if err != nil {
		return nil, err
	}
	_ = stream.SendMsg(l.request) // a failure shows in what comes back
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
	for next := new(opaque); s.client.RecvMsg(next) == nil; next = new(opaque) {
		for _, owner := range owners {
			_ = owner.SendMsg(next) // a failure shows in what comes back
		}
	}
	for _, owner := range owners {
		_ = owner.CloseSend() // never fails
	}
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
