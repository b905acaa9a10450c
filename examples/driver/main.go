// Driver runs a gateway in front of a device that knows no gNMI: a host whose
// only setting is the name in a file.
//
//	go run ./examples/driver -data /tmp/opstate-example -file /tmp/hostname
//	opstate set --update /system/config/hostname=edge-a
package main

import (
	"context"
	"errors"
	"flag"
	"io/fs"
	"log"
	"os"
	"os/signal"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/southbound"
	"github.com/opstate/opstate/translate"
)

const hostnamePath = "/system/config/hostname"

// hostFile is a southbound.Driver. It is no Watcher, so the gateway polls it.
type hostFile string

// Get returns all that there is, whatever is asked for.
func (f hostFile) Get(context.Context, *gnmi.Path, gnmi.GetRequest_DataType) ([]*gnmi.Notification, error) {
	text, err := os.ReadFile(string(f))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err // the target is unreachable, for this reason
	}
	name := strings.TrimSpace(string(text))
	if name == "" {
		return nil, nil
	}
	path, err := translate.ParsePath(hostnamePath)
	value := &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: name}}
	return []*gnmi.Notification{{Update: []*gnmi.Update{{Path: path, Val: value}}}}, err
}

// Set gets one typed value for each leaf, since hostFile is no Encoder.
func (f hostFile) Set(_ context.Context, req *gnmi.SetRequest) error {
	name := "" // the gateway deletes only what Get returned, so a delete is of the name
	for _, u := range append(req.GetReplace(), req.GetUpdate()...) {
		if translate.PathString(u.GetPath()) != hostnamePath {
			return &southbound.Refusal{Reason: "a host has only a name"}
		}
		name = u.GetVal().GetStringVal()
	}
	return os.WriteFile(string(f), []byte(name+"\n"), 0o644)
}

func start(ctx context.Context, listen, data, file string) (*gateway.Gateway, error) {
	return gateway.Start(ctx, gateway.Config{
		Listen: listen,
		Data:   data,
		Fleet: gateway.Fleet{Targets: map[string]gateway.Target{
			// The host reports no state, so the gateway need not wait for a mirror of the name.
			"host": {Driver: hostFile(file), Subscribe: []string{"/system"}, Unmirrored: []string{"/system"}, Drift: "repair"},
		}},
	})
}

func main() {
	listen := flag.String("listen", gateway.DefaultListen, "where to serve gNMI")
	data := flag.String("data", "opstate-data", "the folder of the gateway's store")
	file := flag.String("file", "hostname", "the file that holds the host's name")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	g, err := start(ctx, *listen, *data, *file)
	if err == nil {
		<-ctx.Done()
		err = g.Close()
	}
	if err != nil {
		log.Fatal(err)
	}
}
