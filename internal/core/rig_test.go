package core_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/opstate/opstate/internal/core"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/store/bolt"
	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/validate"
	"github.com/opstate/opstate/southbound/sim"
)

// rig is a fleet of simulated targets on a real store, inside a synctest bubble.
type rig struct {
	testing.TB
	source   string
	settings core.Settings
	store    *bolt.Store
	fleet    *fleet.Fleet
	devices  map[string]*wiretap
	current  string
	diskFull map[string]*atomic.Bool // by target
	crashing atomic.Bool
	// connect, if set, returns the device that a target has in place of its simulator.
	connect func() device.Device
}

func newRig(t testing.TB, dir string) *rig {
	source, err := os.ReadFile("testdata/lab.yang")
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{TB: t, source: string(source), fleet: fleet.New(), devices: map[string]*wiretap{}, current: "a"}
	r.diskFull = map[string]*atomic.Bool{"a": {}, "b": {}}
	if r.store, err = bolt.Open(dir); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		r.fleet.CloseAll()
		if err := r.store.Close(); err != nil {
			t.Error(err)
		}
	})
	r.compile()
	return r
}

func (r *rig) compile() {
	s, err := schema.Compile(r.source)
	if err != nil {
		r.Fatal(err)
	}
	r.useModel(s)
}

func (r *rig) useModel(s *schema.Schema) {
	r.settings.Model, _ = validate.New(s)
	r.settings.Schema = s
	r.fleet.Declare(map[string]*schema.Schema{"a": s, "b": s}, "")
	clear(r.devices)
}

// open opens a target. Its device is a new, empty one unless it is kept.
func (r *rig) open(name string, keepDevice bool) error {
	if !keepDevice || r.devices[name] == nil {
		r.devices[name] = &wiretap{Simulator: sim.New(r.settings.Schema)}
	}
	s := r.settings
	s.Name, s.Device, s.Space = name, r.devices[name], fallible{r.store.Space(name), r.diskFull[name], &r.crashing}
	if r.connect != nil && name == "a" {
		s.Device = r.connect()
	}
	t, err := r.fleet.Open(context.Background(), s)
	if err == nil && t.Steerable() {
		err = t.Steer([]tree.Edit{devicetest.Merge(r, sim.Controls(), "/counter-interval-ms", "0")}, nil)
	}
	return err
}

// closeAll stops the targets. Where there are several, none gets to act on the end of another, as in a crash.
func (r *rig) closeAll() {
	r.crashing.Store(len(r.fleet.All()) > 1)
	defer r.crashing.Store(false)
	r.fleet.CloseAll()
}

func (r *rig) target() *fleet.Target { return r.named(r.current) }

func (r *rig) named(name string) *fleet.Target {
	if r.devices[name] == nil {
		if err := r.open(name, false); err != nil {
			r.Fatal(err)
		}
		synctest.Wait()
	}
	t, err := r.fleet.Lookup(name)
	if err != nil {
		r.Fatal(err)
	}
	return t
}

// fallible is a space whose disk can be full.
type fallible struct {
	store.Space
	full, gone *atomic.Bool
}

func (f fallible) Write(ctx context.Context, b store.Batch) error {
	if f.gone.Load() {
		return store.ErrLost
	}
	if f.full.Load() {
		return errors.New("no space left on device")
	}
	return f.Space.Write(ctx, b)
}

// wiretap is a simulator that notes what it is sent.
type wiretap struct {
	*sim.Simulator
	sent []tree.Edit
	deaf bool // it acknowledges, and does nothing
}

func (w *wiretap) Apply(ctx context.Context, p device.Push) error {
	if w.sent = append(w.sent, p.Edits...); w.deaf {
		return nil
	}
	return w.Simulator.Apply(ctx, p)
}

var (
	shortInterface = regexp.MustCompile(`^((?:eth\d/|eth|lo)\d+)(?:\.state\.([\w/-]+)|\.([\w/-]+))?$`)
	longInterface  = regexp.MustCompile(`/interfaces/interface\[name=([^\]]+)\](/config)?/?`)
)

// expand spells out eth0/0, eth0/0.mtu and eth0/0.state.mtu.
func expand(path string) string {
	m := shortInterface.FindStringSubmatch(path)
	switch {
	case m == nil:
		return path
	case m[2] != "":
		return "/interfaces/interface[name=" + m[1] + "]/state/" + m[2]
	case m[3] != "":
		return "/interfaces/interface[name=" + m[1] + "]/config/" + m[3]
	}
	return "/interfaces/interface[name=" + m[1] + "]"
}

func shorten(text string) string {
	return longInterface.ReplaceAllStringFunc(text, func(long string) string {
		name := longInterface.FindStringSubmatch(long)[1]
		if strings.HasSuffix(long, "/") {
			return name + "."
		}
		return name
	})
}

// locate reads "origin:path".
func (r *rig) locate(text string, spec view.Spec) (view.Spec, *schema.Schema, string) {
	name, path, ok := strings.Cut(text, ":")
	if !ok || strings.ContainsAny(name, "/=") {
		name, path = "", text
	}
	var err error
	if spec.Origin, err = view.ParseOrigin(r.settings.Schema, name); err != nil {
		r.Fatal(err)
	}
	root, err := view.Root(r.target().Target, spec)
	if err != nil {
		r.Fatal(err)
	}
	return spec, &schema.Schema{Root: root}, expand(path)
}

// describe lists what edits do, keys aside.
func describe(edits []tree.Edit) string {
	var all []string
	leaf := func(p tree.Path, l tree.Leaf) bool {
		if !p.Last().Schema.Identifies {
			all = append(all, p.String()+"="+l.String())
		}
		return true
	}
	for _, ed := range edits {
		switch {
		case ed.Op == tree.Remove:
			all = append(all, "-"+ed.Path.String())
		case ed.Op == tree.Reorder:
			all = append(all, fmt.Sprint(ed.Path, ed.Order))
		case ed.Path.AtValue():
			leaf(ed.Path, tree.Leaf{Value: ed.Value})
		default:
			ed.Node.Walk(ed.Path, leaf)
		}
	}
	return shorten(strings.Join(all, " "))
}
