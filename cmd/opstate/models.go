package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/opstate/opstate/cmd/opstate/internal/cli"
	"github.com/opstate/opstate/internal/yang/models"
)

// modelFlags are those of serve that say which models there are.
var modelFlags = []string{"config", "yang", "module", "exclude-module", "disable-feature", "strict-yang"}

func modelsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "models", Short: "Browse YANG models, and check the store against them, offline",
		// A mistyped check must not pass in a script.
		Args: cobra.NoArgs, Annotations: cli.Question,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(modelsTreeCommand(), modelsWarningsCommand(), modelsCheckCommand())
	return cmd
}

func modelsTreeCommand() *cobra.Command {
	var options cli.TreeOptions
	cmd := &cobra.Command{
		Use:   "tree [PATH]",
		Short: "Print the schema under a path, with types and descriptions",
		Example: `  opstate models tree /interfaces/interface/config
  opstate models tree --yang ./yang --depth 1
  opstate models tree --config opstate.yaml --target leaf1 --paths | grep -i mtu`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			choice, err := chosenModels(cmd)
			if err != nil {
				return err
			}
			return cli.PrintTree(cmd, choice, strings.Join(args, ""), options)
		},
		ValidArgsFunction: func(cmd *cobra.Command, _ []string, begun string) ([]string, cobra.ShellCompDirective) {
			choice, _ := chosenModels(cmd) // running the command says what is wrong
			return cli.CompleteSchemaPath(choice, begun), cobra.ShellCompDirectiveNoSpace | cobra.ShellCompDirectiveNoFileComp
		},
	}
	addChoiceFlags(cmd)
	cmd.Flags().Var(count(&options.Depth), "depth", "print only `N` levels")
	cmd.Flags().BoolVar(&options.Paths, "paths", false, "print each node's whole path, for grep")
	return cmd
}

func modelsWarningsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "warnings",
		Short:   "List each flaw of the models, and what is made of it",
		Example: "  opstate models warnings --yang ./yang",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			choice, err := chosenModels(cmd)
			if err != nil {
				return err
			}
			return cli.ListWarnings(cmd, choice)
		},
	}
	addChoiceFlags(cmd)
	return cmd
}

// addServeFlags gives a command some of the flags of serve.
func addServeFlags(cmd *cobra.Command, names ...string) {
	_, flags := newSettings()
	cmd.Flags().SortFlags = false
	for _, name := range names {
		cmd.Flags().AddFlag(flags.Lookup(name))
	}
}

func addChoiceFlags(cmd *cobra.Command) {
	addServeFlags(cmd, modelFlags...)
	cmd.Flags().String("target", "", "the `NAME` of the target in the --config file whose models to use")
}

// chosenModels returns the models that serve would give a target.
func chosenModels(cmd *cobra.Command) (models.Choice, error) {
	s, err := loadSettings(cmd.Flags())
	if err != nil {
		return models.Choice{}, err
	}
	fleet := s.fleet()
	names := slices.Sorted(maps.Keys(fleet.Targets))
	if name := cmp.Or(cmd.Flag("target").Value.String(), fleet.Default); name != "" {
		t, found := fleet.Targets[name]
		if !found {
			return models.Choice{}, fmt.Errorf("there is no target %q; use one of %s", name, strings.Join(names, ", "))
		}
		return models.Choice(t.Models), nil
	}
	choice := models.Choice(s.defaults.Models)
	for i, name := range names {
		own := models.Choice(fleet.Targets[name].Models)
		if i > 0 && own.Key() != choice.Key() {
			return choice, fmt.Errorf("targets %s and %s have different models; name one with --target", names[0], name)
		}
		choice = own
	}
	return choice, nil
}
