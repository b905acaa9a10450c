package forward

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"time"

	"github.com/opstate/opstate/gateway/internal/cluster"
	"github.com/opstate/opstate/internal/fault"
)

const (
	envelopeHTTPHeader = "Cluster-Envelope"
	// maxReplayed is the largest body that is kept, to send it again if the target has just moved.
	maxReplayed = 1 << 20
)

type ownerKey struct{}

func newTransport() *http.Transport {
	return &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return ctx.Value(ownerKey{}).(*cluster.Peer).Dial(ctx, cluster.HTTP)
		},
		DisableCompression:  true,
		MaxIdleConnsPerHost: 16,
		IdleConnTimeout:     time.Minute,
	}
}

// HTTP has a request answered by its target's owner: by local, if that is this
// node. The caller is in the request's context. After an error nothing has been written.
func (f *Forwarder) HTTP(w http.ResponseWriter, r *http.Request, target string, local http.Handler) error {
	replayable := r.ContentLength >= 0 && r.ContentLength <= maxReplayed
	var body []byte
	if replayable {
		var err error
		if body, err = io.ReadAll(r.Body); err != nil {
			return fault.New(fault.Invalid, "the body could not be read: %v", err)
		}
	}
	return f.dispatch(r.Context(), target, func(route cluster.Route) error {
		if replayable {
			r.Body = io.NopCloser(bytes.NewReader(body))
		}
		serveHere(w, r, route, local)
		return nil
	}, func(route cluster.Route, e envelope) error {
		if replayable {
			r.Body = io.NopCloser(bytes.NewReader(body))
		}
		e.TLS = r.TLS != nil
		err := f.proxy(w, r, route.Peer, e)
		if errors.Is(err, cluster.ErrMoved) && !replayable {
			return errEnded
		}
		return err
	})
}

func serveHere(w http.ResponseWriter, r *http.Request, route cluster.Route, local http.Handler) {
	if r.Method == http.MethodGet {
		route.Done() // it may be a stream, for which a move does not wait
	} else {
		defer route.Done()
	}
	local.ServeHTTP(w, r)
}

func (f *Forwarder) proxy(w http.ResponseWriter, r *http.Request, owner *cluster.Peer, e envelope) (failure error) {
	proxy := httputil.ReverseProxy{
		Transport: f.http,
		Rewrite: func(p *httputil.ProxyRequest) {
			p.Out.URL.Scheme = "http"
			p.Out.URL.Host = owner.Address
			p.Out.URL.RawQuery = p.In.URL.RawQuery // the proxy drops parameters with a ";", which "fields" has
			p.Out.Header.Del("Authorization")
			p.Out.Header.Set(envelopeHTTPHeader, base64.StdEncoding.EncodeToString(e.encode()))
		},
		ModifyResponse: func(reply *http.Response) error {
			if reply.StatusCode == http.StatusMisdirectedRequest {
				return cluster.ErrMoved
			}
			for name := range reply.Header {
				w.Header().Del(name)
			}
			return nil
		},
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) {
			if failure = err; !fault.Is(err, fault.Unavailable) {
				failure = owner.Unreachable(err)
			}
		},
		// It would log each reply that breaks off, which the client sees for itself.
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug),
	}
	proxy.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), ownerKey{}, owner)))
	return failure
}

// ForwardedHTTP returns the handler for the links of cluster.HTTP, and for nothing else.
func (f *Forwarder) ForwardedHTTP(local http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		data, _ := base64.StdEncoding.DecodeString(r.Header.Get(envelopeHTTPHeader)) // open copes with what is left
		ctx, e := open(r.Context(), data)
		route, err := f.node.Local(ctx, e.Target)
		if err != nil {
			http.Error(w, err.Error(), http.StatusMisdirectedRequest)
			return
		}
		if r = r.WithContext(ctx); e.TLS {
			r.TLS = new(tls.ConnectionState) // for the scheme of the URLs in the reply
		}
		serveHere(w, r, route, local)
	})
}
