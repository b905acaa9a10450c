// Opstate is a gNMI gateway that keeps intended configuration, applied
// configuration and derived state apart, and the command line that talks to it.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/opstate/opstate/cmd/opstate/internal/cli"
)

// version is set by the linker in a release.
var version string

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(cli.Exit(rootCommand().ExecuteContextC(ctx)))
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "opstate",
		Short: "A gNMI gateway that knows what is intended, what is applied, and why they differ",
		Long: `Opstate is a gNMI gateway. It keeps intended configuration, applied configuration
and derived state apart, says for every leaf why they differ, and says when a
change has finished. Start with 'opstate demo'.`,
		Version:       buildVersion(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
	})
	// A client flag may come before the command, if the root knows which take a value.
	new(cli.Connection).AddFlags(root)
	root.Flags().VisitAll(func(f *pflag.Flag) { f.Hidden = true })

	cobra.EnableCommandSorting = false
	addGroup(root, "Run a gateway:", serverCommands())
	addGroup(root, "Use a gateway:", cli.Commands())
	root.AddCommand(versionCommand())
	return root
}

func addGroup(root *cobra.Command, title string, commands []*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		Run: func(cmd *cobra.Command, _ []string) {
			fmt.Fprintf(cmd.OutOrStdout(), "opstate %s (%s %s/%s)\n", buildVersion(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
		},
	}
}

func buildVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "" {
		return info.Main.Version
	}
	return version
}
