package cli

import (
	"context"

	"github.com/spf13/cobra"

	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

func commitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "commit",
		Short: "Apply the candidate's edits",
		Long:  "Commit validates the candidate's edits and applies them to running, as one change.\nA refused commit keeps them.",
		Example: `  opstate set --update candidate:/system/config/hostname=edge-a
  opstate diff running candidate
  opstate commit --app-tag CHG-1042`,
		Args: takes(0, 0),
	}
	return changing(cmd, func(ctx context.Context, s *session, _ []string, o *opstatev1.Options) (*opstatev1.Outcome, error) {
		resp, err := s.Opstate.Commit(ctx, &opstatev1.CommitRequest{Target: s.target, Options: o})
		return resp.GetOutcome(), err
	})
}

func discardCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "discard",
		Short:   "Drop the candidate's edits",
		Long:    "Discard makes the candidate equal to running again. The candidate is shared, so\nthis drops everyone's edits.",
		Example: "  opstate discard --target leaf1",
		Args:    takes(0, 0),
	}
	return connected(cmd, func(ctx context.Context, s *session, _ []string) error {
		if _, err := s.Opstate.Discard(ctx, &opstatev1.DiscardRequest{Target: s.target}); err != nil {
			return err
		}
		return s.printOutcome(newOutcomeReport(nil, nil))
	})
}

func copyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "copy SOURCE DESTINATION",
		Short: "Copy one datastore to another",
		Long: `Copy makes the destination hold the source's configuration. It saves and restores
startup, and adopts as intent what a device already has.`,
		Example: `  opstate copy running startup
  opstate copy startup running --dry-run
  opstate copy operational running --target leaf1`,
		Args:              takes(2, 2),
		ValidArgsFunction: completeTwoDatastores,
	}
	return changing(cmd, func(ctx context.Context, s *session, args []string, o *opstatev1.Options) (*opstatev1.Outcome, error) {
		resp, err := s.Opstate.Copy(ctx, &opstatev1.CopyRequest{Target: s.target, Source: args[0], Destination: args[1], Options: o})
		return resp.GetOutcome(), err
	})
}

func revertCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revert SYNC-ID",
		Short: "Undo one change, as a new change",
		Long:  "Revert puts back what one change overwrote. It is refused if a later change has\nwritten the same leaves. `opstate log` lists the sync-ids.",
		Example: `  opstate revert mtu-1 --dry-run
  opstate revert mtu-1`,
		Args: takes(1, 1),
	}
	return changing(cmd, func(ctx context.Context, s *session, args []string, o *opstatev1.Options) (*opstatev1.Outcome, error) {
		resp, err := s.Opstate.Revert(ctx, &opstatev1.RevertRequest{Target: s.target, SyncId: args[0], Options: o})
		return resp.GetOutcome(), err
	})
}
