package gnmi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/southbound"
)

// A session is one connection, and what it has shown of the device.
type session struct {
	options  Options
	password string
	conn     *grpc.ClientConn
	client   pb.GNMIClient

	// greet sets these.
	subtrees  pb.Encoding // for Get and Set
	leaves    pb.Encoding // for Subscribe
	extension []*gnmi_ext.Extension

	onlyAll atomic.Bool // the device's Get has no types
	heard   atomic.Bool // since keepAlive last looked
}

// greet learns the device's encodings, and tells it who is master.
func (s *session) greet(ctx context.Context, electionID uint64) error {
	ctx, cancel := context.WithTimeout(ctx, s.options.Timeout)
	defer cancel()
	reply, err := s.client.Capabilities(ctx, &pb.CapabilityRequest{})
	if err != nil && status.Code(err) != codes.Unimplemented {
		return s.lost(err)
	}
	offered := reply.GetSupportedEncodings()
	if len(offered) == 0 {
		offered = []pb.Encoding{pb.Encoding_JSON} // which every device owes
	}
	var ok bool
	if s.subtrees, ok = prefer(offered, pb.Encoding_JSON_IETF, pb.Encoding_JSON, pb.Encoding_PROTO); !ok {
		return fmt.Errorf("%s offers the encodings %v, and the driver needs JSON_IETF, JSON or PROTO", s.options.Address, offered)
	}
	s.leaves, _ = prefer(offered, pb.Encoding_PROTO, s.subtrees)
	if electionID == 0 {
		return nil
	}
	return s.announce(ctx, electionID)
}

func prefer(offered []pb.Encoding, wanted ...pb.Encoding) (pb.Encoding, bool) {
	for _, encoding := range wanted {
		if slices.Contains(offered, encoding) {
			return encoding, true
		}
	}
	return 0, false
}

// announce sends an empty Set, which shuts out a former master at once.
func (s *session) announce(ctx context.Context, electionID uint64) error {
	extension := []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_MasterArbitration{
		MasterArbitration: &gnmi_ext.MasterArbitration{ElectionId: &gnmi_ext.Uint128{Low: electionID}},
	}}}
	_, err := s.client.Set(ctx, &pb.SetRequest{Prefix: s.prefix(), Extension: extension})
	switch {
	case err == nil, status.Code(err) == codes.PermissionDenied: // a higher id rules, and Sets will say so
		s.extension = extension
	case !answered(err):
		return s.lost(err)
	}
	return nil
}

func (s *session) prefix() *pb.Path {
	if s.options.Target == "" {
		return nil
	}
	return &pb.Path{Target: s.options.Target}
}

func (s *session) get(ctx context.Context, path *pb.Path, kind pb.GetRequest_DataType) ([]*pb.Notification, error) {
	req := &pb.GetRequest{Prefix: s.prefix(), Path: []*pb.Path{path}, Encoding: s.subtrees}
	if !s.onlyAll.Load() {
		req.Type = kind
	}
	reply, err := s.client.Get(ctx, req)
	if code := status.Code(err); req.Type != pb.GetRequest_ALL && (code == codes.Unimplemented || code == codes.InvalidArgument) {
		req.Type = pb.GetRequest_ALL
		if reply, err = s.client.Get(ctx, req); err == nil {
			s.onlyAll.Store(true)
		}
	}
	if status.Code(err) == codes.NotFound {
		return nil, nil
	}
	return reply.GetNotification(), s.outcome(err)
}

func (s *session) set(ctx context.Context, req *pb.SetRequest) error {
	_, err := s.client.Set(ctx, &pb.SetRequest{
		Prefix: s.prefix(), Delete: req.GetDelete(), Replace: req.GetReplace(), Update: req.GetUpdate(), Extension: s.extension,
	})
	return s.outcome(err)
}

// keepAlive returns when the device has stopped answering. It asks for
// Capabilities, since devices hang up on frequent HTTP/2 pings, and answer
// those even when their gNMI service is stuck.
func (s *session) keepAlive(ctx context.Context) error {
	for ticks := time.Tick(s.options.Timeout / 2); ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticks:
		}
		if s.heard.Swap(false) {
			continue
		}
		probe, cancel := context.WithTimeout(ctx, s.options.Timeout)
		_, err := s.client.Capabilities(probe, &pb.CapabilityRequest{})
		cancel()
		if !answered(err) && !s.heard.Load() {
			return s.lost(err)
		}
	}
}

// answered reports whether the result of a call is the device's word on the request.
func answered(err error) bool {
	code := status.Code(err)
	return code != codes.Unavailable && code != codes.DeadlineExceeded && code != codes.Canceled && code != codes.Unauthenticated
}

// outcome turns the result of a call into that of a driver's method.
func (s *session) outcome(err error) error {
	switch {
	case err == nil:
		return nil
	case answered(err):
		return &southbound.Refusal{Reason: s.words(err)}
	default:
		return s.lost(err)
	}
}

// lost says why the device cannot be reached, and what to do where that is known.
func (s *session) lost(err error) error {
	text := s.words(err)
	switch code := status.Code(err); {
	case code == codes.DeadlineExceeded:
		text = "it does not answer"
	case code == codes.Unauthenticated || code == codes.PermissionDenied:
		text = "it refuses the username or the password: " + text
	case strings.Contains(text, "does not look like a TLS handshake"):
		text = "it does not speak TLS; for plain text, set insecure: true"
	case s.options.Insecure && strings.Contains(text, "server preface"):
		text += "; if it speaks TLS, give tls in place of insecure"
	}
	return errors.New(s.options.Address + ": " + text)
}

// words returns the text of a status, without gRPC's wrapping and without the password.
func (s *session) words(err error) string {
	st := status.Convert(err)
	text := cmp.Or(st.Message(), st.Code().String())
	if inner, ok := strings.CutPrefix(text, `connection error: desc = "`); ok {
		text = strings.NewReplacer("transport: ", "", "Error while dialing: ", "", `\"`, `"`).Replace(strings.TrimSuffix(inner, `"`))
	}
	// The word itself would be given away by its masking.
	if s.password != "" && s.password != "password" {
		text = strings.ReplaceAll(text, s.password, "****")
	}
	return text
}
