package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/opstate/opstate/cmd/opstate/internal/cli"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

func purgeCommand() *cobra.Command {
	var conn cli.Connection
	cmd := &cobra.Command{
		Use:   "purge TARGET",
		Short: "Delete the stored intent of a removed target",
		Long: "Delete the intent, log and events of a target that is no longer configured. Until then they are kept,\n" +
			"and putting the target back brings them back. The device is not touched.\n\n" +
			"A transaction that it led, and that is in doubt on other targets, is settled first: they keep it if it\n" +
			"had stored its commit, and are otherwise restored.",
		Example: "  opstate purge leaf7",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			client, err := conn.Dial(cmd)
			if err != nil {
				return err
			}
			defer client.Close()
			reply, err := client.Opstate.Purge(cmd.Context(), &opstatev1.PurgeRequest{Target: args[0]})
			if err != nil {
				return err
			}
			for _, name := range reply.GetSettled() {
				fmt.Fprintf(cmd.OutOrStdout(), "settled the transaction in doubt on %q\n", name)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "purged %q\n", args[0])
			return nil
		},
	}
	conn.AddFlags(cmd)
	return cmd
}
