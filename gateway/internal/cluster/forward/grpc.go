package forward

import (
	"context"
	"errors"
	"math"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/opstate/opstate/gateway/internal/cluster"
	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate/request"
)

const (
	envelopeHeader = "cluster-envelope-bin"
	movedTrailer   = "cluster-moved"
	// Only headers and trailers with this prefix pass between client and owner. A password does not.
	passedPrefix = "opstate-"
)

// opaque carries any message without parsing it, as fields that it does not know.
type opaque = emptypb.Empty

// Credentials returns those of a gRPC server that serves links as well as clients.
func Credentials(clients credentials.TransportCredentials) credentials.TransportCredentials {
	return withLinks{clients}
}

type withLinks struct {
	credentials.TransportCredentials
}

// linkInfo marks an RPC as coming from another node.
type linkInfo struct{}

func (linkInfo) AuthType() string { return "opstate-cluster" }

func (c withLinks) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	if _, ok := conn.(*cluster.Link); ok {
		return conn, linkInfo{}, nil
	}
	return c.TransportCredentials.ServerHandshake(conn)
}

// Vouched returns an RPC's context with its caller, if another node forwarded it.
// An envelope that a client sends is never opened.
func Vouched(ctx context.Context) (context.Context, bool) {
	if p, ok := peer.FromContext(ctx); !ok || p.AuthInfo != (linkInfo{}) {
		return ctx, false
	}
	ctx, _ = open(ctx, []byte(strings.Join(metadata.ValueFromIncomingContext(ctx, envelopeHeader), "")))
	return ctx, true
}

// Unary is the interceptor for unary RPCs. It goes after authentication.
func (f *Forwarder) Unary(ctx context.Context, req any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (reply any, err error) {
	rpc := unaryCall{f, info.FullMethod, handler}
	switch r := req.(type) {
	case *gnmi.GetRequest:
		if name := r.GetPrefix().GetTarget(); name == request.AllTargets {
			reply, err = rpc.getAll(ctx, r)
		} else {
			reply, err = rpc.toOwner(ctx, name, r, new(opaque))
		}
	case *gnmi.SetRequest:
		reply, err = rpc.toOwner(ctx, r.GetPrefix().GetTarget(), r, new(opaque))
	case *opstatev1.TransactRequest:
		reply, err = rpc.transact(ctx, r)
	case *opstatev1.TargetsRequest:
		reply, err = rpc.targets(ctx, r)
	case *opstatev1.PurgeRequest: // its target has no owner
		return handler(ctx, req)
	case targeted:
		reply, err = rpc.toOwner(ctx, r.GetTarget(), r, new(opaque))
	default:
		return handler(ctx, req)
	}
	return reply, finish(ctx, err)
}

// targeted is a request of the Opstate service to one target.
type targeted interface {
	proto.Message
	GetTarget() string
}

// unaryCall is one RPC, and the way to serve it here.
type unaryCall struct {
	*Forwarder
	method string
	local  grpc.UnaryHandler
}

// toOwner returns the owner's reply, which is read into the given message if it comes from another node.
func (c unaryCall) toOwner(ctx context.Context, name string, req, into proto.Message) (reply any, err error) {
	target, _, err := c.fleet.Resolve(name)
	if err != nil {
		return c.local(ctx, req) // which refuses it, in its own words
	}
	err = c.dispatch(ctx, target, func(route cluster.Route) (err error) {
		defer route.Done()
		reply, err = c.local(ctx, req)
		return err
	}, func(route cluster.Route, e envelope) error {
		reply = into
		return c.invoke(ctx, route, e, req, into)
	})
	return reply, err
}

// finish turns err into a status, which tells a forwarding node whether it may try another.
func finish(ctx context.Context, err error) error {
	if _, ok := forwarded(ctx); ok && errors.Is(err, cluster.ErrMoved) {
		_ = grpc.SetTrailer(ctx, metadata.Pairs(movedTrailer, "true")) // fails only if the caller has gone
	}
	return gnmiwire.Status(blameOwner(err))
}

// blameOwner rewords gRPC's error for a failed connection to a peer, which
// a client would take for a failure of its own connection to this node.
func blameOwner(err error) error {
	quoted, ok := strings.CutPrefix(status.Convert(err).Message(), "connection error: desc = ")
	cause, malformed := strconv.Unquote(quoted)
	if !ok || malformed != nil {
		return err
	}
	if unreachable, ok := strings.CutPrefix(cause, "transport: Error while dialing: "); ok {
		return fault.New(fault.Unavailable, "%s", unreachable) // in the words of Peer.Dial
	}
	return fault.New(fault.Unavailable, "the node that owns the target does not answer: %s", cause).WithFix("try again")
}

// invoke makes a unary RPC on a route's peer, and passes its headers and trailers on.
func (c unaryCall) invoke(ctx context.Context, route cluster.Route, e envelope, req, reply proto.Message) error {
	conn, err := c.conn(route.Peer)
	if err != nil {
		return err
	}
	return along(ctx, route.Until, func(bounded context.Context) error {
		var header, trailer metadata.MD
		err := conn.Invoke(outgoing(bounded, e), c.method, req, reply, grpc.Header(&header), grpc.Trailer(&trailer))
		if len(trailer[movedTrailer]) > 0 {
			return cluster.ErrMoved
		}
		_ = grpc.SetHeader(ctx, passed(header)) // these fail only if the caller has gone
		_ = grpc.SetTrailer(ctx, passed(trailer))
		return err
	})
}

func passed(md metadata.MD) metadata.MD {
	kept := metadata.MD{}
	for name, values := range md {
		if strings.HasPrefix(name, passedPrefix) {
			kept[name] = values
		}
	}
	return kept
}

func outgoing(ctx context.Context, e envelope) context.Context {
	md, _ := metadata.FromIncomingContext(ctx)
	md = passed(md)
	md.Set(envelopeHeader, string(e.encode()))
	return metadata.NewOutgoingContext(ctx, md)
}

// routeAll returns the routes to all targets that the caller may read.
func (f *Forwarder) routeAll(ctx context.Context) ([]cluster.Route, error) {
	caller := access.FromContext(ctx)
	return f.node.RouteAll(ctx, func(target string) bool { return caller.CheckRead(target) == nil })
}

func shareOf(ctx context.Context, route cluster.Route) envelope {
	return envelope{Caller: access.FromContext(ctx), Share: route.Share}
}

// conn returns the connection to a peer, which lasts as long as the peer.
func (f *Forwarder) conn(p *cluster.Peer) (*grpc.ClientConn, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if conn := f.conns[p]; conn != nil {
		return conn, nil
	}
	conn, err := grpc.NewClient("passthrough:///"+p.Address,
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return p.Dial(ctx, cluster.GRPC) }),
		grpc.WithTransportCredentials(insecure.NewCredentials()), // the link has its own TLS
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
		grpc.WithStaticStreamWindowSize(1<<20), // what a slow subscriber can make this node hold
		grpc.WithStaticConnWindowSize(4<<20),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.5, MaxDelay: time.Second},
			MinConnectTimeout: 5 * time.Second,
		}))
	if err != nil {
		return nil, p.Unreachable(err)
	}
	f.conns[p] = conn
	context.AfterFunc(p.Until, func() {
		f.mu.Lock()
		delete(f.conns, p)
		f.mu.Unlock()
		conn.Close()
	})
	return conn, nil
}
