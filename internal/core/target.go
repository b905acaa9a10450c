// Package core owns the running of one target. Every rule is in the packages
// beneath it, which have no locks, goroutines, clocks or I/O: see lifecycle.
// This package has all four, and does the steps that those rules call for.
//
// It knows no protocol. The disk and the device are interfaces, and time is
// the standard library's, so tests run it in a synctest bubble.
//
// Locks are taken in this order: a device's own, Target's, the feed's, and a watcher's.
package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/core/journal"
	"github.com/opstate/opstate/internal/core/lifecycle"
	"github.com/opstate/opstate/internal/core/reconcile"
	"github.com/opstate/opstate/internal/core/secrets"
	"github.com/opstate/opstate/internal/core/txn"
	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/validate"
)

// The defaults of Settings.
const (
	DefaultApplyTimeout     = 60 * time.Second
	DefaultMaxQueued        = 1000
	DefaultHistoryWindow    = 24 * time.Hour
	DefaultHistoryRevisions = 3000
)

// maxOrphansListed bounds the paths in the error about a changed model.
const maxOrphansListed = 50

// Settings describe a target. Those from Log on are optional.
type Settings struct {
	Name   string
	Schema *schema.Schema
	Model  *validate.Model
	Device device.Device
	Space  store.Space

	Log          *slog.Logger
	ApplyTimeout time.Duration
	MaxQueued    int
	Drift        reconcile.DriftPolicy
	Ignore       []tree.Path // patterns that never drift, and are never pruned or adopted
	WriteOnly    []tree.Path // patterns that the device does not give back, beside the schema's
	Unmirrored   []tree.Path // patterns that are applied when read back, though the model has a mirror
	UnsetAs      []string    // further values by which the device shows that a leaf is not set

	HistoryWindow    time.Duration
	HistoryRevisions int

	BootStartup   bool // begin from startup in place of the stored running
	KeepEphemeral bool // this is a takeover, not a restart
	DropOrphans   bool // discard stored data that the schema no longer describes

	// Finished is told of each change as it ends. It must not block or call the Target.
	Finished func(*change.Record)
	// Committed asks a transaction's leader whether it has committed.
	Committed func(context.Context, txn.Ref) (bool, error)
}

// ConcealWriteOnly parses the paths for Settings.WriteOnly, and keeps their values out of the schema's error messages.
func ConcealWriteOnly(s *schema.Schema, texts []string) ([]tree.Path, error) {
	paths, err := gnmiwire.ParsePatterns(s.Root, texts...)
	if err != nil {
		return nil, fmt.Errorf("write-only: %w", err)
	}
	for _, p := range paths {
		if len(p) == 0 {
			return nil, errors.New("write-only: / would make everything secret; name the leaves")
		}
		p.Last().Schema.Conceal()
	}
	return paths, nil
}

// Target is one device and its datastores. Its Feed is for reading, and its own methods for writing.
type Target struct {
	*feed.Feed
	secrets.Policy
	*runner
}

// Open loads a target from its store and starts to drive its device.
func Open(ctx context.Context, s Settings) (*Target, error) {
	s.Log = cmp.Or(s.Log, slog.New(slog.DiscardHandler)).With("target", s.Name)
	s.ApplyTimeout = cmp.Or(s.ApplyTimeout, DefaultApplyTimeout)
	j, loaded, err := journal.Open(ctx, s.Space, s.Schema.Root)
	if err == nil {
		err = checkOrphans(s, loaded.Orphans)
	}
	if err != nil {
		return nil, fmt.Errorf("target %s: %w", s.Name, err)
	}
	for part := range slices.Chunk(orphanLines(loaded.LostHostBits), maxOrphansListed) {
		s.Log.Warn("stored prefixes lose their host bits", "paths", part)
	}
	t := &Target{
		Feed:   feed.New(s.Name, cmp.Or(s.HistoryWindow, DefaultHistoryWindow), cmp.Or(s.HistoryRevisions, DefaultHistoryRevisions)),
		Policy: secrets.Policy{WriteOnlyPaths: s.WriteOnly},
	}
	state := lifecycle.Start(lifecycle.Settings{
		Settings: reconcile.Settings{
			Target: s.Name, Model: s.Model, Traits: s.Device.Traits(), Secrets: t.Policy,
			Drift: s.Drift, Ignore: s.Ignore, Unmirrored: s.Unmirrored, Unset: s.UnsetAs,
		},
		MaxQueued:   cmp.Or(s.MaxQueued, DefaultMaxQueued),
		BootStartup: s.BootStartup, KeepEphemeral: s.KeepEphemeral,
	}, loaded.Loaded, time.Now())
	if t.runner, err = startRunner(ctx, s, state, j, t.Feed); err != nil {
		return nil, fmt.Errorf("target %s: %w", s.Name, err)
	}
	return t, nil
}

func checkOrphans(s Settings, orphans []journal.Orphan) error {
	if len(orphans) == 0 {
		return nil
	}
	lines := orphanLines(orphans)
	if s.DropOrphans {
		for part := range slices.Chunk(lines, maxOrphansListed) {
			s.Log.Warn("discarding stored data that the models no longer describe", "paths", part)
		}
		return nil
	}
	if more := len(lines) - maxOrphansListed; more > 0 {
		lines = append(lines[:maxOrphansListed], fmt.Sprintf("and %d more, which opstate models check lists", more))
	}
	return fmt.Errorf("the models no longer describe this stored data:\n  %s\n"+
		"start with the earlier models or release and delete it, or back up the store and start with --drop-orphans to discard it",
		strings.Join(lines, "\n  "))
}

// Name returns the target's name.
func (t *Target) Name() string { return t.settings.Name }

// Schema returns the target's schema.
func (t *Target) Schema() *schema.Schema { return t.settings.Schema }

// Model returns the constraints of the target's schema.
func (t *Target) Model() *validate.Model { return t.settings.Model }

// Controls returns the schema of a simulator's controls, or nil if the device is not one.
func (t *Target) Controls() *schema.Schema {
	if sim, ok := t.settings.Device.(device.Steerable); ok {
		return sim.Controls()
	}
	return nil
}

// Steerable reports whether the device is a simulator.
func (t *Target) Steerable() bool { return t.Controls() != nil }

// Steer edits a simulator's controls and its own configuration. That is no change.
func (t *Target) Steer(controls, hardware []tree.Edit) error {
	sim, ok := t.settings.Device.(device.Steerable)
	if !ok {
		return fault.New(fault.Unsupported, "target %s is not simulated", t.Name())
	}
	return sim.Steer(controls, hardware)
}
