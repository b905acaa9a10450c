package adapter

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound"
)

// burstWindow is the least time between two publications of state. What comes
// after a quiet spell goes out at once; the rest of a burst is gathered.
const burstWindow = 10 * time.Millisecond

// An intake is the southbound.Observer of one link. It publishes state itself,
// and leaves configuration to whoever reads changed.
type intake struct {
	sink    device.Sink
	synced  chan southbound.Gaps // capacity 1
	changed chan struct{}        // configuration or mirrors; capacity 1
	// revision counts the changes of the configuration that have been noticed.
	revision atomic.Uint64

	// mu guards the fields below, and is held while the sink's State is called.
	mu        sync.Mutex
	sorter    sorter
	reader    wireReader
	live      bool // the holdings are whole, and state is published
	closed    bool
	heard     time.Time
	published *tree.Node
	lastBurst time.Time
	pending   *time.Timer // for the rest of a burst
	noticed   holdings    // as of the last poke of changed
}

func newIntake(d *Device, sink device.Sink) *intake {
	in := &intake{
		sink: sink, synced: make(chan southbound.Gaps, 1), changed: make(chan struct{}, 1),
		sorter: d.newSorter(), reader: d.newWireReader(),
	}
	if d.settings.AppliedFromState {
		in.sorter.reads = configAsHint
	}
	return in
}

func (in *intake) Synced(gaps southbound.Gaps) {
	select {
	case in.synced <- gaps:
	default:
	}
}

func (in *intake) Update(n *gnmi.Notification) {
	in.edit(func(now time.Time) { in.sorter.notification(n, now) })
}

// UpdateWire is Update for a notification's bytes.
func (in *intake) UpdateWire(b []byte) (err error) {
	in.edit(func(now time.Time) { err = in.fileWire(b, now) })
	return err
}

func (in *intake) fileWire(b []byte, now time.Time) error {
	if in.reader.Read(b) {
		in.reader.file(&in.sorter, now)
		return nil
	}
	var n gnmi.Notification
	err := proto.Unmarshal(b, &n)
	if err == nil {
		in.sorter.notification(&n, now)
	}
	return err
}

// A stateObserver files a second stream in an intake, less its configuration. That would pass for a sign that the first stream has it.
type stateObserver struct{ in *intake }

func (o stateObserver) Synced(southbound.Gaps) {}

func (o stateObserver) Update(n *gnmi.Notification) {
	o.edit(func(now time.Time) { o.in.sorter.updates(n, now) })
}

func (o stateObserver) UpdateWire(b []byte) (err error) {
	o.edit(func(now time.Time) { err = o.in.fileWire(b, now) })
	return err
}

func (o stateObserver) edit(change func(now time.Time)) {
	o.in.edit(func(now time.Time) {
		o.in.sorter.dropsConfig = true
		defer func() { o.in.sorter.dropsConfig = false }()
		change(now)
	})
}

// edit lets change work on the holdings, and passes on what it did.
func (in *intake) edit(change func(now time.Time)) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.closed {
		return
	}
	now := time.Now()
	in.heard = now
	change(now)
	if !in.live {
		return
	}
	// A tree that is edited in place keeps its root. It was noticed when the root was copied.
	if !in.sorter.sameConfiguration(in.noticed) {
		if in.sorter.config != in.noticed.config {
			in.revision.Add(1)
		}
		in.noticed = holdings{config: in.sorter.config, mirrors: in.sorter.mirrors}
		poke(in.changed)
	}
	switch wait := burstWindow - now.Sub(in.lastBurst); {
	case in.pending != nil:
	case wait <= 0:
		in.publish()
	default:
		in.pending = time.AfterFunc(wait, in.endBurst)
	}
}

func (in *intake) endBurst() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.pending = nil
	in.publish()
}

// publish also runs for state that is as it was, to tell that the device has spoken.
func (in *intake) publish() {
	if in.live && !in.closed {
		in.published = in.sorter.share().state
		in.lastBurst = time.Now()
		in.sink.State(in.published, in.heard.UnixNano())
	}
}

// keepChanges publishes what is gathered, if the coming change could undo some of it unseen.
func (in *intake) keepChanges(p tree.Path, n *tree.Node, readings []reading) {
	if in.sorter.state == in.published || (n != nil && !in.sorter.e.Owns(n)) {
		return
	}
	shown := in.published.At(p)
	if readings == nil || slices.ContainsFunc(readings, func(r reading) bool {
		gathered := n.Leaf(r.leaf).Value
		return gathered != r.value && gathered != shown.Leaf(r.leaf).Value
	}) {
		in.publish()
	}
}

// goLive makes the holdings a continuation of those of the last link.
func (in *intake) goLive(known holdings) {
	in.mu.Lock()
	defer in.mu.Unlock()
	fresh := in.sorter.share()
	in.sorter.holdings = known
	in.sorter.catchUp(known, fresh)
	in.live = true
	in.heard = time.Now()
	in.sorter.beforeChange = in.keepChanges
	in.publish()
}

func (in *intake) streamsConfig(pattern tree.Path) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.sorter.streamsConfig(pattern)
}

func (in *intake) hasNothingAt(patterns []tree.Path) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.sorter.hasNothingAt(patterns) && !slices.ContainsFunc(patterns, in.sorter.hasHint)
}

// takeHint reports whether the stream has hinted at a change within some patterns since the last call.
func (in *intake) takeHint(patterns []tree.Path) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	hasHint := slices.ContainsFunc(patterns, in.sorter.hasHint)
	for _, pattern := range patterns {
		in.sorter.hints = removeAll(tree.NewEditor(), in.sorter.hints, pattern, isShell)
	}
	return hasHint
}

// dropMirrors forgets the mirrors of some leaves.
func (in *intake) dropMirrors(leaves *tree.Node) {
	in.edit(func(time.Time) { in.sorter.mirrors = withoutMirrorsOf(in.flush().mirrors, leaves, leaves) })
}

// snapshot returns the holdings. Their state has been published.
func (in *intake) snapshot() holdings {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.flush()
}

func (in *intake) flush() holdings {
	if in.sorter.state != in.published {
		in.publish()
	}
	return in.sorter.share()
}

// take files answers that were asked for at base, and returns the holdings.
// Within followed, the stream is expected to tell of their news too.
func (in *intake) take(base holdings, followed []tree.Path, answers ...answer) holdings {
	after := base
	in.edit(func(time.Time) {
		before := in.flush()
		in.sorter.take(base, answers...)
		after = in.flush()
		if len(followed) > 0 {
			in.sorter.unstreamed.note(before.config, after.config, followed)
		}
	})
	return after
}

// passedOver returns what a read showed within some patterns before the last call, and the stream has failed to tell of.
func (in *intake) passedOver(patterns []tree.Path) *tree.Node {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.sorter.unstreamed.isEmpty() {
		return nil
	}
	// Its two trees come to share nodes, so neither may be edited in place.
	in.flush()
	return in.sorter.unstreamed.takeOverdue(tree.NewEditor(), patterns)
}

// close ends the intake, whatever its driver goes on to do, and returns its last holdings.
func (in *intake) close() holdings {
	in.mu.Lock()
	defer in.mu.Unlock()
	last := in.flush()
	in.closed = true
	if in.pending != nil {
		in.pending.Stop()
	}
	return last
}
