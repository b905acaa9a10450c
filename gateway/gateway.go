// Package gateway runs an opstate gateway inside a Go program: the store, the
// targets, and the servers in front of them. "opstate serve" is a thin layer over it.
//
// It owns the assembly, the ports and what every request passes through. The
// rules of datastores and the wire forms belong to the packages that it joins.
package gateway

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/opstate/opstate/gateway/internal/gnmi/subscribe"
	"github.com/opstate/opstate/gateway/internal/netconf"
	"github.com/opstate/opstate/gateway/internal/restconf"
	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/store/bolt"
)

const (
	handshakeTimeout = 10 * time.Second
	stopGrace        = time.Second // for last replies to leave, once the targets have stopped
)

var errClosed = errors.New("the gateway is stopping")

// Addrs are the addresses that a gateway listens on; empty for what is off.
type Addrs struct{ GNMI, NETCONF, RESTCONF, Metrics string }

// A Gateway is a running gateway. Its methods are safe for concurrent use.
type Gateway struct {
	config  Config
	addrs   Addrs
	log     *slog.Logger
	limits  limits.Limits
	streams *limits.Streams
	guard   *access.Guard
	tls     *tls.Config // nil for plain text
	metrics *metrics    // nil if they are off

	store         store.Store
	fleet         *fleet.Fleet
	subscriptions *subscribe.Service
	netconf       *netconf.Server
	restconf      *restconf.Handler
	cluster       *membership // nil for a gateway on its own

	ports    []*endpoint
	stops    []func() // of the servers
	serving  sync.WaitGroup
	stopping chan struct{} // closed when Close begins

	close func() error // stop, once

	mu     sync.Mutex // held through a Reload
	roster roster
}

// Start returns a gateway once it serves. ctx bounds only the start; Close stops it.
// A device that cannot be reached is no error: that shows in its target's summary.
func Start(ctx context.Context, config Config) (*Gateway, error) {
	config.Listen = cmp.Or(config.Listen, DefaultListen)
	g := &Gateway{
		config:   config,
		log:      cmp.Or(config.Logger, slog.Default()),
		limits:   config.Limits.orDefaults(),
		fleet:    fleet.New(),
		stopping: make(chan struct{}),
	}
	g.close = sync.OnceValue(g.stop)
	g.streams = limits.NewStreams(g.limits.Streams)
	g.subscriptions = subscribe.New(subscribe.Config{Fleet: g.fleet, Limits: g.limits, Streams: g.streams, Log: g.log})
	g.netconf = netconf.NewServer(g.fleet, g.limits, g.log)
	g.ports = g.endpoints()
	if config.Metrics != "" {
		g.metrics = newMetrics(g)
	}
	if err := g.start(ctx); err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

// start tries all that can fail for a mistake in the Config before it touches a device.
func (g *Gateway) start(ctx context.Context) error {
	if err := g.secure(); err != nil {
		return err
	}
	g.restconf = g.newRESTCONF()
	first, err := g.plan(g.config.Fleet)
	if err != nil {
		return err
	}
	if err := g.openStore(); err != nil {
		return err
	}
	for _, e := range g.ports {
		if err := e.listen(); err != nil {
			return err
		}
	}
	begin := g.switchTo
	if g.config.Cluster.enabled() {
		begin = g.join
	}
	if err := begin(ctx, first); err != nil {
		return err
	}
	var attrs []slog.Attr
	for _, e := range g.ports {
		stop, err := e.serve(e.listener)
		if err != nil {
			return err
		}
		g.stops = append(g.stops, stop)
		attrs = append(attrs, slog.String(e.name, *e.bound))
	}
	g.log.LogAttrs(ctx, slog.LevelInfo, "serving", append(attrs,
		slog.Int("targets", len(first.targets)), slog.Bool("tls", g.tls != nil), slog.String("data", g.config.Data))...)
	return nil
}

func (g *Gateway) secure() (err error) {
	c := &g.config
	if c.Pprof && c.Metrics == "" {
		return errors.New("--pprof is served on the address of --metrics; give that too")
	}
	for _, e := range g.ports {
		if err := e.checkExposure(c); err != nil {
			return err
		}
	}
	if g.tls, err = access.TLSFiles(c.TLS).Server(g.log); err != nil {
		return err
	}
	g.guard, err = access.NewGuard(c.Users, g.log)
	return err
}

// openStore opens the embedded store. A node of a cluster gets its store when it joins.
func (g *Gateway) openStore() error {
	switch {
	case g.config.Cluster.enabled():
		return nil
	case g.config.Cluster.Advertise != "":
		return errors.New("--advertise is for a node of a cluster; give --etcd too")
	case g.config.Data == "":
		return errors.New("the gateway needs a folder for its store")
	}
	s, err := bolt.Open(g.config.Data)
	if err == nil {
		g.store = s
	}
	return err
}

// accept runs a server's loop, which Close waits for.
func (g *Gateway) accept(loop func() error) {
	g.serving.Go(func() {
		if err := loop(); err != nil && !g.isStopping() {
			g.log.Error("a port is no longer served", "error", err)
		}
	})
}

func (g *Gateway) isStopping() bool {
	select {
	case <-g.stopping:
		return true
	default:
		return false
	}
}

// ready returns why the gateway should be sent no requests, if there is a reason.
// A device that is away is none.
func (g *Gateway) ready() error {
	if g.isStopping() {
		return errClosed
	}
	if g.cluster != nil {
		return g.cluster.Ready()
	}
	for _, t := range g.fleet.All() {
		select {
		case <-t.Done():
			return errors.New("a target has lost its store")
		default:
		}
	}
	return nil
}

// Addrs returns where the gateway listens.
func (g *Gateway) Addrs() Addrs { return g.addrs }

// Reload makes f the gateway's targets. A target with the same settings and the
// very same Driver is not touched; one that is gone keeps its stored intent.
// After an error the gateway has the targets that it had.
func (g *Gateway) Reload(ctx context.Context, f Fleet) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.isStopping() {
		return errClosed
	}
	old := g.roster
	for _, m := range old.targets {
		// Whoever reloads may have mended an account.
		if driver, ok := m.Driver.(interface{ RetryLogin() }); ok {
			driver.RetryLogin()
		}
	}
	next, err := g.plan(f)
	if err == nil {
		err = g.switchTo(ctx, next)
	}
	if err != nil {
		return err
	}
	g.log.Info("targets reloaded", "started", len(next.changedFrom(old)), "stopped", len(old.missingFrom(next)))
	return nil
}

// Close ends all streams and requests, and releases the ports and the store.
// Unfinished changes stay stored, and the next gateway on that store finishes them.
func (g *Gateway) Close() error { return g.close() }

func (g *Gateway) stop() error {
	g.mu.Lock()
	close(g.stopping)
	g.mu.Unlock()

	if g.cluster != nil {
		g.cluster.Leave()
	}
	// The servers wait for their requests, and those end when the targets do.
	for _, stop := range g.stops {
		g.serving.Go(stop)
	}
	g.fleet.CloseAll()
	g.serving.Wait()
	for _, e := range g.ports {
		if e.listener != nil {
			_ = e.listener.Close() // its server has, if it got one
		}
	}
	if g.store == nil {
		return nil
	}
	return g.store.Close()
}
