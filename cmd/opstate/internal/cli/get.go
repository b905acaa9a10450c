package cli

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

func getCommand() *cobra.Command {
	var (
		read     readFlags
		dataType = "all"
	)
	cmd := &cobra.Command{
		Use:   "get PATH...",
		Short: "Read configuration and state",
		Long: `Get prints one line for each leaf under the paths, or with --json each path's
value as RFC 7951 has it.

A path is origin:/a/b[key=value]/c. The origin names the datastore: running,
intended, applied, operational and so on. Without one you read the default view,
which is that of an OpenConfig device. Use * or ... as a wildcard.`,
		Example: `  opstate get '/interfaces/interface[name=eth0/0]'
  opstate get 'applied:/interfaces/interface/config/mtu'
  opstate get --json running:/
  opstate get --target '*' opstate:/summary`,
		Args:              takes(1, math.MaxInt),
		ValidArgsFunction: completeOrigins,
	}
	addChoice(cmd, &dataType, "type", "the kind of data", "all", "config", "state", "operational")
	read.add(cmd)
	read.addAnnotations(cmd)
	return connected(cmd, func(ctx context.Context, s *session, args []string) error {
		paths, err := parsePaths(args)
		if err != nil {
			return err
		}
		req := &gnmi.GetRequest{
			Prefix: s.prefix(), Path: paths, Encoding: gnmi.Encoding_PROTO, Extension: read.extensions(),
			Type: gnmi.GetRequest_DataType(gnmi.GetRequest_DataType_value[strings.ToUpper(dataType)]),
		}
		s.json = s.json || read.annotated()
		if s.json {
			req.Encoding = gnmi.Encoding_JSON_IETF
		}
		err = s.get(read.withHeaders(ctx), req)
		if status.Code(err) == codes.Unimplemented && slices.Contains(origins, args[0]) {
			return fmt.Errorf("%w; for the origin, write %s:/", err, args[0])
		}
		return err
	})
}

func (s *session) get(ctx context.Context, req *gnmi.GetRequest) error {
	resp, err := s.GNMI.Get(ctx, req)
	if err != nil {
		return err
	}
	all := []reading{}
	for _, n := range resp.GetNotification() {
		all = append(all, readings(n)...)
	}
	if s.json {
		return s.out.json(all, "  ")
	}
	for _, r := range all {
		s.out.line(plain, "%s", r.text(s.target))
	}
	return nil
}
