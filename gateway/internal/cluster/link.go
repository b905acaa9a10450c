package cluster

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"maps"
	"net"
	"slices"
	"time"
)

// A link is a connection from one node to another's gNMI port. It starts with
// linkMark, as neither HTTP/2 nor TLS can, and goes on in TLS 1.3. Each end
// proves the key in its member record, so only who may write to etcd can be a node.
const (
	linkMark         = 0
	handshakeTimeout = 10 * time.Second
)

// Protocol says what a link carries.
type Protocol string

// The protocols, by the names that the TLS handshake agrees on.
const (
	GRPC        Protocol = "opstate-grpc/1"
	HTTP        Protocol = "opstate-http/1"
	NETCONF     Protocol = "opstate-netconf/1"
	Transaction Protocol = "opstate-transaction/1"
)

// newCertificate makes a key that lives as long as the process, and is never stored.
func newCertificate() (tls.Certificate, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return tls.Certificate{}, err
	}
	der, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, public, private)
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private, Leaf: leaf}, err
}

// linkTLS returns the configuration of either end, which trusts the keys that known accepts.
func linkTLS(own tls.Certificate, known func(key []byte) bool, protocols ...Protocol) *tls.Config {
	c := &tls.Config{
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{own},
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		InsecureSkipVerify:     true, //nolint:gosec // VerifyConnection pins the key, in place of a CA
		VerifyConnection: func(s tls.ConnectionState) error {
			if len(s.PeerCertificates) == 0 || !known(s.PeerCertificates[0].RawSubjectPublicKeyInfo) {
				return errors.New("the other end is not that member of this cluster")
			}
			return nil
		},
	}
	for _, p := range protocols {
		c.NextProtos = append(c.NextProtos, string(p))
	}
	return c
}

// Links returns the links of one protocol that other nodes open to this one.
func (n *Node) Links(p Protocol) net.Listener { return n.links[p] }

// Share takes the links out of what l accepts, and returns a listener of the rest.
func (n *Node) Share(l net.Listener) net.Listener {
	s := &shared{queue: newQueue(), port: l}
	s.running.Go(func() {
		for {
			conn, err := l.Accept()
			if err == nil {
				s.running.Go(func() { n.sort(s.queue, conn) })
			} else if errors.Is(err, net.ErrClosed) || !pause(s.ctx, retryDelay) {
				return
			}
		}
	})
	return s
}

// sort hands a new connection to the queue for its kind.
func (n *Node) sort(clients *queue, conn net.Conn) {
	ctx, cancel := context.WithTimeout(clients.ctx, handshakeTimeout)
	defer cancel()
	keep := context.AfterFunc(ctx, func() { conn.Close() })
	first := make([]byte, 1)
	if _, err := io.ReadFull(conn, first); err != nil {
		return
	}
	if first[0] != linkMark {
		if clients.offer(ctx, &sniffed{conn, first}) {
			keep()
		}
		return
	}
	var from *Peer
	known := func(key []byte) bool {
		from = n.member(ctx, key)
		return from != nil
	}
	secured := tls.Server(conn, linkTLS(n.certificate, known, slices.Collect(maps.Keys(n.links))...))
	if err := secured.HandshakeContext(ctx); err != nil {
		n.config.Log.Debug("refused a link", "from", conn.RemoteAddr(), "error", err)
		return
	}
	link := newLink(secured, from)
	if q := n.links[Protocol(secured.ConnectionState().NegotiatedProtocol)]; q != nil && q.offer(ctx, link) {
		keep()
	} else {
		link.Close()
	}
}

// member returns the peer with that key, or nil. It waits a moment,
// since a node that has just joined may be quicker than the watch.
func (n *Node) member(ctx context.Context, key []byte) (found *Peer) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	_ = n.await(ctx, func() bool { // found says how it ended
		for _, p := range n.peers {
			if bytes.Equal(p.key, key) {
				found = p
			}
		}
		return found != nil
	})
	return found
}

// A Link is a connection between two nodes. It is cut when either leaves the
// cluster, so nothing waits for a node that has fallen silent.
type Link struct {
	net.Conn // not *tls.Conn, which a server would take for its own TLS
	secured  *tls.Conn
	unbind   func() bool
}

func newLink(secured *tls.Conn, to *Peer) *Link {
	return &Link{secured, secured, context.AfterFunc(to.Until, func() { secured.NetConn().Close() })}
}

// CloseWrite tells the other end that no more will come.
func (l *Link) CloseWrite() error { return l.secured.CloseWrite() }

// Close ends the link.
func (l *Link) Close() error {
	l.unbind()
	return l.Conn.Close()
}
