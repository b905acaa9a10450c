// Package etcd owns the store that the nodes of a cluster share, and the
// fence that lets only a target's owner write to it.
//
// Under a prefix, with T for a target and K for one of its keys:
//
//	format            the version of this layout
//	cluster/owners/T  the owner, under its lease; the revision of this key is the fence
//	data/T␀K          a cell: a value, or where to find its chunks
//	chunks/T␀ID/N     the pieces of a large value
//	staged/T␀K        a batch too large for one transaction
//	committed/T␀      present while the staged batch counts, and is not yet moved into data
package etcd

import (
	"context"
	"errors"
	"strings"
	"sync"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/namespace"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
)

// DefaultPrefix is where a cluster keeps its keys, unless told otherwise.
const DefaultPrefix = "/opstate/"

const (
	format    = "1"
	formatKey = "format"

	dataArea      = "data/"
	chunksArea    = "chunks/"
	stagedArea    = "staged/"
	committedArea = "committed/"
)

// Store is a store.Store in etcd. A space may be written while this store
// has claimed its target, or, if it never has, while no one owns the target.
type Store struct {
	client *clientv3.Client

	mu     sync.Mutex
	fences map[string]int64 // by target; kept after a release, so that late writes fail
}

// Open connects to etcd, and refuses a store of another format.
func Open(ctx context.Context, c Config) (*Store, error) {
	client, err := c.dial()
	if err != nil {
		return nil, err
	}
	prefix := DefaultPrefix
	if c.Prefix != "" {
		prefix = strings.TrimSuffix(c.Prefix, "/") + "/"
	}
	client.KV, client.Watcher = namespace.NewKV(client.KV, prefix), namespace.NewWatcher(client.Watcher, prefix)
	if err := c.checkFormat(ctx, client); err != nil {
		_ = client.Close() // err says more
		return nil, err
	}
	return &Store{client: client, fences: map[string]int64{}}, nil
}

func (c Config) checkFormat(ctx context.Context, client *clientv3.Client) error {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	resp, err := client.Txn(ctx).
		If(clientv3.Compare(clientv3.CreateRevision(formatKey), "=", 0)).
		Then(clientv3.OpPut(formatKey, format)).
		Else(clientv3.OpGet(formatKey)).Commit()
	if err != nil {
		return c.unusable(err)
	}
	if resp.Succeeded {
		return nil
	}
	if found := string(resp.Responses[0].GetResponseRange().Kvs[0].Value); found != format {
		return fault.New(fault.Unsupported, "the store in etcd has format %q, and this program knows only %s", found, format).
			WithFix("run a newer opstate")
	}
	return nil
}

// Client returns the connection, confined to the store's prefix.
// Keys under ClusterArea, but for the owners, are the caller's to use.
func (s *Store) Client() *clientv3.Client { return s.client }

// Space returns the target's space, fenced by the claim that stands now.
func (s *Store) Space(target string) store.Space {
	s.mu.Lock()
	defer s.mu.Unlock()
	return &space{store: s, target: target, fence: s.fences[target]}
}

// Targets lists the targets whose spaces hold anything.
func (s *Store) Targets(ctx context.Context) ([]string, error) {
	return (&reader{store: s}).targets(ctx)
}

// Purge empties the space of a target that no node owns.
func (s *Store) Purge(ctx context.Context, target string) error {
	sp := &space{store: s, target: target}
	var ops []clientv3.Op
	for _, area := range []string{dataArea, chunksArea, stagedArea, committedArea} {
		ops = append(ops, clientv3.OpDelete(sp.key(area, ""), clientv3.WithPrefix()))
	}
	return sp.commit(ctx, ops...)
}

// Dump visits all spaces as they were at one revision.
func (s *Store) Dump(ctx context.Context, visit func(string, store.Pair) error) error {
	r := reader{store: s}
	targets, err := r.targets(ctx)
	if err != nil {
		return err
	}
	for _, target := range targets {
		if err := r.pairs(ctx, target, "", func(p store.Pair) error { return visit(target, p) }); err != nil {
			return err
		}
	}
	return nil
}

// Close ends the connection.
func (s *Store) Close() error {
	if err := s.client.Close(); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}
