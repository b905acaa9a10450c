// Eventlog is the first stage of a pipeline: it writes the events of every
// target as JSON lines, the retained ones first. Run again after a break, it
// repeats those, so drop repeats downstream by target and path.
//
//	go run ./examples/eventlog | jq 'select(.leaves.result == "rpc-error")'
package main

import (
	"context"
	"encoding/json"
	"flag"
	"io"
	"log"
	"os"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/opstate/opstate/translate"
)

func main() {
	address := flag.String("address", "127.0.0.1:57400", "the gateway, in plain text")
	flag.Parse()
	log.Fatal(run(context.Background(), os.Stdout, *address))
}

type event struct {
	Time   time.Time                  `json:"time"`
	Target string                     `json:"target"`
	Kind   string                     `json:"event"`
	Path   string                     `json:"path"`
	Leaves map[string]json.RawMessage `json:"leaves"`
}

// run writes events until the stream ends, and returns why it did.
func run(ctx context.Context, out io.Writer, address string) error {
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return err
	}
	defer conn.Close()
	stream, err := gnmi.NewGNMIClient(conn).Subscribe(ctx)
	if err != nil {
		return err
	}
	list := &gnmi.SubscriptionList{
		Prefix:       &gnmi.Path{Target: "*", Origin: translate.OriginOpstate},
		Subscription: []*gnmi.Subscription{{Path: &gnmi.Path{Elem: []*gnmi.PathElem{{Name: "events"}}}}},
		Encoding:     gnmi.Encoding_JSON_IETF,
	}
	if err := stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}}); err != nil {
		return err
	}
	lines := json.NewEncoder(out)
	for {
		resp, err := stream.Recv()
		if err != nil {
			return err
		}
		// The rest are the sync response, and deletes of events that are no longer retained.
		if n := resp.GetUpdate(); n.GetAtomic() && len(n.GetUpdate()) > 0 {
			if err := lines.Encode(newEvent(n)); err != nil {
				return err
			}
		}
	}
}

// newEvent reads an atomic notification, whose prefix is the event's own path.
func newEvent(n *gnmi.Notification) event {
	prefix := n.GetPrefix()
	e := event{
		Time:   time.Unix(0, n.GetTimestamp()).UTC(),
		Target: prefix.GetTarget(),
		Kind:   prefix.GetElem()[len(prefix.GetElem())-1].GetName(),
		Path:   translate.PathString(prefix),
		Leaves: map[string]json.RawMessage{},
	}
	for _, u := range n.GetUpdate() {
		e.Leaves[strings.TrimPrefix(translate.PathString(u.GetPath()), "/")] = u.GetVal().GetJsonIetfVal()
	}
	return e
}
