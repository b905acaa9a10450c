package gnmi

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"

	"github.com/opstate/opstate/internal/device/dialect"
	"github.com/opstate/opstate/internal/device/gnmiconn"
	"github.com/opstate/opstate/internal/device/hint"
	"github.com/opstate/opstate/southbound"
)

// A session is one connection, and what it has shown of the device.
type session struct {
	*Driver
	conn *gnmiconn.Conn

	// greet sets these.
	modules         map[string]bool // that the device lists
	subtrees        pb.Encoding     // in which a Set is made
	setForms        *choice[dialect.SetForm]
	getEncodings    *choice[pb.Encoding]
	streamEncodings *choice[pb.Encoding]
	extension       []*gnmi_ext.Extension

	getTypes    getTypes
	refusesRoot atomic.Bool
}

// greet learns the device's models and encodings, and tells it who is master.
func (s *session) greet(ctx context.Context, electionID uint64) error {
	reply, err := s.conn.Capabilities(ctx, s.options.Timeout)
	if err != nil && gnmiconn.Failure(err).Code != codes.Unimplemented {
		return err
	}
	s.modules = map[string]bool{}
	for _, model := range reply.GetSupportedModels() {
		s.modules[dialect.ModuleOf(model)] = true
	}
	if err := s.chooseEncodings(reply.GetSupportedEncodings()); err != nil || electionID == 0 {
		return err
	}
	return s.announce(ctx, electionID)
}

func (s *session) chooseEncodings(offered []pb.Encoding) error {
	const json, ietf, proto = pb.Encoding_JSON, pb.Encoding_JSON_IETF, pb.Encoding_PROTO
	among := func(wanted ...pb.Encoding) []pb.Encoding {
		return slices.DeleteFunc(wanted, func(e pb.Encoding) bool { return !slices.Contains(offered, e) })
	}
	forGet := among(ietf, json, proto)
	forStream := among(proto, ietf, json)
	switch {
	case len(offered) == 0:
		// A proxy lists none. Every device owes JSON, and not all have it.
		forGet = []pb.Encoding{json, ietf, proto}
		forStream = forGet
	case len(forGet) == 0 && s.keys.getEncodings == nil:
		return fmt.Errorf("%s offers the encodings %v, and the driver needs JSON_IETF, JSON or PROTO", s.options.Address, offered)
	case len(forGet) == 0:
		forGet = s.keys.getEncodings
		forStream = forGet
	}
	// Some devices stream only in an encoding that they do not list.
	for _, encoding := range []pb.Encoding{proto, json} {
		if !slices.Contains(forStream, encoding) {
			forStream = append(slices.Clip(forStream), encoding)
		}
	}
	s.getEncodings = newChoice(&s.memory, "get-encoding", s.keys.getEncodings, forGet, dialect.Name)
	s.streamEncodings = newChoice(&s.memory, "subscribe-encoding", s.keys.streamEncodings, forStream, dialect.Name)

	s.subtrees = forGet[0]
	var given []dialect.SetForm
	if form := dialect.SetForm(s.options.SetEncoding); form != "" {
		s.subtrees = form.Encoding()
		given = append(given, form)
	}
	s.setForms = newChoice(&s.memory, "set-encoding", given, dialect.SetForms(forGet), func(f dialect.SetForm) string { return string(f) })
	return nil
}

// announce sends an empty Set, which shuts out a former master at once.
func (s *session) announce(ctx context.Context, electionID uint64) error {
	ctx, cancel := context.WithTimeout(ctx, s.options.Timeout)
	defer cancel()
	extension := []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_MasterArbitration{
		MasterArbitration: &gnmi_ext.MasterArbitration{ElectionId: &gnmi_ext.Uint128{Low: electionID}},
	}}}
	err := s.conn.Set(ctx, &pb.SetRequest{Prefix: s.prefix(), Extension: extension})
	switch {
	case err == nil, gnmiconn.Failure(err).Code == codes.PermissionDenied: // a higher id rules, and Sets will say so
		s.extension = extension
	case gnmiconn.Failure(err).Cause == gnmiconn.Locked:
		// That says nothing against the extension.
		s.extension = extension
	case !gnmiconn.IsRefusal(err):
		return err
	}
	return nil
}

func (s *session) prefix() *pb.Path {
	if s.options.Target == "" {
		return nil
	}
	return &pb.Path{Target: s.options.Target}
}

// keepAlive returns when the device has stopped answering. It asks for
// Capabilities, since devices hang up on frequent HTTP/2 pings, and answer
// those even when their gNMI service is stuck.
func (s *session) keepAlive(ctx context.Context) error {
	ctx = hint.With(ctx, hint.Hint{IsPoll: true})
	for ticks := time.Tick(s.options.Timeout / 2); ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticks:
		}
		if s.conn.WasHeard() {
			continue
		}
		_, err := s.conn.Capabilities(ctx, s.options.Timeout)
		if wasHeard := s.conn.WasHeard(); err != nil && !wasHeard {
			return err
		}
	}
}

// outcome turns the result of a call into that of a driver's method.
func outcome(err error) error {
	if err == nil {
		return nil
	}
	failure := gnmiconn.Failure(err)
	refusal := southbound.Refusal{Reason: failure.Words}
	switch {
	case !failure.IsAnswer():
		return err
	case failure.Cause != gnmiconn.Refused:
		return &southbound.Busy{Refusal: refusal}
	case failure.Code == codes.Aborted:
		return &southbound.Aborted{Refusal: refusal}
	default:
		return &refusal
	}
}
