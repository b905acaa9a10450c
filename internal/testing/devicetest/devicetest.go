// Package devicetest stands where the core does, to test a device.Device.
package devicetest

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

const patience = 30 * time.Second

// Heard is the last of all that a device has said.
type Heard struct {
	device.Report
	Reports            int
	State              *tree.Node
	Controls, Hardware *tree.Node
}

// Rig is a running device and its sink.
type Rig struct {
	t      testing.TB
	schema *schema.Schema
	Device device.Device

	mu       sync.Mutex
	heard    Heard
	verdicts []string
	answered []tree.Path
	news     chan struct{} // closed when heard changes
}

// Start runs d until the test ends, and returns after its first report.
func Start(t testing.TB, s *schema.Schema, d device.Device) *Rig {
	r := &Rig{t: t, schema: s, Device: d, news: make(chan struct{})}
	var running sync.WaitGroup
	running.Go(func() { d.Run(t.Context(), sink{r}) })
	t.Cleanup(running.Wait)
	r.Await("a first report", func(h Heard) bool { return h.Reports > 0 })
	return r
}

type sink struct{ *Rig }

func (s sink) Report(r device.Report) {
	s.hear(func(h *Heard) {
		h.Report = r
		h.Reports++
		for _, p := range r.Read {
			// A place is read again if the stream has changed it meanwhile.
			if !tree.Covered(s.answered, p) {
				s.answered = append(s.answered, p)
			}
		}
		for _, v := range r.Verdicts {
			status := "refused"
			if v.Waiting {
				status = "waiting"
			}
			s.verdicts = append(s.verdicts, fmt.Sprintf("%s %s: %s", status, v.Path, v.Reason))
		}
	})
}

func (s sink) State(root *tree.Node, _ int64) { s.hear(func(h *Heard) { h.State = root }) }

func (s sink) Panel(controls, hardware *tree.Node) {
	s.hear(func(h *Heard) { h.Controls, h.Hardware = controls, hardware })
}

func (r *Rig) hear(change func(*Heard)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(&r.heard)
	close(r.news)
	r.news = make(chan struct{})
}

// Heard returns what the device has said so far.
func (r *Rig) Heard() Heard {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.heard
}

// Await returns the first Heard that is as wanted.
func (r *Rig) Await(what string, wanted func(Heard) bool) Heard {
	r.t.Helper()
	for timeout := time.After(patience); ; {
		r.mu.Lock()
		heard := r.heard
		news := r.news
		r.mu.Unlock()
		if wanted(heard) {
			return heard
		}
		select {
		case <-news:
		case <-timeout:
			r.t.Fatalf("waited in vain for %s; up: %v %s\nmirrors: %s\nconfig: %s\nstate: %s", what,
				heard.Up, heard.Reason, JSON(heard.Mirrors), JSON(heard.Config), JSON(heard.State))
		}
	}
}

// WantVerdicts checks the verdicts since it was last called, each of the form
// "waiting PATH: REASON" or "refused PATH: REASON".
func (r *Rig) WantVerdicts(want ...string) {
	r.t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(r.verdicts, want) {
		r.t.Errorf("verdicts:\n got %q\nwant %q", r.verdicts, want)
	}
	r.verdicts = nil
}

// Text is the function Text for a path string.
func (r *Rig) Text(root *tree.Node, path string) string {
	r.t.Helper()
	return Text(root, Path(r.t, r.schema, path))
}

// Text returns the value at p in root, the JSON of a subtree, or "".
func Text(root *tree.Node, p tree.Path) string {
	switch {
	case !root.Contains(p):
		return ""
	case p.AtValue():
		return root.LeafAt(p).String()
	default:
		return JSON(root.At(p))
	}
}

// Want checks the Text at path in root.
func (r *Rig) Want(root *tree.Node, path, want string) {
	r.t.Helper()
	if got := r.Text(root, path); got != want {
		r.t.Errorf("%s is %q, want %q", path, got, want)
	}
}

// Merge returns the edit that writes a JSON value at path.
func (r *Rig) Merge(path, json string) tree.Edit {
	r.t.Helper()
	return Merge(r.t, r.schema, path, json)
}

// Remove returns the edit that removes path.
func (r *Rig) Remove(path string) tree.Edit {
	r.t.Helper()
	return tree.Edit{Op: tree.Remove, Path: Path(r.t, r.schema, path)}
}

// Push applies edits, which has to end without an error, and returns what was heard by then.
func (r *Rig) Push(edits ...tree.Edit) Heard {
	r.t.Helper()
	if err := <-r.Begin(r.t.Context(), edits...); err != nil {
		r.t.Fatalf("Apply: %v", err)
	}
	return r.Heard()
}

// Begin applies edits in the background.
func (r *Rig) Begin(ctx context.Context, edits ...tree.Edit) <-chan error {
	done := make(chan error, 1)
	go func() { done <- r.Device.Apply(ctx, device.Push{Edits: edits}) }()
	return done
}

// Read has the device read some paths and their mirrors, and returns where that was answered.
func (r *Rig) Read(paths ...string) []tree.Path {
	r.t.Helper()
	q := device.Query{Mirrors: true}
	for _, path := range paths {
		q.Paths = append(q.Paths, Path(r.t, r.schema, path))
	}
	r.Device.Read(r.t.Context(), q)
	r.mu.Lock()
	defer r.mu.Unlock()
	answered := r.answered
	r.answered = nil
	return answered
}

// Path reads a path string that names one node of s.
func Path(t testing.TB, s *schema.Schema, path string) tree.Path {
	t.Helper()
	found, err := gnmiwire.ParsePatterns(s.Root, path)
	if err != nil || len(found) != 1 {
		t.Fatalf("%s gives %v, %v", path, found, err)
	}
	return found[0]
}

// Merge returns the edit that writes a JSON value at a path of s.
func Merge(t testing.TB, s *schema.Schema, path, json string) tree.Edit {
	t.Helper()
	ed, err := jsonwire.Decode(s.Root, Path(t, s, path), []byte(json), jsonwire.Options{State: true})
	if err != nil {
		t.Fatal(err)
	}
	return ed
}

// JSON returns n as plain JSON.
func JSON(n *tree.Node) string { return string(jsonwire.Append(nil, n, jsonwire.Format{})) }
