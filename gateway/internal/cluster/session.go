package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/opstate/opstate/internal/store/etcd"
)

const (
	nodesArea  = etcd.NodesArea
	startedKey = "started"
	openedArea = "opened/"

	etcdTimeout = 2 * time.Second
)

var errAddressTaken = errors.New("another running node advertises that address")

// A session is the life of one lease.
type session struct {
	node  *Node
	etcd  *clientv3.Client
	lease clientv3.LeaseID
	ttl   time.Duration
	// safeUntil is when this node must have stopped, unless it renews the lease.
	safeUntil atomic.Pointer[time.Time]
	published string // the digest in this node's member record

	ctx context.Context // ends with the lease
	end context.CancelFunc
}

// member is what a node says of itself.
type member struct {
	Key     []byte `json:"key"`     // the public key of its links
	Targets string `json:"targets"` // a digest of the names that it can drive
}

// renewed notes that etcd renewed the lease on a request sent at the given time.
// etcd counts from when the request came, which is later; the sixth that is
// left out is for closing the targets, and for clocks that run at different rates.
func (s *session) renewed(sent time.Time) {
	until := sent.Add(s.ttl - s.ttl/6)
	s.safeUntil.Store(&until)
}

func (s *session) valid() bool { return s.ctx.Err() == nil && time.Now().Before(*s.safeUntil.Load()) }

func (n *Node) registerFirst(ctx context.Context) (*session, error) {
	for try, deadline := 0, time.Now().Add(2*n.config.Lease+etcdTimeout); ; try++ {
		s, err := n.register(ctx, true)
		if err == nil {
			return s, nil
		}
		if try == 0 && errors.Is(err, errAddressTaken) {
			n.config.Log.Info("waiting for the lease of an earlier node at this address", "address", n.config.Address)
		}
		if time.Now().After(deadline) || !pause(ctx, retryDelay) {
			return nil, fmt.Errorf("cannot join the cluster as %s: %w", n.config.Address, err)
		}
	}
}

// registerAgain gives up the old lease, and returns a new session, or nil once ctx has ended.
func (n *Node) registerAgain(ctx context.Context, old *session) *session {
	for err := old.revoke(); ctx.Err() == nil; pause(ctx, retryDelay) {
		if err != nil {
			err = old.revoke()
		}
		if err != nil {
			continue
		}
		if s, err := n.register(ctx, false); err == nil {
			return s
		}
	}
	return nil
}

func (n *Node) register(ctx context.Context, first bool) (*session, error) {
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	client := n.config.Store.Client()
	sent := time.Now()
	lease, err := client.Grant(ctx, int64(n.config.Lease/time.Second))
	if err != nil {
		return nil, err
	}
	s := &session{node: n, etcd: client, lease: lease.ID, ttl: time.Duration(lease.TTL) * time.Second}
	s.renewed(sent)

	n.mu.Lock()
	s.published = n.digest
	n.mu.Unlock()
	ops := []clientv3.Op{s.record(s.published)}
	if first {
		alone := clientv3.Compare(clientv3.CreateRevision(nodesArea), "=", 0).WithPrefix()
		ops = append(ops, clientv3.OpTxn([]clientv3.Cmp{alone}, []clientv3.Op{clientv3.OpPut(startedKey, "")}, nil))
	}
	resp, err := client.Txn(ctx).If(clientv3.Compare(clientv3.CreateRevision(nodesArea+n.config.Address), "=", 0)).Then(ops...).Commit()
	if err == nil && !resp.Succeeded {
		err = errAddressTaken
	}
	if err != nil {
		_ = s.revoke() // or else it lapses
		return nil, err
	}
	return s, nil
}

// record returns the write of this node's member record.
func (s *session) record(digest string) clientv3.Op {
	value, _ := json.Marshal(member{s.node.certificate.Leaf.RawSubjectPublicKeyInfo, digest}) // bytes and a string always marshal
	return clientv3.OpPut(nodesArea+s.node.config.Address, string(value), clientv3.WithLease(s.lease))
}

// revoke ends the lease, and with it this node's membership and every claim.
func (s *session) revoke() error {
	ctx, cancel := context.WithTimeout(context.Background(), etcdTimeout)
	defer cancel()
	if _, err := s.etcd.Revoke(ctx, s.lease); !errors.Is(err, rpctypes.ErrLeaseNotFound) {
		return err
	}
	return nil
}

// serve drives this node's share of the targets until the lease or life ends.
// All of them are closed when it returns.
func (s *session) serve(life context.Context) {
	n := s.node
	s.ctx, s.end = context.WithCancel(context.WithoutCancel(life))
	var background sync.WaitGroup
	background.Go(s.keepAlive)
	background.Go(s.follow)
	n.config.Log.Info("joined the cluster", "address", n.config.Address)

	s.reconcile(life)

	if life.Err() == nil {
		n.config.Log.Error("lost the lease in etcd; serving no target until etcd answers again")
	}
	s.end()
	background.Wait()
	n.update(func() {
		n.session = nil
		n.load(nil)
	})
}

// keepAlive renews the lease, and ends the session before it could lapse. The
// client's own keep-alive won't do: it counts from the answer, which can be too late.
func (s *session) keepAlive() {
	defer s.end()
	for wait := s.ttl / 6; pause(s.ctx, min(wait, time.Until(*s.safeUntil.Load()))) && s.valid(); {
		sent := time.Now()
		ctx, cancel := context.WithTimeout(s.ctx, min(s.ttl/3, time.Until(*s.safeUntil.Load())))
		_, err := s.etcd.KeepAliveOnce(clientv3.WithRequireLeader(ctx), s.lease)
		cancel()
		switch {
		case errors.Is(err, rpctypes.ErrLeaseNotFound), !s.valid():
			return
		case err != nil:
			wait = retryDelay
		default:
			wait = s.ttl / 6
			s.renewed(sent)
		}
	}
}
