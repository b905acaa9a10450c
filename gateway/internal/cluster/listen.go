package cluster

import (
	"context"
	"net"
	"sync"
)

// sniffed is a connection whose first bytes have been read already.
type sniffed struct {
	net.Conn
	first []byte
}

func (c *sniffed) Read(b []byte) (int, error) {
	if len(c.first) == 0 {
		return c.Conn.Read(b)
	}
	n := copy(b, c.first)
	c.first = c.first[n:]
	return n, nil
}

// queue is a listener for connections that were accepted elsewhere.
type queue struct {
	conns chan net.Conn
	ctx   context.Context
	close context.CancelFunc
}

func newQueue() *queue {
	ctx, cancel := context.WithCancel(context.Background())
	return &queue{make(chan net.Conn), ctx, cancel}
}

func (q *queue) offer(ctx context.Context, conn net.Conn) bool {
	select {
	case q.conns <- conn:
		return true
	case <-q.ctx.Done():
	case <-ctx.Done():
	}
	return false
}

func (q *queue) Accept() (net.Conn, error) {
	select {
	case conn := <-q.conns:
		return conn, nil
	case <-q.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (q *queue) Close() error   { q.close(); return nil }
func (q *queue) Addr() net.Addr { return &net.TCPAddr{} }

// shared is the clients' side of a port that also takes links.
type shared struct {
	*queue
	port    net.Listener
	running sync.WaitGroup
}

func (s *shared) Addr() net.Addr { return s.port.Addr() }

func (s *shared) Close() error {
	s.close()
	err := s.port.Close()
	s.running.Wait()
	return err
}
