package cli

import (
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/opstate/opstate/internal/yang/models"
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

func warnOfFlaws(cmd *cobra.Command, set *models.Set) {
	for _, line := range set.Warnings.Summary() {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", printable(line))
	}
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
