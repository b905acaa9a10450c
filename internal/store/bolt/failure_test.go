package bolt

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"testing"

	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/testing/storetest"
)

// place writes files into a new directory.
func place(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	must(t, os.Mkdir(filepath.Join(dir, valuesName), 0o700))
	for name, content := range files {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	return dir
}

// crashed returns the files of s as they would be if its process died now.
func crashed(t *testing.T, s *Store) map[string]string {
	t.Helper()
	s.background.Wait()
	return files(t, s.dir.Name())
}

// faultyFile is a journal file whose calls a test can replace.
type faultyFile struct {
	journalFile
	write func(b []byte, at int64) (int, error)
	flush func() error
}

func (f *faultyFile) WriteAt(b []byte, at int64) (int, error) { return f.write(b, at) }
func (f *faultyFile) Flush() error                            { return f.flush() }

func inject(s *Store) *faultyFile {
	disk := s.journal.file
	f := &faultyFile{disk, disk.WriteAt, disk.Flush}
	s.journal.file = f
	return f
}

func TestFailedWriteStaysUnapplied(t *testing.T) {
	for name, spoil := range map[string]func(*faultyFile){
		"short write": func(f *faultyFile) {
			f.write = func(b []byte, at int64) (int, error) {
				n, _ := f.journalFile.WriteAt(b[:len(b)-recordAlign], at)
				return n, syscall.ENOSPC
			}
		},
		"failed flush": func(f *faultyFile) { f.flush = func() error { return syscall.EIO } },
	} {
		t.Run(name, func(t *testing.T) {
			s, want := open(t, t.TempDir()), storetest.Content{}
			f := inject(s)
			want.Write(t, s, "t", storetest.Put("k", []byte("before")))
			sound := *f
			spoil(f)
			for _, size := range []int{100, 1 << 20} {
				err := s.Space("t").Write(t.Context(), storetest.Put("k", make([]byte, size)))
				if err == nil || errors.Is(err, store.ErrLost) {
					t.Fatalf("got %v, want a plain failure", err)
				}
				want.Check(t, s)
				want.Check(t, open(t, place(t, crashed(t, s))))
			}
			*f = sound
			want.Write(t, s, "t", storetest.Put("other", []byte("after")))
			want.Check(t, open(t, place(t, crashed(t, s))))
		})
	}
}

func TestWriteThatCannotBeVoidedIsLost(t *testing.T) {
	s := open(t, t.TempDir())
	storetest.Content{}.Write(t, s, "t", storetest.Put("k", []byte("1")))
	inject(s).flush = func() error { return errors.Join(syscall.EIO, s.db.Close()) }
	if err := s.Space("t").Write(t.Context(), storetest.Put("k", []byte("2"))); !errors.Is(err, store.ErrLost) {
		t.Fatalf("got %v", err)
	}
}

func TestWritersShareAFlush(t *testing.T) {
	const writers = 20
	s := open(t, t.TempDir())
	f := inject(s)
	var appended, done sync.WaitGroup
	appended.Add(writers)
	flushes := 0
	f.write = func(b []byte, at int64) (int, error) { defer appended.Done(); return f.journalFile.WriteAt(b, at) }
	f.flush = func() error { appended.Wait(); flushes++; return f.journalFile.Flush() }
	for i := range writers {
		done.Go(func() {
			if err := s.Space(strconv.Itoa(i)).Write(t.Context(), storetest.Put("k", []byte("v"))); err != nil {
				t.Error(err)
			}
		})
	}
	done.Wait()
	if flushes != 2 {
		t.Errorf("%d writers took %d flushes, want one for the first and one for the rest", writers, flushes)
	}
}

func TestLazyWriteIsFlushedLater(t *testing.T) {
	s := open(t, t.TempDir())
	flushing := make(chan struct{})
	inject(s).flush = func() error { flushing <- struct{}{}; return nil }
	b := storetest.Put("k", []byte("v"))
	b.Lazy = true
	for range 2 {
		must(t, s.Space("t").Write(t.Context(), b))
		<-flushing
	}
}

// A power cut keeps any subset of the sectors that were written since the last flush.
func TestPowerCut(t *testing.T) {
	const sector, sectors = 512, 5
	s, acknowledged := open(t, t.TempDir()), storetest.Content{}
	for i := range 150 { // into a half that holds older records
		acknowledged.Write(t, s, "t", storetest.Put(strconv.Itoa(i%7), storetest.Noise(i, 15<<10)))
	}
	before, first := crashed(t, s), (halfStart(s.journal.generation)+s.journal.used)/sector
	cut := make(chan struct{})
	defer close(cut)
	inject(s).flush = func() error { <-cut; return nil }
	lazy := []string{"x", "y", "z"}
	for _, key := range lazy {
		b := storetest.Put(key, storetest.Noise(0, 600))
		b.Lazy = true
		must(t, s.Space("t").Write(t.Context(), b))
	}
	after := crashed(t, s)[journalName]

	base, kept := before[journalName], map[int]bool{}
	for subset := range 1 << sectors {
		image := []byte(base)
		for i := range sectors {
			if at := (first + i) * sector; subset>>i&1 == 1 {
				copy(image[at:], after[at:at+sector])
			}
		}
		before[journalName] = string(image)
		recovered := open(t, place(t, before))
		got := storetest.Read(t, recovered)
		n := len(got) - len(acknowledged)
		kept[n] = true
		for i, key := range lazy {
			if _, ok := got[store.Join("t", key)]; ok != (i < n) {
				t.Fatalf("sectors %b: %d batches were kept, but not the first ones", subset, n)
			}
		}
		for key, value := range acknowledged {
			if got[key] != value {
				t.Fatalf("sectors %b: %q is lost", subset, key)
			}
		}
		// A record of the same size must not revive the torn tail behind it.
		got.Write(t, recovered, "t", storetest.Put("w", storetest.Noise(0, 600)))
		got.Check(t, open(t, place(t, crashed(t, recovered))))
	}
	if len(kept) != len(lazy)+1 {
		t.Errorf("the cuts kept only %v", kept)
	}
}

// child returns a command that runs the calling test again, with its store's directory in the environment.
func child(t *testing.T, dir string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), childDir+"="+dir)
	return cmd
}

