package bolt

import (
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/opstate/opstate/internal/testing/seeded"
	"github.com/opstate/opstate/internal/testing/storetest"
)

// sample returns a crashed store that has data in its database, its journal and a value file.
func sample(t *testing.T) (map[string]string, storetest.Content) {
	dir, want := t.TempDir(), storetest.Content{}
	s := open(t, dir)
	for i := range 100 {
		want.Write(t, s, "t", storetest.Put("key"+strconv.Itoa(i), []byte(strings.Repeat("saved"+strconv.Itoa(i), 20))))
	}
	want.Write(t, s, "t", storetest.Put("large", storetest.Noise(1, 40<<10)))
	must(t, s.Close())
	s = open(t, dir)
	for _, key := range []string{"first", "second", "third"} {
		want.Write(t, s, "t", storetest.Put(key, []byte("recent "+key)))
	}
	return crashed(t, s), want
}

func refused(t *testing.T, dir, reason string) {
	t.Helper()
	before := files(t, dir)
	s, err := Open(dir)
	if err == nil {
		s.Close()
	}
	if err == nil || !strings.Contains(err.Error(), reason) || !strings.Contains(err.Error(), dir) {
		t.Errorf("got %v, want a refusal that says %q", err, reason)
	}
	if !maps.Equal(before, files(t, dir)) {
		t.Error("the refused store was changed")
	}
}

func TestDamageIsRefused(t *testing.T) {
	sound, _ := sample(t)
	other, _ := sample(t)
	spoil := func(text string) func(string) string {
		return func(s string) string { return strings.ReplaceAll(s, text, strings.ToUpper(text)) }
	}
	cut := func(n int) func(string) string { return func(s string) string { return s[:n] } }
	garbage := func(from int) func(string) string {
		return func(s string) string { return s[:from] + string(storetest.Noise(0, len(s)-from)) }
	}
	value := valuesName + "/1"
	for name, c := range map[string]struct {
		file   string
		damage func(string) string // nil removes the file
	}{
		"database missing":        {databaseName, nil},
		"database emptied":        {databaseName, cut(0)},
		"database cut in a page":  {databaseName, cut(100)},
		"database cut":            {databaseName, cut(4 * os.Getpagesize())},
		"database garbage":        {databaseName, garbage(0)},
		"database pages garbage":  {databaseName, garbage(2 * os.Getpagesize())},
		"database value":          {databaseName, spoil("saved42")},
		"database key":            {databaseName, spoil("key42")},
		"journal missing":         {journalName, nil},
		"journal emptied":         {journalName, cut(0)},
		"journal cut":             {journalName, cut(journalSize - 1)},
		"journal garbage":         {journalName, garbage(0)},
		"journal's first record":  {journalName, spoil("recent first")},
		"journal's middle record": {journalName, spoil("recent second")},
		"journal of another":      {journalName, func(string) string { return other[journalName] }},
		"value file missing":      {value, nil},
		"value file cut":          {value, cut(1000)},
	} {
		t.Run(name, func(t *testing.T) {
			damaged := maps.Clone(sound)
			delete(damaged, c.file)
			if c.damage != nil {
				damaged[c.file] = c.damage(sound[c.file])
			}
			refused(t, place(t, damaged), "is damaged")
		})
	}
}

func TestEditedDatabaseIsRefused(t *testing.T) {
	sound, _ := sample(t)
	for reason, edit := range map[string]func(*bbolt.Tx) error{
		"format 3, newer":         func(tx *bbolt.Tx) error { return writeFormat(tx, 3) },
		"pairs are missing":       func(tx *bbolt.Tx) error { return tx.Bucket(pairsBucket).Delete([]byte("t\x00key7")) },
		"not an opstate database": func(tx *bbolt.Tx) error { return tx.DeleteBucket(metaBucket) },
	} {
		dir := place(t, sound)
		db, err := bbolt.Open(filepath.Join(dir, databaseName), 0o600, nil)
		must(t, err)
		must(t, db.Update(edit))
		must(t, db.Close())
		refused(t, dir, reason)
	}
}

// A flipped bit may fall where nothing is kept. Then the store must be whole, and work.
func TestFlippedBitIsRefusedOrHarmless(t *testing.T) {
	sound, want := sample(t)
	dir, random, refusals := place(t, sound), seeded.Rand(t), 0
	for range 120 {
		image := []byte(sound[databaseName])
		image[random.IntN(16)*os.Getpagesize()+random.IntN(80)] ^= 1 << random.IntN(8) // among the pages' heads
		must(t, os.WriteFile(filepath.Join(dir, databaseName), image, 0o600))
		s, err := Open(dir)
		if err != nil {
			refusals++
			continue
		}
		want.Check(t, s)
		must(t, s.Close())
	}
	if refusals == 0 {
		t.Error("no flip was noticed")
	}
}

func TestCrashWhileMakingAStore(t *testing.T) {
	made := crashed(t, open(t, t.TempDir()))
	for _, left := range []map[string]string{
		{journalName + unfinished: "half"},
		{journalName + unfinished: made[journalName], databaseName + unfinished: "half"},
		{journalName + unfinished: made[journalName], databaseName: made[databaseName]},
	} {
		dir, want := place(t, left), storetest.Content{}
		must(t, os.Remove(filepath.Join(dir, valuesName)))
		s := open(t, dir)
		want.Write(t, s, "t", storetest.Put("k", []byte("v")))
		want.Check(t, open(t, place(t, crashed(t, s))))
	}
}
