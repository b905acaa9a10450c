package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strings"
)

const (
	screenful = 30 // the rows of one table that are printed in full
	examples  = 5  // the rows that stand for a longer group
	detailed  = 3  // the targets of a fleet whose leaves are listed
)

// printStatus reads the leaves of the targets that it has room for, and prints all.
func (s *session) printStatus(ctx context.Context, fleet *fleetStatus, all bool) error {
	if !s.json {
		slices.SortStableFunc(fleet.Targets, func(a, b targetStatus) int {
			return cmp.Compare(severity(a.state()), severity(b.state()))
		})
	}
	behind := 0
	for i := range fleet.Targets {
		t := &fleet.Targets[i]
		if t.InProgress+t.Waiting+t.Failed == 0 {
			continue
		}
		if behind++; behind <= detailed || all || s.json {
			var err error
			if t.Leaves, err = s.unapplied(ctx, t.Name); err != nil {
				return err
			}
		}
	}
	if s.json {
		return s.out.json(fleet, "  ")
	}
	printTargets(s.out, fleet, all)
	printBlockers(s.out, fleet.Targets, all)
	for _, t := range fleet.Targets {
		printUnapplied(s.out, t, all)
	}
	if behind > detailed && !all {
		s.out.blank()
		s.out.line(faint, "… and the leaves of %s (--target or --all shows them)", count(behind-detailed, "more target", "more targets"))
	}
	printNodes(s.out, fleet)
	return nil
}

// printTargets prints the targets, the worst first. In a large fleet the
// converged ones are only counted.
func printTargets(p *printer, fleet *fleetStatus, all bool) {
	rows := [][]cell{heading("TARGET", "STATE", "IN-PROGRESS", "WAITING", "FAILED")}
	if len(fleet.Nodes) > 0 {
		rows[0] = append(rows[0], heading("OWNER")...)
	}
	if slices.ContainsFunc(fleet.Targets, func(t targetStatus) bool { return t.Reason != "" }) {
		rows[0] = append(rows[0], heading("REASON")...)
	}
	short := !all && len(fleet.Targets) > screenful
	var totals []string
	hidden := 0
	for _, group := range groupBy(fleet.Targets, targetStatus.state) {
		state := group[0].state()
		totals = append(totals, number(len(group))+" "+state)
		for _, t := range group {
			switch {
			case short && state == converged:
			case short && len(rows) > screenful:
				hidden++
			default:
				rows = append(rows, t.row(len(fleet.Nodes) > 0))
			}
		}
	}
	if hidden > 0 {
		rows = append(rows, []cell{{faint, "… and " + number(hidden) + " more that need attention (--all shows them)"}})
	}
	if len(rows) > 1 {
		p.table("", rows)
	}
	switch len(fleet.Targets) {
	case 0:
		p.line(bold, "no targets")
	case 1:
	default:
		p.line(bold, "%s targets: %s", number(len(fleet.Targets)), strings.Join(totals, ", "))
	}
}

func (t targetStatus) row(cluster bool) []cell {
	row := []cell{
		{bold, t.Name}, {styleOf(t.state()), t.state()},
		{plain, number(t.InProgress)}, {plain, number(t.Waiting)}, {plain, number(t.Failed)},
	}
	if cluster {
		row = append(row, cell{plain, cmp.Or(t.Owner, "-")})
	}
	if !t.Since.IsZero() {
		t.Reason += " (since " + t.Since.local() + ")"
	}
	return append(row, cell{red, t.Reason})
}

// printUnapplied prints a target's leaves under their reasons.
func printUnapplied(p *printer, t targetStatus, all bool) {
	groups := groupBy(t.Leaves, func(l leafStatus) string { return l.Status + " " + l.Reason })
	keys := make([]int, len(groups))
	total := 0
	for i := range groups {
		groups[i], keys[i] = withoutImplied(groups[i])
		total += len(groups[i])
	}
	limit := total
	most := len(groups)
	if !all && total > screenful {
		limit = examples
		most = min(most, examples)
	}
	for i, group := range groups[:most] {
		printGroup(p, t.Name, group, keys[i], limit)
	}
	if more := len(groups) - most; more > 0 {
		p.blank()
		p.line(faint, "%s: … and %s (--all shows them)", t.Name, count(more, "more reason", "more reasons"))
	}
}

