package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/opstate/opstate/cmd/opstate/internal/cli"
	"github.com/opstate/opstate/cmd/opstate/internal/spool"
	"github.com/opstate/opstate/gateway"
)

// serverCommands are those that run and look after a gateway.
func serverCommands() []*cobra.Command {
	return []*cobra.Command{serveCommand(), userCommand(), backupCommand(), restoreCommand(), purgeCommand(), modelsCommand(), probeCommand(), profilesCommand()}
}

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the gateway",
		Long: "Run the gateway. With no flags it serves one simulated target, sim1, in plain text on loopback.\n" +
			"A flag wins over the same key in the --config file. SIGHUP reloads the targets; SIGTERM stops.",
		Example: `  opstate serve
  opstate serve --yang ./yang --module openconfig-interfaces
  opstate serve --config opstate.yaml --listen :57400 --tls-cert gw.pem --tls-key gw.key --users users.yaml`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return serve(cmd.Context(), cmd.Flags()) },
	}
	_, flags := newSettings()
	cmd.Flags().SortFlags = false
	cmd.Flags().AddFlagSet(flags)
	return cmd
}

func serve(ctx context.Context, flags *pflag.FlagSet) error {
	hangup := make(chan os.Signal, 1)
	signal.Notify(hangup, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // a log reader that goes away must not take the gateway with it

	s, err := loadSettings(flags)
	if err != nil {
		return err
	}
	out := spool.New(os.Stderr, func(lines int) { slog.Warn("the log was not read, and lost lines", "lines", lines) })
	defer out.Flush(time.Second)
	log := s.logger(out)
	slog.SetDefault(log)
	config := s.config
	config.Logger = log
	config.Fleet = s.fleet()
	restore := cli.SpareMemory()
	g, err := gateway.Start(ctx, config)
	restore()
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return err
	}
	for {
		select {
		case <-ctx.Done():
			return g.Close()
		case <-hangup:
			if next, err := reload(ctx, g, flags, s); err != nil {
				log.Error("reload failed; the targets stay as they were", "error", err)
			} else {
				s = next
			}
		}
	}
}

func reload(ctx context.Context, g *gateway.Gateway, flags *pflag.FlagSet, old *settings) (*settings, error) {
	next, err := loadSettings(flags)
	if err != nil {
		return nil, err
	}
	if next.targets == nil && old.targets != nil { // as in a file that was cut short
		return nil, fmt.Errorf("%s no longer has the key targets; to remove them all, write \"targets: {}\"", next.file)
	}
	next.keepDrivers(old)
	return next, g.Reload(ctx, next.fleet())
}
