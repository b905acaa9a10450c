package bolt

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/testing/storetest"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, dir string) *Store {
	t.Helper()
	s, err := Open(dir)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

// files returns the content of every file under dir, by relative name.
func files(t testing.TB, dir string) map[string]string {
	t.Helper()
	all := map[string]string{}
	must(t, filepath.WalkDir(dir, func(path string, d os.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		b, err := os.ReadFile(path)
		all[strings.TrimPrefix(path, dir+"/")] = string(b)
		return err
	}))
	return all
}

func TestConformance(t *testing.T) {
	storetest.Run(t, func(t *testing.T) func() store.Store {
		dir := t.TempDir()
		return func() store.Store { return open(t, dir) }
	})
}

func TestSecondOpenIsRefused(t *testing.T) {
	dir := t.TempDir()
	first := open(t, dir)
	if _, err := Open(dir); !fault.Is(err, fault.Locked) || !strings.Contains(err.Error(), dir) {
		t.Fatalf("got %v", err)
	}
	must(t, first.Close())
	open(t, dir)
	if err := first.Space("t").Write(t.Context(), storetest.Put("k", nil)); !fault.Is(err, fault.Unavailable) {
		t.Errorf("a write after Close: %v", err)
	}
}

func TestFilesArePrivate(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	must(t, os.Mkdir(dir, 0o755))
	storetest.Content{}.Write(t, open(t, dir), "t", storetest.Put("k", make([]byte, 1<<20)))
	must(t, filepath.Walk(dir, func(path string, info os.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		return err
	}))
}

func TestRewritingDoesNotGrowTheStore(t *testing.T) {
	dir := t.TempDir()
	s, want := open(t, dir), storetest.Content{}
	for i := range 1000 {
		want.Write(t, s, "t", storetest.Put(strconv.Itoa(i%20), storetest.Noise(i, 10<<10)))
		if i%100 == 0 {
			want.Write(t, s, "t", storetest.Put("large", storetest.Noise(i, 1<<20)))
		}
	}
	s.background.Wait()
	total := 0
	for _, content := range files(t, dir) {
		total += len(content)
	}
	if total > 5<<20 {
		t.Errorf("20 MiB of writes to 1.2 MiB of data left %d bytes", total)
	}
	want.Check(t, s)
}

// set writes what a one-leaf change does.
func set(b *testing.B, sp store.Space, n int, value []byte) {
	id := strconv.Itoa(n % 1000)
	durable := store.Batch{Pairs: []store.Pair{{Key: "c/" + id, Value: value}, {Key: "d/" + id, Value: value}, {Key: "head", Value: value}}}
	lazy := store.Batch{Pairs: durable.Pairs[:1], Lazy: true}
	for _, batch := range []store.Batch{durable, lazy} {
		if err := sp.Write(b.Context(), batch); err != nil {
			b.Error(err)
		}
	}
}

// BenchmarkSet reports a change's two writes as a ratio to one bare write and flush.
func BenchmarkSet(b *testing.B) {
	sp, value := open(b, b.TempDir()).Space("t"), make([]byte, 120)
	path := filepath.Join(b.TempDir(), "bare")
	must(b, writeDurably(path, make([]byte, 4096)))
	bare, err := os.OpenFile(path, os.O_RDWR, 0)
	must(b, err)
	defer bare.Close()
	var ours, floor time.Duration
	for n := 0; b.Loop(); n++ {
		start := time.Now()
		set(b, sp, n, value)
		middle := time.Now()
		_, err := bare.WriteAt(value, 0)
		must(b, err)
		must(b, diskFile{bare}.Flush())
		ours, floor = ours+middle.Sub(start), floor+time.Since(middle)
	}
	b.ReportMetric(float64(ours.Nanoseconds())/float64(b.N), "ns/op")
	b.ReportMetric(float64(ours)/float64(floor), "flushes/op")
}

func BenchmarkSetManyTargets(b *testing.B) {
	s, value := open(b, b.TempDir()), make([]byte, 120)
	var targets atomic.Int64
	b.SetParallelism(16)
	b.RunParallel(func(pb *testing.PB) {
		sp := s.Space(strconv.FormatInt(targets.Add(1), 10))
		for n := 0; pb.Next(); n++ {
			set(b, sp, n, value)
		}
	})
}

// BenchmarkSetBesideLargeValue reports the slowest change while another target
// writes 100 MB, as a share of the time that this takes.
func BenchmarkSetBesideLargeValue(b *testing.B) {
	s, value, large := open(b, b.TempDir()), make([]byte, 120), storetest.Noise(0, 100<<20)
	var slowest, total time.Duration
	for b.Loop() {
		done, start := make(chan error, 1), time.Now()
		go func() { done <- s.Space("large").Write(b.Context(), storetest.Put("k", large)) }()
		for n := 0; len(done) == 0; n++ {
			before := time.Now()
			set(b, s.Space("small"), n, value)
			slowest = max(slowest, time.Since(before))
		}
		must(b, <-done)
		total += time.Since(start)
	}
	b.ReportMetric(slowest.Seconds()*1000, "slowest-ms")
	b.ReportMetric(float64(slowest)*float64(b.N)/float64(total), "share")
}
