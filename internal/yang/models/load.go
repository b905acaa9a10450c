package models

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/validate"
)

const (
	// quietStart keeps a quick load from showing any progress.
	quietStart      = 2 * time.Second
	progressSpacing = 250 * time.Millisecond
)

// A Choice says which models to load. Its fields are those of gateway.Models.
type Choice struct {
	Dirs             []string
	Modules          []string
	DisabledFeatures []string
	ExcludedModules  []string
	Strict           bool
}

// Key is the same for choices that load the same.
func (c Choice) Key() string {
	dirs := slices.Clone(c.Dirs)
	for i, dir := range dirs {
		if absolute, err := filepath.Abs(dir); err == nil {
			dirs[i] = absolute
		}
	}
	sorted := func(names []string) []string { return slices.Compact(slices.Sorted(slices.Values(names))) }
	return fmt.Sprintf("%q %q %q %q %v", dirs, sorted(c.Modules), sorted(c.DisabledFeatures), sorted(c.ExcludedModules), c.Strict)
}

// Options say how to load.
type Options struct {
	// Descriptions keeps what Schema.Doc returns.
	Descriptions bool
	// Progress, if set, is told how far a slow load has come, a few times a second. Calls never overlap.
	Progress func(text string)
}

// A Set is some models, compiled.
type Set struct {
	Schema      *schema.Schema
	Constraints *validate.Model
	Warnings    Warnings
}

// Load returns the chosen models: with no folder, the built-in one.
func Load(c Choice, o Options) (*Set, error) {
	s, err := compile(c, o)
	if failure, isInModels := errors.AsType[*schema.LoadError](err); isInModels && c.Strict {
		return nil, errors.Join(err, Warnings(failure.Warnings).asErrors())
	}
	if err != nil {
		return nil, err
	}
	constraints, dropped := validate.New(s)
	set := &Set{s, constraints, slices.Concat(s.Warnings, dropped)}
	if c.Strict {
		if err := set.Warnings.asErrors(); err != nil {
			return nil, err
		}
	}
	return set, nil
}

func compile(c Choice, o Options) (*schema.Schema, error) {
	opts := schema.Options{
		Dirs: c.Dirs, Modules: c.Modules, ExcludedModules: c.ExcludedModules, DisabledFeatures: c.DisabledFeatures,
		Descriptions: o.Descriptions, Progress: whenSlow(o.Progress),
	}
	switch {
	case len(c.Dirs) > 0:
		return schema.Load(opts)
	case len(c.Modules)+len(c.ExcludedModules)+len(c.DisabledFeatures) > 0:
		return nil, errors.New("--module, --exclude-module and --disable-feature choose among the modules of a folder; give that with --yang")
	case o.Descriptions:
		return schema.CompileWith(opts, chassisSource)
	}
	return Chassis(), nil
}

func whenSlow(show func(string)) schema.Progress {
	if show == nil {
		return nil
	}
	var mu sync.Mutex // guards next, and the calls of show
	next := time.Now().Add(quietStart)
	return func(stage string, done, total int) {
		mu.Lock()
		defer mu.Unlock()
		if now := time.Now(); now.After(next) {
			next = now.Add(progressSpacing)
			show(fmt.Sprintf("loading the models: %s, %d of %d", stage, done, total))
		}
	}
}

// The choices of who checks the constraints.
const (
	Enforce = "enforce"
	Device  = "device"
)

// Enforced returns the constraints less those that are left to the device: all, or those under some patterns.
func (s *Set) Enforced(constraints string, waived []tree.Path) (*validate.Model, error) {
	switch constraints {
	case "", Enforce:
		return s.Constraints.Waiving(waived), nil
	case Device:
		return s.Constraints.Waiving([]tree.Path{{}}), nil
	}
	return nil, fmt.Errorf("constraints: %q is not one of %s, %s", constraints, Enforce, Device)
}
