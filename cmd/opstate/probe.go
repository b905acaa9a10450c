package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/opstate/opstate/cmd/opstate/internal/cli"
	"github.com/opstate/opstate/internal/device/adapter"
	"github.com/opstate/opstate/internal/device/dialect"
	"github.com/opstate/opstate/internal/device/gnmiconn"
	"github.com/opstate/opstate/internal/device/probe"
	"github.com/opstate/opstate/internal/yang/models"
)

func probeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "probe TARGET",
		Short: "Find out what a gNMI device offers, and which keys its target needs",
		Long: `Probe connects to a target's device, and only reads. It says why the device cannot be reached, or else
which models it shares with the gateway, and what came of each origin, encoding, type of Get and mode of
subscription. It ends with the keys to paste under the target. It needs no gateway, and makes 15 to 40 calls.`,
		Example: "  opstate probe leaf1 --config opstate.yaml",
		Args:    cobra.ExactArgs(1),
		RunE:    func(cmd *cobra.Command, args []string) error { return runProbe(cmd, args[0]) },
	}
	addServeFlags(cmd, modelFlags...)
	cobra.CheckErr(cmd.MarkFlagRequired("config"))
	return cmd
}

func runProbe(cmd *cobra.Command, name string) error {
	s, err := loadSettings(cmd.Flags())
	if err != nil {
		return err
	}
	own, isConfigured := s.targets[name]
	switch {
	case !isConfigured:
		return fmt.Errorf("%s has no target %q; it has %s", s.file, name, cmp.Or(strings.Join(slices.Sorted(maps.Keys(s.targets)), ", "), "none"))
	case own.own.Driver == nil:
		return fmt.Errorf("target %q is simulated; probe one with the gnmi driver", name)
	}
	t := s.fleet().Targets[name]
	set, err := cli.LoadModels(cmd, models.Choice(t.Models))
	if err != nil {
		return err
	}
	paths, err := adapter.WatchedPaths(set.Schema.Root, t.Subscribe)
	if err != nil {
		return fmt.Errorf("subscribe: %w", err)
	}
	o := own.options
	conn, err := gnmiconn.NewDevice(o.MaxCallsPerMinute, o.MaxConcurrentCalls).Dial(gnmiconn.Options{
		Address: o.Address, Insecure: o.Insecure, TLS: gnmiconn.TLS(o.TLS), Username: o.Username, PasswordFile: o.PasswordFile, PasswordEnv: o.PasswordEnv,
	})
	if err != nil {
		return err
	}
	defer conn.Close()
	report, err := probe.Run(cmd.Context(), probe.Device{
		Conn: conn, Root: set.Schema.Root, Target: o.Target, Timeout: cmp.Or(o.Timeout, gnmiconn.DefaultTimeout),
		Paths: paths, Naming: dialect.Naming{Origin: o.Origin, Modules: o.PathModules},
	})
	if err != nil && len(report.Trials) == 0 {
		return err
	}
	keys := report.Keys()
	if guess := profileOf(report.Modules); guess != "" {
		keys = slices.Insert(keys, 0, "profile: "+guess)
	}
	return cmp.Or(cli.PrintProbe(cmd, name, set.Schema, report, keys), err)
}
