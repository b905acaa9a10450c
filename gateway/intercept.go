package gateway

import (
	"context"
	"log/slog"
	"runtime/debug"
	"slices"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/auth"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/logging"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/recovery"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/gateway/internal/cluster/forward"
	"github.com/opstate/opstate/internal/access"
)

// interceptors returns what every RPC passes through, outermost first. What is
// switched off is left out, and so costs nothing.
func (g *Gateway) interceptors() []grpc.ServerOption {
	var unary []grpc.UnaryServerInterceptor
	var streaming []grpc.StreamServerInterceptor
	add := func(u grpc.UnaryServerInterceptor, s grpc.StreamServerInterceptor) {
		unary = append(unary, u)
		streaming = append(streaming, s)
	}
	if g.metrics != nil {
		add(g.metrics.rpcs.UnaryServerInterceptor(), endsOnly(g.metrics.rpcs.StreamServerInterceptor()))
	}
	if g.log.Enabled(context.Background(), slog.LevelDebug) {
		log := logging.LoggerFunc(func(ctx context.Context, _ logging.Level, msg string, fields ...any) {
			g.log.DebugContext(ctx, msg, fields...)
		})
		finish := logging.WithLogOnEvents(logging.FinishCall)
		add(logging.UnaryServerInterceptor(log, finish), endsOnly(logging.StreamServerInterceptor(log, finish)))
	}
	onPanic := recovery.WithRecoveryHandler(g.recovered)
	add(recovery.UnaryServerInterceptor(onPanic), recovery.StreamServerInterceptor(onPanic))
	add(auth.UnaryServerInterceptor(g.authenticate), auth.StreamServerInterceptor(g.authenticate))
	add(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
		reply, err := handler(ctx, req)
		return reply, g.noteFailure(ctx, err)
	}, func(srv any, ss grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
		return g.noteFailure(ss.Context(), handler(srv, ss))
	})
	if g.cluster != nil {
		add(g.cluster.forward.Unary, g.cluster.forward.Stream)
	}
	return []grpc.ServerOption{grpc.ChainUnaryInterceptor(unary...), grpc.ChainStreamInterceptor(streaming...)}
}

// endsOnly shows an interceptor a stream's start and end, but not its messages,
// of which a subscription sends too many to time each one.
func endsOnly(intercept grpc.StreamServerInterceptor) grpc.StreamServerInterceptor {
	return func(srv any, ss grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
		return intercept(srv, ss, info, func(any, grpc.ServerStream) error { return handler(srv, ss) })
	}
}

func (g *Gateway) recovered(cause any) error {
	g.log.Error("an RPC panicked", "cause", cause, "stack", string(debug.Stack()))
	return status.Error(codes.Internal, "the gateway failed on this request; its log says where")
}

// noteFailure logs the errors that are more the operator's business than the
// client's, and returns err.
func (g *Gateway) noteFailure(ctx context.Context, err error) error {
	level := slog.LevelError
	switch status.Code(err) {
	case codes.Internal, codes.DataLoss:
	case codes.PermissionDenied:
		level = slog.LevelWarn
	default:
		return err
	}
	method, _ := grpc.Method(ctx)
	id := access.FromContext(ctx)
	g.log.Log(ctx, level, "RPC failed", "method", method, "user", id.User, "host", id.Host, "error", status.Convert(err).Message())
	return err
}

// authenticate adds the caller's identity to an RPC's context.
func (g *Gateway) authenticate(ctx context.Context) (context.Context, error) {
	if early, ok := ctx.Value(verdictKey{}).(verdict); ok {
		return ctx, early.err
	}
	if ctx, ok := forward.Vouched(ctx); ok {
		return ctx, nil
	}
	c := access.Credentials{User: header(ctx, "username"), Password: header(ctx, "password")}
	if p, ok := peer.FromContext(ctx); ok {
		c.Addr = p.Addr.String()
		if info, ok := p.AuthInfo.(credentials.TLSInfo); ok {
			c.TLS = &info.State
		}
	}
	id, err := g.guard.Authenticate(ctx, c)
	if err != nil {
		return ctx, status.Error(codes.Unauthenticated, err.Error())
	}
	return access.NewContext(ctx, id), nil
}

func header(ctx context.Context, name string) string {
	if values := metadata.ValueFromIncomingContext(ctx, name); len(values) > 0 {
		return values[0]
	}
	return ""
}

type (
	verdictKey struct{}
	verdict    struct{ err error }
)

// authenticatingFirst returns a service that leaves a stranger's request unread.
// gRPC decodes a unary request, however large, before any interceptor runs.
func (g *Gateway) authenticatingFirst(service grpc.ServiceDesc) *grpc.ServiceDesc {
	service.Methods = slices.Clone(service.Methods)
	for i, method := range service.Methods {
		service.Methods[i].Handler = func(srv any, ctx context.Context, decode func(any) error, intercept grpc.UnaryServerInterceptor) (any, error) {
			ctx, err := g.authenticate(ctx)
			if err != nil {
				decode = func(any) error { return nil }
			}
			return method.Handler(srv, context.WithValue(ctx, verdictKey{}, verdict{err}), decode, intercept)
		}
	}
	return &service
}
