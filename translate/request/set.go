package request

import (
	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound/sim"
	"github.com/opstate/opstate/translate"
)

// A Set is the operations of one SetRequest, as edits by destination.
type Set struct {
	change.Request
	Controls, Hardware []tree.Edit // of the simulator

	// An operation can come to no edit, so these do not follow from the edits.
	Configures bool // a path names a datastore
	Steers     bool // a path names one of the simulator's origins

	Results []*gnmi.UpdateResult // one for each operation, for the reply
}

// setParser builds a Set.
type setParser struct {
	Set
	limits    limits.Limits
	prefix    *gnmi.Path
	schema    *schema.Schema
	simulated bool
	expanded  int // the paths that wildcards in deletes have come to
}

// ParseSet reads a request's operations in the order in which gNMI applies them.
// simulated allows the simulator's origins. Options are left to the caller.
func ParseSet(l limits.Limits, s *schema.Schema, simulated bool, req *gnmi.SetRequest) (*Set, error) {
	p := &setParser{limits: l, prefix: req.GetPrefix(), schema: s, simulated: simulated}
	union := req.GetUnionReplace()
	if len(union) > 0 && len(req.GetDelete())+len(req.GetReplace())+len(req.GetUpdate()) > 0 {
		return nil, fault.New(fault.Invalid, "union_replace cannot be mixed with delete, replace or update")
	}
	for _, path := range req.GetDelete() {
		if err := p.add(gnmi.UpdateResult_DELETE, path, nil); err != nil {
			return nil, err
		}
	}
	for _, group := range [...]struct {
		op      gnmi.UpdateResult_Operation
		updates []*gnmi.Update
	}{{gnmi.UpdateResult_REPLACE, req.GetReplace()}, {gnmi.UpdateResult_UPDATE, req.GetUpdate()}, {gnmi.UpdateResult_UNION_REPLACE, union}} {
		for _, u := range group.updates {
			if err := p.add(group.op, u.GetPath(), u.GetVal()); err != nil {
				return nil, err
			}
		}
	}
	if len(union) > 0 {
		return &p.Set, p.unite()
	}
	return &p.Set, nil
}

// unite turns the replaces of each destination into their union.
func (p *setParser) unite() (err error) {
	for _, edits := range [...]*[]tree.Edit{&p.Running, &p.Ephemeral, &p.Candidate, &p.Controls, &p.Hardware} {
		if *edits, err = gnmiwire.Union(*edits); err != nil {
			return err
		}
	}
	return nil
}

// add reads one operation.
func (p *setParser) add(op gnmi.UpdateResult_Operation, path *gnmi.Path, val *gnmi.TypedValue) error {
	full, err := FullPath(p.limits, p.prefix, path)
	if err != nil {
		return err
	}
	root, keep, err := p.destination(full.GetOrigin())
	if err != nil {
		return fault.From(err).At(translate.PathString(full))
	}
	edits := make([]tree.Edit, 1)
	o := jsonwire.Options{MaxDepth: p.limits.Depth}
	switch op {
	case gnmi.UpdateResult_DELETE:
		if edits, err = gnmiwire.Delete(root, full); len(edits) > 1 {
			p.expanded += len(edits)
			err = p.limits.CheckPaths(p.expanded)
		}
	case gnmi.UpdateResult_UPDATE:
		edits[0], err = gnmiwire.Write(root, tree.Merge, full, val, o)
	default:
		edits[0], err = gnmiwire.Write(root, tree.Replace, full, val, o)
	}
	if err != nil {
		return err
	}
	p.Results = append(p.Results, &gnmi.UpdateResult{Op: op, Path: path})
	return keep(edits...)
}

// destination returns the schema of an origin that can be written, and what takes its edits.
func (p *setParser) destination(name string) (*schema.Node, func(...tree.Edit) error, error) {
	origin, err := view.ParseOrigin(p.schema, name)
	if err != nil {
		return nil, nil, err
	}
	root := p.schema.Root
	ds := datastore.Running
	switch origin {
	case view.Sim:
		return p.steering(sim.Controls().Root, &p.Controls)
	case view.SimHardware:
		return p.steering(root, &p.Hardware)
	case view.AllCfg, view.IntendedCfgOnly, view.DiffCfgOnly:
		root = p.schema.ConfigState()
	case view.Default:
	default:
		ds = datastore.Name(origin)
	}
	p.Configures = true
	// Adding nothing refuses a read-only origin before its paths and values are looked at.
	return root, func(edits ...tree.Edit) error { return p.Add(ds, edits...) }, p.Add(ds)
}

// steering is destination for one of the simulator's origins.
func (p *setParser) steering(root *schema.Node, into *[]tree.Edit) (*schema.Node, func(...tree.Edit) error, error) {
	if !p.simulated {
		return nil, nil, fault.New(fault.Unsupported, "only a Set on a simulated target can write this origin")
	}
	p.Steers = true
	return root, func(edits ...tree.Edit) error {
		*into = append(*into, edits...)
		return nil
	}, nil
}
