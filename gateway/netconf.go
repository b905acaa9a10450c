package gateway

import (
	"context"
	"net"
	"path/filepath"

	"golang.org/x/crypto/ssh"

	"github.com/opstate/opstate/gateway/internal/netconf"
)

// hostKeyFile is the SSH host key's name in the data folder.
const hostKeyFile = "ssh_host_key"

func (g *Gateway) serveNETCONF(l net.Listener) (stop func(), err error) {
	key, err := netconf.HostKey(filepath.Join(g.config.Data, hostKeyFile))
	if err != nil {
		return nil, err
	}
	g.log.Info("NETCONF host key", "fingerprint", ssh.FingerprintSHA256(key.PublicKey()))
	server := &netconf.SSH{
		HostKey: key, Guard: g.guard, Fleet: g.fleet, Streams: g.streams, Log: g.log,
		Session: g.netconf.Serve,
	}
	if g.cluster != nil {
		server.Session = g.forwardNETCONF(g.netconf.Serve)
	}
	ctx, stop := context.WithCancel(context.Background())
	g.serving.Go(func() { server.Serve(ctx, l) })
	return stop, nil
}
