package gateway

import (
	"net"
	"runtime"
	"sync"
	"weak"
)

// tracker is a listener that can close the connections that it has accepted.
// It hands them out unwrapped, since gRPC tunes only a plain TCP connection,
// and so learns that one is finished when that is collected.
type tracker struct {
	net.Listener
	conns sync.Map // its keys are weak.Pointer[net.TCPConn]
}

func track(l net.Listener) *tracker { return &tracker{Listener: l} }

func (t *tracker) Accept() (net.Conn, error) {
	conn, err := t.Listener.Accept()
	if tcp, ok := conn.(*net.TCPConn); ok {
		key := weak.Make(tcp)
		t.conns.Store(key, nil)
		runtime.AddCleanup(tcp, t.conns.Delete, any(key))
	}
	return conn, err
}

func (t *tracker) closeAll() {
	for key := range t.conns.Range {
		if conn := key.(weak.Pointer[net.TCPConn]).Value(); conn != nil {
			_ = conn.Close() // it may be closed already
		}
	}
}
