package cli

import (
	"context"
	"fmt"
	"io"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate"
)

type editFlags struct {
	updates, replaces, deletes []string
	file                       string
}

// add declares the flags. where is how their help spells a path.
func (e *editFlags) add(cmd *cobra.Command, where string) {
	f := cmd.Flags()
	f.StringArrayVar(&e.updates, "update", nil, "merge a value: `"+where+"=VALUE` (repeats)")
	f.StringArrayVar(&e.replaces, "replace", nil, "replace all that is at a path: `"+where+"=VALUE` (repeats)")
	f.StringArrayVar(&e.deletes, "delete", nil, "delete all that is at `"+where+"` (repeats)")
	f.StringVarP(&e.file, "file", "f", "", "read JSON, YAML or XML from this `file`, or from standard input for -")
}

func setCommand() *cobra.Command {
	var (
		edits editFlags
		req   *gnmi.SetRequest
	)
	cmd := &cobra.Command{
		Use:   "set",
		Short: "Change configuration",
		Long: `Set makes one change from its deletes, then its replaces, then its updates, and
returns when the device has finished. If the device refuses, all is restored.

VALUE is JSON, or else plain text. A path with no origin writes to running.

--file alone merges a configuration into the root, or holds the keys update,
replace and delete. An --update or --replace with no =VALUE takes the file as its value.`,
		Example: `  opstate set --update '/interfaces/interface[name=eth0/0]/config/mtu=9000'
  opstate set --update 'candidate:/system/config/hostname=edge-a'
  opstate set --async --sync-id mtu-1 --file mtus.yaml
  opstate set --replace / --file config.json --dry-run
  opstate set --update 'sim:/linecards/linecard[slot=1]/present=true'`,
		Args: takes(0, 0),
		// Before the clock of --timeout and of the progress starts.
		PreRunE: func(cmd *cobra.Command, _ []string) (err error) {
			req, err = edits.request(cmd.InOrStdin())
			return err
		},
	}
	edits.add(cmd, "PATH")
	for _, flag := range []string{"update", "replace", "delete"} {
		completeFlag(cmd, flag, completeOrigins)
	}
	return changing(cmd, func(ctx context.Context, s *session, _ []string, o *opstatev1.Options) (*opstatev1.Outcome, error) {
		req.Prefix = s.prefix()
		return s.set(ctx, req, o)
	})
}

func (c *Client) set(ctx context.Context, req *gnmi.SetRequest, o *opstatev1.Options) (*opstatev1.Outcome, error) {
	extension, err := translate.OptionsExtension(o)
	if err != nil {
		return nil, err
	}
	req.Extension = append(req.Extension, extension)
	resp, err := c.GNMI.Set(ctx, req)
	if err != nil {
		return nil, err
	}
	return translate.OutcomeFromExtensions(resp.GetExtension())
}

func (e *editFlags) request(stdin io.Reader) (*gnmi.SetRequest, error) {
	b := &setBuilder{req: &gnmi.SetRequest{}}
	var err error
	if e.file != "" {
		if b.file, err = readDocument(e.file, stdin); err != nil {
			return nil, err
		}
	}
	if err := b.addFlags(e); err != nil {
		return nil, err
	}
	if b.file != nil && !b.fileUsed {
		// The file goes first, so that a flag overrides it.
		flags := b.req
		b.req = &gnmi.SetRequest{}
		if err := b.addDocument(b.file); err != nil {
			return nil, fmt.Errorf("%s: %w", e.file, err)
		}
		proto.Merge(b.req, flags)
	}
	if b.empty() {
		return nil, errNothingToSet
	}
	return b.req, nil
}
