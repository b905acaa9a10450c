package gateway

import (
	"net"
	"net/http"

	"github.com/opstate/opstate/gateway/internal/restconf"
)

func (g *Gateway) newRESTCONF() *restconf.Handler {
	config := restconf.Config{Fleet: g.fleet, Guard: g.guard, Limits: g.limits, Streams: g.streams, Log: g.log}
	if g.config.Cluster.enabled() {
		config.Around = func(w http.ResponseWriter, r *http.Request, target string, serve http.Handler) error {
			return g.cluster.forward.HTTP(w, r, target, serve)
		}
	}
	return restconf.New(config)
}

func (g *Gateway) serveRESTCONF(l net.Listener) (stop func(), err error) {
	return g.serveHTTP(l, g.tls, g.restconf), nil
}
