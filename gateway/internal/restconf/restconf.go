// Package restconf serves RESTCONF (RFC 8040) with the datastore resources of
// RFC 8527 and YANG Patch (RFC 8072), in JSON and XML.
//
// It is a wire form only: each write is one request to the core, and each read
// encodes a view. It owns the URLs, media types, entity-tags and statuses.
package restconf

import (
	"cmp"
	"errors"
	"hash/maphash"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"runtime/debug"
	"strconv"
	"strings"

	"github.com/opstate/opstate/gateway/internal/document"
	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/limits"
)

// Config is what a Handler serves from.
type Config struct {
	Fleet   *fleet.Fleet
	Guard   *access.Guard
	Limits  limits.Limits
	Streams *limits.Streams
	Log     *slog.Logger
	// Around, if set, is given each request for a target, with its caller in
	// the context. It calls serve, or has the target's owner answer; an error
	// that it returns before writing anything is sent to the client.
	Around func(w http.ResponseWriter, r *http.Request, target string, serve http.Handler) error
}

// Handler is the RESTCONF server. Event streams end with their request's context.
type Handler struct {
	config   Config
	tagger   tagger
	catalogs catalogs
}

// New returns a handler for the root of an HTTP server.
func New(config Config) *Handler {
	return &Handler{config: config, tagger: tagger{seed: maphash.MakeSeed()}}
}

// exchange is one request and its reply.
type exchange struct {
	*Handler
	w          http.ResponseWriter
	r          *http.Request
	media      media // of the reply
	acceptable bool  // to the client

	targetName string
	api        string // the path of the API resource, such as /restconf
	rest       string // what follows it, still escaped
	query      query
	target     *fleet.Target
	caller     access.Identity
}

func (h *Handler) handle(w http.ResponseWriter, r *http.Request, serve func(*exchange) error) {
	x := &exchange{Handler: h, w: w, r: r}
	x.media, x.acceptable = negotiate(r)
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	defer x.survive()
	if err := serve(x); err != nil {
		x.fail(err)
	}
}

// survive turns a panic into an error for the client and a stack for the operator.
func (x *exchange) survive() {
	switch cause := recover(); cause {
	case nil:
	case http.ErrAbortHandler:
		panic(cause) // how a proxy says that it lost the owner midway
	default:
		x.config.Log.Error("a RESTCONF request panicked", "cause", cause, "stack", string(debug.Stack()))
		x.fail(fault.New(fault.Internal, "the gateway failed on this request; its log says where"))
	}
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h.handle(w, r, (*exchange).admit)
}

// Authenticated returns a handler for requests whose context already holds
// their caller, and whose target is open in this process.
func (h *Handler) Authenticated() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { h.handle(w, r, (*exchange).serve) })
}

func (x *exchange) admit() error {
	if err := refuseWebPages(x.r); err != nil {
		return err
	}
	if strings.HasPrefix(x.r.URL.Path, hostMetaPath) {
		return x.hostMeta()
	}
	user, password, _ := x.r.BasicAuth()
	caller, err := x.config.Guard.Authenticate(x.r.Context(),
		access.Credentials{Addr: x.r.RemoteAddr, User: user, Password: password, TLS: x.r.TLS})
	if err != nil {
		return err
	}
	x.r = x.r.WithContext(access.NewContext(x.r.Context(), caller))
	if x.config.Around == nil {
		return x.serve()
	}
	if err := x.locate(); err != nil {
		return err
	}
	return x.config.Around(x.w, x.r, x.targetName, x.Authenticated())
}

// refuseWebPages keeps a page in the operator's browser from using the
// operator's place on the network, or credentials that the browser remembers.
// opstate serves no pages, so no origin is its own.
func refuseWebPages(r *http.Request) error {
	site := r.Header.Get("Sec-Fetch-Site")
	fromPage := r.Header.Get("Origin") != "" || (site != "" && site != "none")
	if fromPage && r.Method != http.MethodGet && r.Method != http.MethodHead {
		return fault.New(fault.Denied, "a web page may not write to RESTCONF").WithFix("use a client that sends no Origin header")
	}
	// By pointing its own name at this machine, a page could read the replies too.
	local, _ := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	if r.TLS != nil || local == nil || !local.IP.IsLoopback() || !strings.HasPrefix(r.UserAgent(), "Mozilla/") {
		return nil
	}
	host := (&url.URL{Host: r.Host}).Hostname()
	if _, err := netip.ParseAddr(host); err != nil && !strings.EqualFold(host, "localhost") {
		return fault.New(fault.Denied, "a browser may not reach a loopback port by another name").WithFix("use localhost or the address")
	}
	return nil
}

