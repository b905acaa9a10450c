package cli

import (
	"cmp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/opstate/opstate/internal/device/dialect"
	"github.com/opstate/opstate/internal/device/probe"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/translate"
)

// maxModulesNamed bounds each list of modules in a probe's report.
const maxModulesNamed = 12

// PrintProbe prints what a target's device has said, and the keys that follow from that.
func PrintProbe(cmd *cobra.Command, target string, s *schema.Schema, r probe.Report, keys []string) error {
	out := newPrinter(cmd.OutOrStdout())
	out.line(green, "%s answers", target)
	if r.NoCapabilities != nil {
		out.line(plain, "It refuses Capabilities: %v", r.NoCapabilities)
	} else {
		var names []string
		for _, encoding := range r.Encodings {
			names = append(names, dialect.Name(encoding))
		}
		out.line(plain, "gNMI %s; encodings: %s", cmp.Or(r.Version, "of no stated version"), cmp.Or(strings.Join(names, ", "), "none listed"))
		printModules(out, s, r.Modules)
	}
	out.blank()
	out.line(bold, "At %s, one change at a time:", translate.PathString(r.Path))
	var rows [][]cell
	for _, t := range r.Trials {
		style := red
		if t.Works {
			style = green
		}
		rows = append(rows, []cell{{plain, t.Key}, {bold, cmp.Or(t.Value, "(none)")}, {style, t.Outcome}})
	}
	out.table("  ", rows)
	out.blank()
	switch {
	case !r.IsAnswered:
		out.line(red, "It answers no Get there. Name a path that it has in subscribe, and see that the user may read it.")
		return out.finish(errNo)
	case len(keys) == 0:
		out.line(plain, "It needs no further keys.")
	default:
		out.line(bold, "Paste under targets.%s:", target)
		for _, line := range keys {
			out.line(plain, "    %s", line)
		}
	}
	out.line(faint, "No Set was made, so set-encoding was not tried. Without that key, the first change finds it out.")
	return out.finish(nil)
}

func printModules(out *printer, s *schema.Schema, listed []string) {
	if len(listed) == 0 {
		out.line(plain, "It lists no models.")
		return
	}
	var shared, notOnDevice, notOnGateway []string
	for _, m := range s.Modules {
		switch {
		case !m.Served:
		case slices.Contains(listed, m.Name):
			shared = append(shared, m.Name)
		default:
			notOnDevice = append(notOnDevice, m.Name)
		}
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(listed))) {
		if m := s.ModuleByName(name); m == nil || !m.Served {
			notOnGateway = append(notOnGateway, name)
		}
	}
	row := func(title string, names []string) []cell {
		text := strings.Join(names[:min(len(names), maxModulesNamed)], ", ")
		if len(names) > maxModulesNamed {
			text += ", …"
		}
		return []cell{{plain, title}, {bold, number(len(names))}, {plain, text}}
	}
	out.table("", [][]cell{row("models that both have", shared), row("the device lacks", notOnDevice), row("the gateway does not serve", notOnGateway)})
}
