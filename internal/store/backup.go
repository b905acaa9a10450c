package store

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strings"

	"github.com/opstate/opstate/internal/fault"
)

// A backup is its magic, a version byte, the pairs, and a SHA-256 of all that.
// A pair is its target, key and value, each preceded by its length as a uvarint.
const (
	backupMagic  = "opstate backup\n"
	backupHeader = len(backupMagic) + 1
)

// Backup writes one consistent state of s to w, in a form that any store can restore.
func Backup(ctx context.Context, s Store, w io.Writer) error {
	sum := sha256.New()
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), 64<<10)
	if _, err := out.Write(append([]byte(backupMagic), Format)); err != nil {
		return err
	}
	err := s.Dump(ctx, func(target string, p Pair) error {
		for _, field := range [][]byte{[]byte(target), []byte(p.Key), p.Value} {
			if _, err := out.Write(binary.AppendUvarint(nil, uint64(len(field)))); err != nil {
				return err
			}
			if _, err := out.Write(field); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := out.Flush(); err != nil {
		return err
	}
	_, err = w.Write(sum.Sum(nil))
	return err
}

// Restore fills the empty store s from a backup. It writes nothing until all
// of the backup has proved sound, and empties s again if a write fails.
func Restore(ctx context.Context, s Store, r io.Reader) error {
	held, err := s.Targets(ctx)
	if err != nil {
		return err
	}
	if len(held) > 0 {
		return fault.New(fault.Precondition, "the store already holds data, for %s", strings.Join(held[:min(len(held), 5)], ", ")).
			WithFix("restore into an empty store, or purge those targets first")
	}

	// A private copy can be read twice, and cannot change in between.
	spool, err := os.CreateTemp("", "opstate-restore-")
	if err != nil {
		return err
	}
	defer spool.Close()
	if err := os.Remove(spool.Name()); err != nil {
		return err
	}
	size, err := io.Copy(spool, r)
	if err != nil {
		return fmt.Errorf("reading the backup: %w", err)
	}
	pairs, err := verifyBackup(spool, size)
	if err != nil {
		return err
	}

	var written []string
	err = readSpaces(pairs, func(target string, b Batch) error {
		err := s.Space(target).Write(ctx, b)
		if err == nil {
			written = append(written, target)
		}
		return err
	})
	if err != nil {
		for _, target := range written {
			err = errors.Join(err, s.Purge(context.WithoutCancel(ctx), target))
		}
	}
	return err
}

func damagedBackup() error {
	return fault.New(fault.Invalid, "the backup is damaged or cut short").WithFix("use another copy")
}

// verifyBackup checks a backup's header and checksum, and returns its pairs.
func verifyBackup(f io.ReaderAt, size int64) (*io.SectionReader, error) {
	header := make([]byte, backupHeader)
	if _, err := f.ReadAt(header, 0); err != nil || !bytes.HasPrefix(header, []byte(backupMagic)) {
		return nil, fault.New(fault.Invalid, "this is not an opstate backup").WithFix("give a file that opstate backup wrote")
	}
	if version := header[len(backupMagic)]; version > Format {
		return nil, fault.New(fault.Unsupported, "the backup has format %d, newer than this program's %d", version, Format).
			WithFix("restore it with a newer opstate")
	}
	end := size - sha256.Size
	if end < int64(backupHeader) {
		return nil, damagedBackup()
	}
	sum := sha256.New()
	want := make([]byte, sha256.Size)
	if _, err := io.Copy(sum, io.NewSectionReader(f, 0, end)); err != nil {
		return nil, err
	}
	if _, err := f.ReadAt(want, end); err != nil {
		return nil, err
	}
	if !bytes.Equal(sum.Sum(nil), want) {
		return nil, damagedBackup()
	}
	return io.NewSectionReader(f, int64(backupHeader), end-int64(backupHeader)), nil
}

// readSpaces visits each target's pairs as one batch.
func readSpaces(pairs *io.SectionReader, visit func(target string, b Batch) error) error {
	in := bufio.NewReader(pairs)
	var target string
	var batch Batch
	for {
		if _, err := in.Peek(1); errors.Is(err, io.EOF) {
			break
		}
		var fields [3][]byte
		for i := range fields {
			n, err := binary.ReadUvarint(in)
			if err != nil || n > math.MaxInt32 || int64(n) > pairs.Size() {
				return damagedBackup()
			}
			fields[i] = make([]byte, n)
			if _, err := io.ReadFull(in, fields[i]); err != nil {
				return damagedBackup()
			}
		}
		if string(fields[0]) != target && len(batch.Pairs) > 0 {
			if err := visit(target, batch); err != nil {
				return err
			}
			batch = Batch{}
		}
		target = string(fields[0])
		batch.Pairs = append(batch.Pairs, Pair{Key: string(fields[1]), Value: fields[2]})
	}
	if len(batch.Pairs) == 0 {
		return nil
	}
	return visit(target, batch)
}
