package simulation

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/southbound"
)

const (
	sampleInterval = time.Second
	streamLatency  = 700*time.Microsecond + 13
	// streamRoom is more notifications than a gateway that reads its stream ever leaves unread.
	streamRoom = 64
)

// A report is a notification, and what a gateway can learn from it.
type report struct {
	*gnmi.Notification
	at      moment
	covers  []string // the paths at which it tells what the configuration is
	mirrors bool     // it shows one
}

func (d *device) newReport() report {
	return report{Notification: &gnmi.Notification{Timestamp: time.Now().UnixNano()}, at: d.clock.now()}
}

func (r *report) addConfig(n *node, value string) {
	r.Update = append(r.Update, update(n, n.keyWire, value))
	// A leaf says that its entries are there too.
	for ; n != nil; n = nodeAt[n.holder] {
		r.covers = append(r.covers, n.path)
	}
}

func (r *report) addMirror(n *node, value string) {
	r.Update = append(r.Update, update(n, n.mirror, value))
	r.mirrors = true
}

func (r report) String() string {
	var words []string
	for _, path := range r.GetDelete() {
		words = append(words, "-"+wireText(path))
	}
	for _, u := range r.GetUpdate() {
		words = append(words, wireText(u.GetPath())+"="+u.GetVal().GetStringVal())
	}
	return "[" + strings.Join(words, " ") + "]"
}

// inOrder returns the configured nodes, with the rules in the device's order.
func (d *device) inOrder() []*node {
	var found []*node
	for _, rule := range d.config.order {
		found = append(found, nodeAt[rule])
	}
	for _, n := range nodes {
		if !n.isRule() && d.config.has(n.path) {
			found = append(found, n)
		}
	}
	return found
}

// read returns what is at and under a gNMI path.
func (d *device) read(wire string, withConfig, withMirrors bool) report {
	r := d.newReport()
	d.readInto(&r, wire, withConfig, withMirrors)
	if withConfig {
		r.coverAll(wire)
	}
	return r
}

// coverAll notes that what the report lacks under a gNMI path is absent.
func (r *report) coverAll(wire string) {
	for _, n := range nodes {
		if underWire(n.keyWire, wire) {
			r.covers = append(r.covers, n.path)
		}
	}
	if underWire("/acl/rule", wire) {
		r.covers = append(r.covers, orderPath)
	}
}

func (d *device) readInto(r *report, wire string, withConfig, withMirrors bool) {
	for _, n := range d.inOrder() {
		if withConfig && underWire(n.keyWire, wire) {
			r.addConfig(n, d.config.values[n.path])
		}
		if value := d.mirrors[n.path]; withMirrors && value != "" && underWire(n.mirror, wire) {
			r.addMirror(n, value)
		}
	}
}

// sample returns all that the stream covers. Only the first of a stream says what is absent.
func (d *device) sample(isFirst bool) report {
	r := d.newReport()
	for _, top := range containers {
		if d.streams(top) {
			d.readInto(&r, wireOf(top), d.streamsConfig(), true)
		}
		if d.streams(top) && d.streamsConfig() && isFirst {
			r.coverAll(wireOf(top))
		}
	}
	return r
}

// streamConfig tells an ON_CHANGE stream how the configuration differs from before.
func (d *device) streamConfig(before data) {
	if d.watch == nil || d.stream != "" {
		return
	}
	// gNMI has no move. From the first rule that is out of place, each goes and comes again.
	kept := slices.DeleteFunc(slices.Clone(before.order), func(rule string) bool { return !d.config.has(rule) })
	same := 0
	for same < len(kept) && kept[same] == d.config.order[same] {
		same++
	}
	moved := kept[same:]

	r := d.newReport()
	for _, n := range nodes {
		went := before.has(n.path) && !d.config.has(n.path) && (n.holder == "" || d.config.has(n.holder))
		if d.streams(n.path) && (went || slices.Contains(moved, n.path)) {
			r.Delete = append(r.Delete, gnmiPaths[n.wire])
		}
		if d.streams(n.path) && before.has(n.path) && !d.config.has(n.path) {
			r.covers = append(r.covers, n.path)
		}
	}
	for _, n := range d.inOrder() {
		value := d.config.values[n.path]
		isMoved := slices.Contains(moved, n.path) || slices.Contains(moved, n.holder)
		if d.streams(n.path) && (isMoved || value != before.values[n.path]) {
			r.addConfig(n, value)
		}
	}
	d.watch.send(r)
}

