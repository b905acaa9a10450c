package forward

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/opstate/opstate/gateway/internal/cluster"
)

// A tunnel starts with an envelope, after its length. The other end answers
// with one byte, which says whether it serves the target.
const (
	tunnelRefused = iota
	tunnelOpen
)

const (
	maxEnvelope = 16 << 20
	// farewell is how long a tunnel stays up, after its target has gone, for the last words.
	farewell = time.Second
)

// tunnel opens a link to the owner of e's target.
func tunnel(ctx context.Context, owner *cluster.Peer, protocol cluster.Protocol, e envelope) (*cluster.Link, error) {
	link, err := owner.Dial(ctx, protocol)
	if err != nil {
		return nil, err
	}
	data := e.encode()
	answer := make([]byte, 1)
	if _, err = link.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(data))), data...)); err == nil {
		_, err = io.ReadFull(link, answer)
	}
	if err == nil && answer[0] == tunnelOpen {
		return link, nil
	}
	link.Close()
	if err != nil {
		return nil, owner.Unreachable(err)
	}
	return nil, cluster.ErrMoved
}

// serveTunnels calls serve for each tunnel to a target of this node, until ctx ends.
// The context that serve gets has the caller, and ends when the target leaves.
func (f *Forwarder) serveTunnels(ctx context.Context, protocol cluster.Protocol, serve func(ctx context.Context, target string, link net.Conn)) {
	links := f.node.Links(protocol)
	defer context.AfterFunc(ctx, func() { links.Close() })()
	var tunnels sync.WaitGroup
	defer tunnels.Wait()
	for link, err := links.Accept(); err == nil; link, err = links.Accept() {
		tunnels.Go(func() {
			defer link.Close()
			defer context.AfterFunc(ctx, func() { link.Close() })()
			_ = f.acceptTunnel(ctx, link, serve) // the other end sees the link close
		})
	}
}

func (f *Forwarder) acceptTunnel(ctx context.Context, link net.Conn, serve func(context.Context, string, net.Conn)) error {
	var size uint32
	if err := binary.Read(link, binary.BigEndian, &size); err != nil {
		return err
	}
	data, err := io.ReadAll(io.LimitReader(link, min(int64(size), maxEnvelope)))
	if err != nil {
		return err
	}
	ctx, e := open(ctx, data)
	route, err := f.node.Local(ctx, e.Target)
	if err != nil {
		_, failed := link.Write([]byte{tunnelRefused})
		return errors.Join(err, failed)
	}
	route.Done()
	if _, err := link.Write([]byte{tunnelOpen}); err != nil {
		return err
	}
	return along(ctx, route.Until, func(ctx context.Context) error {
		defer context.AfterFunc(ctx, func() { _ = link.SetDeadline(time.Now().Add(farewell)) })() // fails only once closed
		serve(ctx, e.Target, link)
		return nil
	})
}
