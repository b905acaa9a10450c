package store_test

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/store/bolt"
	"github.com/opstate/opstate/internal/testing/storetest"
)

func empty(t *testing.T) store.Store {
	t.Helper()
	s, err := bolt.Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

func backup(t *testing.T, targets ...string) []byte {
	t.Helper()
	s := empty(t)
	for _, target := range targets {
		storetest.Content{}.Write(t, s, target, storetest.Put("key", []byte("value")))
	}
	var b bytes.Buffer
	if err := store.Backup(t.Context(), s, &b); err != nil {
		t.Fatal(err)
	}
	return b.Bytes()
}

func TestRestoreRefusesEveryCutAndFlip(t *testing.T) {
	sound, s := backup(t, "a", "b"), empty(t)
	for i := range sound {
		flipped := slices.Clone(sound)
		flipped[i] ^= 0x10
		for _, damaged := range [][]byte{sound[:i], flipped} {
			if err := store.Restore(t.Context(), s, bytes.NewReader(damaged)); err == nil {
				t.Fatalf("damage at byte %d was restored", i)
			}
		}
	}
	storetest.Content{}.Check(t, s)
}

func TestRestoreSaysWhy(t *testing.T) {
	sound := string(backup(t, "a"))
	for reason, file := range map[string]string{
		"not an opstate backup": "targets:\n  lab1: {driver: sim}\n",
		"format 3, newer":       strings.Replace(sound, "\n\x02", "\n\x03", 1),
		"damaged or cut short":  sound + "\n",
	} {
		if err := store.Restore(t.Context(), empty(t), strings.NewReader(file)); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want %q", err, reason)
		}
	}
}

func TestEmptyBackupRestores(t *testing.T) {
	if err := store.Restore(t.Context(), empty(t), bytes.NewReader(backup(t))); err != nil {
		t.Fatal(err)
	}
}

var errFull = errors.New("full")

// fullAtB is a store that has no room for target b.
type fullAtB struct{ store.Store }

type fullSpace struct{ store.Space }

func (s fullAtB) Space(target string) store.Space {
	if target == "b" {
		return fullSpace{}
	}
	return s.Store.Space(target)
}

func (fullSpace) Write(context.Context, store.Batch) error { return errFull }

func TestFailedRestoreLeavesNothing(t *testing.T) {
	s := empty(t)
	if err := store.Restore(t.Context(), fullAtB{s}, bytes.NewReader(backup(t, "a", "b"))); !errors.Is(err, errFull) {
		t.Fatalf("got %v", err)
	}
	storetest.Content{}.Check(t, s)
}
