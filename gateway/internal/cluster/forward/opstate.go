package forward

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/metadata"

	"github.com/opstate/opstate/gateway/internal/cluster"
	"github.com/opstate/opstate/internal/access"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate"
)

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

// targets lists every target in its owner's words, and the nodes.
// A node that is away spoils only the entries of its own targets.
func (c unaryCall) targets(ctx context.Context, req *opstatev1.TargetsRequest) (any, error) {
	reply, err := c.local(ctx, req)
	if _, ok := forwarded(ctx); ok || err != nil {
		return reply, err
	}
	peers, err := c.node.Peers(ctx)
	if err != nil {
		return nil, err
	}
	merged := reply.(*opstatev1.TargetsResponse)
	owners := c.node.Owners()
	said := map[string]*opstatev1.Target{}
	for i, theirs := range c.askAll(ctx, peers, req) {
		address := peers[i].Address
		merged.Nodes = append(merged.Nodes, &opstatev1.Node{Address: address, Self: address == c.node.Address()})
		for _, t := range theirs.Targets {
			if owners[t.Name] == address {
				said[t.Name] = t
			}
		}
	}
	merged.Targets = nil
	for _, name := range c.fleet.Names() {
		if access.FromContext(ctx).CheckRead(name) == nil {
			t := cmp.Or(said[name], &opstatev1.Target{Name: name, Reason: "no node serves it at the moment"})
			t.Owner = owners[name]
			merged.Targets = append(merged.Targets, t)
		}
	}
	return merged, nil
}

// askAll returns each peer's reply, which is empty if it gave none in time.
func (c unaryCall) askAll(ctx context.Context, peers []*cluster.Peer, req *opstatev1.TargetsRequest) []*opstatev1.TargetsResponse {
	ctx, cancel := context.WithTimeout(ctx, cluster.Patience)
	defer cancel()
	replies := make([]*opstatev1.TargetsResponse, len(peers))
	var asking sync.WaitGroup
	for i, p := range peers {
		route := cluster.Route{Peer: p, Until: p.Until}
		replies[i] = new(opstatev1.TargetsResponse)
		asking.Go(func() { _ = c.invoke(ctx, route, shareOf(ctx, route), req, replies[i]) })
	}
	asking.Wait()
	return replies
}
