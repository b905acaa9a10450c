// Package gnmitest is a gNMI device for tests, with the quirks of real ones.
package gnmitest

import (
	"embed"
	"io/fs"
	"net"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"

	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

//go:embed yang/*.yang
var yang embed.FS

// Model returns the schema of every Device.
var Model = sync.OnceValue(func() *schema.Schema {
	extensions, _ := yang.ReadFile("yang/openconfig-extensions.yang")
	box, _ := yang.ReadFile("yang/box.yang")
	s, err := schema.Compile(string(box), string(extensions))
	if err != nil {
		panic(err)
	}
	return s
})

// ModelDir returns a folder with the YANG of Model.
func ModelDir(t testing.TB) string {
	dir := t.TempDir()
	files, err := fs.Sub(yang, "yang")
	if err == nil {
		err = os.CopyFS(dir, files)
	}
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

// Quirks are the ways in which a Device departs from a perfect one.
type Quirks struct {
	// What becomes of a Set.
	Forgets bool                                       // it is acknowledged, and nothing else
	Stalls  bool                                       // it is stored, and not applied
	Alters  func(tree.Path, schema.Value) schema.Value // each value is stored as this
	Refuses func(tree.Path, schema.Value) error        // one error refuses all of it

	// What is reported, and how.
	NoMirrors   bool
	Hides       []string // paths that are never reported
	Lacks       string   // a top-level node that the device's model does not have
	NoOnChange  bool     // samples come without deletes
	NoSubscribe bool
	StreamsOnlyState,
	NoGetTypes bool
	Subtrees  bool // one JSON value for each top-level node, with module names
	Encodings []gnmi.Encoding

	Down  bool // every call is Unavailable
	Hangs bool // no call is answered
}

// A Device serves gNMI on loopback until the test ends.
type Device struct {
	gnmi.UnimplementedGNMIServer
	Address string
	t       testing.TB

	mu                     sync.Mutex
	quirks                 Quirks
	config, applied, state *tree.Node
	sets                   []*gnmi.SetRequest
	streams                map[chan *gnmi.Notification]bool
	changed                chan struct{} // closed at each change
}

// Start serves a device that has the configuration in a JSON object.
func Start(t testing.TB, config string, q Quirks, options ...grpc.ServerOption) *Device {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	d := &Device{
		Address: listener.Addr().String(), t: t, quirks: q,
		streams: map[chan *gnmi.Notification]bool{}, changed: make(chan struct{}),
	}
	d.Write("/", config)
	d.applied = d.config
	server := grpc.NewServer(append(options, grpc.WaitForHandlers(true))...)
	gnmi.RegisterGNMIServer(server, d)
	go server.Serve(listener) //nolint:errcheck // it ends with Stop
	t.Cleanup(server.Stop)
	return d
}

func (d *Device) change(edit func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if edit(); !d.quirks.Stalls {
		d.applied = d.config
	}
	close(d.changed)
	d.changed = make(chan struct{})
}

// Become gives the device other quirks. One that no longer stalls applies what it has stored.
func (d *Device) Become(q Quirks) { d.change(func() { d.quirks = q }) }

// Write merges JSON at path, as someone at the console would, or deletes path for "".
func (d *Device) Write(path, json string) { d.edit(&d.config, path, json) }

// Observe is Write for derived state.
func (d *Device) Observe(path, json string) { d.edit(&d.state, path, json) }

func (d *Device) edit(root **tree.Node, path, json string) {
	d.t.Helper()
	ed := tree.Edit{Op: tree.Remove, Path: devicetest.Path(d.t, Model(), path)}
	if json != "" {
		ed = devicetest.Merge(d.t, Model(), path, json)
	}
	d.change(func() {
		var err error
		if root == &d.state {
			*root = tree.Patch(*root, ed) // Apply would give its entries configuration
		} else if *root, err = tree.Apply(*root, ed); err != nil {
			d.t.Error(err)
		}
	})
}

// Config returns the JSON of what the device has stored at path, or "".
func (d *Device) Config(path string) string {
	d.t.Helper()
	p := devicetest.Path(d.t, Model(), path)
	d.mu.Lock()
	defer d.mu.Unlock()
	return devicetest.Text(d.config, p)
}

// Await returns once Config gives want, or ends the test.
func (d *Device) Await(path, want string) {
	d.t.Helper()
	for timeout := time.After(30 * time.Second); ; {
		d.mu.Lock()
		changed := d.changed
		d.mu.Unlock()
		got := d.Config(path)
		if got == want {
			return
		}
		select {
		case <-changed:
		case <-timeout:
			d.t.Fatalf("the device has %q at %s, want %q", got, path, want)
		}
	}
}

// Sets returns the requests that the device has had.
func (d *Device) Sets() []*gnmi.SetRequest {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.sets)
}

// Send puts n, whatever it says, on each subscription, and returns their number.
func (d *Device) Send(n *gnmi.Notification) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	for stream := range d.streams {
		stream <- n
	}
	return len(d.streams)
}

// view returns what the device reports. The caller holds mu.
func (d *Device) view(kind gnmi.GetRequest_DataType) *tree.Node {
	var all *tree.Node
	if kind != gnmi.GetRequest_STATE {
		all = d.config
	}
	e := tree.NewEditor()
	if kind != gnmi.GetRequest_CONFIG {
		all = tree.Overlay.Of(all, d.state)
		d.applied.Walk(nil, func(p tree.Path, leaf tree.Leaf) bool {
			if mirror := p.Last().Schema.Mirror; mirror != nil && !d.quirks.NoMirrors {
				all = e.Put(all, p.Parent().Parent().Child(mirror.Parent).Child(mirror), leaf.Value, 0)
			}
			return true
		})
	}
	for _, path := range d.quirks.Hides {
		all, _ = tree.Apply(all, tree.Edit{Op: tree.Remove, Path: devicetest.Path(d.t, Model(), path)})
	}
	return all
}
