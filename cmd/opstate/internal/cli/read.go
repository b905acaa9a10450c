package cli

import (
	"context"
	"encoding/json"
	"errors"
	"io"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"github.com/spf13/cobra"
	"google.golang.org/grpc/metadata"

	"github.com/opstate/opstate/translate"
)

// readFlags are the options of get and watch.
type readFlags struct {
	withDefaults string
	withRelated  bool
	depth        uint32

	// Only get takes these, since a stream's bare values have no room for annotations.
	configState string
	withOrigin  bool
}

func (r *readFlags) add(cmd *cobra.Command) {
	f := cmd.Flags()
	addChoice(cmd, &r.withDefaults, "with-defaults", "which defaults to show", "explicit", "trim", "report-all")
	f.BoolVar(&r.withRelated, "with-related", false, "add the nodes tied to these by related-state or related-config")
	f.Uint32Var(&r.depth, "depth", 0, "read this many `levels` (default all)")
}

func (r *readFlags) addAnnotations(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&r.withOrigin, "with-origin", false, "say where each value of operational came from")
	addChoice(cmd, &r.configState, "config-state", "the form of all-cfg and its kin", "nodes", "metadata")
}

// annotated reports whether the reply has metadata, which only JSON can carry.
func (r *readFlags) annotated() bool { return r.withOrigin || r.configState == "metadata" }

func (r *readFlags) withHeaders(ctx context.Context) context.Context {
	add := func(given bool, header, value string) {
		if given {
			ctx = metadata.AppendToOutgoingContext(ctx, header, value)
		}
	}
	add(r.withDefaults != "", translate.HeaderWithDefaults, r.withDefaults)
	add(r.withOrigin, translate.HeaderWithOrigin, "true")
	add(r.withRelated, translate.HeaderWithRelated, "true")
	add(r.configState != "", translate.HeaderConfigState, r.configState)
	return ctx
}

func (r *readFlags) extensions() []*gnmi_ext.Extension {
	if r.depth == 0 {
		return nil
	}
	return []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_Depth{Depth: &gnmi_ext.Depth{Level: r.depth}}}}
}

func parsePaths(texts []string) ([]*gnmi.Path, error) {
	paths := make([]*gnmi.Path, len(texts))
	for i, text := range texts {
		// An unset shell variable must not pass for the whole tree.
		if text == "" {
			return nil, errors.New("a path is empty; write / for the root")
		}
		var err error
		if paths[i], err = translate.ParsePath(text); err != nil {
			return nil, err
		}
	}
	return paths, nil
}

// subscription asks for the paths in JSON_IETF, and in a stream for each change.
func subscription(target string, mode gnmi.SubscriptionList_Mode, paths ...*gnmi.Path) *gnmi.SubscribeRequest {
	list := &gnmi.SubscriptionList{Prefix: &gnmi.Path{Target: target}, Mode: mode, Encoding: gnmi.Encoding_JSON_IETF}
	for _, path := range paths {
		list.Subscription = append(list.Subscription, &gnmi.Subscription{Path: path, Mode: gnmi.SubscriptionMode_ON_CHANGE})
	}
	return &gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}}
}

func (c *Client) subscribe(ctx context.Context, req *gnmi.SubscribeRequest) (gnmi.GNMI_SubscribeClient, error) {
	stream, err := c.GNMI.Subscribe(ctx)
	if err != nil {
		return nil, err
	}
	// On EOF the stream has ended, and Recv says why.
	if err := stream.Send(req); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return stream, nil
}

// A leafVisitor takes one leaf, under its full path.
type leafVisitor func(path *gnmi.Path, value json.RawMessage)

// eachLeaf visits the leaves that are now under path. Unlike Get, it takes no
// data for an answer, and needs no schema to tell the keys of a list.
func (c *Client) eachLeaf(ctx context.Context, target string, path *gnmi.Path, visit leafVisitor) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.subscribe(ctx, subscription(target, gnmi.SubscriptionList_ONCE, path))
	if err != nil {
		return err
	}
	for {
		resp, err := stream.Recv()
		if err != nil || resp.GetSyncResponse() {
			return err
		}
		for _, u := range resp.GetUpdate().GetUpdate() {
			visit(translate.JoinPath(resp.GetUpdate().GetPrefix(), u.GetPath()), valueJSON(u.GetVal()))
		}
	}
}
