package bolt

import (
	"path/filepath"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/testing/storetest"
)

// inDatabase runs a transaction on the database of a store that is not open.
func inDatabase(t *testing.T, dir string, do func(*bbolt.Tx) error) {
	t.Helper()
	db, err := bbolt.Open(filepath.Join(dir, databaseName), 0o600, nil)
	must(t, err)
	must(t, db.Update(do))
	must(t, db.Close())
}

func wantFormat(t *testing.T, dir string, want uint32) {
	t.Helper()
	inDatabase(t, dir, func(tx *bbolt.Tx) error {
		got, err := readFormat(tx)
		if got != want {
			t.Errorf("the store has format %d, want %d", got, want)
		}
		return err
	})
}

func TestAnEarlierFormatLastsUntilTheFirstWrite(t *testing.T) {
	sound, want := sample(t)
	dir := place(t, sound)
	wantFormat(t, dir, store.Format)
	inDatabase(t, dir, func(tx *bbolt.Tx) error { return writeFormat(tx, 1) })

	s := open(t, dir)
	want.Check(t, s)
	must(t, s.Close())
	wantFormat(t, dir, 1)

	s = open(t, dir)
	batch := storetest.Put("new", []byte("value"))
	batch.Lazy = true
	want.Write(t, s, "t", batch)
	afterCrash := place(t, crashed(t, s))
	wantFormat(t, afterCrash, store.Format)
	want.Check(t, open(t, afterCrash))
}
