package simulation

import (
	"context"
	_ "embed"
	"log/slog"
	"strings"
	"time"

	"github.com/opstate/opstate/internal/core"
	corechange "github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/core/reconcile"
	southdevice "github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/device/adapter"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/validate"
	"github.com/opstate/opstate/southbound"
)

// The gateway's times. They are odd, so that its timers do not tie.
const (
	settleTime   = 200*time.Millisecond + 17*time.Microsecond
	applyTimeout = 3*time.Second + 29*time.Microsecond
	pollInterval = 2*time.Second + 41*time.Microsecond
)

// confirmID is the id of every confirmed commit.
const confirmID = "c"

var (
	//go:embed testdata/lab.yang
	labSource string
	//go:embed testdata/openconfig-extensions.yang
	extensionsSource string

	labSchema   = must(schema.Compile(labSource, extensionsSource))
	labModel, _ = validate.New(labSchema)
	silentLog   = slog.New(slog.DiscardHandler)
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A gateway is the product, in one process.
type gateway struct {
	fleet   *fleet.Fleet
	targets map[string]*served
}

// served is a target in a gateway.
type served struct {
	*fleet.Target
	cache viewCache
}

// startGateway opens all targets. The step says whether this is a --boot or a failover.
func startGateway(p *process, targets []*target, how step) (*gateway, error) {
	g := &gateway{fleet: fleet.New(), targets: map[string]*served{}}
	schemas := map[string]*schema.Schema{}
	for _, t := range targets {
		schemas[t.name] = labSchema
	}
	g.fleet.Declare(schemas, "")
	for _, t := range targets {
		if err := g.open(p, t, how); err != nil {
			return g, err
		}
	}
	return g, nil
}

func (g *gateway) open(p *process, t *target, how step) (err error) {
	settings := core.Settings{
		Name: t.name, Schema: labSchema, Model: labModel, Space: space{t.name, t.disk, p}, Log: silentLog,
		ApplyTimeout: applyTimeout, BootStartup: how.has("boot"), KeepEphemeral: how.has("failover"),
		Finished: func(*corechange.Record) { p.clock.post("", func() {}) },
	}
	switch t.device.drift {
	case "repair":
		settings.Drift = reconcile.RepairDrift
	case "adopt":
		settings.Drift = reconcile.AdoptDrift
	}
	s := &served{cache: newViewCache()}
	if t.device.sim {
		settings.Device = t.device.simulator
	} else {
		var d southbound.Driver = watcher{driver{t, p}}
		if t.device.stream == "none" {
			d = driver{t, p}
		}
		settings.Device = lateStarter{must(adapter.New(d, labSchema, adapter.Settings{
			Name: t.name, SettleTime: settleTime, PollInterval: pollInterval, Log: silentLog,
			Jitter: func(most time.Duration) time.Duration { return most / 2 },
		}))}
	}
	if s.Target, err = g.fleet.Open(context.Background(), settings); err == nil {
		g.targets[t.name] = s
	}
	return err
}

// A lateStarter connects a moment after its target opens. The core and the adapter
// wait equally long for a first answer, and the scheduler would pick which gives up first.
type lateStarter struct{ *adapter.Device }

func (d lateStarter) Run(ctx context.Context, sink southdevice.Sink) {
	time.Sleep(3 * time.Microsecond)
	d.Device.Run(ctx, sink)
}

func (g *gateway) stop() { g.fleet.CloseAll() }

// space is a disk as one process reaches it.
type space struct {
	target  string
	disk    *disk
	process *process
}

func (s space) Scan(_ context.Context, prefix string, visit func(store.Pair) error) error {
	keys, values := s.disk.scan(prefix)
	for _, key := range keys {
		if err := visit(store.Pair{Key: key, Value: values[key]}); err != nil {
			return err
		}
	}
	return nil
}

func (s space) Write(_ context.Context, b store.Batch) (err error) {
	lands, survives := s.process.write(s.target)
	if lands {
		pairs := make(map[string][]byte, len(b.Pairs))
		for _, p := range b.Pairs {
			pairs[p.Key] = p.Whole()
		}
		err = s.disk.write(pairs, b.Lazy, s.process.clock.now())
	}
	if !survives {
		return store.ErrLost
	}
	return err
}

// perform makes a client's call, and waits for its reply.
func (g *gateway) perform(s step) reply {
	ctx := context.Background()
	t := g.targets[s.target]
	o := optionsOf(s)
	done := func(err error) reply { return replyOf(corechange.Outcome{Result: corechange.ResultOK}, err) }
	switch s.verb {
	case "set":
		return replyOf(t.Set(ctx, corechange.Request{Options: o, Running: treeEdits(s.edits(0)), Ephemeral: treeEdits(s.edits(1))}))
	case "stage":
		return replyOf(t.Set(ctx, corechange.Request{Options: o, Candidate: treeEdits(s.edits(0))}))
	case "transact":
		requests := map[string]corechange.Request{"a": {Running: treeEdits(s.edits(0))}, "b": {Running: treeEdits(s.edits(1))}}
		outcomes, err := g.fleet.Transact(ctx, requests, o)
		if outcomes["a"].SyncID == "" {
			return replyOf(outcomes["b"], err)
		}
		return replyOf(outcomes["a"], err)
	case "commit":
		return replyOf(t.Commit(ctx, o))
	case "copy":
		return replyOf(t.Copy(ctx, datastore.Name(s.text("from")), datastore.Name(s.text("to")), o))
	case "revert":
		return replyOf(t.Revert(ctx, s.text("of"), o))
	case "cancel":
		return replyOf(t.Cancel(ctx, o.Caller, confirmID))
	case "confirm":
		return done(t.Confirm(o.Caller, confirmID))
	case "discard":
		return done(t.Discard(o.Caller))
	case "lock":
		return done(t.Lock(datastore.Name(s.text("store")), o.Caller))
	case "unlock":
		return done(t.Unlock(datastore.Name(s.text("store")), o.Caller.Session))
	case "end-session":
		t.EndSession(o.Caller.Session)
		return done(nil)
	}
	panic("no client calls " + s.verb)
}

func optionsOf(s step) corechange.Options {
	o := corechange.Options{
		Caller: corechange.Caller{User: "client", Session: uint32(s.number("session"))},
		SyncID: s.text("id"), Async: s.has("async"), Prune: s.has("prune"),
	}
	switch {
	case s.has("continue"):
		o.OnError = corechange.ContinueOnError
	case s.has("stop"):
		o.OnError = corechange.StopOnError
	}
	if timeout := s.duration("confirm"); timeout > 0 {
		o.Confirm = &corechange.Confirmation{ID: confirmID, Timeout: timeout + 53*time.Microsecond, Persist: s.has("persist")}
		if s.has("follows") {
			o.Confirm.Follows = new(confirmID)
		}
	}
	return o
}

var errorNames = map[fault.Code]string{
	fault.Invalid: invalidError, fault.NotFound: "not-found", fault.DataMissing: invalidError, fault.Duplicate: duplicateError,
	fault.Locked: lockedError, fault.Precondition: preconditionError, fault.RolledBack: rolledBackError,
	fault.Refused: refusedError, fault.Unavailable: unavailableError,
}

func replyOf(out corechange.Outcome, err error) reply {
	r := reply{result: string(out.Result), isChange: out.SyncID != "", text: out.Warning}
	if err != nil {
		r.result = errorNames[fault.From(err).Code]
		r.text = err.Error()
		if r.result == "" {
			r.result = "other-error"
		}
	}
	return r
}

var treePaths = func() map[string]tree.Path {
	paths := map[string]tree.Path{rootPath: nil}
	for _, top := range containers {
		paths[top] = must(gnmiwire.ParsePatterns(labSchema.Root, wireOf(top)))[0]
	}
	for _, n := range nodes {
		if n.kind != vendorNode {
			paths[n.path] = must(gnmiwire.ParsePatterns(labSchema.Root, n.wire))[0]
		}
	}
	return paths
}()

func treeEdits(edits []edit) []tree.Edit {
	var all []tree.Edit
	for _, e := range edits {
		all = append(all, treeEdit(e))
	}
	return all
}

func treeEdit(e edit) tree.Edit {
	path := treePaths[e.path]
	switch {
	case e.op == deleteOp:
		return tree.Edit{Op: tree.Remove, Path: path}
	case e.op == replaceOp:
		content := must(tree.Apply(nil, treeEdits(data{}.with(e).merges())...))
		return tree.Edit{Op: tree.Replace, Path: path, Node: content.At(path)}
	case e.path == serversPath:
		var items []schema.Value
		for item := range strings.SplitSeq(e.value, itemJoiner) {
			items = append(items, schema.Text(item))
		}
		return tree.Edit{Op: tree.Replace, Path: path, Value: schema.Pack(items)}
	case path.AtValue():
		return tree.Edit{Op: tree.Merge, Path: path, Value: schema.Text(e.value)}
	}
	merge := tree.Edit{Op: tree.Merge, Path: path, Node: tree.NewEditor().NewEntry(path.Last().Schema, path.Last().Key)}
	if e.op == firstOp {
		merge.Insert.Where = tree.First
	}
	return merge
}
