package etcd

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
)

// What goes into one transaction. etcd's defaults are 128 operations and 1.5 MiB.
const (
	maxEntries = 60 // each may also drop an old value's chunks
	maxBytes   = 1 << 20
)

type space struct {
	store  *Store
	target string
	fence  int64 // the revision of the owner's key; 0 for none

	// large has the id of each large value. It is nil until the space is
	// tidied, which is before its first write and after any that failed.
	large map[string]uint64
	// settled is what the last scan learned, which halves the requests of the next.
	settled string
	// lost is final: a request in doubt could still arrive, until a new claim fences it out.
	lost error
}

func (sp *space) key(area, key string) string { return area + store.Join(sp.target, key) }

func (sp *space) Scan(ctx context.Context, prefix string, visit func(store.Pair) error) error {
	r := &reader{store: sp.store, settled: sp.settled}
	err := r.pairs(ctx, sp.target, prefix, visit)
	if sp.fence != 0 { // so no one else can stage a batch
		sp.settled = r.settled
	}
	return err
}

func (sp *space) Write(ctx context.Context, b store.Batch) error {
	if err := b.Check(sp.target); err != nil || len(b.Pairs) == 0 {
		return err
	}
	if err := sp.store.Upgrade(ctx); err != nil {
		return err
	}
	err := sp.write(ctx, b.Pairs)
	if err != nil {
		sp.large = nil
	}
	return err
}

func (sp *space) write(ctx context.Context, pairs []store.Pair) (err error) {
	if sp.lost != nil {
		return sp.lost
	}
	if sp.large == nil {
		if err := sp.tidy(ctx); err != nil {
			return err
		}
	}
	entries := make([]entry, len(pairs))
	for i, p := range pairs {
		entries[i].key = p.Key
		if entries[i].cell, err = sp.keep(ctx, p.Whole()); err != nil {
			return err
		}
	}
	groups := split(entries)
	if len(groups) == 1 {
		return sp.apply(ctx, entries)
	}

	sp.settled = ""
	for _, group := range groups {
		var ops []clientv3.Op
		for _, e := range group {
			ops = append(ops, clientv3.OpPut(sp.key(stagedArea, e.key), string(e.cell)))
		}
		if err := sp.commit(ctx, ops...); err != nil {
			return err
		}
	}
	if err := sp.commit(ctx, clientv3.OpPut(sp.key(committedArea, ""), "")); err != nil {
		return err
	}
	if sp.unstage(ctx, entries) != nil {
		sp.large = nil // the batch counts already, and the next write moves the rest
	}
	return nil
}

// keep returns the cell for a value, after writing its chunks if it is large.
func (sp *space) keep(ctx context.Context, value []byte) ([]byte, error) {
	if value == nil {
		return nil, nil
	}
	if len(value) <= maxInline {
		return append([]byte{inlineCell}, value...), nil
	}
	l := large{id: rand.Uint64()}
	for chunk := range slices.Chunk(value, chunkSize) {
		if err := sp.commit(ctx, clientv3.OpPut(chunkKey(sp.target, l.id, l.chunks), string(chunk))); err != nil {
			return nil, err
		}
		l.chunks++
	}
	return l.cell(), nil
}

// split cuts entries into groups that each fit a transaction.
func split(entries []entry) (groups [][]entry) {
	start := 0
	size := 0
	for i, e := range entries {
		n := len(e.key) + len(e.cell)
		if i-start == maxEntries || size+n > maxBytes {
			groups = append(groups, entries[start:i])
			start = i
			size = 0
		}
		size += n
	}
	return append(groups, entries[start:])
}

// apply writes one group into data, and drops the chunks of the values that it replaces.
func (sp *space) apply(ctx context.Context, group []entry) error {
	var ops []clientv3.Op
	for _, e := range group {
		l, isLarge := parseLarge(e.cell)
		if old, ok := sp.large[e.key]; ok && old != l.id {
			ops = append(ops, clientv3.OpDelete(chunkPrefix(sp.target, old), clientv3.WithPrefix()))
			delete(sp.large, e.key)
		}
		if isLarge {
			sp.large[e.key] = l.id
		}
		if len(e.cell) == 0 {
			ops = append(ops, clientv3.OpDelete(sp.key(dataArea, e.key)))
		} else {
			ops = append(ops, clientv3.OpPut(sp.key(dataArea, e.key), string(e.cell)))
		}
	}
	return sp.commit(ctx, ops...)
}

// unstage moves a committed batch into data. It is safe to repeat.
func (sp *space) unstage(ctx context.Context, entries []entry) error {
	for _, group := range split(entries) {
		if err := sp.apply(ctx, group); err != nil {
			return err
		}
	}
	return sp.commit(ctx,
		clientv3.OpDelete(sp.key(committedArea, "")),
		clientv3.OpDelete(sp.key(stagedArea, ""), clientv3.WithPrefix()))
}

// tidy deals with what an interrupted write left: it finishes a batch that was
// committed, and drops one that was not, and chunks that nothing refers to.
func (sp *space) tidy(ctx context.Context) error {
	sp.large = map[string]uint64{}
	committed, err := (&reader{store: sp.store}).committed(ctx, sp.target, "")
	if err != nil {
		return err
	}
	if err := sp.unstage(ctx, committed); err != nil {
		return err
	}

	r := &reader{store: sp.store}
	orphans := map[string]bool{}
	err = r.each(ctx, sp.key(chunksArea, ""), func(kv *mvccpb.KeyValue) error {
		key := string(kv.Key)
		orphans[key[:strings.LastIndexByte(key, '/')+1]] = true
		return nil
	}, clientv3.WithKeysOnly())
	if err != nil || len(orphans) == 0 {
		return err
	}
	err = r.cells(ctx, sp.target, "", func(key string, cell []byte) error {
		if l, ok := parseLarge(cell); ok {
			sp.large[key] = l.id
			delete(orphans, chunkPrefix(sp.target, l.id))
		}
		return nil
	})
	for prefix := range orphans {
		if err == nil {
			err = sp.commit(ctx, clientv3.OpDelete(prefix, clientv3.WithPrefix()))
		}
	}
	return err
}

// commit runs ops as one transaction, if the fence stands.
func (sp *space) commit(ctx context.Context, ops ...clientv3.Op) error {
	if len(ops) == 0 {
		return nil
	}
	resp, err := sp.store.transact(ctx, fenced(sp.target, sp.fence), ops...)
	switch {
	case err == nil && resp.Succeeded:
		return nil
	case err == nil && sp.fence == 0:
		return fault.New(fault.Precondition, "a running node owns target %s", sp.target).WithFix("stop the nodes that serve it first")
	case err == nil:
		err = lostError{fault.New(fault.Unavailable, "this node no longer owns target %s", sp.target).WithFix("try again")}
	}
	if errors.Is(err, store.ErrLost) {
		sp.lost = err
	}
	return err
}
