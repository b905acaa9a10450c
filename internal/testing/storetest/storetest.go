// Package storetest owns the tests that every store.Store must pass.
package storetest

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/testing/seeded"
)

// A Place makes an empty place for a store, and returns a function that opens the store there.
type Place func(t *testing.T) (open func() store.Store)

// Run holds a kind of store to the promises of store.Store.
func Run(t *testing.T, place Place) {
	fresh := func(t *testing.T) store.Store {
		s := place(t)()
		t.Cleanup(func() { must(t, s.Close()) })
		return s
	}
	t.Run("AgreesWithAMap", func(t *testing.T) { agreesWithAMap(t, place(t)) })
	t.Run("HugeBatch", func(t *testing.T) { hugeBatch(t, fresh(t)) })
	t.Run("RefusedBatch", func(t *testing.T) { refusedBatch(t, fresh(t)) })
	t.Run("VisitError", func(t *testing.T) { visitError(t, fresh(t)) })
	t.Run("DumpIsConsistent", func(t *testing.T) { dumpIsConsistent(t, fresh(t)) })
	t.Run("BackupAndRestore", func(t *testing.T) { Move(t, fresh(t), fresh(t)) })
}

// Content is what a store holds, by joined key.
type Content map[string]string

// Read returns what s holds, and fails the test if it comes out of order.
func Read(t testing.TB, s store.Store) Content {
	t.Helper()
	content := Content{}
	last := ""
	must(t, s.Dump(t.Context(), func(target string, p store.Pair) error {
		key := store.Join(target, p.Key)
		if key <= last {
			return fmt.Errorf("%q came after %q", key, last)
		}
		content[key] = string(p.Value)
		last = key
		return nil
	}))
	return content
}

// Write writes pairs to a target of s, and notes them in c.
func (c Content) Write(t testing.TB, s store.Store, target string, b store.Batch) {
	t.Helper()
	must(t, s.Space(target).Write(t.Context(), b))
	for _, p := range b.Pairs {
		if key := store.Join(target, p.Key); p.Value == nil {
			delete(c, key)
		} else {
			c[key] = string(bytes.Join(p.Head, nil)) + string(p.Value)
		}
	}
}

// Check fails the test unless s holds exactly c.
func (c Content) Check(t testing.TB, s store.Store) {
	t.Helper()
	got := Read(t, s)
	for key, want := range c {
		if value, ok := got[key]; !ok || value != want {
			t.Fatalf("%q: present %t with %d bytes, want another value of %d", key, ok, len(value), len(want))
		}
	}
	if len(got) != len(c) {
		t.Fatalf("the store has %d pairs, want %d", len(got), len(c))
	}
}

// Put returns a batch of one pair.
func Put(key string, value []byte) store.Batch {
	return store.Batch{Pairs: []store.Pair{{Key: key, Value: value}}}
}

