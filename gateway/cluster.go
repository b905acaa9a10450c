package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/opstate/opstate/gateway/internal/cluster"
	"github.com/opstate/opstate/gateway/internal/cluster/forward"
	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/store/etcd"
)

// Cluster makes a gateway one node of several, which keep their store in etcd
// and share the targets. The zero Cluster is a gateway on its own.
type Cluster struct {
	Etcd      Etcd
	Advertise string        // where nodes reach Config.Listen; by default, that address
	Lease     time.Duration // how long a dead node keeps its targets; by default 6 s
}

// DefaultLease is the Lease of a Cluster that gives none.
const DefaultLease = cluster.DefaultLease

// Etcd says how to reach a cluster's etcd.
type Etcd struct {
	Endpoints              []string
	CA, Cert, Key          string // PEM files: the CA to trust, and a client certificate
	Username, PasswordFile string
	Prefix                 string // of the cluster's keys; by default /opstate/
}

// membership is a gateway's part in a cluster.
type membership struct {
	*cluster.Node
	forward *forward.Forwarder
	roster  atomic.Pointer[roster] // for the node, which opens targets without Gateway.mu
}

func (c Cluster) enabled() bool { return len(c.Etcd.Endpoints) > 0 }

// advertised returns where other nodes are told to reach a gateway that listens on bound.
func (c Cluster) advertised(bound string) (string, error) {
	address := cmp.Or(c.Advertise, bound)
	host, port, err := net.SplitHostPort(address)
	if err != nil || host == "" || net.ParseIP(host).IsUnspecified() || port == "" || port == "0" {
		return "", fmt.Errorf("other nodes cannot reach this one at %s; give --advertise HOST:PORT, with the port of --listen", address)
	}
	return address, nil
}

// join opens the store in etcd, and offers to drive the targets. The ports are bound, and not served yet.
func (g *Gateway) join(ctx context.Context, first roster) error {
	c := g.config.Cluster
	address, err := c.advertised(g.addrs.GNMI)
	if err != nil {
		return err
	}
	shared, err := etcd.Open(ctx, etcd.Config(c.Etcd))
	if err != nil {
		return err
	}
	g.store = shared
	if err := shared.Upgrade(ctx); err != nil {
		return err
	}
	node, err := cluster.New(cluster.Config{Store: shared, Address: address, Lease: c.Lease, Open: g.openGranted, Log: g.log})
	if err != nil {
		return err
	}
	g.cluster = &membership{Node: node, forward: forward.New(node, g.fleet)}
	g.fleet.SetRemote(g.cluster.forward)
	g.serveForwarded()
	g.offer(first)
	return node.Join(ctx)
}

// untilClose runs serve in the background, with a context that ends with the servers.
func (g *Gateway) untilClose(serve func(context.Context)) {
	ctx, stop := context.WithCancel(context.Background())
	g.stops = append(g.stops, stop)
	g.serving.Go(func() { serve(ctx) })
}

// offer is switchTo for a node, which opens only the targets that it comes to own.
func (g *Gateway) offer(next roster) {
	g.declare(next)
	g.cluster.roster.Store(&next)
	g.cluster.SetTargets(slices.Collect(maps.Keys(next.targets)))
	for _, name := range next.changedFrom(g.roster) {
		g.cluster.Reopen(name)
	}
	g.roster = next
}

func (g *Gateway) openGranted(ctx context.Context, grant cluster.Grant) (cluster.Running, error) {
	name := grant.Target
	m := g.cluster.roster.Load().targets[name]
	if m == nil {
		return cluster.Running{}, errors.New("it is no longer configured")
	}
	s, err := g.settings(name, m, grant.Election)
	if err != nil {
		return cluster.Running{}, err
	}
	s.Space = g.store.Space(name)
	s.KeepEphemeral = grant.Takeover
	s.BootStartup = g.config.BootStartup && !grant.Takeover
	if m.Driver != nil {
		s.Device = leased{s.Device, grant}
	}
	t, err := g.fleet.Open(ctx, s)
	if err != nil {
		return cluster.Running{}, err
	}
	return cluster.Running{Done: t.Done(), Close: func() { g.fleet.Close(name) }}, nil
}

// forwardNETCONF returns what has each session served by its target's owner.
func (g *Gateway) forwardNETCONF(local forward.Session) forward.Session {
	return func(ctx context.Context, id access.Identity, target string, rw io.ReadWriteCloser) {
		if err := g.cluster.forward.NETCONF(ctx, id, target, rw, local); err != nil {
			g.log.Warn("NETCONF session refused", "user", id.User, "from", id.Host, "error", err)
		}
	}
}

// serveForwarded answers the other nodes in NETCONF and RESTCONF, also where this one offers clients neither.
func (g *Gateway) serveForwarded() {
	f := g.cluster.forward
	g.untilClose(f.ServeTransactions)
	g.untilClose(func(ctx context.Context) { f.ServeNETCONF(ctx, g.netconf.Serve) })
	g.stops = append(g.stops, g.serveHTTP(g.cluster.Links(cluster.HTTP), nil, f.ForwardedHTTP(g.restconf.Authenticated())))
}

// leased is a device that is sent nothing once the node's lease may have lapsed.
type leased struct {
	device.Device
	grant cluster.Grant
}

func (d leased) Apply(ctx context.Context, p device.Push) error {
	if !d.grant.Valid() {
		<-ctx.Done() // the target is about to be closed
		return ctx.Err()
	}
	return d.Device.Apply(ctx, p)
}
