package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate"
)

var datastores = []string{
	translate.OriginRunning, translate.OriginEphemeral, translate.OriginIntended, translate.OriginCandidate,
	translate.OriginStartup, translate.OriginApplied, translate.OriginSystem, translate.OriginDerived,
	translate.OriginOperational,
}

var origins = slices.Concat(datastores, []string{
	translate.OriginAllCfg, translate.OriginIntendedCfgOnly, translate.OriginAppliedCfgOnly, translate.OriginDiffCfgOnly,
	translate.OriginOpstate, translate.OriginSim, translate.OriginSimHardware,
})

func completeFlag(cmd *cobra.Command, flag string, complete cobra.CompletionFunc) {
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, complete)) // only a misspelt flag fails
}

func completeOrigins(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
	var roots []string
	for _, origin := range origins {
		roots = append(roots, origin+":/")
	}
	return roots, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace
}

func completeTwoDatastores(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	if len(args) >= 2 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	return datastores, cobra.ShellCompDirectiveNoFileComp
}

func (c *Connection) completeTargets(cmd *cobra.Command, _ []string, _ string) ([]string, cobra.ShellCompDirective) {
	c.timeout = cmp.Or(c.timeout, 2*time.Second)
	client, err := c.Dial(cmd)
	if err != nil {
		return nil, cobra.ShellCompDirectiveError
	}
	defer client.Close()
	fleet, err := client.Opstate.Targets(cmd.Context(), &opstatev1.TargetsRequest{})
	if err != nil {
		return nil, cobra.ShellCompDirectiveError
	}
	var names []string
	for _, t := range fleet.GetTargets() {
		names = append(names, printable(t.GetName()))
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// choice is a flag that takes one of a few words.
type choice struct {
	value *string
	words []string
}

func addChoice(cmd *cobra.Command, value *string, flag, usage string, words ...string) {
	cmd.Flags().Var(choice{value, words}, flag, usage+": "+strings.Join(words, ", "))
	completeFlag(cmd, flag, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp))
}

func (c choice) String() string { return *c.value }

func (choice) Type() string { return "word" }

func (c choice) Set(word string) error {
	word = strings.ToLower(word)
	if !slices.Contains(c.words, word) {
		return fmt.Errorf("use one of %s", strings.Join(c.words, ", "))
	}
	*c.value = word
	return nil
}
