package forward

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/metadata"

	"github.com/opstate/opstate/internal/cluster"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate"
)

// getAll reads every target, each from its owner.
func (c unaryCall) getAll(ctx context.Context, req *gnmi.GetRequest) (any, error) {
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

	merged := new(gnmi.GetResponse)
	err := persist(ctx, func() error {
		routes, err := c.node.RouteAll(ctx)
		if err != nil {
			return err
		}
		replies := make([]gnmi.GetResponse, len(routes))
		var asking errgroup.Group
		for i, route := range routes {
			asking.Go(func() error { return c.invoke(ctx, route, shareOf(ctx, route), req, &replies[i]) })
		}
		if err := asking.Wait(); err != nil {
			return err
		}
		for i := range replies {
			merged.Notification = append(merged.Notification, replies[i].Notification...)
		}
		return nil
	})
	slices.SortStableFunc(merged.Notification, func(a, b *gnmi.Notification) int {
		return strings.Compare(a.GetPrefix().GetTarget(), b.GetPrefix().GetTarget())
	})
	return merged, err
}

// transact leaves a transaction to this node, which reaches the other targets through Prepare.
// A dry run has nothing to coordinate, so each owner answers for its own.
func (c unaryCall) transact(ctx context.Context, req *opstatev1.TransactRequest) (any, error) {
	md, _ := metadata.FromIncomingContext(ctx)
	options, err := translate.ParseOptions(md, req.GetOptions())
	if _, ok := forwarded(ctx); ok || err != nil || !options.GetDryRun() || len(req.Requests) == 0 {
		return c.local(ctx, req)
	}
	parts := map[string][]*gnmi.SetRequest{}
	for _, set := range req.Requests {
		target, _, err := c.fleet.Resolve(set.GetPrefix().GetTarget())
		if err != nil {
			return c.local(ctx, req) // which refuses it, in its own words
		}
		parts[target] = append(parts[target], set)
	}
	merged := &opstatev1.TransactResponse{Outcomes: map[string]*opstatev1.Outcome{}}
	for _, target := range slices.Sorted(maps.Keys(parts)) {
		part := &opstatev1.TransactRequest{Requests: parts[target], Options: req.Options}
		reply, err := c.toOwner(ctx, target, part, new(opstatev1.TransactResponse))
		if err != nil {
			return nil, err
		}
		maps.Copy(merged.Outcomes, reply.(*opstatev1.TransactResponse).Outcomes)
	}
	return merged, nil
}

// targets adds the nodes to this node's list, and puts each owner's word for
// its own. A node that is away spoils only the entries of its targets.
func (c unaryCall) targets(ctx context.Context, req *opstatev1.TargetsRequest) (any, error) {
	if _, ok := forwarded(ctx); ok {
		return c.local(ctx, req)
	}
	peers, err := c.node.Peers(ctx)
	if err != nil {
		return nil, err
	}
	reply, err := c.local(ctx, req)
	if err != nil {
		return nil, err
	}
	merged := reply.(*opstatev1.TargetsResponse)
	owners, places := c.node.Owners(), map[string]int{}
	for i, t := range merged.Targets {
		t.Owner, places[t.Name] = owners[t.Name], i
	}

	ctx, cancel := context.WithTimeout(ctx, cluster.Patience)
	defer cancel()
	var asking sync.WaitGroup
	defer asking.Wait()
	for _, p := range peers {
		self := p.Address == c.node.Address()
		merged.Nodes = append(merged.Nodes, &opstatev1.Node{Address: p.Address, Self: self})
		if self {
			continue
		}
		asking.Go(func() {
			route, theirs := cluster.Route{Peer: p, Until: p.Until}, new(opstatev1.TargetsResponse)
			err := c.invoke(ctx, route, shareOf(ctx, route), req, theirs)
			for name, i := range places {
				if err != nil && owners[name] == p.Address {
					merged.Targets[i].Reason = "its node does not answer"
				}
			}
			for _, t := range theirs.Targets {
				if i, ok := places[t.Name]; ok && owners[t.Name] == p.Address {
					t.Owner, merged.Targets[i] = p.Address, t
				}
			}
		})
	}
	return merged, nil
}