// escapedPath returns the path as the client wrote it, so that %2F is no slash.
func escapedPath(r *http.Request) string { return cmp.Or(r.URL.RawPath, r.URL.EscapedPath()) }

func firstSegment(path string) (name, rest string) {
	name, rest, _ = strings.Cut(path, "/")
	if plain, err := url.PathUnescape(name); err == nil {
		name = plain
	}
	return name, rest
}

// locate finds the target that the URL names, which the caller must be allowed to read.
func (x *exchange) locate() (err error) {
	var asked string
	first, rest := firstSegment(strings.TrimPrefix(escapedPath(x.r), "/"))
	if x.api = "/restconf"; first == "targets" {
		asked, rest = firstSegment(rest)
		first, rest = firstSegment(rest)
		x.api = "/targets/" + url.PathEscape(asked) + "/restconf"
	}
	if first != "restconf" {
		return x.notFound()
	}
	if x.targetName, _, err = x.config.Fleet.Resolve(asked); fault.Is(err, fault.Invalid) {
		return fault.From(err).WithFix("use /targets/NAME/restconf with one of %.400s", strings.Join(x.config.Fleet.Names(), ", "))
	} else if err != nil {
		return err
	}
	x.rest = rest
	x.caller = access.FromContext(x.r.Context())
	return x.caller.CheckRead(x.targetName)
}

func (x *exchange) serve() (err error) {
	if err := x.locate(); err != nil {
		return err
	}
	if x.target, err = x.config.Fleet.Lookup(x.targetName); err != nil {
		return err
	}
	if x.query, err = parseQuery(x.r); err != nil {
		return err
	}
	switch kind, rest := firstSegment(x.rest); kind {
	case "data":
		return x.data(unified, rest)
	case "ds":
		name, rest := firstSegment(rest)
		store, err := parseDatastore(name)
		if err != nil {
			return err
		}
		return x.data(store, rest)
	case "streams":
		return x.stream(rest)
	case "operations":
		return x.operation(rest)
	case "yang":
		return x.source(rest)
	default:
		return x.apiResource()
	}
}

// absolute returns the URL of a path under the API resource.
func (x *exchange) absolute(path string) string {
	scheme := "http://"
	if x.r.TLS != nil {
		scheme = "https://"
	}
	return scheme + x.r.Host + x.api + path
}

func (x *exchange) body() ([]byte, error) {
	limit := int64(x.config.Limits.RequestBytes)
	size := x.r.ContentLength
	var data []byte
	var err error
	if size <= limit {
		data, err = io.ReadAll(http.MaxBytesReader(x.w, x.r.Body, limit))
	}
	if _, over := errors.AsType[*http.MaxBytesError](err); over || size > limit {
		tooBig := fault.From(x.config.Limits.CheckRequest(limit + 1))
		tooBig.Tag = "too-big"
		return nil, protocolError{http.StatusRequestEntityTooLarge, tooBig}
	}
	if err != nil {
		return nil, badRequest("the body could not be read: %v", err)
	}
	return data, nil
}

func (x *exchange) send(status int, contentType string, body []byte) {
	x.w.Header().Set("Content-Type", contentType)
	x.w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	x.w.WriteHeader(status)
	if x.r.Method != http.MethodHead {
		_, _ = x.w.Write(body) // a client that has gone needs no word of it
	}
}

func (x *exchange) sendData(status int, body []byte) {
	x.w.Header().Set("Vary", "Accept")
	x.send(status, string(x.media), append(body, '\n'))
}

func (x *exchange) sendDocument(status int, n document.Node) { x.sendData(status, x.media.encode(n)) }

func (x *exchange) checkAcceptable() error {
	if x.acceptable {
		return nil
	}
	return protocolError{http.StatusNotAcceptable,
		fault.New(fault.Invalid, "no type in the Accept header is offered").WithFix("accept %s or %s", dataJSON, dataXML)}
}
