//go:build linux

package main

import (
	"context"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
)

var counterNames = [...]string{
	"in-octets", "in-pkts", "in-unicast-pkts", "in-discards", "in-errors",
	"out-octets", "out-pkts", "out-unicast-pkts", "out-discards", "out-errors",
}

var syncResponse = &gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_SyncResponse{SyncResponse: true}}

// source is a device with no configuration. On every full second it sends each
// interface's counters, all changed, in a notification with its own timestamp.
type source struct {
	gnmi.UnimplementedGNMIServer

	interfaces int
	still      bool
}

func (*source) Capabilities(context.Context, *gnmi.CapabilityRequest) (*gnmi.CapabilityResponse, error) {
	return &gnmi.CapabilityResponse{
		SupportedModels:    []*gnmi.ModelData{{Name: model}},
		SupportedEncodings: []gnmi.Encoding{gnmi.Encoding_PROTO, gnmi.Encoding_JSON_IETF},
		GNMIVersion:        "0.10.0",
	}, nil
}

func (*source) Get(context.Context, *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	return &gnmi.GetResponse{}, nil
}

func (s *source) Subscribe(stream gnmi.GNMI_SubscribeServer) error {
	if _, err := stream.Recv(); err != nil {
		return err
	}
	if err := s.sendRound(stream, 1); err != nil {
		return err
	}
	if err := stream.Send(syncResponse); err != nil {
		return err
	}
	for round := uint64(2); !s.still; round++ {
		if err := sleep(stream.Context(), untilNextRound()); err != nil {
			return err
		}
		if err := s.sendRound(stream, round); err != nil {
			return err
		}
	}
	<-stream.Context().Done()
	return nil
}

func untilNextRound() time.Duration {
	return time.Until(time.Now().Truncate(time.Second).Add(time.Second))
}

func (s *source) sendRound(stream gnmi.GNMI_SubscribeServer, round uint64) error {
	n := &gnmi.Notification{}
	for i, name := range counterNames {
		n.Update = append(n.Update, &gnmi.Update{
			Path: &gnmi.Path{Elem: elems(name)},
			Val:  &gnmi.TypedValue{Value: &gnmi.TypedValue_UintVal{UintVal: 1<<32 + round*uint64(1000+i)}},
		})
	}
	response := &gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: n}}
	for i := range s.interfaces {
		n.Timestamp = time.Now().UnixNano()
		n.Prefix = counters(interfaceName(i))
		if err := stream.Send(response); err != nil {
			return err
		}
	}
	return nil
}
