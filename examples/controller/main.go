// Controller is the smallest SDN controller: it builds a configuration from
// ygot's structs, sets it asynchronously, and awaits its sync-complete.
//
//	go run ./examples/controller -port eth0/1 -mtu 9000
package main

import (
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"io"
	"log"
	"math"
	"os"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"github.com/openconfig/ygot/ygot"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/opstate/opstate/examples/controller/chassis"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate"
)

func main() {
	address := flag.String("address", "127.0.0.1:57400", "the gateway, in plain text")
	port := flag.String("port", "eth0/1", "the interface to configure")
	mtu := flag.Uint("mtu", 9000, "its MTU")
	flag.Parse()
	if *mtu > math.MaxUint16 {
		log.Fatalf("-mtu is at most %d", math.MaxUint16)
	}
	if err := run(os.Stdout, *address, uplink(*port, uint16(*mtu))); err != nil {
		log.Fatal(err)
	}
}

func uplink(port string, mtu uint16) *chassis.Device {
	device := &chassis.Device{}
	link := device.GetOrCreateInterface(port)
	link.Description = ygot.String("uplink")
	link.Mtu = ygot.Uint16(mtu)
	return device
}

func run(out io.Writer, address string, intent *chassis.Device) error {
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return err
	}
	defer conn.Close()
	client := gnmi.NewGNMIClient(conn)
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()

	// With its own id, a controller can repeat a Set whose reply it lost.
	syncID := rand.Text()
	if err := setAsync(ctx, client, syncID, intent); err != nil {
		return err
	}
	fmt.Fprintln(out, "accepted", syncID)

	event, err := awaitSyncComplete(ctx, client, syncID)
	if err != nil {
		return err
	}
	if event.Result == translate.ResultRPCError {
		return fmt.Errorf("refused (rolled back: %t): %s: %s", event.RolledBack, event.ErrorPath, event.ErrorMessage)
	}
	fmt.Fprintln(out, "complete", event.Result)
	return nil
}

// setAsync returns once the gateway has validated and stored the intent.
func setAsync(ctx context.Context, client gnmi.GNMIClient, syncID string, intent *chassis.Device) error {
	value, err := ygot.EncodeTypedValue(intent, gnmi.Encoding_JSON_IETF)
	if err != nil {
		return err
	}
	options, err := translate.OptionsExtension(&opstatev1.Options{
		SyncBehavior: opstatev1.SyncBehavior_SYNC_BEHAVIOR_ASYNC,
		SyncId:       syncID,
		AppTag:       "example controller",
	})
	if err != nil {
		return err
	}
	_, err = client.Set(ctx, &gnmi.SetRequest{
		Update:    []*gnmi.Update{{Path: &gnmi.Path{}, Val: value}},
		Extension: []*gnmi_ext.Extension{options},
	})
	return err
}

// awaitSyncComplete may subscribe after the Set, because events are retained.
func awaitSyncComplete(ctx context.Context, client gnmi.GNMIClient, syncID string) (translate.SyncComplete, error) {
	stream, err := client.Subscribe(ctx)
	if err != nil {
		return translate.SyncComplete{}, err
	}
	list := &gnmi.SubscriptionList{Subscription: []*gnmi.Subscription{{Path: translate.SyncCompletePath(syncID)}}}
	err = stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}})
	for err == nil {
		var resp *gnmi.SubscribeResponse
		resp, err = stream.Recv()
		if event, ok := translate.ParseSyncComplete(resp.GetUpdate()); ok {
			return event, nil
		}
	}
	return translate.SyncComplete{}, err
}
