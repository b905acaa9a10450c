package forward

import (
	"context"
	"io"
	"net"
	"sync"

	"github.com/opstate/opstate/gateway/internal/cluster"
	"github.com/opstate/opstate/internal/access"
)

// A Session serves one NETCONF session, until the client ends it or ctx does.
type Session func(ctx context.Context, id access.Identity, target string, rw io.ReadWriteCloser)

// NETCONF has a session served by its target's owner: by local, if that is this node.
func (f *Forwarder) NETCONF(ctx context.Context, id access.Identity, target string, rw io.ReadWriteCloser, local Session) error {
	ctx = access.NewContext(ctx, id)
	return f.dispatch(ctx, target, func(route cluster.Route) error {
		route.Done() // a session may last for days, so a move does not wait for it
		return along(ctx, route.Until, func(ctx context.Context) error {
			local(ctx, id, target, rw)
			return nil
		})
	}, func(route cluster.Route, e envelope) error {
		link, err := tunnel(ctx, route.Peer, cluster.NETCONF, e)
		if err != nil {
			return err
		}
		defer context.AfterFunc(ctx, func() { link.Close() })()
		var sending sync.WaitGroup
		sending.Go(func() {
			// A client may close its side after its last request, and still wants the reply.
			_, _ = io.Copy(link, rw)
			_ = link.CloseWrite()
		})
		_, _ = io.Copy(rw, link) // however it ends, the session is over
		link.Close()
		rw.Close()
		sending.Wait()
		return nil
	})
}

// ServeNETCONF gives local the sessions that other nodes forward, until ctx ends.
func (f *Forwarder) ServeNETCONF(ctx context.Context, local Session) {
	f.serveTunnels(ctx, cluster.NETCONF, func(ctx context.Context, target string, link net.Conn) {
		local(ctx, access.FromContext(ctx), target, link)
	})
}
