package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/opstate/opstate/internal/core"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/reconcile"
	"github.com/opstate/opstate/internal/device/adapter"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/models"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/validate"
	"github.com/opstate/opstate/southbound/sim"
)

const maxTargetName = 253 // that of a host name

// A roster is a Fleet that has been checked, with its models loaded.
type roster struct {
	targets     map[string]*member
	defaultName string
}

// A member is a target that is ready to be opened. A reload keeps the same
// member for a target that has not changed.
type member struct {
	Target
	models                        *models.Set
	constraints                   *validate.Model
	drift                         reconcile.DriftPolicy
	ignore, writeOnly, unmirrored []tree.Path
}

// plan checks a fleet and loads its models, and changes nothing.
func (g *Gateway) plan(f Fleet) (roster, error) {
	if f.Targets == nil {
		f.Targets = map[string]Target{SimulatedTarget: {}}
	}
	if _, ok := f.Targets[f.Default]; f.Default != "" && !ok {
		return roster{}, fmt.Errorf("the default-target %q is not one of the targets", f.Default)
	}
	loaded := map[string]*models.Set{}
	for _, m := range g.roster.targets {
		loaded[m.Models.key()] = m.models
	}
	next := roster{targets: map[string]*member{}, defaultName: f.Default}
	var failures targetErrors
	isUnloadable := map[string]bool{}
	for _, name := range slices.Sorted(maps.Keys(f.Targets)) {
		t := f.Targets[name]
		key := f.Targets[name].Models.key()
		if old := g.roster.targets[name]; old != nil && old.equal(t) {
			next.targets[name] = old
			continue
		}
		if isUnloadable[key] {
			continue
		}
		err := checkTargetName(name)
		if err == nil && loaded[key] == nil {
			loaded[key], err = t.Models.load(g.log)
			isUnloadable[key] = err != nil
		}
		if err == nil {
			next.targets[name], err = newMember(t, loaded[key], g.log.With("target", name))
		}
		if err != nil {
			failures.add(name, err)
		}
	}
	return next, failures.err()
}

// maxTargetsListed bounds the errors of one start.
const maxTargetsListed = 10

// targetErrors gathers what is wrong with each target, so that one start tells of all.
type targetErrors struct {
	errs []error
	said map[string]bool
}

// add leaves out what has been said of another target, as it is of shared models or keys.
func (e *targetErrors) add(name string, err error) {
	if e.said == nil {
		e.said = map[string]bool{}
	}
	if !e.said[err.Error()] {
		e.said[err.Error()] = true
		e.errs = append(e.errs, fmt.Errorf("target %q: %w", name, err))
	}
}

func (e *targetErrors) err() error { return joinSome(e.errs) }

func joinSome(errs []error) error {
	if more := len(errs) - maxTargetsListed; more > 0 {
		errs = append(errs[:maxTargetsListed], fmt.Errorf("and so for %d more targets", more))
	}
	return errors.Join(errs...)
}

func checkTargetName(name string) error {
	if name == "" || name == "*" || len(name) > maxTargetName || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return fmt.Errorf("a name is 1 to %d printable characters, and not *", maxTargetName)
	}
	return nil
}

// equal compares drivers by identity: what is inside one changes as it runs.
func (t Target) equal(other Target) bool {
	same := (t.Driver == nil || reflect.ValueOf(t.Driver).Comparable()) && t.Driver == other.Driver
	t.Driver = nil
	other.Driver = nil
	return same && reflect.DeepEqual(t, other)
}

func newMember(t Target, set *models.Set, log *slog.Logger) (*member, error) {
	policies := map[string]reconcile.DriftPolicy{"report": reconcile.ReportDrift, "repair": reconcile.RepairDrift, "adopt": reconcile.AdoptDrift}
	drift, ok := policies[cmp.Or(t.Drift, "report")]
	if !ok {
		return nil, fmt.Errorf("drift: %q is not one of report, repair, adopt", t.Drift)
	}
	if !slices.Contains([]string{"", "auto", "state"}, t.AppliedFrom) {
		return nil, fmt.Errorf("applied-from: %q is not one of auto, state", t.AppliedFrom)
	}
	m := &member{Target: t, models: set, drift: drift}
	for _, path := range t.Ignore {
		// One list can then serve targets with different models.
		some, err := gnmiwire.ParsePatterns(set.Schema.Root, path)
		if fault.Is(err, fault.UnknownPath) {
			log.Warn("the model lacks a path to ignore, so it has no effect", "reason", err)
		} else if err != nil {
			return nil, fmt.Errorf("ignore: %w", err)
		}
		m.ignore = append(m.ignore, some...)
	}
	var err error
	if m.constraints, err = t.constraints(set); err != nil {
		return nil, err
	}
	if m.writeOnly, err = core.ConcealWriteOnly(set.Schema, t.WriteOnly); err != nil {
		return nil, err
	}
	if m.unmirrored, err = gnmiwire.ParsePatterns(set.Schema.Root, t.Unmirrored...); err != nil {
		return nil, fmt.Errorf("unmirrored: %w", err)
	}
	return m, nil
}

