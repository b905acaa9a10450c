// Package gatewaytest starts real gateways for tests, in this process or as
// the built binary, on loopback ports of their own and with a store of their own.
package gatewaytest

import (
	"context"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate"
)

// patience is how long anything is waited for: enough for a loaded machine.
const patience = time.Minute

// A Client is a connection to a gateway, with shorthands for tests. They write
// a path as "origin:/a/b[k=v]", a value as JSON, and a header as "name=value".
type Client struct {
	Conn    *grpc.ClientConn
	GNMI    gnmi.GNMIClient
	Opstate opstatev1.OpstateClient

	t       testing.TB
	target  string
	headers []string
}

// Dial connects, until the test ends, in plain text unless options say otherwise.
func Dial(t testing.TB, addr string, options ...grpc.DialOption) *Client {
	t.Helper()
	conn, err := grpc.NewClient("passthrough:///"+addr, append([]grpc.DialOption{
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
	}, options...)...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return &Client{Conn: conn, GNMI: gnmi.NewGNMIClient(conn), Opstate: opstatev1.NewOpstateClient(conn), t: t}
}

// On returns a client whose shorthands name a target.
func (c Client) On(target string) *Client {
	c.target = target
	return &c
}

// With returns a client whose Context and shorthands carry more headers.
func (c Client) With(headers ...string) *Client {
	c.headers = append(headers[:len(headers):len(headers)], c.headers...)
	return &c
}

// WithoutHeaders returns a client that sends none.
func (c Client) WithoutHeaders() *Client {
	c.headers = nil
	return &c
}

// Context returns the test's context with the client's headers.
func (c *Client) Context() context.Context {
	ctx := c.t.Context()
	for _, h := range c.headers {
		name, value, _ := strings.Cut(h, "=")
		ctx = metadata.AppendToOutgoingContext(ctx, name, value)
	}
	return ctx
}

// Path parses a path that the test knows to be well formed.
func Path(path string) *gnmi.Path {
	p, err := translate.ParsePath(path)
	if err != nil {
		panic(err)
	}
	return p
}

// Updates returns a request that updates each path to the value that follows it.
func (c *Client) Updates(pathsAndValues ...string) *gnmi.SetRequest {
	req := &gnmi.SetRequest{Prefix: &gnmi.Path{Target: c.target}}
	for i := 0; i < len(pathsAndValues); i += 2 {
		value := &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: []byte(pathsAndValues[i+1])}
		req.Update = append(req.Update, &gnmi.Update{Path: Path(pathsAndValues[i]), Val: &gnmi.TypedValue{Value: value}})
	}
	return req
}

// Set sends Updates.
func (c *Client) Set(pathsAndValues ...string) error {
	ctx, cancel := context.WithTimeout(c.Context(), patience)
	defer cancel()
	_, err := c.GNMI.Set(ctx, c.Updates(pathsAndValues...))
	return err
}

// MustSet is Set, and ends the test on an error.
func (c *Client) MustSet(pathsAndValues ...string) {
	c.t.Helper()
	if err := c.Set(pathsAndValues...); err != nil {
		c.t.Fatalf("Set %s: %v", pathsAndValues[0], err)
	}
}

// Get returns the JSON_IETF values at the paths, one to a line.
func (c *Client) Get(paths ...string) (string, error) {
	ctx, cancel := context.WithTimeout(c.Context(), patience)
	defer cancel()
	req := &gnmi.GetRequest{Prefix: &gnmi.Path{Target: c.target}, Encoding: gnmi.Encoding_JSON_IETF}
	for _, path := range paths {
		req.Path = append(req.Path, Path(path))
	}
	reply, err := c.GNMI.Get(ctx, req)
	var values []string
	for _, n := range reply.GetNotification() {
		for _, u := range n.Update {
			values = append(values, string(u.Val.GetJsonIetfVal()))
		}
	}
	return strings.Join(values, "\n"), err
}

// Await returns once Get of the path gives want, which is "" for no data,
// or ends the test.
func (c *Client) Await(path, want string) {
	c.t.Helper()
	var got string
	var err error
	if !eventually(func() bool { got, err = c.Get(path); return got == want }) {
		c.t.Fatalf("%s is %s (error: %v), want %s", path, got, err, want)
	}
}

// Brief rewords a gRPC error as scenarios expect it: the code, a space and the message.
func Brief(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%v %s", status.Code(err), status.Convert(err).Message())
}

// Subscribe opens a STREAM subscription to a path, in JSON_IETF, until the test ends.
func (c *Client) Subscribe(path string) gnmi.GNMI_SubscribeClient {
	c.t.Helper()
	stream, err := c.GNMI.Subscribe(c.Context())
	if err != nil {
		c.t.Fatal(err)
	}
	// Recv reports a refusal, of which Send only learns that the stream is over.
	_ = stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: &gnmi.SubscriptionList{
		Prefix:       &gnmi.Path{Target: c.target},
		Encoding:     gnmi.Encoding_JSON_IETF,
		Subscription: []*gnmi.Subscription{{Path: Path(path), Mode: gnmi.SubscriptionMode_ON_CHANGE}},
	}}})
	return stream
}

// eventually polls, for what gives no event to wait on.
func eventually(done func() bool) bool {
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}
