//go:build linux

package main

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/opstate/opstate/translate"
)

const (
	model        = "openconfig-interfaces"
	deviceTarget = "device"
	simTarget    = "sim"
)

func dial(addr string) (*grpc.ClientConn, error) {
	return grpc.NewClient(addr, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(newCodec()), grpc.MaxCallRecvMsgSize(math.MaxInt32)))
}

// connect opens a connection of its own to s.
func (l *lab) connect(s *server) (gnmi.GNMIClient, error) {
	conn, err := dial(s.addr)
	if err != nil {
		return nil, err
	}
	l.cleanups = append(l.cleanups, func() { _ = conn.Close() })
	return gnmi.NewGNMIClient(conn), nil
}

// interfaceName names an interface that needs no linecard.
func interfaceName(i int) string { return "port" + strconv.Itoa(i) }

func elems(names ...string) []*gnmi.PathElem {
	all := make([]*gnmi.PathElem, len(names))
	for i, name := range names {
		all[i] = &gnmi.PathElem{Name: name}
	}
	return all
}

func underInterface(name string, rest ...string) *gnmi.Path {
	p := &gnmi.Path{Elem: elems(append([]string{"interfaces", "interface"}, rest...)...)}
	p.Elem[1].Key = map[string]string{"name": name}
	return p
}

func counters(name string) *gnmi.Path { return underInterface(name, "state", "counters") }

func appliedMTU(name string) *gnmi.Path {
	p := underInterface(name, "config", "mtu")
	p.Origin = translate.OriginApplied
	return p
}

func jsonValue(text []byte) *gnmi.TypedValue {
	return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: text}}
}

// configuration returns /interfaces with n interfaces, in JSON.
func configuration(n int) []byte {
	const entry = `{"name":%[1]q,"config":{"name":%[1]q,"type":"iana-if-type:ethernetCsmacd","mtu":1500,"description":"to rack %[2]d","enabled":true}},`
	body := []byte(`{"openconfig-interfaces:interface":[`)
	for i := range n {
		body = fmt.Appendf(body, entry, interfaceName(i), i)
	}
	return append(body[:len(body)-1], "]}"...)
}

// editor makes changes on one target.
type editor struct {
	client gnmi.GNMIClient
	target string
	edits  int
}

func (e *editor) replace(ctx context.Context, body []byte) error {
	_, err := e.client.Set(ctx, &gnmi.SetRequest{
		Prefix:  &gnmi.Path{Target: e.target},
		Replace: []*gnmi.Update{{Path: &gnmi.Path{Elem: elems("interfaces")}, Val: jsonValue(body)}},
	})
	return err
}

// setMTU gives the first interface an MTU other than the one that it has.
func (e *editor) setMTU(ctx context.Context) error {
	e.edits++
	_, err := e.client.Set(ctx, &gnmi.SetRequest{
		Prefix: &gnmi.Path{Target: e.target},
		Update: []*gnmi.Update{{
			Path: underInterface(interfaceName(0), "config", "mtu"),
			Val:  &gnmi.TypedValue{Value: &gnmi.TypedValue_UintVal{UintVal: e.mtu()}},
		}},
	})
	return err
}

// mtu returns the value of the last setMTU.
func (e *editor) mtu() uint64 { return uint64(2000 + e.edits%7000) }

func onChange(target string, p *gnmi.Path) *gnmi.SubscriptionList {
	return &gnmi.SubscriptionList{
		Prefix:       &gnmi.Path{Target: target},
		Encoding:     gnmi.Encoding_PROTO,
		Subscription: []*gnmi.Subscription{{Path: p, Mode: gnmi.SubscriptionMode_ON_CHANGE}},
	}
}

func open(ctx context.Context, client gnmi.GNMIClient, list *gnmi.SubscriptionList) (gnmi.GNMI_SubscribeClient, error) {
	stream, err := client.Subscribe(ctx)
	if err != nil {
		return nil, err
	}
	return stream, stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}})
}

// synced opens a subscription, and counts the leaves up to its sync_response.
func synced(ctx context.Context, client gnmi.GNMIClient, list *gnmi.SubscriptionList) (gnmi.GNMI_SubscribeClient, int, error) {
	stream, err := open(ctx, client, list)
	leaves := 0
	for t := (tally{}); err == nil && !t.sync; leaves += t.leaves {
		err = stream.RecvMsg(&t)
	}
	return stream, leaves, err
}

// timings are the durations of one operation.
type timings []time.Duration

func (t *timings) time(operation func() error) error {
	began := time.Now()
	err := operation()
	*t = append(*t, time.Since(began))
	return err
}

// quantile returns, in seconds, the duration that the share q of them do not exceed.
func (t timings) quantile(q float64) float64 {
	return slices.Sorted(slices.Values(t))[int(math.Ceil(q*float64(len(t))))-1].Seconds()
}

func (t timings) median() float64 { return t.quantile(0.5) }
