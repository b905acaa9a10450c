package etcd

import (
	"context"
	"strconv"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
)

const (
	formatKey = "format"
	format1   = "1"

	// maxNodesListed bounds the addresses in an error.
	maxNodesListed = 10
)

var format = strconv.Itoa(store.Format)

// checkFormat gives a new store the present format, and refuses one that this program does not know.
func (s *Store) checkFormat(ctx context.Context, c Config, mayCreate bool) error {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	var create []clientv3.Op
	if mayCreate {
		create = append(create, clientv3.OpPut(formatKey, format))
	}
	resp, err := s.client.Txn(ctx).
		If(clientv3.Compare(clientv3.CreateRevision(formatKey), "=", 0)).
		Then(create...).
		Else(clientv3.OpGet(formatKey)).Commit()
	if err != nil {
		return c.unusable(err)
	}
	if resp.Succeeded && !mayCreate {
		return fault.New(fault.NotFound, "there is no store in etcd under that prefix").WithFix("check --etcd-prefix")
	}
	if resp.Succeeded {
		return nil
	}
	return s.noteFormat(string(resp.Responses[0].GetResponseRange().Kvs[0].Value))
}

func (s *Store) noteFormat(found string) error {
	if found != format && found != format1 {
		return fault.New(fault.Unsupported, "the store in etcd has format %q, and this program knows only those up to %s", found, format).
			WithFix("run a newer opstate")
	}
	s.outdated.Store(found == format1)
	return nil
}

// Upgrade gives the store the present format, so that an earlier release refuses it from then on.
// It fails while a node of that release runs, since a node looks at the format only when it starts.
// A node calls it before it joins, so every member of a format 1 store is such a node.
func (s *Store) Upgrade(ctx context.Context) error {
	if !s.outdated.Load() {
		return nil
	}
	ctx, cancel := requestContext(ctx)
	defer cancel()
	isFormat1 := clientv3.Compare(clientv3.Value(formatKey), "=", format1)
	noNodes := clientv3.Compare(clientv3.CreateRevision(NodesArea), "=", 0).WithPrefix()
	resp, err := s.client.Txn(ctx).If(isFormat1, noNodes).
		Then(clientv3.OpPut(formatKey, format)).
		Else(clientv3.OpGet(formatKey), clientv3.OpGet(NodesArea, clientv3.WithPrefix(), clientv3.WithLimit(maxNodesListed))).Commit()
	if err != nil {
		return away(err)
	}
	if resp.Succeeded {
		return s.noteFormat(format)
	}
	// Another node may have upgraded it meanwhile.
	var found string
	for _, kv := range resp.Responses[0].GetResponseRange().Kvs {
		found = string(kv.Value)
	}
	if found != format1 {
		return s.noteFormat(found)
	}
	var nodes []string
	for _, kv := range resp.Responses[1].GetResponseRange().Kvs {
		nodes = append(nodes, strings.TrimPrefix(string(kv.Key), NodesArea))
	}
	return fault.New(fault.Precondition, "the store in etcd has format 1, and cannot be upgraded while nodes of an earlier release use it: %s", strings.Join(nodes, ", ")).
		WithFix("stop them all first; one that was killed counts until its --lease has lapsed")
}
