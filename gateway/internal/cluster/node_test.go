package cluster

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store/etcd"
	"github.com/opstate/opstate/internal/testing/etcdtest"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// world is one etcd, and the devices that its nodes drive. It fails the test if two drive one.
type world struct {
	t      *testing.T
	server *etcdtest.Server

	mu      sync.Mutex
	drivers map[string]*driver
	last    map[string]Grant
	broken  error
}

type driver struct {
	node string
	stop func()
}

func newWorld(t *testing.T) *world {
	t.Parallel()
	return &world{t: t, server: etcdtest.Start(t), drivers: map[string]*driver{}, last: map[string]Grant{}}
}

func (w *world) open(node string, g Grant) (Running, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.broken != nil {
		return Running{}, w.broken
	}
	if d := w.drivers[g.Target]; d != nil || g.Election <= w.last[g.Target].Election {
		w.t.Errorf("%s opens %s with election %d, after %d and while %v drives it", node, g.Target, g.Election, w.last[g.Target].Election, d)
	}
	ctx, stop := context.WithCancel(context.Background())
	w.drivers[g.Target], w.last[g.Target] = &driver{node, stop}, g
	return Running{ctx.Done(), func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.drivers, g.Target)
	}}, nil
}

func (w *world) grant(target string) Grant {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.last[target]
}

// node returns a node that has not joined, and its clients' side of its port.
func (w *world) node(lease time.Duration, targets ...string) (*Node, net.Listener) {
	port, err := net.Listen("tcp", "127.0.0.1:0")
	must(w.t, err)
	s, err := etcd.Open(w.t.Context(), etcd.Config{Endpoints: []string{w.server.Address}})
	must(w.t, err)
	address := port.Addr().String()
	n, err := New(Config{
		Store: s, Address: address, Lease: lease, Log: slog.New(slog.DiscardHandler),
		Open: func(_ context.Context, g Grant) (Running, error) { return w.open(address, g) },
	})
	must(w.t, err)
	n.SetTargets(targets)
	clients := n.Share(port)
	w.t.Cleanup(func() { n.Leave(); clients.Close(); s.Close() })
	return n, clients
}

// join starts a node whose lease outlasts the test, so that no handover can have waited for it.
func (w *world) join(targets ...string) *Node {
	n, _ := w.node(time.Hour, targets...)
	must(w.t, n.Join(w.t.Context()))
	return n
}

func (w *world) until(n *Node, what string, ready func() bool) {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.t.Context(), 30*time.Second)
	defer cancel()
	if n.await(ctx, ready) != nil {
		w.t.Fatalf("never saw %s; the node knows %v", what, n.Owners())
	}
}

// drives waits until n has exactly count targets, all open.
func (w *world) drives(n *Node, count int) {
	w.t.Helper()
	w.until(n, "the node's share", func() bool {
		return len(n.held) == count && !slices.ContainsFunc(slices.Collect(maps.Values(n.held)), func(h *holding) bool { return h.open == nil })
	})
}

func TestTargetsSpreadAndAreHandedOver(t *testing.T) {
	w, targets := newWorld(t), names("t", 6)
	a := w.join(targets...)
	w.drives(a, 6)
	if w.grant("t00").Takeover {
		t.Error("the cluster's start counts as a takeover")
	}
	b, c := w.join(targets...), w.join(targets...)
	for _, n := range []*Node{a, b, c} {
		w.drives(n, 2)
	}
	route, err := a.Route(t.Context(), "t00")
	must(t, err)
	route.Done()

	a.Leave()
	w.drives(b, 3)
	w.drives(c, 3)
	if route.Peer != nil || route.Until.Err() == nil || !w.grant("t00").Takeover {
		t.Errorf("after a handover, the old route is %+v and the grant %+v", route, w.grant("t00"))
	}

	b.Leave()
	c.Leave()
	w.drives(w.join(targets...), 6)
	if w.grant("t00").Takeover {
		t.Error("the cluster's restart counts as a takeover")
	}
}

func TestNodesWithDifferentTargets(t *testing.T) {
	w := newWorld(t)
	a := w.join("x", "y")
	w.drives(a, 2)
	b := w.join("x", "y", "z1", "z2")
	w.drives(b, 2)
	a.SetTargets([]string{"y", "z1", "z2"})
	w.drives(b, 3)
	b.SetTargets([]string{"y", "z1", "z2"})
	w.drives(b, 2)
	w.drives(a, 1)
}

