// Package fleet owns the set of targets: which names exist, which of them are
// open in this process, and transactions across several.
package fleet

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/opstate/opstate/internal/core"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
)

// maxNamesListed bounds the target names in an error.
const maxNamesListed = 20

// Target is an open target and its views.
type Target struct {
	*core.Target
	Views *view.Reader
}

// Fleet is a gateway's targets. It is safe for concurrent use.
type Fleet struct {
	mu          sync.RWMutex
	schemas     map[string]*schema.Schema // of every target, open here or not
	defaultName string
	open        map[string]*Target
	changed     chan struct{}
	remote      Remote
}

// New returns a fleet with no targets.
func New() *Fleet { return &Fleet{open: map[string]*Target{}, changed: make(chan struct{})} }

// Declare says which targets exist, with their schemas, and which one a request
// that names none means. It opens and closes nothing.
func (f *Fleet) Declare(schemas map[string]*schema.Schema, defaultName string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.schemas = maps.Clone(schemas)
	f.defaultName = defaultName
}

// Open opens a declared target in this process. It must not be open already.
func (f *Fleet) Open(ctx context.Context, s core.Settings) (*Target, error) {
	s.Committed = f.Committed
	opened, err := core.Open(ctx, s)
	if err != nil {
		return nil, err
	}
	t := &Target{opened, view.NewReader(opened)}
	f.swap(s.Name, t)
	return t, nil
}

// Close stops a target, if it is open here. It does not wait for its changes to finish.
func (f *Fleet) Close(name string) {
	if t := f.swap(name, nil); t != nil {
		t.Close()
	}
}

// CloseAll stops all open targets.
func (f *Fleet) CloseAll() {
	var wg sync.WaitGroup
	for _, t := range f.All() {
		wg.Go(func() { f.Close(t.Name()) })
	}
	wg.Wait()
}

func (f *Fleet) swap(name string, t *Target) *Target {
	f.mu.Lock()
	defer f.mu.Unlock()
	old := f.open[name]
	if f.open[name] = t; t == nil {
		delete(f.open, name)
	}
	close(f.changed)
	f.changed = make(chan struct{})
	return old
}

// Changed returns a channel that is closed when a target is next opened or closed.
func (f *Fleet) Changed() <-chan struct{} {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.changed
}

// Names returns the declared targets, in order.
func (f *Fleet) Names() []string {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return slices.Sorted(maps.Keys(f.schemas))
}

// All returns the targets that are open here, in name order.
func (f *Fleet) All() []*Target {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return slices.SortedFunc(maps.Values(f.open), func(a, b *Target) int { return strings.Compare(a.Name(), b.Name()) })
}

// Resolve returns the declared target that a request means by name, which may be empty, and its schema.
func (f *Fleet) Resolve(name string) (string, *schema.Schema, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if name == "" {
		name = f.defaultName
	}
	if name == "" && len(f.schemas) == 1 {
		for only := range f.schemas {
			name = only
		}
	}
	switch s := f.schemas[name]; {
	case s != nil:
		return name, s, nil
	case name == "":
		return "", nil, fault.New(fault.Invalid, "the request names no target").WithFix("name one of %s", f.listing())
	case name == "*":
		return "", nil, fault.New(fault.Invalid, "target * is only for reading").WithFix("name one of %s", f.listing())
	default:
		return "", nil, fault.New(fault.NotFound, "there is no target %q", name).WithFix("name one of %s", f.listing())
	}
}

func (f *Fleet) listing() string {
	names := slices.Sorted(maps.Keys(f.schemas))
	if len(names) > maxNamesListed {
		return strings.Join(names[:maxNamesListed], ", ") + " and the others that `opstate status` lists"
	}
	return strings.Join(names, ", ")
}

// Lookup is Resolve for a target that has to be open here.
func (f *Fleet) Lookup(name string) (*Target, error) {
	name, _, err := f.Resolve(name)
	if err != nil {
		return nil, err
	}
	f.mu.RLock()
	defer f.mu.RUnlock()
	if t := f.open[name]; t != nil {
		return t, nil
	}
	return nil, fault.New(fault.Unavailable, "target %s is starting, or moving to another node", name).WithFix("try again")
}
