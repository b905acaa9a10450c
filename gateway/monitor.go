package gateway

import (
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/opstate/opstate/internal/access"
)

// serveMetrics serves the operator's port. On loopback it is plain and open.
// Elsewhere it has the gateway's TLS, and only the two probes need no user.
func (g *Gateway) serveMetrics(l net.Listener) (stop func(), err error) {
	guard := &access.Guard{}
	config := (*tls.Config)(nil)
	if !l.Addr().(*net.TCPAddr).IP.IsLoopback() {
		guard = g.guard
		config = g.tls
	}
	return g.serveHTTP(l, config, g.monitor(guard)), nil
}

func (g *Gateway) monitor(guard *access.Guard) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if err := g.ready(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ok\n")
	})
	mux.Handle("GET /metrics", guarded(guard, access.Identity.CheckReadAll, promhttp.HandlerFor(g.metrics.registry, promhttp.HandlerOpts{})))
	if g.config.Pprof {
		for name, handler := range map[string]http.HandlerFunc{"": pprof.Index, "profile": pprof.Profile, "symbol": pprof.Symbol, "trace": pprof.Trace} {
			mux.Handle("/debug/pprof/"+name, guarded(guard, access.Identity.CheckWriteAll, handler))
		}
	}
	return mux
}

func guarded(guard *access.Guard, check func(access.Identity) error, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, password, _ := r.BasicAuth()
		id, err := guard.Authenticate(r.Context(), access.Credentials{Addr: r.RemoteAddr, User: user, Password: password, TLS: r.TLS})
		if err != nil {
			w.Header().Set("WWW-Authenticate", `Basic realm="opstate"`)
			http.Error(w, err.Error(), http.StatusUnauthorized)
		} else if err := check(id); err != nil {
			http.Error(w, err.Error(), http.StatusForbidden)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

// serveHTTP serves a handler, over TLS if there is a config, and returns what stops that.
func (g *Gateway) serveHTTP(l net.Listener, config *tls.Config, handler http.Handler) (stop func()) {
	if config != nil {
		l = tls.NewListener(l, config)
	}
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: handshakeTimeout,
		IdleTimeout:       5 * time.Minute,
		ErrorLog:          slog.NewLogLogger(g.log.Handler(), slog.LevelDebug),
	}
	g.accept(func() error { return server.Serve(l) })
	return func() {
		ctx, cancel := context.WithTimeout(context.Background(), stopGrace)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			_ = server.Close() // its error is the listener's, which Shutdown has closed
		}
	}
}
