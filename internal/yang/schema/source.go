package schema

import (
	"bytes"
	"compress/flate"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"sync"

	"github.com/opstate/opstate/internal/textfile"
)

// A Source is the text of a module or submodule, for the clients that ask for it.
//
// A release's texts are larger than its schema. So those in use are kept
// compressed, and those that only lend identities are read from their files again.
type Source struct {
	// Checksum changes when the text does.
	Checksum uint32

	path       string
	builtin    string // the text, if it is from no file
	compressed []byte
}

func builtinSource(name, text string) *Source {
	return &Source{Checksum: crc32.ChecksumIEEE([]byte(text)), path: name, builtin: text}
}

// readSource returns a file's source, and its text.
func readSource(path string) (*Source, []byte, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, nil, err
	}
	text, err := textfile.DecodeLenient(raw)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	return &Source{Checksum: crc32.ChecksumIEEE(text), path: path}, text, nil
}

// Text returns the text as it was when the models were loaded.
func (s *Source) Text() ([]byte, error) {
	switch {
	case s.builtin != "":
		return []byte(s.builtin), nil
	case s.compressed != nil:
		return io.ReadAll(flate.NewReader(bytes.NewReader(s.compressed)))
	}
	now, text, err := readSource(s.path)
	if err == nil && now.Checksum != s.Checksum {
		return nil, fmt.Errorf("%s has changed since the models were loaded; restart the gateway", s.path)
	}
	return text, err
}

var compressors sync.Pool

// keep makes the source independent of its file.
func (s *Source) keep(text []byte) {
	if s.builtin != "" || s.compressed != nil {
		return
	}
	w, _ := compressors.Get().(*flate.Writer)
	if w == nil {
		w, _ = flate.NewWriter(nil, flate.BestSpeed) // fails only for an unknown level
	}
	defer compressors.Put(w)
	var b bytes.Buffer
	w.Reset(&b)
	// A Buffer takes all that is written.
	_, _ = w.Write(text)
	_ = w.Close()
	s.compressed = bytes.Clone(b.Bytes())
}
