//go:build linux

package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net"
	"sync"

	"github.com/openconfig/gnmi/cache"
	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/subscribe"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
)

// playCommand, as the first argument, makes this program one of the servers below.
const playCommand = "play"

// The roles.
const (
	roleAudience  = "audience"
	roleEmptySet  = "empty-set"
	roleFloor     = "floor"
	roleReference = "reference"
	roleSource    = "source"
)

func play(ctx context.Context, args []string) error {
	if len(args) == 0 {
		return errors.New("play needs a role")
	}
	var src source
	flags := flag.NewFlagSet(args[0], flag.ExitOnError)
	listen := flags.String("listen", "", "the address to serve on")
	upstream := flags.String("source", "", "the address that a relay or an audience subscribes to")
	flags.IntVar(&src.interfaces, "interfaces", 0, "how many interfaces the source has")
	flags.BoolVar(&src.still, "still", false, "the source's counters do not advance")
	if err := flags.Parse(args[1:]); err != nil {
		return err
	}

	group, ctx := errgroup.WithContext(ctx)
	var service gnmi.GNMIServer
	switch args[0] {
	case roleEmptySet:
		service = emptySet{}
	case roleAudience:
		a, err := new(lab).gather(ctx, &server{addr: *upstream}, tenSubscribers.subscribers)
		if err != nil {
			return err
		}
		service = a
	case roleSource:
		service = &src
	case roleFloor:
		relay := &floorRelay{subscribers: map[chan rawMessage]struct{}{}}
		group.Go(func() error { return relay.follow(ctx, *upstream) })
		service = relay
	case roleReference:
		relay, err := newReferenceRelay()
		if err != nil {
			return err
		}
		group.Go(func() error { return relay.follow(ctx, *upstream) })
		service = relay
	default:
		return fmt.Errorf("no role %q", args[0])
	}
	group.Go(func() error { return serve(ctx, *listen, service) })
	return group.Wait()
}

func serve(ctx context.Context, addr string, service gnmi.GNMIServer) error {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	s := grpc.NewServer(grpc.ForceServerCodecV2(newCodec()))
	gnmi.RegisterGNMIServer(s, service)
	context.AfterFunc(ctx, s.Stop)
	return s.Serve(listener)
}

// emptySet is the floor for Set: all that it costs is gRPC.
type emptySet struct{ gnmi.UnimplementedGNMIServer }

func (emptySet) Set(context.Context, *gnmi.SetRequest) (*gnmi.SetResponse, error) {
	return &gnmi.SetResponse{}, nil
}

func subscribeToSource(ctx context.Context, addr string) (gnmi.GNMI_SubscribeClient, error) {
	conn, err := dial(addr)
	if err != nil {
		return nil, err
	}
	return open(ctx, gnmi.NewGNMIClient(conn), onChange("", counters("*")))
}

// referenceRelay joins the cache and subscribe packages of openconfig/gnmi, as collectors do.
type referenceRelay struct {
	*subscribe.Server
	cache *cache.Cache
}

func newReferenceRelay() (*referenceRelay, error) {
	c := cache.New([]string{deviceTarget})
	s, err := subscribe.NewServer(c)
	if err != nil {
		return nil, err
	}
	c.SetClient(s.Update)
	return &referenceRelay{s, c}, nil
}

func (r *referenceRelay) follow(ctx context.Context, addr string) error {
	stream, err := subscribeToSource(ctx, addr)
	if err != nil {
		return err
	}
	for {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		n := response.GetUpdate()
		if n == nil {
			r.cache.Sync(deviceTarget)
			continue
		}
		n.Prefix.Target = deviceTarget
		if err := r.cache.GnmiUpdate(n); err != nil {
			return err
		}
	}
}

// floorRelay is the floor for telemetry: it hands every message to every subscriber, unparsed.
type floorRelay struct {
	gnmi.UnimplementedGNMIServer

	mu          sync.Mutex
	subscribers map[chan rawMessage]struct{}
}

func (r *floorRelay) follow(ctx context.Context, addr string) error {
	stream, err := subscribeToSource(ctx, addr)
	if err != nil {
		return err
	}
	for {
		var message rawMessage
		if err := stream.RecvMsg(&message); err != nil {
			return err
		}
		r.mu.Lock()
		for queue := range r.subscribers {
			select {
			case queue <- message:
			default: // a loss, which the subscriber's count shows
			}
		}
		r.mu.Unlock()
	}
}

func (r *floorRelay) Subscribe(stream gnmi.GNMI_SubscribeServer) error {
	queue := make(chan rawMessage, 1<<13)
	r.mu.Lock()
	r.subscribers[queue] = struct{}{}
	r.mu.Unlock()
	defer func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.subscribers, queue)
	}()

	err := stream.Send(syncResponse)
	for err == nil {
		select {
		case message := <-queue:
			err = stream.SendMsg(message)
		case <-stream.Context().Done():
			err = stream.Context().Err()
		}
	}
	return err
}
