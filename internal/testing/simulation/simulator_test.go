package simulation

import (
	"context"
	"slices"
	"sync/atomic"

	southdevice "github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound/sim"
)

// A simulator is the product's, with a pause before and after each push, in which the judge looks.
type simulator struct {
	*sim.Simulator
	driver driver
	held   atomic.Pointer[tree.Node] // its hardware
	isOn   atomic.Bool               // it has shown its hardware
	copied *tree.Node                // held, when it was last copied
}

// newSimulator returns one that holds what the last process's did.
func newSimulator(d driver) *simulator {
	s := &simulator{Simulator: sim.New(labSchema), driver: d}
	s.steer(d.device)
	s.edit(d.device.config.merges())
	return s
}

func (s *simulator) Run(ctx context.Context, sink southdevice.Sink) {
	s.Simulator.Run(ctx, panelTap{sink, s})
}

// A panelTap notes the simulator's hardware on its way to the core.
type panelTap struct {
	southdevice.Sink
	simulator *simulator
}

func (p panelTap) Panel(controls, hardware *tree.Node) {
	p.simulator.held.Store(hardware)
	p.simulator.isOn.Store(true)
	p.Sink.Panel(controls, hardware)
}

func (s *simulator) Apply(ctx context.Context, p southdevice.Push) error {
	d := s.driver
	err := d.call(ctx, " push", func(respond func(answer)) {
		d.pushBegan = d.clock.now()
		d.noteResent(writesOf(p), d.device.config)
		d.clock.after(d.oneWay(), func() {
			if lands, _ := d.process.write(d.name); !lands {
				respond(answer{err: errLinkCut})
				return
			}
			respond(answer{})
		})
	}).err
	if err != nil {
		return err
	}
	err = s.Simulator.Apply(ctx, p)
	d.call(ctx, " pushed", func(respond func(answer)) {
		if err != nil {
			d.noteTrouble(0)
		}
		respond(answer{})
	})
	return err
}

func writesOf(p southdevice.Push) []edit {
	merges := slices.DeleteFunc(slices.Clone(p.Edits), func(ed tree.Edit) bool { return ed.Op != tree.Merge })
	return flatten(must(tree.Apply(nil, merges...))).merges()
}

// hardware returns what the simulator holds, if that may be new since the last call.
func (s *simulator) hardware() (held data, isNew bool) {
	root := s.held.Load()
	if root == s.copied || !s.isOn.Load() {
		return data{}, false
	}
	s.copied = root
	return flatten(root), true
}

// edit writes to a simulator behind the gateway's back.
func (s *simulator) edit(edits []edit) {
	if err := s.Steer(nil, treeEdits(edits)); err != nil {
		panic(err)
	}
}

// steer gives a simulator the device's card, habits and faults.
func (s *simulator) steer(d *device) {
	var edits []tree.Edit
	add := func(op tree.Op, path string, value schema.Value) {
		edits = append(edits, tree.Edit{Op: op, Path: must(gnmiwire.ParsePatterns(sim.Controls().Root, path))[0], Value: value})
	}
	number := func(n int64) schema.Value { return schema.Value{Kind: schema.Uint, Num: uint64(n)} }
	add(tree.Merge, "/counter-interval-ms", number(0))
	add(tree.Merge, "/apply-delay-ms", number(d.late.Milliseconds()))
	add(tree.Merge, "/reachable", schema.Boolean(!d.linkCut))
	add(tree.Merge, "/linecards/linecard[slot=0]/ports", number(1))
	add(tree.Merge, "/linecards/linecard[slot=1]/ports", number(0))
	add(tree.Merge, "/linecards/linecard[slot=1]/present", schema.Boolean(!d.cardOut))
	add(tree.Remove, "/rules", schema.Value{})
	addRules := func(action string, paths []string) {
		for _, path := range paths {
			rule := "/rules/rule[name=" + action + "-" + path + "]"
			add(tree.Merge, rule+"/path", schema.Text(wireOf(path)))
			add(tree.Merge, rule+"/action", schema.Value{Kind: schema.Enum, Str: action})
		}
	}
	addRules("fail", d.refused)
	addRules("hold", d.held)
	if err := s.Steer(edits, nil); err != nil {
		panic(err)
	}
}
