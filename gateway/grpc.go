package gateway

import (
	"context"
	"math"
	"net"
	"runtime"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	_ "google.golang.org/grpc/encoding/gzip" // for clients that compress
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	"github.com/opstate/opstate/gateway/internal/cluster"
	"github.com/opstate/opstate/gateway/internal/cluster/forward"
	"github.com/opstate/opstate/gateway/internal/gnmi/rpc"
	"github.com/opstate/opstate/internal/wire/gnmibytes"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

func (g *Gateway) grpcOptions() []grpc.ServerOption {
	options := append(g.interceptors(),
		grpc.ForceServerCodecV2(gnmibytes.Codec()),
		grpc.MaxRecvMsgSize(g.limits.RequestBytes),
		// Above the limit on streams, which refuses with a reason where this only makes a client wait.
		grpc.MaxConcurrentStreams(uint32(min(2*g.limits.Streams+1000, math.MaxInt32))),
		grpc.MaxHeaderListSize(64<<10),
		grpc.ConnectionTimeout(handshakeTimeout),
		grpc.WaitForHandlers(true),
		// A peer that has vanished loses its streams within a minute.
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: 30 * time.Second, Timeout: 20 * time.Second}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
		// Fixed windows spare each request the pings that measure the link,
		// and a worker's stack has already grown to fit one.
		grpc.StaticStreamWindowSize(1<<20),
		grpc.StaticConnWindowSize(4<<20),
		grpc.NumStreamWorkers(uint32(8*runtime.GOMAXPROCS(0))),
	)
	transport := insecure.NewCredentials()
	if g.tls != nil {
		transport = credentials.NewTLS(g.tls)
	}
	if g.cluster != nil {
		transport = forward.Credentials(transport)
	}
	return append(options, grpc.Creds(transport))
}

func (g *Gateway) serveGRPC(l net.Listener) (stop func(), err error) {
	server := grpc.NewServer(g.grpcOptions()...)
	services := rpc.Config{Fleet: g.fleet, Limits: g.limits}
	server.RegisterService(g.authenticatingFirst(gnmi.GNMI_ServiceDesc), rpc.NewGNMI(services, g.subscriptions.Subscribe))
	server.RegisterService(g.authenticatingFirst(opstatev1.Opstate_ServiceDesc), admin{rpc.NewOpstate(services), g})
	reflection.Register(server)
	probe := openHealth{health.NewServer()}
	for service := range server.GetServiceInfo() {
		probe.SetServingStatus(service, grpc_health_v1.HealthCheckResponse_SERVING)
	}
	grpc_health_v1.RegisterHealthServer(server, probe)
	if g.metrics != nil {
		g.metrics.rpcs.InitializeMetrics(server)
	}

	conns := track(l)
	clients := net.Listener(conns)
	if g.cluster != nil {
		clients = g.cluster.Share(conns)
		g.accept(func() error { return server.Serve(g.cluster.Links(cluster.GRPC)) })
	}
	g.accept(func() error { return server.Serve(clients) })
	return func() {
		probe.Shutdown()
		// Stop would still wait for a client that stalls in its handshake.
		force := time.AfterFunc(stopGrace, conns.closeAll)
		defer force.Stop()
		server.GracefulStop()
	}, nil
}

// openHealth answers probes, which have no password.
type openHealth struct{ *health.Server }

func (openHealth) AuthFuncOverride(ctx context.Context, _ string) (context.Context, error) {
	return ctx, nil
}
