// Package gnmitest is a gNMI device for tests, with the quirks of real ones.
package gnmitest

import (
	"context"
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
	"google.golang.org/grpc/test/bufconn"

	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

//go:embed yang/*.yang
var yang embed.FS

// Model returns the schema of a Device, unless it is given another.
var Model = sync.OnceValue(func() *schema.Schema { return compile() })

// VendorModel returns Model with leaves that a gateway which has only Model knows nothing of.
var VendorModel = sync.OnceValue(func() *schema.Schema {
	return compile(`module vendor {
	  namespace "urn:opstate:test:vendor";
	  prefix vendor;
	  import box { prefix box; }
	  augment "/box:filter/box:rule" { leaf vrf { type string; } }
	  augment "/box:interfaces/box:interface/box:config" { leaf fec { type string; } }
	}`)
})

// ModelWith returns Model with more modules.
func ModelWith(modules ...string) *schema.Schema { return compile(modules...) }

func compile(more ...string) *schema.Schema {
	extensions, _ := yang.ReadFile("yang/openconfig-extensions.yang")
	box, _ := yang.ReadFile("yang/box.yang")
	s, err := schema.Compile(append([]string{string(box), string(extensions)}, more...)...)
	if err != nil {
		panic(err)
	}
	return s
}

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
	Demands
	Models []string // that it lists

	// What becomes of a Set.
	Forgets    bool                                       // it is acknowledged, and nothing else
	Stalls     bool                                       // it is stored, and not applied
	Unplugged  []string                                   // what is under these paths is stored, and not applied
	Alters     func(tree.Path, schema.Value) schema.Value // each value is stored as this
	Refuses    func(tree.Path, schema.Value) error        // one error refuses all of it
	TakesPart  bool                                       // but the values that Refuses passes are stored all the same
	Permanent  []string                                   // entries that a delete only empties
	LosesReply bool                                       // it takes effect, and the call is Unavailable

	// What is reported, and how.
	NoMirrors        bool
	Hides            []string // paths that are never reported
	Lacks            string   // a top-level node that the device's model does not have
	NoOnChange       bool     // samples come without deletes
	NoSubscribe      bool
	StreamsOnlyState bool
	NoStreamOf       []string // paths that only a Get gives
	NoChangeOf       []string // paths that an ON_CHANGE stream leaves out
	NoSync           bool
	ShowsUnset       bool // a text or a number that is not set shows as "" or 0
	StateHasConfig   bool // its state has the configuration that is in effect
	StreamPaused     bool // when it goes on, it tells only of what differs by then
	FillsDefaults    bool // a leaf that is not set shows its default
	OmitsDefaults    bool // a leaf that is set to its default does not show
	Subtrees         bool // one JSON value for each top-level node, with module names
	Encodings        []gnmi.Encoding

	// What becomes of a Get.
	NoGetTypes     bool // it takes only ALL
	GetsOnlyConfig bool
	GetsOnlyTops   bool // it takes only the paths of top-level nodes
	GetFails       bool
	GetDelay       time.Duration

	Down  bool // every call is Unavailable
	Hangs bool // no call is answered
}

// A Device serves gNMI until the test ends.
type Device struct {
	gnmi.UnimplementedGNMIServer
	Address string
	t       testing.TB
	model   *schema.Schema
	memory  *bufconn.Listener // nil on loopback

	mu                     sync.Mutex
	quirks                 Quirks
	config, applied, state *tree.Node
	sets                   []*gnmi.SetRequest
	gets                   []*gnmi.GetRequest
	calls                  []time.Time
	open, throttled        int
	streams                map[chan *gnmi.Notification]bool
	changed                chan struct{} // closed at each change
}

// Start serves on loopback a device that has Model, and the configuration in a JSON object.
func Start(t testing.TB, config string, q Quirks, options ...grpc.ServerOption) *Device {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	d := &Device{Address: listener.Addr().String(), t: t, model: Model(), quirks: q}
	d.serve(listener, config, options...)
	return d
}

