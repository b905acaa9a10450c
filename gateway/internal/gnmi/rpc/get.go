package rpc

import (
	"cmp"
	"context"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/metadata"

	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/translate"
	"github.com/opstate/opstate/translate/request"
)

var contents = map[gnmi.GetRequest_DataType]view.Content{
	gnmi.GetRequest_ALL: view.All, gnmi.GetRequest_CONFIG: view.Config,
	gnmi.GetRequest_STATE: view.State, gnmi.GetRequest_OPERATIONAL: view.Derived,
}

// get is one Get under way.
type get struct {
	request.ReadOptions
	prefix   *gnmi.Path
	encoding gnmi.Encoding
	depth    int
	models   gnmiwire.Models
	sources  []source
	size     int // roughly, of the reply so far
}

// source is a target as one Get sees it: all its paths read the same snapshot.
type source struct {
	*fleet.Target
	label    string // the target's name in the reply
	masked   bool
	snapshot *feed.Snapshot
	now      int64
}

// Get implements gNMI's Get.
func (s *GNMI) Get(ctx context.Context, req *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	g, err := s.startGet(ctx, req)
	if err != nil {
		return nil, gnmiwire.ReadStatus(err)
	}
	paths := req.GetPath()
	if len(paths) == 0 {
		paths = []*gnmi.Path{nil}
	}
	reply := &gnmi.GetResponse{}
	var missing error // reported last, since a path that is wrong says more than one that is empty
	for _, path := range paths {
		notifications, err := g.path(path, s.targets)
		if fault.Is(err, fault.NotFound) {
			missing = cmp.Or(missing, err)
			err = nil
		}
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, gnmiwire.ReadStatus(err)
		}
		reply.Notification = append(reply.Notification, notifications...)
	}
	if missing != nil {
		return nil, gnmiwire.Status(missing)
	}
	return reply, nil
}

func (s *GNMI) startGet(ctx context.Context, req *gnmi.GetRequest) (*get, error) {
	sources, err := s.sources(ctx, req.GetPrefix().GetTarget())
	if err != nil {
		return nil, err
	}
	md, _ := metadata.FromIncomingContext(ctx)
	read, headerErr := request.ParseReadOptions(md)
	extensions, extensionErr := gnmiwire.ParseExtensions(gnmiwire.Get, req.GetExtension())
	err = cmp.Or(s.limits.CheckPaths(len(req.GetPath())), gnmiwire.CheckEncoding(req.GetEncoding()), headerErr, extensionErr)
	if err != nil {
		return nil, err
	}
	var known bool
	if read.Content, known = contents[req.GetType()]; !known {
		return nil, fault.New(fault.Invalid, "%d is not a data type", req.GetType()).WithFix("use ALL, CONFIG, STATE or OPERATIONAL")
	}
	schemas := []*schema.Schema{view.EventSchema()}
	for _, src := range sources {
		schemas = append(schemas, src.Schema())
	}
	models, err := gnmiwire.ParseModels(req.GetUseModels(), schemas...)
	return &get{ReadOptions: read, prefix: req.GetPrefix(), encoding: req.GetEncoding(), depth: extensions.Depth, models: models, sources: sources}, err
}

func (s *GNMI) sources(ctx context.Context, name string) ([]source, error) {
	all, err := request.Targets(s.fleet, access.FromContext(ctx), name)
	if err != nil {
		return nil, err
	}
	sources := make([]source, len(all))
	for i, t := range all {
		snapshot := t.Snapshot()
		sources[i] = source{t, name, access.FromContext(ctx).Masked(t.Name()), snapshot, max(snapshot.Time, time.Now().UnixNano())}
		if name == request.AllTargets {
			sources[i].label = t.Name()
		}
	}
	return sources, nil
}

// path answers one path. Among several targets, it is enough that one has it.
func (g *get) path(path *gnmi.Path, ts targets) ([]*gnmi.Notification, error) {
	full, err := request.FullPath(ts.limits, g.prefix, path)
	if err != nil {
		return nil, err
	}
	var all []*gnmi.Notification
	var refusal error
	understood := len(g.sources) == 0
	for i := range g.sources {
		src := &g.sources[i]
		selection, err := g.Select(src.Target.Target, src.masked, full)
		if err != nil {
			refusal = cmp.Or(refusal, err)
			continue
		}
		understood = true
		if all = append(all, g.read(src, selection)...); g.size > maxReply {
			return nil, fault.New(fault.Exhausted, "the reply would pass the limit of %d MiB", maxReply>>20).
				WithFix("ask for less at a time, or subscribe ONCE")
		}
	}
	switch {
	case !understood:
		return nil, refusal
	case len(all) == 0:
		return nil, fault.New(fault.NotFound, "there is no data").At(translate.PathString(full))
	}
	return all, nil
}

// read returns the notifications for a selection, or none if it has no data.
func (g *get) read(src *source, selection request.Selection) []*gnmi.Notification {
	a := &answer{get: g, source: src, origin: selection.Origin, time: src.now}
	if s := src.snapshot; !s.Reachable && s.Heard != 0 && selection.Spec.OfDevice() {
		a.time = s.Heard
	}
	a.from(selection.Spec)
	a.add(selection.Patterns...)
	if !g.WithRelated || len(a.notifications) == 0 {
		return a.notifications
	}
	a.sent = make(map[string]bool)
	for _, pattern := range selection.Patterns {
		for _, related := range view.Related(src.Views, src.snapshot, selection.Spec, pattern) {
			if related.Spec != selection.Spec || !tree.Covered(selection.Patterns, related.Path) {
				a.from(related.Spec)
				a.add(related.Path)
			}
		}
	}
	return a.notifications
}
