package gateway

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
)

// An endpoint is one of the gateway's ports.
type endpoint struct {
	name  string // in the log
	flag  string
	addr  string  // as configured; empty when it is off
	bound *string // where to note the address that it got
	ssh   bool    // it is encrypted without TLS

	// serve starts serving, and returns what stops it.
	serve func(net.Listener) (stop func(), err error)

	listener net.Listener
}

// endpoints lists the ports that are on.
func (g *Gateway) endpoints() []*endpoint {
	var on []*endpoint
	for _, e := range []*endpoint{
		{name: "gnmi", flag: "--listen", addr: g.config.Listen, bound: &g.addrs.GNMI, serve: g.serveGRPC},
		{name: "netconf", flag: "--netconf", addr: g.config.NETCONF, bound: &g.addrs.NETCONF, ssh: true, serve: g.serveNETCONF},
		{name: "restconf", flag: "--restconf", addr: g.config.RESTCONF, bound: &g.addrs.RESTCONF, serve: g.serveRESTCONF},
		{name: "metrics", flag: "--metrics", addr: g.config.Metrics, bound: &g.addrs.Metrics, serve: g.serveMetrics},
	} {
		if e.addr != "" {
			on = append(on, e)
		}
	}
	return on
}

// checkExposure refuses a port that strangers could reach and overhear or use.
func (e *endpoint) checkExposure(c *Config) error {
	host, _, err := net.SplitHostPort(e.addr)
	if err != nil {
		return fmt.Errorf("%s %s is not an address; write it as HOST:PORT, such as %s", e.flag, e.addr, DefaultListen)
	}
	if c.Insecure || isLoopback(host) {
		return nil
	}
	var lacks, fixes []string
	if !e.ssh && c.TLS.Cert == "" {
		lacks = append(lacks, "TLS")
		fixes = append(fixes, "--tls-cert and --tls-key")
	}
	switch {
	case c.Users != "":
	case e.ssh:
		lacks = append(lacks, "authentication")
		fixes = append(fixes, "--users")
	case c.TLS.CA == "":
		lacks = append(lacks, "authentication")
		fixes = append(fixes, "--users or --tls-ca")
	}
	if lacks == nil {
		return nil
	}
	return fmt.Errorf("%s %s is not a loopback address, and would be served without %s; give %s, or allow it with --insecure",
		e.flag, e.addr, strings.Join(lacks, " or "), strings.Join(fixes, ", with "))
}

// isLoopback trusts no name but localhost: what others resolve to can change.
func isLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || (err == nil && ip.IsLoopback())
}

func (e *endpoint) listen() (err error) {
	e.listener, err = net.Listen("tcp", e.addr)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("cannot listen on %s: address already in use; stop what holds that port, or choose another with %s", e.addr, e.flag)
	case err != nil:
		return fmt.Errorf("%s %s: %w", e.flag, e.addr, err)
	}
	*e.bound = e.listener.Addr().String()
	return nil
}
