package schema

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
)

// Options say which modules to load.
type Options struct {
	// Dirs are searched recursively for .yang files.
	Dirs []string
	// Modules are served, each given as "name" or "name@revision", and so are
	// those that they augment, deviate or refer to. None means all.
	Modules []string
	// ExcludedModules are never served, and are read only if another imports them. In a name, * is any text.
	ExcludedModules []string
	// DisabledFeatures are "module:feature" or "module:*". All others are on.
	DisabledFeatures []string
	// Descriptions keeps what Schema.Doc returns.
	Descriptions bool
	Progress     Progress
}

// Progress, unless it is nil, is told how far each stage of a load has come. Calls may overlap.
type Progress func(stage string, done, total int)

func (p Progress) of(stage string) func(done, total int) {
	return func(done, total int) {
		if p != nil {
			p(stage, done, total)
		}
	}
}

// Load compiles the modules in opts.Dirs. The errors in the models come as one *LoadError.
func Load(opts Options) (*Schema, error) {
	search := fileSearch{findings: newFindings(), seen: map[string]bool{}}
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
	return compile(inParallel(search.paths, opts.Progress.of("reading files"), readOutline), opts, search.findings)
}

// Compile compiles and serves the modules whose texts are given.
func Compile(sources ...string) (*Schema, error) { return CompileWith(Options{}, sources...) }

// CompileWith is Compile with options, of which Dirs has no effect.
func CompileWith(opts Options, sources ...string) (*Schema, error) {
	files := make([]*file, len(sources))
	for i, text := range sources {
		files[i] = builtinFile(fmt.Sprintf("source-%d.yang", i+1), text)
	}
	return compile(files, opts, newFindings())
}

// inParallel returns what work makes of each item, using all processors.
func inParallel[In, Out any](items []In, report func(done, total int), work func(In) Out) []Out {
	results := make([]Out, len(items))
	var taken atomic.Int64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := int(taken.Add(1)); n <= len(items); n = int(taken.Add(1)) {
				results[n-1] = work(items[n-1])
				report(n, len(items))
			}
		})
	}
	workers.Wait()
	return results
}

// fileSearch follows symbolic links, and visits what they lead to once.
type fileSearch struct {
	*findings
	seen  map[string]bool
	paths []string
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
			s.warn(OnFile, fmt.Errorf("skipped: %w", err))
		}
	}
	return err
}
