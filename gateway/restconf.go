package gateway

import (
	"net"

	"github.com/opstate/opstate/internal/restconf"
)

func (g *Gateway) serveRESTCONF(l net.Listener) (stop func(), err error) {
	handler := restconf.New(restconf.Config{Fleet: g.fleet, Guard: g.guard, Limits: g.limits, Streams: g.streams})
	return g.serveHTTP(l, g.tls, handler), nil
}