func printGroup(p *printer, target string, group []leafStatus, keys, limit int) {
	title := target + ": " + count(len(group), "leaf", "leaves")
	if !slices.ContainsFunc(group, func(l leafStatus) bool { return !l.OutOfOrder }) {
		title = target + ": the order of " + count(len(group), "entry", "entries")
		keys = 0
	}
	if keys > 0 {
		title += " (and " + count(keys, "list key", "list keys") + ")"
	}
	if title += " " + group[0].Status; group[0].Reason != "" {
		title += ": " + group[0].Reason
	}
	p.blank()
	p.line(styleOf(group[0].Status), "%s", title)
	rows := [][]cell{heading("PATH", "INTENDED", "APPLIED")}
	for _, l := range group[:min(limit, len(group))] {
		rows = append(rows, l.row())
	}
	if more := len(group) - limit; more > 0 {
		rows = append(rows, []cell{{faint, "… and " + number(more) + " more (--all shows them)"}})
	}
	p.table("  ", rows)
	if slices.ContainsFunc(group, func(l leafStatus) bool { return l.OutOfOrder }) {
		p.line(faint, "  `opstate diff intended applied` shows both orders")
	}
	if slices.ContainsFunc(group, leafStatus.hasNoValue) {
		p.line(faint, "  not shown: the device has yet to confirm a delete, or to take back a value of its own")
	}
}

func (l leafStatus) hasNoValue() bool { return l.Intended == nil && l.Applied == nil }

func (l leafStatus) row() []cell {
	applied := valueCell(plain, l.Applied)
	switch {
	case l.OutOfOrder:
		applied.text = "out of order"
	case l.hasNoValue():
		applied = cell{plain, "not shown"}
	}
	return []cell{{plain, l.Path}, valueCell(plain, l.Intended), applied}
}

// exists is the value of a list entry, a presence container and an empty leaf.
const exists = "[null]"

// withoutImplied drops what the paths of the rest already tell: the keys of an
// entry that is listed itself, and an entry or container with more under it.
func withoutImplied(group []leafStatus) (rest []leafStatus, keys int) {
	listed := map[string]bool{}
	above := map[string]bool{}
	for _, l := range group {
		if l.keyOf != "" {
			continue
		}
		listed[l.Path] = true
		for i := range len(l.Path) {
			if l.Path[i] == '/' {
				above[l.Path[:i]] = true
			}
		}
	}
	for _, l := range group {
		if l.keyOf != "" && (listed[l.keyOf] || above[l.keyOf]) {
			keys++
		} else if l.OutOfOrder || !above[l.Path] {
			rest = append(rest, l)
		}
	}
	return rest, keys
}

func valueCell(s style, value json.RawMessage) cell {
	switch string(value) {
	case "":
		return cell{faint, "-"}
	case exists:
		return cell{s, "present"}
	}
	return cell{s, string(value)}
}

func printNodes(p *printer, fleet *fleetStatus) {
	if len(fleet.Nodes) > 0 {
		rows := [][]cell{heading("NODE", "TARGETS", "")}
		for _, n := range fleet.Nodes {
			row := []cell{{bold, n.Address}, {plain, number(n.Targets)}}
			if n.Self {
				row = append(row, cell{faint, "this node"})
			}
			rows = append(rows, row)
		}
		p.blank()
		p.table("", rows)
	}
	if len(fleet.Removed) > 0 {
		p.blank()
		p.line(plain, "Removed, with their intent still stored (`opstate purge` deletes it): %s", strings.Join(fleet.Removed, ", "))
	}
}

// groupBy gathers the items that have one key, in the order of their first.
func groupBy[T any](items []T, key func(T) string) [][]T {
	var groups [][]T
	index := map[string]int{}
	for _, item := range items {
		k := key(item)
		if _, ok := index[k]; !ok {
			index[k] = len(groups)
			groups = append(groups, nil)
		}
		groups[index[k]] = append(groups[index[k]], item)
	}
	return groups
}