// Noise returns size bytes that depend on seed alone.
func Noise(seed, size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(b) // never fails
	return b
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func agreesWithAMap(t *testing.T, open func() store.Store) {
	s := open()
	want := Content{}
	defer func() { must(t, s.Close()) }()
	random := seeded.Rand(t)
	targets := []string{"a", "a/b", "a-", "ab", "é"}
	prefixes := []string{"", "k", "k/", "k\x00", "\xff", "\xff\xff"}
	sizes := []int{0, 1, 50, 50, 700, 700, 20 << 10, 20 << 10, 300 << 10}
	for step := range 600 {
		target := targets[random.IntN(len(targets))]
		switch n := random.IntN(100); {
		case n < 2:
			must(t, s.Close())
			s = open()
			want.Check(t, s)
		case n < 4:
			must(t, s.Purge(t.Context(), target))
			maps.DeleteFunc(want, func(key, _ string) bool { return strings.HasPrefix(key, store.Join(target, "")) })
			checkTargets(t, s, want)
		case n < 25:
			checkScan(t, s, want, target, prefixes[random.IntN(len(prefixes))])
		default:
			b := store.Batch{Lazy: random.IntN(2) == 0}
			for _, k := range random.Perm(24)[:random.IntN(5)] {
				p := store.Pair{Key: prefixes[k/4] + strings.Repeat("x", k%4)}
				if random.IntN(4) > 0 {
					p.Value = Noise(step, sizes[random.IntN(len(sizes))])
					for range random.IntN(3) { // in up to three pieces
						cut := random.IntN(len(p.Value) + 1)
						p.Head = append(p.Head, p.Value[:cut])
						p.Value = p.Value[cut:]
					}
				}
				b.Pairs = append(b.Pairs, p)
			}
			want.Write(t, s, target, b)
		}
	}
	want.Check(t, s)
	checkTargets(t, s, want)
}

func checkScan(t *testing.T, s store.Store, content Content, target, prefix string) {
	t.Helper()
	var got, want []string
	must(t, s.Space(target).Scan(t.Context(), prefix, func(p store.Pair) error {
		key := store.Join(target, p.Key)
		if p.Value == nil || string(p.Value) != content[key] {
			t.Errorf("%q has the wrong value", key)
		}
		got = append(got, key)
		return nil
	}))
	for _, key := range slices.Sorted(maps.Keys(content)) {
		if strings.HasPrefix(key, store.Join(target, prefix)) {
			want = append(want, key)
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("a scan of %q gave %q, want %q", prefix, got, want)
	}
}

func checkTargets(t *testing.T, s store.Store, content Content) {
	t.Helper()
	var want []string
	for _, key := range slices.Sorted(maps.Keys(content)) {
		target, _ := store.Split(key)
		want = append(want, target)
	}
	got, err := s.Targets(t.Context())
	must(t, err)
	if want = slices.Compact(want); !slices.Equal(got, want) {
		t.Fatalf("the targets are %q, want %q", got, want)
	}
}

func hugeBatch(t *testing.T, s store.Store) {
	want := Content{}
	b := Put("snapshot", Noise(0, 5<<20))
	for i := range 3000 {
		b.Pairs = append(b.Pairs, store.Pair{Key: "delta/" + strconv.Itoa(i), Value: Noise(i, 700)})
	}
	want.Write(t, s, "t", b)
	want.Check(t, s)
	want.Write(t, s, "t", Put("delta/7", []byte("later")))
	checkScan(t, s, want, "t", "delta/7")

	b = Put("snapshot", Noise(1, 2<<20))
	for i := range 2990 {
		b.Pairs = append(b.Pairs, store.Pair{Key: "delta/" + strconv.Itoa(i)})
	}
	want.Write(t, s, "t", b)
	checkScan(t, s, want, "t", "")
}

func refusedBatch(t *testing.T, s store.Store) {
	b := Put("fine", []byte("v"))
	b.Pairs = append(b.Pairs, store.Pair{Key: strings.Repeat("k", 40<<10), Value: []byte("v")})
	if err := s.Space("t").Write(t.Context(), b); !fault.Is(err, fault.Invalid) {
		t.Errorf("a key of 40 KiB: %v", err)
	}
	if err := s.Space("t\x00u").Write(t.Context(), Put("k", []byte("v"))); !fault.Is(err, fault.Invalid) {
		t.Errorf("a target with a NUL: %v", err)
	}
	Content{}.Check(t, s)
}

func visitError(t *testing.T, s store.Store) {
	c := Content{}
	c.Write(t, s, "t", Put("a", []byte("1")))
	c.Write(t, s, "t", Put("b", []byte("2")))
	stop := errors.New("stop")
	visits := 0
	err := s.Space("t").Scan(t.Context(), "", func(store.Pair) error { visits++; return stop })
	if !errors.Is(err, stop) || visits != 1 {
		t.Errorf("got %v after %d visits", err, visits)
	}
}

// Each writer sets a counter and a large value that follows from it, in two targets, one after the other.
func dumpIsConsistent(t *testing.T, s store.Store) {
	const writers, rounds, size = 3, 25, 200 << 10
	var wg sync.WaitGroup
	for w := range writers {
		wg.Go(func() {
			for i := range 2 * rounds {
				b := Put("count", []byte{byte(i / 2)})
				b.Pairs = append(b.Pairs, store.Pair{Key: "large", Value: Noise(i/2, size)})
				if err := s.Space(fmt.Sprint(w, "-", i%2)).Write(t.Context(), b); err != nil {
					t.Error(err)
				}
			}
		})
	}
	done := make(chan struct{})
	go func() { wg.Wait(); close(done) }()
	defer func() { <-done }()
	for last := false; !last; {
		select {
		case <-done:
			last = true
		default:
		}
		content := Read(t, s)
		for w := range writers {
			counts := [2]int{-1, -1}
			for i := range counts {
				target := fmt.Sprint(w, "-", i)
				if count, ok := content[store.Join(target, "count")]; ok {
					counts[i] = int(count[0])
					if content[store.Join(target, "large")] != string(Noise(counts[i], size)) {
						t.Fatalf("%s shows half a batch", target)
					}
				}
			}
			if ahead := counts[0] - counts[1]; ahead < 0 || ahead > 1 || (last && counts[1] != rounds-1) {
				t.Fatalf("writer %d was never at %v", w, counts)
			}
		}
	}
}

// Move fills from, and checks that its backup restores into to. Both start empty.
func Move(t *testing.T, from, to store.Store) {
	want := Content{}
	want.Write(t, from, "a", Put("empty", []byte{}))
	want.Write(t, from, "a", Put("large", Noise(1, 2<<20)))
	want.Write(t, from, "b", Put("small", []byte("v")))
	var backup bytes.Buffer
	must(t, store.Backup(t.Context(), from, &backup))
	must(t, store.Restore(t.Context(), to, bytes.NewReader(backup.Bytes())))
	want.Check(t, to)
	if err := store.Restore(t.Context(), to, &backup); !fault.Is(err, fault.Precondition) {
		t.Errorf("restoring over data: %v", err)
	}
}