// StartInMemory serves a device that only its Dial reaches. It has no socket, so it runs in a synctest bubble too.
func StartInMemory(t testing.TB, model *schema.Schema, config string, q Quirks) *Device {
	const bufferSize = 64 << 10
	d := &Device{Address: "device.invalid:9339", t: t, model: model, quirks: q, memory: bufconn.Listen(bufferSize)}
	d.serve(d.memory, config)
	return d
}

// Dial connects to a device that was started in memory.
func (d *Device) Dial(ctx context.Context, _ string) (net.Conn, error) {
	return d.memory.DialContext(ctx)
}

func (d *Device) serve(listener net.Listener, config string, options ...grpc.ServerOption) {
	d.streams = map[chan *gnmi.Notification]bool{}
	d.changed = make(chan struct{})
	d.Write("/", config)
	d.applied = d.without(d.config, d.quirks.Unplugged)
	server := grpc.NewServer(slices.Concat(options, d.counting(), []grpc.ServerOption{grpc.WaitForHandlers(true)})...)
	gnmi.RegisterGNMIServer(server, d)
	go server.Serve(listener) //nolint:errcheck // it ends with Stop
	d.t.Cleanup(server.Stop)
}

func (d *Device) change(edit func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if edit(); !d.quirks.Stalls {
		d.applied = d.without(d.config, d.quirks.Unplugged)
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
	ed := tree.Edit{Op: tree.Remove, Path: devicetest.Path(d.t, d.model, path)}
	if json != "" {
		ed = devicetest.Merge(d.t, d.model, path, json)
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
	p := devicetest.Path(d.t, d.model, path)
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

// Gets returns the Gets that the device has had.
func (d *Device) Gets() []*gnmi.GetRequest {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.gets)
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
		all = d.quirks.spelled(d.config)
	}
	e := tree.NewEditor()
	if kind != gnmi.GetRequest_CONFIG {
		all = tree.Overlay.Of(all, d.state)
		if d.quirks.StateHasConfig {
			all = tree.Overlay.Of(all, d.applied)
		}
		d.quirks.spelled(d.applied).Walk(nil, func(p tree.Path, leaf tree.Leaf) bool {
			if mirror := p.Last().Schema.Mirror; mirror != nil && !d.quirks.NoMirrors {
				all = e.Put(all, p.Parent().Parent().Child(mirror.Parent).Child(mirror), leaf.Value, 0)
			}
			return true
		})
	}
	return d.without(all, d.quirks.Hides)
}

func (d *Device) without(root *tree.Node, paths []string) *tree.Node {
	for _, path := range paths {
		root, _ = tree.Apply(root, tree.Edit{Op: tree.Remove, Path: devicetest.Path(d.t, d.model, path)})
	}
	return root
}

var unsetValues = map[string]schema.Value{"description": schema.Text(""), "mtu": {Kind: schema.Uint}}

// spelled returns config with its defaults as the device shows them.
func (q Quirks) spelled(config *tree.Node) *tree.Node {
	shown := config
	e := tree.NewEditor()
	config.Walk(nil, func(p tree.Path, leaf tree.Leaf) bool {
		s := p.Last().Schema
		if q.OmitsDefaults && s.Same(leaf.Value, s.Default) {
			shown = e.Remove(shown, p)
		}
		for _, sibling := range s.Parent.Children {
			if at := p.Parent().Child(sibling); q.FillsDefaults && sibling.Default.Exists() && !shown.Contains(at) {
				shown = e.Put(shown, at, sibling.Default, 0)
			}
			if unset, has := unsetValues[sibling.Name]; has && q.ShowsUnset && !shown.Contains(p.Parent().Child(sibling)) {
				shown = e.Put(shown, p.Parent().Child(sibling), unset, 0)
			}
		}
		return true
	})
	return shown
}
