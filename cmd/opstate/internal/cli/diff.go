package cli

import (
	"context"
	"encoding/json"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/prototext"

	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate"
)

var diffFormats = map[string]opstatev1.DiffFormat{
	"text":        opstatev1.DiffFormat_DIFF_FORMAT_LEAVES,
	"gnmi":        opstatev1.DiffFormat_DIFF_FORMAT_GNMI,
	"yang-patch":  opstatev1.DiffFormat_DIFF_FORMAT_YANG_PATCH,
	"edit-config": opstatev1.DiffFormat_DIFF_FORMAT_EDIT_CONFIG,
}

func diffCommand() *cobra.Command {
	var (
		format = "text"
		under  string
		all    bool
	)
	cmd := &cobra.Command{
		Use:   "diff A B [PATH]",
		Short: "Compare two datastores",
		Long: `Diff prints what would turn datastore A into B. A long text diff shows a few
leaves of each kind; the other formats, --json and --all are complete.

The exit status is 0 if they are the same, 1 if they differ, and 2 on an error.`,
		Example: `  opstate diff running candidate
  opstate diff applied intended /interfaces
  opstate diff startup running --format yang-patch`,
		Args:              takes(2, 3),
		ValidArgsFunction: completeTwoDatastores,
		Annotations:       Question,
	}
	addChoice(cmd, &format, "format", "what to print", "text", "gnmi", "yang-patch", "edit-config")
	cmd.Flags().StringVar(&under, "path", "/", "compare only what is under this `path`")
	cmd.Flags().BoolVar(&all, "all", false, "print every leaf")
	return connected(cmd, func(ctx context.Context, s *session, args []string) error {
		if len(args) == 3 {
			under = args[2]
		}
		path, err := translate.ParsePath(under)
		if err != nil {
			return err
		}
		req := &opstatev1.DiffRequest{Target: s.target, Source: args[0], Destination: args[1], Path: path, Format: diffFormats[format]}
		resp, err := s.Opstate.Diff(ctx, req)
		if err != nil {
			return err
		}
		if err := s.printDiff(req, resp, all); err != nil || !resp.GetDifferent() {
			return err
		}
		return errNo
	})
}

func (s *session) printDiff(req *opstatev1.DiffRequest, resp *opstatev1.DiffResponse, all bool) error {
	switch req.GetFormat() {
	case opstatev1.DiffFormat_DIFF_FORMAT_GNMI:
		return s.printSetRequest(resp.GetSetRequest())
	case opstatev1.DiffFormat_DIFF_FORMAT_YANG_PATCH:
		return s.out.json(json.RawMessage(resp.GetYangPatch()), "  ")
	case opstatev1.DiffFormat_DIFF_FORMAT_EDIT_CONFIG:
		if s.json {
			return s.out.json(resp.GetEditConfig(), "")
		}
		s.out.document(resp.GetEditConfig(), xmlEscape)
		return nil
	}
	leaves := make([]leafDiff, len(resp.GetLeaves()))
	for i, l := range resp.GetLeaves() {
		leaves[i] = leafDiff{translate.PathString(l.GetPath()), valueJSON(l.GetOldValue()), valueJSON(l.GetNewValue()), kindOf(l.GetPath())}
	}
	if s.json {
		return s.out.json(leaves, "  ")
	}
	printLeafDiffs(s.out, req, leaves, all)
	return nil
}

// printSetRequest prints the text that gnmic and gnmi_cli send as it is.
func (s *session) printSetRequest(req *gnmi.SetRequest) error {
	if !s.json {
		s.out.document(prototext.MarshalOptions{Multiline: true}.Format(req), jsonEscape)
		return nil
	}
	text, err := protojson.Marshal(req)
	if err != nil {
		return err
	}
	return s.out.json(json.RawMessage(text), "  ")
}

type leafDiff struct {
	Path string          `json:"path"`
	Old  json.RawMessage `json:"old,omitempty"`
	New  json.RawMessage `json:"new,omitempty"`
	kind string
}

// kindOf returns path with every key a wildcard.
func kindOf(path *gnmi.Path) string {
	var kind strings.Builder
	for _, elem := range path.GetElem() {
		kind.WriteString("/" + elem.GetName())
		if len(elem.GetKey()) > 0 {
			kind.WriteString("[*]")
		}
	}
	return kind.String()
}

func (l leafDiff) mark() cell {
	switch {
	case l.Old == nil:
		return cell{green, "+"}
	case l.New == nil:
		return cell{red, "-"}
	}
	return cell{yellow, "~"}
}

func printLeafDiffs(p *printer, req *opstatev1.DiffRequest, leaves []leafDiff, all bool) {
	if len(leaves) == 0 {
		return
	}
	groups := [][]leafDiff{leaves}
	limit := len(leaves)
	if !all && len(leaves) > screenful {
		groups = groupBy(leaves, func(l leafDiff) string { return l.mark().text + l.kind })
		limit = examples
	}
	rows := [][]cell{heading("", "PATH", strings.ToUpper(req.GetSource()), strings.ToUpper(req.GetDestination()))}
	marks := map[string]int{}
	for _, group := range groups {
		for i, l := range group {
			marks[l.mark().text]++
			if i < limit {
				rows = append(rows, []cell{l.mark(), {plain, l.Path}, valueCell(red, l.Old), valueCell(green, l.New)})
			}
		}
		if more := len(group) - limit; more > 0 {
			rows = append(rows, []cell{group[0].mark(), {faint, "… and " + number(more) + " more of " + group[0].kind + " (--all shows them)"}})
		}
	}
	p.table("", rows)
	p.line(bold, "%s added, %s changed, %s removed", number(marks["+"]), number(marks["~"]), number(marks["-"]))
}
