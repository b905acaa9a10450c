package simulation

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/southbound"
)

var (
	errLinkCut    = errors.New("the link is cut")
	errNoAnswer   = errors.New("the device did not answer")
	errSaysNo     = &southbound.Refusal{Reason: "the device says no"}
	errOnlyConfig = &southbound.Refusal{Reason: "only CONFIG can be read"}
)

// A driver is one process's way to a target's device. The gateway's goroutines
// call it, and the clock's goroutine serves the calls.
type driver struct {
	*target
	process *process
}

// An answer is the result of a call.
type answer struct {
	notifications []*gnmi.Notification
	err           error
}

func (d driver) call(ctx context.Context, key string, serve func(respond func(answer))) answer {
	answered := make(chan answer, 1)
	d.clock.post("call "+d.name+key, func() { serve(func(a answer) { answered <- a }) })
	select {
	case a := <-answered:
		return a
	case <-ctx.Done():
		return answer{err: ctx.Err()}
	}
}

// oneWay returns the time that a message takes. No two in a row are the same,
// so that the timers that the gateway starts from them do not tie.
func (d driver) oneWay() time.Duration {
	d.world.messages++
	return time.Millisecond + time.Duration(d.world.messages%97)*101*time.Nanosecond
}

func (d driver) isCutOff() bool { return d.device.linkCut || d.process.isDead() }

func (d driver) Encoding() gnmi.Encoding {
	if d.device.json {
		return gnmi.Encoding_JSON_IETF
	}
	return gnmi.Encoding_PROTO
}

func (d driver) Get(ctx context.Context, path *gnmi.Path, kind gnmi.GetRequest_DataType) ([]*gnmi.Notification, error) {
	wire := wireText(path)
	a := d.call(ctx, wire+kind.String(), func(respond func(answer)) { d.serveGet(ctx, wire, kind, respond) })
	return a.notifications, a.err
}

// serveGet reads at once, so that the answer is a little old when it arrives.
func (d driver) serveGet(ctx context.Context, wire string, kind gnmi.GetRequest_DataType, respond func(answer)) {
	dev := d.device
	withConfig := kind == gnmi.GetRequest_ALL || kind == gnmi.GetRequest_CONFIG
	withMirrors := kind == gnmi.GetRequest_ALL || kind == gnmi.GetRequest_STATE
	delay := d.oneWay()
	if dev.slowReads.hits() {
		d.world.count("fault slow read")
		delay += dev.readDelay
		d.noteTrouble(delay)
	}
	var a answer
	var shown report
	switch {
	case d.isCutOff():
		a.err = errLinkCut
	case dev.configGets && kind != gnmi.GetRequest_CONFIG:
		a.err = errOnlyConfig
	case dev.failedReads.hits():
		d.world.count("fault failed read")
		d.evidence.hasFailedRead = true
		d.noteTrouble(delay)
		a.err = errNoAnswer
		if dev.readsRefused {
			a.err = errSaysNo
		}
	default:
		shown = dev.read(wire, withConfig, withMirrors)
		if len(shown.Update) > 0 {
			a.notifications = []*gnmi.Notification{shown.Notification}
		}
	}
	if d.world.tracing {
		d.world.trace("  %s Get %v %s: %v, error %v, after %v", d.name, kind, wire, shown, a.err, delay.Round(time.Millisecond))
	}
	d.clock.after(delay, func() {
		if a.err == nil && ctx.Err() == nil {
			d.noteShown(shown, false)
		}
		respond(a)
	})
}

func (d driver) Set(ctx context.Context, request *gnmi.SetRequest) error {
	edits, err := decodeSet(request)
	return d.call(ctx, " set", func(respond func(answer)) {
		if d.process.isDead() {
			respond(answer{err: errLinkCut})
			return
		}
		if err != nil {
			d.fail("G3 malformed", "the device cannot read a Set: %v", err)
		}
		if alter := d.world.sabotage.sent; alter != nil {
			edits = alter(edits)
		}
		if d.world.isUp() {
			d.judgeSent(edits, d.device.config)
		}
		d.evidence.setAt = d.clock.now()
		excuses := d.evidence.excuses(d.clock.now())
		d.clock.after(d.oneWay(), func() {
			silent, err := d.takeSet(edits, excuses)
			d.world.trace("  %s Set %v: error %v, silent %v; it holds %v", d.name, edits, err, silent, d.device.config)
			if !silent {
				d.clock.after(d.oneWay(), func() { respond(answer{err: err}) })
			}
		})
	}).err
}

// takeSet does what the device does with a Set that reaches it.
func (d driver) takeSet(edits []edit, x excuses) (silent bool, err error) {
	dev := d.device
	if d.isCutOff() {
		d.noteWritten(edits, x) // the gateway cannot tell that it was lost on the way
		return false, errLinkCut
	}
	if lands, _ := d.process.write(d.name); !lands {
		return false, errLinkCut
	}
	next := dev.outcome(edits)
	taken := true
	switch {
	case dev.alters(next, dev.held):
		d.world.count("fault held Set")
		d.noteTrouble(applyTimeout)
		d.noteWritten(edits, x)
		return true, nil
	case dev.refuses(edits, next):
		d.world.count("fault refused Set")
		// The rest of a change may stay untried, and so may that of a Set which moves rules.
		removesRule := func(e edit) bool { return e.op == deleteOp && under(e.path, aclPath) }
		if !d.model.isIdle() || slices.ContainsFunc(edits, removesRule) {
			d.noteTrouble(0)
		}
		return false, errSaysNo
	case dev.lostReplies.hits():
		d.world.count("fault lost reply")
		taken = dev.lostReply.has("taken")
		silent = dev.lostReply.has("silent")
		err = errNoAnswer
		d.noteTrouble(applyTimeout)
	}
	d.noteWritten(edits, x)
	if taken {
		before := dev.config
		dev.change(next)
		d.judgeTaken(before, x)
	}
	return silent, err
}
