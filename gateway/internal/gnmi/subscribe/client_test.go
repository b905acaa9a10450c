package subscribe_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"go.uber.org/goleak"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/translate"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	hostname = "/system/config/hostname"
	eth0     = "/interfaces/interface[name=eth0/0]"
	eth1     = "/interfaces/interface[name=eth0/1]"
	fastest  = "10000000" // nanoseconds
)

// chassis starts a gateway with the built-in model, whose counters stand still.
func chassis(t *testing.T) *gatewaytest.Gateway {
	t.Helper()
	t.Parallel()
	g := gatewaytest.Start(t, gateway.Config{})
	g.MustSet("sim:/counter-interval-ms", "0")
	return g
}

var shopTarget = gateway.Target{Models: gateway.Models{Dirs: []string{"testdata/yang"}}}

// shop starts a gateway with the model in testdata, and configures /shop.
func shop(t *testing.T, json string) *gatewaytest.Gateway {
	t.Helper()
	t.Parallel()
	g := gatewaytest.Start(t, gateway.Config{Fleet: gateway.Fleet{Targets: map[string]gateway.Target{"shop": shopTarget}}})
	g.MustSet("/shop", json)
	return g
}

// change sends a Set that deletes the paths, and then makes the updates.
func change(t *testing.T, c *gatewaytest.Client, deletes []string, pathsAndValues ...string) {
	t.Helper()
	r := c.Updates(pathsAndValues...)
	for _, p := range deletes {
		r.Delete = append(r.Delete, gatewaytest.Path(p))
	}
	if _, err := c.GNMI.Set(c.Context(), r); err != nil {
		t.Fatal(err)
	}
}

func remove(t *testing.T, c *gatewaytest.Client, paths ...string) {
	t.Helper()
	change(t, c, paths)
}

func parse[M proto.Message](m M, text string) M {
	if err := prototext.Unmarshal([]byte(text), m); err != nil {
		panic(err)
	}
	return m
}

// request builds a request from the text form of a SubscriptionList. Each
// subscription is a path, and after a space any other fields in text form.
func request(list string, subscriptions ...string) *gnmi.SubscribeRequest {
	l := parse(&gnmi.SubscriptionList{}, list)
	for _, text := range subscriptions {
		path, fields, _ := strings.Cut(text, " ")
		s := parse(&gnmi.Subscription{}, fields)
		s.Path = gatewaytest.Path(path)
		l.Subscription = append(l.Subscription, s)
	}
	return &gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: l}}
}

func extended(r *gnmi.SubscribeRequest, format string, args ...any) *gnmi.SubscribeRequest {
	r.Extension = append(r.Extension, parse(&gnmi_ext.Extension{}, fmt.Sprintf(format, args...)))
	return r
}

var poll = &gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Poll{Poll: &gnmi.Poll{}}}

// subscriber reads a stream as lines: "PATH=VALUE", "delete PATH", "sync" and "sync_done ID".
// A path has the form "TARGET@ORIGIN:/a/b", as far as the response gives those.
type subscriber struct {
	gnmi.GNMI_SubscribeClient
	t      *testing.T
	cancel context.CancelFunc
}

func open(t *testing.T, c *gatewaytest.Client, r *gnmi.SubscribeRequest) *subscriber {
	t.Helper()
	ctx, cancel := context.WithTimeout(c.Context(), 5*time.Minute)
	t.Cleanup(cancel)
	stream, err := c.GNMI.Subscribe(ctx)
	if err != nil {
		t.Fatal(err)
	}
	s := &subscriber{stream, t, cancel}
	s.send(r)
	return s
}

// watch opens a STREAM of changes only, and reads its sync_response.
func watch(t *testing.T, c *gatewaytest.Client, subscriptions ...string) *subscriber {
	t.Helper()
	s := open(t, c, request("updates_only: true", subscriptions...))
	s.wantSync()
	return s
}

func (s *subscriber) send(r *gnmi.SubscribeRequest) {
	s.t.Helper()
	if err := s.Send(r); err != nil && !errors.Is(err, io.EOF) {
		s.t.Fatal(err)
	}
}

