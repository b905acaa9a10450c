package etcd

import (
	"context"

	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	// ClusterArea is the prefix of the keys that say who runs what.
	ClusterArea = "cluster/"
	// NodesArea, followed by a node's address, is the key that is there while the node runs.
	NodesArea = ClusterArea + "nodes/"
	// OwnersArea, followed by a target's name, is the key that names its owner.
	OwnersArea = ClusterArea + "owners/"
)

func fenced(target string, fence int64) clientv3.Cmp {
	return clientv3.Compare(clientv3.ModRevision(OwnersArea+target), "=", fence)
}

// Claim makes node the owner of a target, if no one is or lease holds it already.
// It returns the claim's revision, which is higher than that of any earlier
// claim, or 0 if another node owns the target. Spaces made before can no longer write.
func (s *Store) Claim(ctx context.Context, target, node string, lease clientv3.LeaseID) (int64, error) {
	put := clientv3.OpPut(OwnersArea+target, node, clientv3.WithLease(lease))
	for _, condition := range []clientv3.Cmp{fenced(target, 0), heldBy(target, lease)} {
		resp, err := s.transact(ctx, condition, put)
		if err != nil {
			return 0, err
		}
		if resp.Succeeded {
			s.mu.Lock()
			s.fences[target] = resp.Header.Revision
			s.mu.Unlock()
			return resp.Header.Revision, nil
		}
	}
	return 0, nil
}

// Release gives a target up, if lease holds it.
func (s *Store) Release(ctx context.Context, target string, lease clientv3.LeaseID) error {
	_, err := s.transact(ctx, heldBy(target, lease), clientv3.OpDelete(OwnersArea+target))
	return err
}

func heldBy(target string, lease clientv3.LeaseID) clientv3.Cmp {
	return clientv3.Compare(clientv3.LeaseValue(OwnersArea+target), "=", lease)
}