const childDir = "OPSTATE_TEST_STORE"

func TestFullDisk(t *testing.T) {
	dir := os.Getenv(childDir)
	if dir == "" {
		if out, err := child(t, t.TempDir()).CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	signal.Ignore(syscall.SIGXFSZ)
	var room syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &room))
	s, want := open(t, dir), storetest.Content{}
	for round, c := range []struct {
		limit uint64
		size  int
	}{{0, 100}, {journalSize, 4 << 20}, {journalSize, 20 << 10}} { // the journal, a value file, the database
		must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: c.limit, Max: room.Max}))
		var err error
		for i := 0; err == nil && i < 1000; i++ {
			key, value := fmt.Sprint(round, "/", i), storetest.Noise(i, c.size)
			if err = s.Space("t").Write(t.Context(), storetest.Put(key, value)); err == nil {
				want[store.Join("t", key)] = string(value)
			}
		}
		if err == nil || errors.Is(err, store.ErrLost) {
			t.Fatalf("round %d: got %v, want a plain failure", round, err)
		}
		want.Check(t, s)
		image := crashed(t, s)
		must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &room))
		want.Check(t, open(t, place(t, image)))
		want.Write(t, s, "t", storetest.Put("after", storetest.Noise(round, c.size)))
	}
	must(t, s.Close())
	want.Check(t, open(t, dir))
}

func TestKillLosesNothing(t *testing.T) {
	const targets = 3
	value := func(n int) []byte { return storetest.Noise(n, []int{50, 30 << 10, 30 << 10, 200 << 10}[n%4]) }
	count := func(c storetest.Content, target int) int {
		n, _ := strconv.Atoi(c[store.Join(strconv.Itoa(target), "count")])
		return n
	}
	if dir := os.Getenv(childDir); dir != "" {
		s := open(t, dir)
		start := storetest.Read(t, s)
		var wg sync.WaitGroup
		for target := range targets {
			wg.Go(func() {
				for n := count(start, target) + 1; n < 10000; n++ {
					b := store.Batch{Lazy: n%3 == 0, Pairs: []store.Pair{{Key: "count", Value: []byte(strconv.Itoa(n))}, {Key: "value", Value: value(n)}}}
					if s.Space(strconv.Itoa(target)).Write(t.Context(), b) != nil {
						return
					}
					fmt.Println(target, n)
				}
			})
		}
		wg.Wait()
		return
	}

	dir, acknowledged := t.TempDir(), make([]int, targets)
	for round := range 6 {
		cmd := child(t, dir)
		out, err := cmd.StdoutPipe()
		must(t, err)
		must(t, cmd.Start())
		for lines, seen := bufio.NewScanner(out), 0; lines.Scan(); seen++ {
			var target, n int
			if _, err := fmt.Sscan(lines.Text(), &target, &n); err != nil {
				t.Fatalf("the writer said %q", lines.Text())
			}
			if acknowledged[target] = n; seen == 10+round*37 {
				must(t, cmd.Process.Kill())
			}
		}
		_ = cmd.Wait() // it was killed
		s := open(t, place(t, files(t, dir)))
		content := storetest.Read(t, s)
		for target, least := range acknowledged {
			n := count(content, target)
			if n < least || n > 0 && content[store.Join(strconv.Itoa(target), "value")] != string(value(n)) {
				t.Fatalf("round %d: target %d is at %d of %d, or has half a batch", round, target, n, least)
			}
		}
	}
	if slices.Min(acknowledged) == 0 {
		t.Fatalf("the writers reached only %v", acknowledged)
	}
}