func (s *subscriber) next() *gnmi.SubscribeResponse {
	s.t.Helper()
	r, err := s.Recv()
	if err != nil {
		s.t.Fatalf("the stream ended: %v", err)
	}
	return r
}

// want reads responses until they have as many lines as want, which they must be in any order.
func (s *subscriber) want(want ...string) {
	s.t.Helper()
	var got []string
	for len(got) < len(want) {
		got = append(got, lines(s.next())...)
	}
	same(s.t, got, want)
}

// untilSync returns the notifications before the next sync_response.
func (s *subscriber) untilSync() []*gnmi.Notification {
	s.t.Helper()
	var all []*gnmi.Notification
	for r := s.next(); !r.GetSyncResponse(); r = s.next() {
		all = append(all, r.GetUpdate())
	}
	return all
}

// wantSync checks all that comes before the next sync_response.
func (s *subscriber) wantSync(want ...string) {
	s.t.Helper()
	same(s.t, linesOf(s.untilSync()...), want)
}

// until returns the lines up to the end of the response that has this one.
func (s *subscriber) until(line string) []string {
	s.t.Helper()
	var all []string
	for {
		got := lines(s.next())
		if all = append(all, got...); slices.Contains(got, line) {
			return all
		}
	}
}

// wantEnd checks that the stream ends now, with a code and a message that has the words.
func (s *subscriber) wantEnd(code codes.Code, words string) {
	s.t.Helper()
	r, err := s.Recv()
	if errors.Is(err, io.EOF) {
		err = nil
	}
	if r != nil || status.Code(err) != code || !strings.Contains(status.Convert(err).Message(), words) {
		s.t.Fatalf("got %v and error %v, want the end with %v and %q", r, err, code, words)
	}
}

func same(t *testing.T, got, want []string) {
	t.Helper()
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Fatalf("got\n\t%s\nwant\n\t%s", strings.Join(got, "\n\t"), strings.Join(want, "\n\t"))
	}
}

func lines(r *gnmi.SubscribeResponse) []string {
	switch {
	case r.GetSyncResponse():
		return []string{"sync"}
	case r.GetUpdate() == nil && r.Extension[0].GetConfigSubscription().GetSyncDone().GetDone():
		return []string{strings.TrimSpace("sync_done " + r.Extension[0].GetConfigSubscription().GetSyncDone().GetCommitConfirmId())}
	}
	return linesOf(r.GetUpdate())
}

func linesOf(notifications ...*gnmi.Notification) []string {
	var all []string
	for _, n := range notifications {
		for _, p := range n.GetDelete() {
			all = append(all, "delete "+fullPath(n, p))
		}
		for _, u := range n.GetUpdate() {
			all = append(all, fullPath(n, u.Path)+"="+valueText(u.Val))
		}
	}
	return all
}

func fullPath(n *gnmi.Notification, p *gnmi.Path) string {
	text := translate.PathString(translate.JoinPath(n.Prefix, p))
	if target := n.GetPrefix().GetTarget(); target != "" {
		return target + "@" + text
	}
	return text
}

// valueText returns plain JSON as it is, and any other value with the name of its field.
func valueText(v *gnmi.TypedValue) string {
	if json := v.GetJsonVal(); json != nil {
		return string(json)
	}
	return strings.ReplaceAll(prototext.MarshalOptions{}.Format(v), " ", "")
}

// replica is what a client knows that applies each line to the last.
type replica map[string]string

func (r replica) apply(lines []string) {
	for _, line := range lines {
		gone, isDelete := strings.CutPrefix(line, "delete ")
		if !isDelete {
			cut := strings.LastIndex(line, "=")
			r[line[:cut]] = line[cut+1:]
			continue
		}
		for path := range r {
			if path == gone || strings.HasPrefix(path, gone+"/") || strings.HasPrefix(path, gone+"[") {
				delete(r, path)
			}
		}
	}
}

func (r replica) lines() []string {
	var all []string
	for path, value := range r {
		all = append(all, path+"="+value)
	}
	return all
}
