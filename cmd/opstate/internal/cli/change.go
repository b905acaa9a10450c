package cli

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate"
)

// changeFlags are the options of every command that makes a change.
type changeFlags struct {
	syncBehavior, errorOption, syncID, appTag string
	async, dryRun, prune                      bool
}

func (c *changeFlags) add(cmd *cobra.Command) {
	f := cmd.Flags()
	addChoice(cmd, &c.syncBehavior, "sync-behavior", "return when the device has finished, or once stored", "sync", "async")
	f.BoolVar(&c.async, "async", false, "short for --sync-behavior async")
	addChoice(cmd, &c.errorOption, "error-option", "if the device refuses", "rollback-on-error", "stop-on-error", "continue-on-error")
	f.StringVar(&c.syncID, "sync-id", "", "the change's `id`; the same change again under it is not applied twice")
	f.StringVar(&c.appTag, "app-tag", "", "`text` to carry into the log and the events")
	f.BoolVar(&c.dryRun, "dry-run", false, "validate, print what the device would be sent, and change nothing")
	f.BoolVar(&c.prune, "prune", false, "let deletes and replaces remove the device's own configuration too")
}

// options always names the change, so that it can be found if the reply is lost.
func (c *changeFlags) options() (*opstatev1.Options, error) {
	headers := metadata.MD{}
	if c.syncBehavior != "" {
		headers.Append(translate.HeaderSyncBehavior, c.syncBehavior)
	}
	if c.async {
		headers.Append(translate.HeaderSyncBehavior, "async")
	}
	if c.errorOption != "" {
		headers.Append(translate.HeaderErrorOption, c.errorOption)
	}
	return translate.ParseOptions(headers, &opstatev1.Options{
		SyncId: cmp.Or(c.syncID, strings.ToLower(rand.Text()[:12])), AppTag: c.appTag, DryRun: c.dryRun, Prune: c.prune,
	})
}

// A write makes one change, and returns how it ended.
type write func(ctx context.Context, s *session, args []string, o *opstatev1.Options) (*opstatev1.Outcome, error)

// changing makes cmd a command that does w and prints its outcome.
func changing(cmd *cobra.Command, w write) *cobra.Command {
	var flags changeFlags
	flags.add(cmd)
	return connected(cmd, func(ctx context.Context, s *session, args []string) error {
		options, err := flags.options()
		if err != nil {
			return err
		}
		var outcome *opstatev1.Outcome
		err = s.whileApplying(ctx, func() (err error) {
			outcome, err = w(ctx, s, args, options)
			return err
		})
		if err != nil {
			return changeFailed(err, options)
		}
		return s.printOutcome(newOutcomeReport(outcome, options))
	})
}

func (s *session) printOutcome(r outcomeReport) error {
	if s.json {
		return s.out.json(r, "  ")
	}
	r.print(s.out, "")
	return nil
}

// changeFailed adds the sync-id to an error that may have left a change behind.
func changeFailed(err error, o *opstatev1.Options) error {
	switch code := status.Code(err); {
	case o.GetDryRun():
		return err
	case code == codes.DeadlineExceeded, code == codes.Canceled:
		return fmt.Errorf("%w; a change goes on without its client: look for %s in `opstate log`", err, o.GetSyncId())
	case code == codes.Aborted:
		return fmt.Errorf("%w (sync-id %s)", err, o.GetSyncId())
	}
	return err
}

type outcomeReport struct {
	SyncID  string      `json:"sync-id,omitempty"`
	Result  string      `json:"result"`
	Warning string      `json:"warning,omitempty"`
	DryRun  []operation `json:"dry-run,omitzero"`
}

// An operation is one part of what a device would be sent.
type operation struct {
	Op    string          `json:"operation"`
	Path  string          `json:"path"`
	Value json.RawMessage `json:"value,omitempty"`
}

func newOutcomeReport(o *opstatev1.Outcome, asked *opstatev1.Options) outcomeReport {
	r := outcomeReport{
		SyncID: o.GetSyncId(), Warning: o.GetWarning(),
		Result: cmp.Or(translate.ResultString(o.GetResult()), translate.ResultOK),
	}
	if !asked.GetDryRun() {
		return r
	}
	req := o.GetDryRun()
	r.DryRun = []operation{}
	add := func(op string, path *gnmi.Path, value *gnmi.TypedValue) {
		r.DryRun = append(r.DryRun, operation{op, translate.PathString(translate.JoinPath(req.GetPrefix(), path)), valueJSON(value)})
	}
	for _, path := range req.GetDelete() {
		add("delete", path, nil)
	}
	for _, u := range req.GetReplace() {
		add("replace", u.GetPath(), u.GetVal())
	}
	for _, u := range req.GetUpdate() {
		add("update", u.GetPath(), u.GetVal())
	}
	return r
}

func (r outcomeReport) print(p *printer, label string) {
	switch {
	case r.DryRun != nil && len(r.DryRun) == 0:
		p.line(plain, "%sdry run: valid; the device would be sent nothing", label)
	case r.DryRun != nil:
		p.line(plain, "%sdry run: valid; the device would be sent", label)
		var rows [][]cell
		for _, op := range r.DryRun {
			rows = append(rows, []cell{{cyan, op.Op}, {plain, op.Path}, {plain, string(op.Value)}})
		}
		p.table("  ", rows)
	case r.SyncID == "":
		p.line(styleOf(r.Result), "%s%s", label, r.Result)
	default:
		p.line(styleOf(r.Result), "%s%s (sync-id %s)", label, r.Result, r.SyncID)
	}
	if r.Warning != "" {
		p.line(plain, "  %s", r.Warning)
	}
}

// styleOf colours a change's result, or the status of a leaf or a target.
func styleOf(word string) style {
	switch word {
	case translate.ResultOK, converged:
		return green
	case translate.ResultApplyWarning, waiting:
		return yellow
	case translate.ResultRPCError, failed, unreachable:
		return red
	}
	return cyan
}
