package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/spf13/cobra"

	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

func transactCommand() *cobra.Command {
	var (
		edits  editFlags
		change changeFlags
	)
	cmd := &cobra.Command{
		Use:     "transact [FILE]",
		Aliases: []string{"transaction"},
		Short:   "Change several targets, all or none",
		Long: `Transact ends with every target changed, or every target restored. All must be
reachable, and a leaf that waits for hardware fails it.

The file's keys are targets. Under each is what 'set --file' takes: a configuration
to merge, or the keys update, replace and delete.

  leaf1:
    update:
      /interfaces/interface[name=eth0/1]/config/mtu: 9000
  leaf2:
    system: {config: {hostname: leaf2}}`,
		Example: `  opstate transact link.yaml
  opstate transact --update 'leaf1=/system/config/hostname=a' --delete 'leaf2=/system'`,
		Args:              takes(0, 1),
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault),
	}
	edits.add(cmd, "TARGET=PATH")
	change.add(cmd)
	return connected(cmd, func(ctx context.Context, s *session, args []string) error {
		if len(args) == 1 && edits.file != "" {
			return errors.New("give one file: as the argument, or with --file")
		} else if len(args) == 1 {
			edits.file = args[0]
		}
		requests, err := edits.transaction(cmd.InOrStdin())
		if err != nil {
			return err
		}
		options, err := change.options()
		if err != nil {
			return err
		}
		return s.transact(ctx, &opstatev1.TransactRequest{Requests: requests, Options: options})
	})
}

func (s *session) transact(ctx context.Context, req *opstatev1.TransactRequest) error {
	s.target = allTargets
	var resp *opstatev1.TransactResponse
	err := s.whileApplying(ctx, func() (err error) {
		resp, err = s.Opstate.Transact(ctx, req)
		return err
	})
	if err != nil {
		return changeFailed(err, req.GetOptions())
	}
	reports := map[string]outcomeReport{}
	for target, outcome := range resp.GetOutcomes() {
		reports[target] = newOutcomeReport(outcome, req.GetOptions())
	}
	if s.json {
		return s.out.json(reports, "  ")
	}
	for _, target := range slices.Sorted(maps.Keys(reports)) {
		reports[target].print(s.out, target+": ")
	}
	return nil
}

// A transaction gathers edits by target.
type transaction map[string]*setBuilder

func (t transaction) of(target string) *setBuilder {
	if t[target] == nil {
		t[target] = &setBuilder{req: &gnmi.SetRequest{Prefix: &gnmi.Path{Target: target}}}
	}
	return t[target]
}

func (e *editFlags) transaction(stdin io.Reader) ([]*gnmi.SetRequest, error) {
	t := transaction{}
	if e.file != "" {
		if err := t.addFile(e.file, stdin); err != nil {
			return nil, err
		}
	}
	err := cmp.Or(
		t.addEach(e.updates, func(arg string) editFlags { return editFlags{updates: []string{arg}} }),
		t.addEach(e.replaces, func(arg string) editFlags { return editFlags{replaces: []string{arg}} }),
		t.addEach(e.deletes, func(arg string) editFlags { return editFlags{deletes: []string{arg}} }))
	if err != nil {
		return nil, err
	}
	if len(t) == 0 {
		return nil, errNothingToSet
	}
	var requests []*gnmi.SetRequest
	for _, target := range slices.Sorted(maps.Keys(t)) {
		requests = append(requests, t[target].req)
	}
	return requests, nil
}

func (t transaction) addFile(name string, stdin io.Reader) error {
	doc, err := readDocument(name, stdin)
	if err != nil {
		return err
	}
	targets, err := members(doc)
	if err != nil {
		return fmt.Errorf("%s: expected JSON or YAML with a key for each target", name)
	}
	for _, m := range targets {
		if err := t.of(m.name).addDocument(m.value); err != nil {
			return fmt.Errorf("%s: %s: %w", name, m.name, err)
		}
	}
	return nil
}

// addEach gives what follows TARGET= in each argument to that target, as the flag of set.
func (t transaction) addEach(args []string, flag func(arg string) editFlags) error {
	for _, arg := range args {
		target, rest, found := strings.Cut(arg, "=")
		if !found || target == "" || strings.ContainsAny(target, "/[") {
			return errors.New("an edit names no target; begin each with TARGET=, as in leaf1=/system")
		}
		edit := flag(rest)
		if err := t.of(target).addFlags(&edit); err != nil {
			return err
		}
	}
	return nil
}
