package cli

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/models"
	"github.com/opstate/opstate/internal/yang/validate"
)

// The help of the flags that say who checks the constraints.
const (
	ConstraintsUsage = "`WHO` checks must, when, unique, references, mandatory and element counts: enforce (opstate) or device"
	WaiveUsage       = "a `PATH` under which those are left to the device (repeats)"
)

// AddModelFlags defines the flags that choose models.
func AddModelFlags(f *pflag.FlagSet, c *models.Choice) {
	f.StringArrayVar(&c.Dirs, "yang", c.Dirs, "a `DIR` to search for .yang files (repeats; default: the built-in model)")
	cobra.CheckErr(cobra.MarkFlagDirname(f, "yang"))
	f.StringSliceVar(&c.Modules, "module", c.Modules, "the `NAME` of a module to serve (repeats; default: all under --yang)")
	f.StringSliceVar(&c.ExcludedModules, "exclude-module", c.ExcludedModules, "the `NAME` of a module to leave out, in which * is any text (repeats)")
	f.StringSliceVar(&c.DisabledFeatures, "disable-feature", c.DisabledFeatures, "a YANG feature to turn off, as `MODULE:FEATURE` (repeats)")
	f.BoolVar(&c.Strict, "strict-yang", c.Strict, "refuse models in which a statement has a flaw, rather than warn")
}

// loadModels shows a slow load's progress on a terminal.
func loadModels(cmd *cobra.Command, c models.Choice, o models.Options) (*models.Set, error) {
	bar := newProgress(newPrinter(cmd.ErrOrStderr()))
	defer bar.clear()
	if bar.log.terminal {
		o.Progress = bar.say
	}
	defer SpareMemory()()
	return models.Load(c, o)
}

// LoadModels loads some models, and sums up their flaws.
func LoadModels(cmd *cobra.Command, c models.Choice) (*models.Set, error) {
	set, err := loadModels(cmd, c, models.Options{})
	if err == nil {
		warnOfFlaws(cmd, set)
	}
	return set, err
}

func warnOfFlaws(cmd *cobra.Command, set *models.Set) {
	for _, line := range set.Warnings.Summary() {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", printable(line))
	}
}

// Enforced returns the constraints that are left after --constraints and --waive.
func Enforced(set *models.Set, constraints string, waive []string) (*validate.Model, error) {
	waived, err := gnmiwire.ParsePatterns(set.Schema.Root, waive...)
	if err != nil {
		return nil, fmt.Errorf("--waive: %w", err)
	}
	return set.Enforced(constraints, waived)
}

// PrintFindings prints the answer of a Question: what was found, then some notes, and a verdict.
func PrintFindings(cmd *cobra.Command, findings, notes []string, ifNone string) error {
	out := newPrinter(cmd.OutOrStdout())
	for _, line := range slices.Concat(findings, notes) {
		out.line(plain, "%s", line)
	}
	if len(findings) == 0 {
		out.line(green, "%s", ifNone)
		return out.finish(nil)
	}
	out.line(red, "%s", count(len(findings), "finding", "findings"))
	return out.finish(errNo)
}

// ListWarnings prints each flaw of some models.
func ListWarnings(cmd *cobra.Command, c models.Choice) error {
	c.Strict = false
	set, err := loadModels(cmd, c, models.Options{})
	if err != nil {
		return err
	}
	out := newPrinter(cmd.OutOrStdout())
	for _, w := range set.Warnings {
		out.line(plain, "%s", w.Text)
	}
	out.line(plain, "%s", count(len(set.Warnings), "warning", "warnings"))
	return out.finish(nil)
}
