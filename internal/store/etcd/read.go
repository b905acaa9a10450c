package etcd

import (
	"context"
	"errors"
	"slices"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
)

// pageSize bounds an answer of cells at maxInline each.
const pageSize = 512

// A reader sees the store at one revision: that of its first request.
type reader struct {
	store    *Store
	revision int64
	settled  string // a target that is known to have no committed batch staged, or ""
}

func (r *reader) get(ctx context.Context, key string, opts ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	if err := r.store.reachable(ctx); err != nil {
		return nil, err
	}
	ctx, cancel := requestContext(ctx)
	defer cancel()
	resp, err := r.store.client.Get(ctx, key, append(opts, clientv3.WithRev(r.revision))...)
	if err != nil {
		return nil, away(err)
	}
	if r.revision == 0 {
		r.revision = resp.Header.Revision
	}
	return resp, nil
}

// each visits the keys under prefix, a page at a time.
func (r *reader) each(ctx context.Context, prefix string, visit func(*mvccpb.KeyValue) error, opts ...clientv3.OpOption) error {
	opts = append(opts, clientv3.WithRange(clientv3.GetPrefixRangeEnd(prefix)), clientv3.WithLimit(pageSize))
	for from := prefix; ; {
		resp, err := r.get(ctx, from, opts...)
		if err != nil {
			return err
		}
		for _, kv := range resp.Kvs {
			if err := visit(kv); err != nil {
				return err
			}
		}
		if !resp.More {
			return nil
		}
		from = string(resp.Kvs[len(resp.Kvs)-1].Key) + "\x00"
	}
}

// area returns the cells of a target that one area has under prefix.
func (r *reader) area(ctx context.Context, area, target, prefix string) (entries []entry, err error) {
	base := area + store.Join(target, "")
	err = r.each(ctx, base+prefix, func(kv *mvccpb.KeyValue) error {
		entries = append(entries, entry{string(kv.Key[len(base):]), kv.Value})
		return nil
	})
	return entries, err
}

// committed returns what a batch that is committed, but still staged, has under prefix.
func (r *reader) committed(ctx context.Context, target, prefix string) ([]entry, error) {
	if r.settled == target {
		return nil, nil
	}
	resp, err := r.get(ctx, committedArea+store.Join(target, ""))
	if err != nil {
		return nil, err
	}
	if len(resp.Kvs) == 0 {
		r.settled = target
		return nil, nil
	}
	return r.area(ctx, stagedArea, target, prefix)
}

// cells visits a target's cells under prefix, in order.
func (r *reader) cells(ctx context.Context, target, prefix string, visit func(key string, cell []byte) error) error {
	staged, err := r.committed(ctx, target, prefix)
	if err != nil {
		return err
	}
	next := func() error {
		e := staged[0]
		if staged = staged[1:]; len(e.cell) == 0 {
			return nil
		}
		return visit(e.key, e.cell)
	}
	base := dataArea + store.Join(target, "")
	err = r.each(ctx, base+prefix, func(kv *mvccpb.KeyValue) error {
		key := string(kv.Key[len(base):])
		for len(staged) > 0 && staged[0].key <= key {
			hides := staged[0].key == key
			if err := next(); err != nil || hides {
				return err
			}
		}
		return visit(key, kv.Value)
	})
	for err == nil && len(staged) > 0 {
		err = next()
	}
	return err
}

// pairs visits a target's pairs under prefix, in order.
func (r *reader) pairs(ctx context.Context, target, prefix string, visit func(store.Pair) error) error {
	return r.cells(ctx, target, prefix, func(key string, cell []byte) error {
		value, err := r.value(ctx, target, key, cell)
		if err != nil {
			return err
		}
		return visit(store.Pair{Key: key, Value: value})
	})
}

func (r *reader) value(ctx context.Context, target, key string, cell []byte) ([]byte, error) {
	if len(cell) > 0 && cell[0] == inlineCell {
		return cell[1:], nil
	}
	damaged := fault.New(fault.Internal, "the store in etcd is damaged: the value of %q for target %s is incomplete", key, target).
		WithFix("purge the target, or restore a backup")
	large, ok := parseLarge(cell)
	if !ok {
		return nil, damaged
	}
	var value []byte
	for i := range large.chunks {
		resp, err := r.get(ctx, chunkKey(target, large.id, i))
		if err != nil {
			return nil, err
		}
		if len(resp.Kvs) == 0 {
			return nil, damaged
		}
		value = append(value, resp.Kvs[0].Value...)
	}
	return value, nil
}

// named lists the targets that have a key in an area, with one request for each.
func (r *reader) named(ctx context.Context, area string) (targets []string, err error) {
	for from := area; ; {
		resp, err := r.get(ctx, from, clientv3.WithRange(clientv3.GetPrefixRangeEnd(area)), clientv3.WithKeysOnly(), clientv3.WithLimit(1))
		if err != nil || len(resp.Kvs) == 0 {
			return targets, err
		}
		target, _ := store.Split(string(resp.Kvs[0].Key[len(area):]))
		targets = append(targets, target)
		from = clientv3.GetPrefixRangeEnd(area + store.Join(target, ""))
	}
}

// targets lists the targets that hold anything.
func (r *reader) targets(ctx context.Context) ([]string, error) {
	targets, err := r.named(ctx, dataArea)
	if err != nil {
		return nil, err
	}
	// A committed batch may begin a space, or empty it.
	unsettled, err := r.named(ctx, committedArea)
	if err != nil {
		return nil, err
	}
	found := errors.New("found")
	for _, target := range unsettled {
		targets = slices.DeleteFunc(targets, func(name string) bool { return name == target })
		if err := r.cells(ctx, target, "", func(string, []byte) error { return found }); errors.Is(err, found) {
			targets = append(targets, target)
		} else if err != nil {
			return nil, err
		}
	}
	slices.Sort(targets)
	return targets, nil
}