// settings describes a member to the core, with a device that has not run yet.
// election is what a cluster node shows the device as its claim; otherwise 0.
func (g *Gateway) settings(name string, m *member, election uint64) (s core.Settings, err error) {
	s = core.Settings{
		Name: name, Schema: m.models.Schema, Model: m.constraints, Log: g.log,
		ApplyTimeout: m.ApplyTimeout, MaxQueued: g.limits.Queue,
		Drift: m.drift, Ignore: m.ignore, WriteOnly: m.writeOnly, Unmirrored: m.unmirrored, UnsetAs: m.UnsetAs,
		HistoryWindow: m.HistoryWindow, HistoryRevisions: m.HistoryRevisions,
		DropOrphans: g.config.DropOrphans,
		Finished:    func(r *change.Record) { g.finished(name, r) },
	}
	if m.Driver == nil {
		s.Device = sim.New(s.Schema)
		return s, nil
	}
	s.Device, err = adapter.New(m.Driver, s.Schema, adapter.Settings{
		Name: name, Subscribe: m.Subscribe, Sample: m.Sample, AppliedFromState: m.AppliedFrom == "state",
		ApplyTimeout: cmp.Or(m.ApplyTimeout, core.DefaultApplyTimeout),
		SettleTime:   m.SettleTime, PollInterval: m.PollInterval, Election: election, Log: g.log.With("target", name),
	})
	if err == nil && g.metrics != nil {
		g.metrics.devices.Store(name, s.Device)
	}
	return s, err
}

// declare tells the protocols which targets there are.
func (g *Gateway) declare(r roster) {
	schemas := map[string]*schema.Schema{}
	for name, m := range r.targets {
		schemas[name] = m.models.Schema
	}
	g.fleet.Declare(schemas, r.defaultName)
}

// switchTo opens the targets of next that are new or changed, and then closes
// those that it lacks. If one cannot be opened, it goes back to what there was.
// The names are declared before any target closes: that is how a subscription
// tells a removal from a restart.
func (g *Gateway) switchTo(ctx context.Context, next roster) error {
	if g.cluster != nil {
		g.offer(next)
		return nil
	}
	old := g.roster
	g.declare(next)
	fresh := next.changedFrom(old)
	if err := g.open(ctx, next, fresh); err != nil {
		g.declare(old)
		for _, name := range fresh {
			g.fleet.Close(name)
		}
		back := slices.DeleteFunc(fresh, func(name string) bool { return old.targets[name] == nil })
		return errors.Join(err, g.open(context.WithoutCancel(ctx), old, back))
	}
	for _, name := range old.missingFrom(next) {
		g.fleet.Close(name)
	}
	g.roster = next
	return nil
}

// changedFrom lists the targets of r that old lacks, or has otherwise.
func (r roster) changedFrom(old roster) []string {
	return slices.DeleteFunc(slices.Collect(maps.Keys(r.targets)), func(name string) bool { return old.targets[name] == r.targets[name] })
}

// missingFrom lists the targets of r that next lacks.
func (r roster) missingFrom(next roster) []string {
	return slices.DeleteFunc(slices.Collect(maps.Keys(r.targets)), func(name string) bool { return next.targets[name] != nil })
}

// open opens targets, or opens them again, all at once.
func (g *Gateway) open(ctx context.Context, r roster, names []string) error {
	var group sync.WaitGroup
	errs := make([]error, len(names))
	for i, name := range slices.Sorted(slices.Values(names)) {
		group.Go(func() { errs[i] = g.openOne(ctx, name, r.targets[name]) })
	}
	group.Wait()
	return joinSome(slices.DeleteFunc(errs, func(err error) bool { return err == nil }))
}

func (g *Gateway) openOne(ctx context.Context, name string, m *member) error {
	g.fleet.Close(name)
	s, err := g.settings(name, m, 0)
	if err != nil {
		return fmt.Errorf("target %q: %w", name, err)
	}
	s.Space = g.store.Space(name)
	s.BootStartup = g.config.BootStartup && g.roster.targets == nil // only at the start
	s.KeepEphemeral = g.roster.targets[name] != nil                 // new settings are no restart
	_, err = g.fleet.Open(ctx, s)
	return err
}