func TestStoppedTargetIsOpenedAgain(t *testing.T) {
	w := newWorld(t)
	n := w.join("t")
	w.drives(n, 1)
	w.mu.Lock()
	w.broken = errors.New("its model is gone")
	w.drivers["t"].stop()
	w.mu.Unlock()
	w.until(n, "the failure", func() bool { return n.held["t"].failure != nil })
	if _, err := n.Route(t.Context(), "t"); !fault.Is(err, fault.Unavailable) || !strings.Contains(err.Error(), "its model is gone") {
		t.Errorf("got %v", err)
	}
	w.mu.Lock()
	w.broken = nil
	w.mu.Unlock()
	w.drives(n, 1)
}

func TestNodeStopsWithoutEtcdAndComesBack(t *testing.T) {
	w := newWorld(t)
	n, _ := w.node(2*time.Second, "t")
	must(t, n.Join(t.Context()))
	w.drives(n, 1)
	first := w.grant("t")

	resume := w.server.Pause()
	w.drives(n, 0)
	if _, err := n.Route(t.Context(), "t"); first.Valid() || !fault.Is(err, fault.Unavailable) {
		t.Errorf("without a lease, the grant is valid: %t, and the route: %v", first.Valid(), err)
	}
	resume()
	w.drives(n, 1)
	if first.Valid() || !w.grant("t").Takeover {
		t.Error("the old grant came back, or the new one is no takeover")
	}
}

// compactingWatcher makes the first watch start at a revision that is compacted away.
type compactingWatcher struct {
	clientv3.Watcher
	once    sync.Once
	compact func()
}

func (w *compactingWatcher) Watch(ctx context.Context, key string, opts ...clientv3.OpOption) clientv3.WatchChan {
	w.once.Do(w.compact)
	return w.Watcher.Watch(ctx, key, opts...)
}

func TestWatchSurvivesCompaction(t *testing.T) {
	w := newWorld(t)
	a, _ := w.node(time.Hour)
	client, watching, joined := a.config.Store.Client(), make(chan struct{}), make(chan struct{})
	client.Watcher = &compactingWatcher{Watcher: client.Watcher, compact: func() { close(watching); <-joined }}
	must(t, a.Join(t.Context()))
	<-watching
	w.join()
	put, err := client.Put(t.Context(), "later", "")
	must(t, err)
	_, err = client.Compact(t.Context(), put.Header.Revision)
	must(t, err)
	close(joined)
	w.until(a, "the node that joined in the gap", func() bool { return len(a.peers) == 2 })
	w.join()
	w.until(a, "the node that joined later", func() bool { return len(a.peers) == 3 })
}

func TestAddressOfAnotherNodeIsRefused(t *testing.T) {
	w := newWorld(t)
	n, _ := w.node(2 * time.Second)
	n.config.Address = w.join().Address()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if err := n.Join(ctx); !errors.Is(err, errAddressTaken) {
		t.Errorf("got %v", err)
	}
}

func TestOnlyMembersLink(t *testing.T) {
	w := newWorld(t)
	a, clients := w.node(time.Hour)
	must(t, a.Join(t.Context()))
	b := w.join()
	stranger, _ := w.node(time.Hour)
	echo := func(l net.Listener) {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go func() { _, _ = io.Copy(conn, conn); conn.Close() }()
		}
	}
	go echo(clients)
	go echo(a.Links(NETCONF))
	defer a.Links(NETCONF).Close()
	echoes := func(conn net.Conn, err error) bool {
		if err != nil {
			return false
		}
		defer conn.Close()
		_, _ = io.WriteString(conn, "ping") // a refusal shows in the read
		got, _ := io.ReadAll(io.LimitReader(conn, 4))
		return string(got) == "ping"
	}
	link := func(from, expected *Node) bool {
		return echoes(newPeer(from.certificate, a.Address(), expected.certificate.Leaf.RawSubjectPublicKeyInfo, 0).Dial(t.Context(), NETCONF))
	}
	if !echoes(net.Dial("tcp", a.Address())) || !link(b, a) {
		t.Error("a client or a member was not served")
	}
	if link(stranger, a) {
		t.Error("a node that never joined was served")
	}
	if link(b, stranger) {
		t.Error("a link was made to another node than the expected one")
	}
}
