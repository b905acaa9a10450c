package cluster

import (
	"context"
	"encoding/json"
	"strings"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/opstate/opstate/internal/store/etcd"
)

// A tenure is one node's unbroken ownership of a target, as seen from here.
type tenure struct {
	address string
	lease   int64
	era
}

// follow keeps the node's peers and owners equal to etcd's. Whatever breaks
// the watch, such as a compaction, it reads everything again and goes on.
func (s *session) follow() {
	for live := true; live; live = pause(s.ctx, retryDelay) {
		if err := s.watch(); err != nil && s.ctx.Err() == nil {
			s.node.config.Log.Debug("the watch on etcd broke", "error", err)
		}
	}
}

func (s *session) watch() error {
	n := s.node
	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(s.ctx))
	defer cancel()
	all, err := s.etcd.Get(ctx, etcd.ClusterArea, clientv3.WithPrefix())
	if err != nil {
		return err
	}
	n.update(func() {
		n.session = s
		n.load(all.Kvs)
	})
	for resp := range s.etcd.Watch(ctx, etcd.ClusterArea, clientv3.WithPrefix(), clientv3.WithRev(all.Header.Revision+1)) {
		if err := resp.Err(); err != nil {
			return err
		}
		n.update(func() {
			for _, e := range resp.Events {
				if e.Type == mvccpb.DELETE {
					n.forget(string(e.Kv.Key))
				} else {
					n.learn(e.Kv)
				}
			}
		})
	}
	return nil
}

// The methods below are called under n.mu.

// load makes the view hold exactly kvs.
func (n *Node) load(kvs []*mvccpb.KeyValue) {
	present := make(map[string]bool, len(kvs))
	for _, kv := range kvs {
		present[string(kv.Key)] = true
		n.learn(kv)
	}
	for address := range n.peers {
		if key := nodesArea + address; !present[key] {
			n.forget(key)
		}
	}
	for target := range n.owners {
		if key := etcd.OwnersArea + target; !present[key] {
			n.forget(key)
		}
	}
}

func (n *Node) learn(kv *mvccpb.KeyValue) {
	key := string(kv.Key)
	if target, ok := strings.CutPrefix(key, etcd.OwnersArea); ok {
		if t := n.owners[target]; t == nil || t.lease != kv.Lease {
			n.forget(key)
			n.owners[target] = &tenure{address: string(kv.Value), lease: kv.Lease}
			n.sameOwners.end()
		}
	}
	if address, ok := strings.CutPrefix(key, nodesArea); ok {
		var m member
		if err := json.Unmarshal(kv.Value, &m); err != nil {
			n.config.Log.Warn("ignoring a node whose record cannot be read", "address", address, "error", err)
			return
		}
		if p := n.peers[address]; p == nil || p.lease != kv.Lease {
			n.forget(key)
			n.peers[address] = newPeer(n.certificate, address, m.Key, kv.Lease)
		}
		n.peers[address].targets = m.Targets
	}
}

func (n *Node) forget(key string) {
	if target, ok := strings.CutPrefix(key, etcd.OwnersArea); ok && n.owners[target] != nil {
		n.owners[target].end()
		n.sameOwners.end()
		delete(n.owners, target)
	}
	if address, ok := strings.CutPrefix(key, nodesArea); ok && n.peers[address] != nil {
		n.peers[address].close()
		delete(n.peers, address)
	}
}
