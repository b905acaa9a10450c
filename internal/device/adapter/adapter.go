// Package adapter owns the carrying of pushes and reads to a real device. It
// turns a southbound.Driver into a device.Device: it keeps the link up, polls
// what is not streamed, sorts what the device says into configuration, mirrors
// and state, and says how far that is complete and current.
//
// It judges nothing: what is applied is for the core to say. It knows the core
// only as a device.Sink, and no transport.
//
// Locks are taken in this order: Device's, and then an intake's or the core's.
package adapter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound"
	"github.com/opstate/opstate/translate"
)

// DefaultSettleTime is how long a device may take to report what it has accepted.
const DefaultSettleTime = 5 * time.Second

// The pause before connecting again doubles, until a link has lasted steadyLink.
const (
	minPause   = 100 * time.Millisecond
	maxPause   = 5 * time.Second
	steadyLink = 10 * time.Second
)

// Settings are a target's own. Paths are gNMI path strings, and may have wildcards.
type Settings struct {
	Name      string   // the target's
	Subscribe []string // by default, each top-level node of the model
	Sample    []string // to sample, even where the device takes ON_CHANGE; one that the model lacks has no effect
	// AppliedFromState says that a leaf is in effect when a Get of the type STATE has it.
	AppliedFromState bool
	ApplyTimeout     time.Duration // for which a read waits for a busy device
	SettleTime       time.Duration // by default DefaultSettleTime
	Election         uint64        // for a southbound.Arbiter; 0 is none
	PollInterval     time.Duration // by default 1 s
	Log              *slog.Logger  // by default, slog.Default()
	// Jitter returns a duration below most, by default at random.
	Jitter func(most time.Duration) time.Duration
}

// Device is a device.Device.
type Device struct {
	driver        southbound.Driver
	root          *schema.Node
	settings      Settings
	watched       []*gnmi.Path
	sampled       []tree.Path
	loggedSamples sync.Map // by the pattern's text
	strays        strays
	spellings     spellings
	link          atomic.Pointer[link] // the one that was last reported up, until it is reported down

	// mu guards the fields below. It is held from the look at a link's trees
	// to the end of the Report, so that reports come in order.
	mu   sync.Mutex
	sink device.Sink // nil outside Run
	last device.Report
}

// New returns the device that driver speaks to. Its errors name a setting by
// its key in the configuration file.
func New(driver southbound.Driver, s *schema.Schema, settings Settings) (*Device, error) {
	settings.SettleTime = cmp.Or(settings.SettleTime, DefaultSettleTime)
	settings.PollInterval = cmp.Or(settings.PollInterval, time.Second)
	settings.Log = cmp.Or(settings.Log, slog.Default())
	if settings.Jitter == nil {
		settings.Jitter = rand.N[time.Duration]
	}
	d := &Device{driver: driver, root: s.Root, settings: settings, strays: strays{log: settings.Log}}

	var err error
	if d.watched, err = WatchedPaths(s.Root, settings.Subscribe); err != nil {
		return nil, fmt.Errorf("subscribe: %w", err)
	}
	if d.sampled, err = sampledPatterns(s.Root, settings); err != nil {
		return nil, fmt.Errorf("sample: %w", err)
	}
	if arbiter, ok := driver.(southbound.Arbiter); ok {
		arbiter.Elect(settings.Election)
	}
	return d, nil
}

// WatchedPaths returns the paths that some texts name, or with none, each top-level node.
func WatchedPaths(root *schema.Node, texts []string) ([]*gnmi.Path, error) {
	var paths []*gnmi.Path
	for _, text := range texts {
		path, err := translate.ParsePath(text)
		if err == nil {
			_, err = gnmiwire.Patterns(root, path)
		}
		if err != nil {
			return nil, err
		}
		paths = append(paths, path)
	}
	if len(texts) == 0 {
		for _, top := range root.Children {
			paths = append(paths, gnmiwire.Path(tree.Path{{Schema: top}}))
		}
	}
	return paths, nil
}

func sampledPatterns(root *schema.Node, settings Settings) ([]tree.Path, error) {
	var all []tree.Path
	for _, text := range settings.Sample {
		// A profile names paths of several models.
		patterns, err := gnmiwire.ParsePatterns(root, text)
		if fault.Is(err, fault.UnknownPath) {
			settings.Log.Info("the model lacks a path to sample, so it has no effect", "path", text)
		} else if err != nil {
			return nil, err
		}
		all = append(all, patterns...)
	}
	return all, nil
}

// Traits says that the device may lag behind what it accepts, and cannot move an entry.
func (d *Device) Traits() device.Traits {
	return device.Traits{SettleTime: d.settings.SettleTime, MirrorsAll: d.settings.AppliedFromState}
}

// Skipped counts what the device has sent that the model has no place for.
func (d *Device) Skipped() uint64 { return d.strays.count.Load() }

// Run keeps a link to the device until ctx ends.
func (d *Device) Run(ctx context.Context, sink device.Sink) {
	d.attach(sink)
	defer d.attach(nil)
	var known holdings
	for pause := minPause; ; pause = min(2*pause, maxPause) {
		l := newLink(ctx, d, sink)
		began := time.Now()
		known = l.run(known)
		if l.wasUp && time.Since(began) > steadyLink {
			pause = minPause
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(d.jittered(pause)):
		}
	}
}

func (d *Device) attach(sink device.Sink) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.sink = sink
	d.last = device.Report{}
}

// reportDown tells the sink why l is not up, unless a later link is.
func (d *Device) reportDown(l *link, cause error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.link.CompareAndSwap(l, nil)
	if d.sink != nil && d.link.Load() == nil && (d.last.Up || d.last.Reason != cause.Error()) {
		d.last = device.Report{Reason: cause.Error()}
		d.sink.Report(d.last)
	}
}

// errPanic is wrapped by the result of a driver's method that panicked.
var errPanic = errors.New("the driver panicked")

// launch runs a call to the driver on a goroutine of its own, so that the
// caller can give up on it, and outlives its panic.
func (d *Device) launch(call func() error) <-chan error {
	done := make(chan error, 1)
	go func() {
		err := errPanic
		defer func() {
			if v := recover(); v != nil {
				d.settings.Log.Error("the driver panicked", "panic", v, "stack", string(debug.Stack()))
				err = fmt.Errorf("%w: %v", errPanic, v)
			}
			done <- err
		}()
		err = call()
	}()
	return done
}

// call is launch that waits for the result, or for the end of ctx.
func (d *Device) call(ctx context.Context, call func() error) error {
	select {
	case err := <-d.launch(call):
		if err == nil || ctx.Err() == nil {
			return err
		}
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}

func poke(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
