package core_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/rogpeppe/go-internal/txtar"

	"github.com/opstate/opstate/internal/store"
)

// A format1Case is what the first release stored when it was stopped at one moment.
// NAME.backup is that release's backup of it, and NAME.txt has three scripts:
//
//	made     what that release played to get there; it is here for the reader
//	device   gives the devices what they held at that moment; without it they are empty
//	checks   must hold after the upgrade
type format1Case struct {
	backup         []byte
	device, checks string
}

func readFormat1Case(t *testing.T, file string) format1Case {
	text, errText := os.ReadFile(file)
	backup, errBackup := os.ReadFile(strings.TrimSuffix(file, ".txt") + ".backup")
	if err := errors.Join(errText, errBackup); err != nil {
		t.Fatal(err)
	}
	c := format1Case{backup: backup}
	for _, f := range txtar.Parse(text).Files {
		switch f.Name {
		case "device":
			c.device = string(f.Data)
		case "checks":
			c.checks = string(f.Data)
		}
	}
	if c.checks == "" {
		t.Fatalf("%s has no checks", file)
	}
	return c
}

// TestFormat1Migrates upgrades each case, undisturbed and then with each of its writes failing in turn.
func TestFormat1Migrates(t *testing.T) {
	files, err := filepath.Glob("testdata/stores/v1-unfinished/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatalf("no cases: %v", err)
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txt"), func(t *testing.T) {
			c := readFormat1Case(t, file)
			writes := c.upgrade(t, nil, 0)
			if writes == 0 {
				t.Fatal("the upgrade wrote nothing")
			}
			for sound := range writes {
				for name, failure := range map[string]error{"crash": store.ErrLost, "full disk": errors.New("no space left on device")} {
					t.Run(fmt.Sprintf("%s after %d writes", name, sound), func(t *testing.T) { c.upgrade(t, failure, sound) })
				}
			}
		})
	}
}

// upgrade restores the backup, starts on it and plays the checks. With a failure, another start comes
// first, in which all but so many writes fail. It returns the number of writes that the last start took.
func (c format1Case) upgrade(t *testing.T, failure error, sound int64) (writes int64) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		p := &player{rig: newRig(t, dir)}
		p.named("a")
		p.named("b")
		if c.device != "" {
			p.play(c.device)
		}
		p.fleet.CloseAll()
		ctx := context.Background()
		if err := errors.Join(p.store.Purge(ctx, "a"), p.store.Purge(ctx, "b"), store.Restore(ctx, p.store, bytes.NewReader(c.backup))); err != nil {
			t.Fatal(err)
		}
		for _, device := range p.devices {
			device.sent = nil
		}
		if failure != nil {
			_, _ = p.startWith(failure, sound) // a start that cannot write is refused
			p.fleet.CloseAll()
		}
		var err error
		if writes, err = p.startWith(nil, 0); err != nil {
			t.Fatal(err)
		}
		p.current = "a"
		p.play(c.checks)
	})
	return writes
}

// startWith opens both targets on their devices, and returns the number of writes once all is quiet.
func (p *player) startWith(failure error, sound int64) (int64, error) {
	var writes atomic.Int64
	var errs []error
	for _, name := range []string{"a", "b"} {
		s := p.settings
		s.Name = name
		s.Device = p.devices[name]
		s.Space = failing{p.store.Space(name), &writes, sound, failure}
		_, err := p.fleet.Open(context.Background(), s)
		errs = append(errs, err)
		synctest.Wait()
	}
	return writes.Load(), errors.Join(errs...)
}

// failing is a space that counts writes, and with a failure, refuses all but the first few.
type failing struct {
	store.Space
	writes  *atomic.Int64
	sound   int64
	failure error
}

func (f failing) Write(ctx context.Context, b store.Batch) error {
	if f.writes.Add(1) > f.sound && f.failure != nil {
		return f.failure
	}
	return f.Space.Write(ctx, b)
}
