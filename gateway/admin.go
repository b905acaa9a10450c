package gateway

import (
	"bufio"
	"context"
	"slices"

	"github.com/opstate/opstate/gateway/internal/cluster/forward"
	"github.com/opstate/opstate/gateway/internal/gnmi/rpc"
	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/core/journal"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/store"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

// backupPart is well within the 4 MiB that a gRPC client takes by default.
const backupPart = 256 << 10

// admin completes the Opstate service with the calls that are about the store itself.
type admin struct {
	*rpc.Opstate
	g *Gateway
}

func (a admin) Targets(ctx context.Context, req *opstatev1.TargetsRequest) (*opstatev1.TargetsResponse, error) {
	reply, err := a.Opstate.Targets(ctx, req)
	if _, fromNode := forward.Vouched(ctx); err != nil || fromNode { // which reads the same store itself
		return reply, err
	}
	removed, err := a.removed(ctx)
	id := access.FromContext(ctx)
	reply.Removed = slices.DeleteFunc(removed, func(name string) bool { return id.CheckRead(name) != nil })
	return reply, gnmiwire.Status(err)
}

// removed lists the targets that are stored and no longer configured.
func (a admin) removed(ctx context.Context) ([]string, error) {
	stored, err := a.g.store.Targets(ctx)
	served := a.g.fleet.Names()
	return slices.DeleteFunc(stored, func(name string) bool {
		_, found := slices.BinarySearch(served, name)
		return found
	}), err
}

func (a admin) Purge(ctx context.Context, req *opstatev1.PurgeRequest) (*opstatev1.PurgeResponse, error) {
	settled, err := a.purge(ctx, req.GetTarget())
	return &opstatev1.PurgeResponse{Settled: settled}, gnmiwire.Status(err)
}

func (a admin) purge(ctx context.Context, target string) (settled []string, err error) {
	id := access.FromContext(ctx)
	if err := id.CheckWrite(target); err != nil {
		return nil, err
	}
	a.g.mu.Lock() // so that no reload brings the target back meanwhile
	defer a.g.mu.Unlock()
	if a.g.roster.targets[target] != nil {
		return nil, fault.New(fault.Precondition, "target %q is still configured", target).
			WithFix("take it out of the configuration file and send the gateway SIGHUP first")
	}
	stored, err := a.g.store.Targets(ctx)
	if err != nil {
		return nil, err
	}
	// Its decisions go with it, so the targets that wait for one hear first (G6).
	// That is also the way out for one that was not served when the leader was purged.
	decisions, err := journal.Decisions(ctx, a.g.store.Space(target))
	if err != nil {
		return nil, err
	}
	if settled, err = a.g.fleet.Settle(ctx, target, decisions); err != nil {
		return nil, err
	}
	if len(settled) == 0 && !slices.Contains(stored, target) {
		return nil, fault.New(fault.NotFound, "nothing is stored for a target %q", target).WithFix("opstate status lists the removed ones")
	}
	if err := a.g.store.Purge(ctx, target); err != nil {
		return nil, err
	}
	a.g.log.Info("purged", "target", target, "user", id.User, "host", id.Host, "settled", settled)
	return slices.DeleteFunc(settled, func(name string) bool { return id.CheckRead(name) != nil }), nil
}

// Backup needs the right to write everything, since it holds every secret unmasked.
func (a admin) Backup(_ *opstatev1.BackupRequest, stream opstatev1.Opstate_BackupServer) error {
	id := access.FromContext(stream.Context())
	if err := id.CheckWriteAll(); err != nil {
		return gnmiwire.Status(err)
	}
	if err := a.g.streams.Open(); err != nil {
		return gnmiwire.Status(err)
	}
	defer a.g.streams.Close()
	a.g.log.Info("backup", "user", id.User, "host", id.Host)
	w := bufio.NewWriterSize(backupWriter{stream}, backupPart)
	if err := store.Backup(stream.Context(), a.g.store, w); err != nil {
		return gnmiwire.Status(err)
	}
	return gnmiwire.Status(w.Flush())
}

type backupWriter struct {
	stream opstatev1.Opstate_BackupServer
}

func (w backupWriter) Write(data []byte) (n int, err error) {
	for part := range slices.Chunk(data, backupPart) {
		if err := w.stream.Send(&opstatev1.BackupResponse{Data: slices.Clone(part)}); err != nil {
			return n, err
		}
		n += len(part)
	}
	return n, nil
}