// streamMirrors tells an ON_CHANGE stream how the mirrors differ from before.
func (d *device) streamMirrors(before map[string]string) {
	if d.watch == nil || d.samples() || !d.streams(cardPort) {
		return
	}
	r := d.newReport()
	for _, n := range nodes {
		switch value := d.mirrors[n.path]; {
		case value == before[n.path]:
		case value != "":
			r.addMirror(n, value)
		case n.kind == entryNode:
			r.Delete = append(r.Delete, gnmiPaths[n.wire+"/state"])
		case d.mirrors[n.holder] != "":
			r.Delete = append(r.Delete, gnmiPaths[n.mirror])
		}
	}
	d.watch.send(r)
}

// endWatch breaks the stream. What is on its way is lost.
func (d *device) endWatch() {
	if d.watch != nil {
		close(d.watch.notifications)
		d.watch = nil
	}
}

// A watcher is a driver whose device streams.
type watcher struct{ driver }

// A watch is one stream.
type watch struct {
	driver
	ctx           context.Context
	notifications chan *gnmi.Notification // closed when the stream breaks
}

func (d watcher) Watch(ctx context.Context, paths []*gnmi.Path, o southbound.Observer) error {
	w := &watch{d.driver, ctx, make(chan *gnmi.Notification, streamRoom)}
	d.clock.post("watch "+d.name, func() { d.clock.after(d.oneWay(), w.open) })
	for synced := false; ; synced = true {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case n, open := <-w.notifications:
			if !open {
				return errLinkCut
			}
			o.Update(n)
			if !synced {
				o.Synced(d.gaps(paths))
			}
		}
	}
}

func (d watcher) gaps(paths []*gnmi.Path) southbound.Gaps {
	var gaps southbound.Gaps
	for _, path := range paths {
		switch {
		case !d.device.streams(strings.TrimPrefix(wireText(path), "/")):
			gaps.Unwatched = append(gaps.Unwatched, path)
		case d.device.samples():
			gaps.Sampled = append(gaps.Sampled, path)
		}
	}
	return gaps
}

func (w *watch) open() {
	if w.isCutOff() || w.ctx.Err() != nil {
		close(w.notifications)
		return
	}
	w.device.endWatch()
	w.device.watch = w
	w.evidence.connectedAt = w.clock.now()
	w.deliver(w.device.sample(true), false)
	if w.device.samples() {
		w.clock.after(sampleInterval+w.oneWay(), w.keepSampling)
	}
}

func (w *watch) isOpen() bool { return w.device.watch == w && w.ctx.Err() == nil }

func (w *watch) keepSampling() {
	if w.isOpen() {
		w.send(w.device.sample(false))
		w.clock.after(sampleInterval, w.keepSampling)
	}
}

func (w *watch) send(r report) {
	if len(r.Update)+len(r.Delete) > 0 {
		w.clock.after(streamLatency+w.device.lag, func() { w.deliver(r, true) })
	}
}

func (w *watch) deliver(r report, unasked bool) {
	if !w.isOpen() {
		return
	}
	w.world.trace("  %s streams %v", w.name, r)
	select {
	case w.notifications <- r.Notification:
		w.noteShown(r, unasked)
	default:
		w.device.endWatch() // as a device does with a client that does not read
	}
}
