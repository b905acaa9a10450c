package cluster

import (
	"bytes"
	"context"
	"crypto/tls"
	"net"
	"time"

	"github.com/opstate/opstate/internal/fault"
)

// A Peer is a member of the cluster, for as long as one lease of it lasts.
type Peer struct {
	Address string
	// Until ends when it is no longer a member, or this node is not.
	Until context.Context

	close   context.CancelFunc
	own     tls.Certificate
	key     []byte
	lease   int64
	targets string // guarded by Node.mu
}

func newPeer(own tls.Certificate, address string, key []byte, lease int64) *Peer {
	ctx, cancel := context.WithCancel(context.Background())
	return &Peer{Address: address, Until: ctx, close: cancel, own: own, key: key, lease: lease}
}

// leaveNotice is how much later than a refused link this node may hear that the peer has left.
const leaveNotice = 250 * time.Millisecond

// Dial opens a link to the peer. Its errors are fault.Unavailable, and ErrMoved if the peer has left.
func (p *Peer) Dial(ctx context.Context, protocol Protocol) (*Link, error) {
	link, err := p.dial(ctx, protocol)
	if err == nil {
		return link, nil
	}
	select {
	case <-p.Until.Done():
		return nil, ErrMoved
	case <-ctx.Done():
	case <-time.After(leaveNotice):
	}
	return nil, p.Unreachable(err)
}

func (p *Peer) dial(ctx context.Context, protocol Protocol) (*Link, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	defer context.AfterFunc(p.Until, cancel)()
	dialer := net.Dialer{KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 5 * time.Second, Interval: 2 * time.Second, Count: 3}}
	conn, err := dialer.DialContext(ctx, "tcp", p.Address)
	if err != nil {
		return nil, err
	}
	link := tls.Client(conn, linkTLS(p.own, func(key []byte) bool { return bytes.Equal(key, p.key) }, protocol))
	if _, err = conn.Write([]byte{linkMark}); err == nil {
		err = link.HandshakeContext(ctx)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return newLink(link, p), nil
}

// Unreachable is the fault for a link to the peer that failed.
func (p *Peer) Unreachable(cause error) *fault.Error {
	return fault.New(fault.Unavailable, "node %s, which owns the target, does not answer: %v", p.Address, cause).WithFix("try again")
}
