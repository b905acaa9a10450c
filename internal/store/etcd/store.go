// Package etcd owns the store that the nodes of a cluster share, and the
// fence that lets only a target's owner write to it.
//
// Under a prefix, with T for a target and K for one of its keys:
//
//	format            the version of this layout, and of what is in the spaces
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
	"sync/atomic"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/namespace"

	"github.com/opstate/opstate/internal/store"
)

// DefaultPrefix is where a cluster keeps its keys, unless told otherwise.
const DefaultPrefix = "/opstate/"

const (
	dataArea      = "data/"
	chunksArea    = "chunks/"
	stagedArea    = "staged/"
	committedArea = "committed/"
)

// Store is a store.Store in etcd. A space may be written while this store
// has claimed its target, or, if it never has, while no one owns the target.
type Store struct {
	client   *clientv3.Client
	outdated atomic.Bool // etcd was last seen to name format 1

	mu     sync.Mutex
	fences map[string]int64 // by target; kept after a release, so that late writes fail
}

// Open connects to etcd, and refuses a store of a newer format.
func Open(ctx context.Context, c Config) (*Store, error) { return connect(ctx, c, true) }

// OpenToRead is Open for a store that exists. Opening it and reading it write nothing.
func OpenToRead(ctx context.Context, c Config) (*Store, error) { return connect(ctx, c, false) }

func connect(ctx context.Context, c Config, mayCreate bool) (*Store, error) {
	client, err := c.dial()
	if err != nil {
		return nil, err
	}
	prefix := DefaultPrefix
	if c.Prefix != "" {
		prefix = strings.TrimSuffix(c.Prefix, "/") + "/"
	}
	client.KV = namespace.NewKV(client.KV, prefix)
	client.Watcher = namespace.NewWatcher(client.Watcher, prefix)
	s := &Store{client: client, fences: map[string]int64{}}
	if err := s.checkFormat(ctx, c, mayCreate); err != nil {
		_ = client.Close() // err says more
		return nil, err
	}
	return s, nil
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
