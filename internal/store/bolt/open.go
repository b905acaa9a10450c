package bolt

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"go.etcd.io/bbolt"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
)

const (
	databaseName = "opstate.db"
	journalName  = "journal"
	valuesName   = "values"
	unfinished   = ".new" // the suffix of a file while the store is being made
)

// errRecovered taints the journal at the start: past its last sound record may
// lie others, of a torn tail, which new records must not bring back to life.
var errRecovered = errors.New("the journal was recovered")

// Open opens the store in dir, or makes one there. It refuses a store that is
// in use, damaged or of a newer format, and leaves such a store as it is.
func Open(dir string) (*Store, error) { return openStore(dir, false) }

// OpenToRead is Open for a store that exists, and changes none of its bytes.
func OpenToRead(dir string) (*Store, error) {
	if !exists(filepath.Join(dir, databaseName)) {
		return nil, fault.New(fault.NotFound, "there is no store in %s", dir)
	}
	return openStore(dir, true)
}

func openStore(dir string, readOnly bool) (*Store, error) {
	s := &Store{
		readOnly: readOnly,
		values:   &valueDir{path: filepath.Join(dir, valuesName)},
		journal:  new(journal),
		active:   new(layer),
		files:    map[string]uint64{},
		tainted:  errRecovered,
	}
	s.changed.L = &s.mu
	if err := s.open(dir); err != nil {
		_ = s.release() // err says more
		if _, ok := errors.AsType[*fault.Error](err); !ok {
			err = fmt.Errorf("cannot open the store in %s: %w", dir, err)
		}
		return nil, err
	}
	s.lazyTimer = time.AfterFunc(time.Hour, s.flushLazy)
	s.lazyTimer.Stop()
	return s, nil
}

func (s *Store) open(dir string) error {
	if err := s.lock(dir); err != nil {
		return err
	}
	if !s.readOnly {
		if err := create(dir); err != nil {
			return err
		}
	}
	database := filepath.Join(dir, databaseName)
	info, err := os.Stat(database)
	if err != nil {
		return refusal(dir, databaseName, err)
	}
	large := map[string]cell{}
	note := func(e entry) {
		delete(large, e.key)
		if _, ok := e.cell.file(); ok {
			large[e.key] = slices.Clone(e.cell)
		}
	}
	st, err := verifyDatabase(database, info.Size(), note)
	if err != nil {
		return refusal(dir, databaseName, err)
	}
	for key, c := range large {
		s.files[key], _ = c.file()
	}
	if err := s.recover(filepath.Join(dir, journalName), st); err != nil {
		return refusal(dir, journalName, err)
	}
	for _, e := range s.active.sorted() {
		note(e)
	}
	for _, c := range large {
		if _, err := s.values.load(c); err != nil {
			return refusal(dir, valuesName, err)
		}
	}

	if err := s.tidy(); err != nil {
		return err
	}
	if s.db, err = openDatabase(database, info.Size(), s.readOnly); err != nil {
		return err
	}
	return s.db.View(func(tx *bbolt.Tx) error {
		format, err := readFormat(tx)
		s.outdated.Store(format < store.Format)
		return err
	})
}

// tidy clears up after a crash.
func (s *Store) tidy() error {
	if s.readOnly {
		return nil
	}
	// What was replayed is about to be acted on, so it must outlast a power cut.
	if err := s.journal.file.Flush(); err != nil {
		return err
	}
	return s.values.sweep(slices.AppendSeq(slices.Clone(s.active.garbage), maps.Values(s.files)))
}

// upgrade durably gives the store the present format, so that an earlier release refuses it from then on.
// That waits for the first write: a store that has only been read still works with the release that made it.
func (s *Store) upgrade() error {
	if !s.outdated.Load() {
		return nil
	}
	// Writers that come at once each do this, and none goes on before it is on disk.
	err := s.db.Update(func(tx *bbolt.Tx) error { return writeFormat(tx, store.Format) })
	if err == nil {
		s.outdated.Store(false)
	}
	return err
}

func (s *Store) lock(dir string) (err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if s.dir, err = os.Open(dir); err != nil {
		return err
	}
	err = syscall.Flock(int(s.dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return fault.New(fault.Locked, "the store in %s is in use by another process", dir).
			WithFix("stop that one, or give this one another --data directory")
	}
	return err
}

// recover opens the journal, and applies the records that the database lacks.
func (s *Store) recover(path string, st state) error {
	mode := os.O_RDWR
	if s.readOnly {
		mode = os.O_RDONLY
	}
	f, err := os.OpenFile(path, mode, 0)
	if err != nil {
		return err
	}
	s.journal.file = diskFile{f}
	diskFile{f}.cacheInPages()
	image := bytes.NewBuffer(make([]byte, 0, journalSize+bytes.MinRead))
	if _, err := image.ReadFrom(io.LimitReader(f, 2*journalSize)); err != nil {
		return err
	}
	return s.journal.replay(image.Bytes(), st.id, st.saved, func(body cell) error {
		encoded, err := s.values.load(body)
		if err != nil {
			return err
		}
		entries, err := decodeEntries(encoded)
		s.apply(&write{entries: entries, body: body})
		return err
	})
}

// release closes whatever is open, the lock last.
func (s *Store) release() (err error) {
	if s.db != nil {
		err = s.db.Close()
	}
	if s.journal.file != nil {
		err = errors.Join(err, s.journal.file.Close())
	}
	if s.dir != nil {
		err = errors.Join(err, s.dir.Close())
	}
	return err
}

// refusal explains why the named part of a store cannot be used.
func refusal(dir, name string, cause error) error {
	if newer, ok := errors.AsType[newerFormat](cause); ok {
		return fault.New(fault.Unsupported, "the store in %s cannot be used: %v", dir, newer).WithFix("run a newer opstate")
	}
	if errors.Is(cause, fs.ErrPermission) {
		return cause
	}
	return fault.New(fault.Internal, "the store in %s is damaged, and was left as it is: %s: %v", dir, name, cause).
		WithFix("move the directory away, and bring a backup back with opstate restore")
}

// create makes a store if dir has no part of one. The store exists once the
// database has its name; a crash just after that is made good here too.
func create(dir string) error {
	database := filepath.Join(dir, databaseName)
	journal := filepath.Join(dir, journalName)
	if !exists(database) && !exists(journal) && !exists(filepath.Join(dir, valuesName)) {
		if err := createFiles(dir, database, journal); err != nil {
			return err
		}
	}
	if exists(journal) || !exists(database) || !exists(journal+unfinished) {
		return nil
	}
	if err := os.Rename(journal+unfinished, journal); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Join(dir, valuesName), 0o700); err != nil {
		return err
	}
	return flushDir(dir)
}

func createFiles(dir, database, journal string) error {
	// A directory that holds other things is not ours to close to others,
	// and one that belongs to someone else cannot be. The files are private anyway.
	if others, err := os.ReadDir(dir); err == nil && len(others) == 0 {
		_ = os.Chmod(dir, 0o700)
		_ = flushDir(filepath.Dir(filepath.Clean(dir)))
	}
	var id storeID
	rand.Read(id[:])
	if err := writeDurably(journal+unfinished, emptyJournal(id)); err != nil {
		return err
	}
	if err := os.RemoveAll(database + unfinished); err != nil {
		return err
	}
	if err := createDatabase(database+unfinished, id); err != nil {
		return err
	}
	if err := flushDir(dir); err != nil {
		return err
	}
	if err := os.Rename(database+unfinished, database); err != nil {
		return err
	}
	return flushDir(dir)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}
