package forward

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/gateway/internal/cluster"
)

// getAll reads every target, each from its owner.
func (c unaryCall) getAll(ctx context.Context, req *gnmi.GetRequest) (reply any, err error) {
	if e, ok := forwarded(ctx); ok {
		route, err := c.node.LocalAll(ctx, e.Share)
		if err != nil {
			return nil, err
		}
		reply, err := c.local(ctx, req)
		if route.Until.Err() != nil {
			return nil, cluster.ErrMoved // a target may be missing from the reply
		}
		return reply, err
	}
	err = persist(ctx, func() error {
		routes, err := c.routeAll(ctx)
		if err != nil {
			return err
		}
		if len(routes) == 0 {
			reply, err = c.local(ctx, req) // which refuses a caller who may read nothing
			return err
		}
		parts := make([]part, len(routes))
		var asking errgroup.Group
		for i, route := range routes {
			asking.Go(func() (err error) {
				parts[i], err = c.getPart(ctx, route, req)
				return err
			})
		}
		if err = asking.Wait(); err == nil {
			reply, err = join(parts)
		}
		return err
	})
	return reply, err
}

// A part is one node's answer to a Get of all targets.
type part struct {
	notifications []*gnmi.Notification
	lacks         []error // for each path, why none of the node's targets has it
}

// getPart asks a node for as many of the paths as it has, since another may have the rest.
func (c unaryCall) getPart(ctx context.Context, route cluster.Route, req *gnmi.GetRequest) (p part, err error) {
	some := proto.CloneOf(req)
	ask := func(paths []*gnmi.Path) error {
		reply := new(gnmi.GetResponse)
		some.Path = paths
		err := c.invoke(ctx, route, shareOf(ctx, route), some, reply)
		p.notifications = reply.Notification
		return err
	}
	had, lacks, err := probe(req.Path, ask)
	if err == nil && len(had) > 0 && len(had) < len(req.Path) {
		err = ask(had) // again and together, so that they come from one snapshot
	}
	p.lacks = lacks
	return p, err
}

// probe finds the paths that a node's targets have, and why they lack each of
// the others. It asks for all at once, and one by one only if that is refused.
func probe[P *gnmi.Path | *gnmi.Subscription](paths []P, ask func([]P) error) (had []P, lacks []error, err error) {
	lacking := func(err error) bool {
		return slices.Contains([]codes.Code{codes.NotFound, codes.Unimplemented, codes.InvalidArgument}, status.Code(err))
	}
	lacks = make([]error, max(1, len(paths))) // no path stands for the root
	switch err := ask(paths); {
	case !lacking(err):
		return paths, lacks, err
	case len(paths) <= 1:
		return nil, []error{err}, nil
	}
	for i := range paths {
		if lacks[i] = ask(paths[i : i+1]); lacks[i] == nil {
			had = append(had, paths[i])
		} else if !lacking(lacks[i]) {
			return nil, nil, lacks[i]
		}
	}
	return had, lacks, nil
}

// join merges parts in the order of their targets. A path fails only if no node has it.
func join(parts []part) (*gnmi.GetResponse, error) {
	var wrong, empty error
	for i := range parts[0].lacks {
		if slices.ContainsFunc(parts, func(p part) bool { return p.lacks[i] == nil }) {
			continue
		}
		if known := slices.IndexFunc(parts, func(p part) bool { return status.Code(p.lacks[i]) == codes.NotFound }); known >= 0 {
			empty = cmp.Or(empty, parts[known].lacks[i])
		} else {
			wrong = cmp.Or(wrong, parts[0].lacks[i])
		}
	}
	reply := new(gnmi.GetResponse)
	for _, p := range parts {
		reply.Notification = append(reply.Notification, p.notifications...)
	}
	slices.SortStableFunc(reply.Notification, func(a, b *gnmi.Notification) int {
		return strings.Compare(a.GetPrefix().GetTarget(), b.GetPrefix().GetTarget())
	})
	return reply, cmp.Or(wrong, empty)
}
