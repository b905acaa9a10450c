package etcd

import (
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/store/bolt"
	"github.com/opstate/opstate/internal/testing/certtest"
	"github.com/opstate/opstate/internal/testing/etcdtest"
	"github.com/opstate/opstate/internal/testing/storetest"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, server *etcdtest.Server, prefix string) *Store {
	t.Helper()
	s, err := Open(t.Context(), Config{Endpoints: []string{server.Address}, Prefix: prefix})
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func count(t *testing.T, s *Store, area string) int64 {
	t.Helper()
	resp, err := s.client.Get(t.Context(), area, clientv3.WithPrefix(), clientv3.WithCountOnly())
	must(t, err)
	return resp.Count
}

func TestConformance(t *testing.T) {
	server, places := etcdtest.Start(t), 0
	storetest.Run(t, func(t *testing.T) func() store.Store {
		places++
		prefix := strconv.Itoa(places)
		return func() store.Store { return open(t, server, prefix) }
	})

	embedded := func() store.Store {
		s, err := bolt.Open(t.TempDir())
		must(t, err)
		t.Cleanup(func() { s.Close() })
		return s
	}
	storetest.Move(t, embedded(), open(t, server, "in"))
	storetest.Move(t, open(t, server, "out"), embedded())
}

// failingKV lets some transactions through, and refuses the rest.
type failingKV struct {
	clientv3.KV
	left int
}

type refusedTxn struct{ clientv3.Txn }

func (kv *failingKV) Txn(ctx context.Context) clientv3.Txn {
	if kv.left--; kv.left < 0 {
		return refusedTxn{}
	}
	return kv.KV.Txn(ctx)
}

func (t refusedTxn) If(...clientv3.Cmp) clientv3.Txn        { return t }
func (t refusedTxn) Then(...clientv3.Op) clientv3.Txn       { return t }
func (t refusedTxn) Commit() (*clientv3.TxnResponse, error) { return nil, rpctypes.ErrNoLeader }

func TestInterruptedBatchIsWholeOrAbsent(t *testing.T) {
	server := etcdtest.Start(t)
	batch := func(version int) store.Batch {
		b := storetest.Put("large", storetest.Noise(version, chunkSize+1))
		for i := range 2*maxEntries + 10 {
			p := store.Pair{Key: strconv.Itoa(i)}
			if i%3 != version {
				p.Value = []byte{byte(version)}
			}
			b.Pairs = append(b.Pairs, p)
		}
		return b
	}
	outcomes := map[bool]int{}
	for steps, finished := 0, false; !finished; steps++ {
		s, before := open(t, server, strconv.Itoa(steps)), storetest.Content{}
		before.Write(t, s, "t", batch(0))
		after := maps.Clone(before)
		after.Write(t, open(t, server, "model"), "t", batch(1))

		lease, err := s.client.Grant(t.Context(), 600)
		must(t, err)
		_, err = s.Claim(t.Context(), "t", "node", lease.ID)
		must(t, err)
		sp := s.Space("t")
		scan := func() storetest.Content {
			got := storetest.Content{}
			must(t, sp.Scan(t.Context(), "", func(p store.Pair) error { got[store.Join("t", p.Key)] = string(p.Value); return nil }))
			return got
		}
		scan()

		kv := &failingKV{s.client.KV, steps}
		s.client.KV = kv
		err = sp.Write(t.Context(), batch(1))
		s.client.KV, finished = kv.KV, kv.left >= 0
		want := after
		if outcomes[err == nil]++; err != nil {
			want = before
		}
		want.Check(t, s)
		if !maps.Equal(scan(), want) {
			t.Fatalf("after %d steps, the writer's own scan shows half a batch", steps)
		}

		want.Write(t, s, "t", storetest.Put("1", []byte("next")))
		want.Check(t, s)
		if chunks, staged := count(t, s, chunksArea), count(t, s, stagedArea)+count(t, s, committedArea); chunks != 2 || staged != 0 {
			t.Fatalf("after %d steps, %d chunks and %d staged keys are left", steps, chunks, staged)
		}
	}
	if outcomes[true] < 2 || outcomes[false] < 2 {
		t.Errorf("the interruptions fell badly: %v", outcomes)
	}
}

func TestReplacedValueLeavesNoChunks(t *testing.T) {
	s := open(t, etcdtest.Start(t), "")
	sp := s.Space("t")
	for _, size := range []int{3 * chunkSize, chunkSize, 10, 2 * chunkSize} {
		must(t, sp.Write(t.Context(), storetest.Put("k", make([]byte, size))))
		if got := count(t, s, chunksArea); got != int64(size/chunkSize) {
			t.Errorf("%d chunks for %d bytes", got, size)
		}
	}
	must(t, s.Purge(t.Context(), "t"))
	if got := count(t, s, ""); got != 1 {
		t.Errorf("a purge left %d keys, want the format alone", got)
	}
}

func TestOnlyTheOwnerWrites(t *testing.T) {
	server, ctx := etcdtest.Start(t), t.Context()
	first, second, tool := open(t, server, ""), open(t, server, ""), open(t, server, "")
	grant := func() clientv3.LeaseID {
		lease, err := tool.client.Grant(ctx, 600)
		must(t, err)
		return lease.ID
	}
	claim := func(s *Store, lease clientv3.LeaseID) int64 {
		revision, err := s.Claim(ctx, "t", "node", lease)
		must(t, err)
		return revision
	}
	lost := func(when string, sp store.Space) {
		if err := sp.Write(ctx, storetest.Put("k", []byte(when))); !errors.Is(err, store.ErrLost) || !fault.Is(err, fault.Unavailable) {
			t.Errorf("a write %s: %v", when, err)
		}
	}
	firstLease, secondLease, want := grant(), grant(), storetest.Content{}

	claim(first, firstLease)
	stale := first.Space("t")
	earlier := claim(first, firstLease)
	lost("under an older claim", stale)
	want.Write(t, first, "t", storetest.Put("k", []byte("first")))
	must(t, second.Release(ctx, "t", secondLease))
	if claim(second, secondLease) != 0 {
		t.Error("an owned target was claimed")
	}
	if err := tool.Purge(ctx, "t"); !fault.Is(err, fault.Precondition) {
		t.Errorf("purging an owned target: %v", err)
	}

	_, err := tool.client.Revoke(ctx, firstLease)
	must(t, err)
	lost("after the lease", first.Space("t"))
	if later := claim(second, secondLease); later <= earlier {
		t.Errorf("claim %d followed claim %d", later, earlier)
	}
	lost("under another owner", first.Space("t"))
	must(t, second.Release(ctx, "t", secondLease))
	lost("after a release", second.Space("t"))
	want.Check(t, tool)
}

func TestEtcdAway(t *testing.T) {
	server := etcdtest.Start(t)
	s, ctx := open(t, server, ""), t.Context()
	sp, silent := s.Space("t"), s.Space("u")
	must(t, sp.Write(ctx, storetest.Put("k", []byte("1"))))
	must(t, silent.Write(ctx, storetest.Put("k", []byte("1"))))

	resume := server.Pause()
	err := silent.Write(ctx, storetest.Put("k", []byte("2")))
	resume()
	if !errors.Is(err, store.ErrLost) || !fault.Is(err, fault.Unavailable) {
		t.Errorf("a write without an answer: %v", err)
	}
	if err := silent.Write(ctx, storetest.Put("k", []byte("3"))); !errors.Is(err, store.ErrLost) {
		t.Errorf("a write behind one in doubt: %v", err)
	}

	conn := s.client.ActiveConnection()
	ready := conn.GetState()
	server.Kill()
	conn.WaitForStateChange(ctx, ready)
	if err := sp.Write(ctx, storetest.Put("k", []byte("2"))); errors.Is(err, store.ErrLost) || !fault.Is(err, fault.Unavailable) {
		t.Errorf("a write without a connection: %v", err)
	}
	server.Restart()
	_, err = s.client.Get(ctx, formatKey) // waits for the connection
	must(t, err)
	must(t, sp.Write(ctx, storetest.Put("k", []byte("3"))))
}

func TestOtherFormatIsRefused(t *testing.T) {
	server := etcdtest.Start(t)
	_, err := open(t, server, "").client.Put(t.Context(), formatKey, "3")
	must(t, err)
	if _, err := Open(t.Context(), Config{Endpoints: []string{server.Address}}); !fault.Is(err, fault.Unsupported) {
		t.Errorf("got %v", err)
	}
}

func TestFormat1IsUpgradedOnceItsNodesHaveStopped(t *testing.T) {
	server, ctx := etcdtest.Start(t), t.Context()
	client := open(t, server, "").client
	put := func(key, value string) {
		_, err := client.Put(ctx, key, value)
		must(t, err)
	}
	wantFormat := func(want string) {
		t.Helper()
		resp, err := client.Get(ctx, formatKey)
		must(t, err)
		if got := string(resp.Kvs[0].Value); got != want {
			t.Errorf("the store has format %s, want %s", got, want)
		}
	}
	wantFormat("2")
	put(formatKey, "1")
	put(NodesArea+"old:57400", "{}")

	first, second, want := open(t, server, ""), open(t, server, ""), storetest.Content{}
	for _, err := range []error{first.Upgrade(ctx), first.Space("t").Write(ctx, storetest.Put("k", []byte("v")))} {
		if !fault.Is(err, fault.Precondition) || !strings.Contains(err.Error(), "old:57400") {
			t.Errorf("beside an earlier node: got %v", err)
		}
	}
	_, err := client.Delete(ctx, NodesArea+"old:57400")
	must(t, err)
	want.Check(t, open(t, server, ""))
	wantFormat("1")

	want.Write(t, first, "t", storetest.Put("k", []byte("v")))
	wantFormat("2")
	// The node that has upgraded the store does not keep out one that started beside it.
	put(NodesArea+"new:57400", "{}")
	must(t, second.Upgrade(ctx))
	want.Check(t, second)
}

func TestTLSAndCredentials(t *testing.T) {
	ca, ctx := certtest.New(t), t.Context()
	cert, key := ca.Issue("etcd")
	server := etcdtest.StartTLS(t, cert, key, ca.File)
	config := Config{Endpoints: []string{"https://" + server.Address}, Cert: cert, Key: key, CA: ca.File}
	admin, err := Open(ctx, config)
	must(t, err)
	defer admin.Close()
	_, err = admin.client.UserAdd(ctx, "root", "hunter2")
	must(t, err)
	_, err = admin.client.UserGrantRole(ctx, "root", "root")
	must(t, err)
	_, err = admin.client.AuthEnable(ctx)
	must(t, err)

	config.Username, config.PasswordFile = "root", filepath.Join(t.TempDir(), "password")
	must(t, os.WriteFile(config.PasswordFile, []byte("mistyped"), 0o600))
	if _, err := Open(ctx, config); err == nil || !strings.Contains(err.Error(), "authentication failed") || strings.Contains(err.Error(), "mistyped") {
		t.Errorf("a wrong password: %v", err)
	}
	must(t, os.WriteFile(config.PasswordFile, []byte("hunter2\r\n"), 0o600))
	s, err := Open(ctx, config)
	must(t, err)
	defer s.Close()
	want := storetest.Content{}
	want.Write(t, s, "t", storetest.Put("k", []byte("v")))
	want.Check(t, s)
}
