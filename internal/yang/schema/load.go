package schema

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/opstate/opstate/internal/textfile"
)

// Options say which modules to load.
type Options struct {
	// Dirs are searched recursively for .yang files.
	Dirs []string
	// Modules are served, each given as "name" or "name@revision", and so are
	// those that they augment, deviate or refer to. None means all.
	Modules []string
	// DisabledFeatures are "module:feature" or "module:*". All others are on.
	DisabledFeatures []string
}

// Load compiles the modules in opts.Dirs. An error in a model names its file and line.
func Load(opts Options) (*Schema, error) {
	search := fileSearch{seen: map[string]bool{}}
	for _, dir := range opts.Dirs {
		if err := search.visit(dir); err != nil {
			if errors.Is(err, fs.ErrNotExist) {
				return nil, fmt.Errorf("the YANG folder %s does not exist", dir)
			}
			return nil, fmt.Errorf("searching for YANG: %w", err)
		}
	}
	if len(search.paths) == 0 {
		return nil, fmt.Errorf("no .yang files in or under %s", strings.Join(opts.Dirs, ", "))
	}
	files := make([]*file, len(search.paths))
	var readers errgroup.Group
	readers.SetLimit(runtime.GOMAXPROCS(0))
	for i, path := range search.paths {
		readers.Go(func() (err error) {
			files[i], err = readFile(path)
			return err
		})
	}
	if err := readers.Wait(); err != nil {
		return nil, err
	}
	s, err := compile(files, opts)
	if err != nil {
		return nil, err
	}
	s.Warnings = append(search.warnings, s.Warnings...)
	return s, nil
}

// Compile compiles and serves the modules whose texts are given.
func Compile(sources ...string) (*Schema, error) {
	files := make([]*file, len(sources))
	for i, text := range sources {
		files[i] = parseFile(fmt.Sprintf("source-%d.yang", i+1), text)
	}
	return compile(files, Options{})
}

func readFile(path string) (*file, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text, err := textfile.DecodeLenient(raw)
	if err != nil {
		return brokenFile(path, fmt.Errorf("%s: %w", path, err)), nil
	}
	return parseFile(path, string(text)), nil
}

// fileSearch follows symbolic links, and visits what they lead to once.
type fileSearch struct {
	seen     map[string]bool
	paths    []string
	warnings []string
}

func (s *fileSearch) visit(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	isYANG := info.Mode().IsRegular() && strings.EqualFold(filepath.Ext(path), ".yang")
	if !isYANG && !info.IsDir() {
		return nil
	}
	resolved, err := filepath.EvalSymlinks(path)
	if err != nil || s.seen[resolved] {
		return err
	}
	s.seen[resolved] = true
	if isYANG {
		s.paths = append(s.paths, path)
		return nil
	}
	entries, err := os.ReadDir(path)
	for _, entry := range entries {
		// Hidden names are version control, editors' locks and resource forks.
		if strings.HasPrefix(entry.Name(), ".") {
			continue
		}
		if err := s.visit(filepath.Join(path, entry.Name())); err != nil {
			s.warnings = append(s.warnings, fmt.Sprintf("skipped: %v", err))
		}
	}
	return err
}
