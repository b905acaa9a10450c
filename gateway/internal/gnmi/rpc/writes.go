package rpc

import (
	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/core"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound/sim"
	"github.com/opstate/opstate/translate"
)

// writes is the operations of one SetRequest, as edits by destination.
type writes struct {
	core.Request
	controls, hardware []tree.Edit // of the simulator
	configures, steers bool
	results            []*gnmi.UpdateResult

	targets   targets
	prefix    *gnmi.Path
	schema    *schema.Schema
	simulated bool
	expanded  int // the paths that wildcards in deletes have come to
}

// writes reads a request's operations in the order in which gNMI applies them.
func (ts targets) writes(s *schema.Schema, simulated bool, req *gnmi.SetRequest) (*writes, error) {
	w := &writes{targets: ts, prefix: req.GetPrefix(), schema: s, simulated: simulated}
	union := req.GetUnionReplace()
	if len(union) > 0 && len(req.GetDelete())+len(req.GetReplace())+len(req.GetUpdate()) > 0 {
		return nil, fault.New(fault.Invalid, "union_replace cannot be mixed with delete, replace or update")
	}
	for _, path := range req.GetDelete() {
		if err := w.add(gnmi.UpdateResult_DELETE, path, nil); err != nil {
			return nil, err
		}
	}
	for _, group := range [...]struct {
		op      gnmi.UpdateResult_Operation
		updates []*gnmi.Update
	}{{gnmi.UpdateResult_REPLACE, req.GetReplace()}, {gnmi.UpdateResult_UPDATE, req.GetUpdate()}, {gnmi.UpdateResult_UNION_REPLACE, union}} {
		for _, u := range group.updates {
			if err := w.add(group.op, u.GetPath(), u.GetVal()); err != nil {
				return nil, err
			}
		}
	}
	if len(union) > 0 {
		return w, w.unite()
	}
	return w, nil
}

func (w *writes) unite() (err error) {
	for _, edits := range [...]*[]tree.Edit{&w.Running, &w.Ephemeral, &w.Candidate, &w.controls, &w.hardware} {
		if *edits, err = gnmiwire.Union(*edits); err != nil {
			return err
		}
	}
	return nil
}

func (w *writes) add(op gnmi.UpdateResult_Operation, path *gnmi.Path, val *gnmi.TypedValue) error {
	full, err := w.targets.join(w.prefix, path)
	if err != nil {
		return err
	}
	root, keep, err := w.destination(full.GetOrigin())
	if err != nil {
		return fault.From(err).At(translate.PathString(full))
	}
	edits, o := make([]tree.Edit, 1), jsonwire.Options{MaxDepth: w.targets.limits.Depth}
	switch op {
	case gnmi.UpdateResult_DELETE:
		if edits, err = gnmiwire.Delete(root, full); len(edits) > 1 {
			w.expanded += len(edits)
			err = w.targets.limits.CheckPaths(w.expanded)
		}
	case gnmi.UpdateResult_UPDATE:
		edits[0], err = gnmiwire.Write(root, tree.Merge, full, val, o)
	default:
		edits[0], err = gnmiwire.Write(root, tree.Replace, full, val, o)
	}
	if err != nil {
		return err
	}
	w.results = append(w.results, &gnmi.UpdateResult{Op: op, Path: path})
	return keep(edits...)
}

// destination returns the schema of an origin that can be written, and what takes its edits.
func (w *writes) destination(name string) (*schema.Node, func(...tree.Edit) error, error) {
	origin, err := view.ParseOrigin(w.schema, name)
	if err != nil {
		return nil, nil, err
	}
	root, ds := w.schema.Root, core.Running
	switch origin {
	case view.Sim:
		return w.steering(sim.Controls().Root, &w.controls)
	case view.SimHardware:
		return w.steering(root, &w.hardware)
	case view.AllCfg, view.IntendedCfgOnly, view.DiffCfgOnly:
		root = w.schema.ConfigState()
	case view.Default:
	default:
		ds = core.Datastore(origin)
	}
	w.configures = true
	// Adding nothing refuses a read-only origin before its paths and values are looked at.
	return root, func(edits ...tree.Edit) error { return w.Add(ds, edits...) }, w.Add(ds)
}

func (w *writes) steering(root *schema.Node, into *[]tree.Edit) (*schema.Node, func(...tree.Edit) error, error) {
	if !w.simulated {
		return nil, nil, fault.New(fault.Unsupported, "only a Set on a simulated target can write this origin")
	}
	w.steers = true
	return root, func(edits ...tree.Edit) error {
		*into = append(*into, edits...)
		return nil
	}, nil
}
