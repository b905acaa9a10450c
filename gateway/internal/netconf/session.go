package netconf

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/opstate/opstate/gateway/internal/notify"
	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/xmlwire"
)

// session answers one client's requests, one at a time and in order.
type session struct {
	server  *Server
	id      uint32
	user    access.Identity
	target  *fleet.Target
	catalog *catalog
	framer  *framer
	began   time.Time
	counters

	end        context.CancelFunc
	background sync.WaitGroup
	subscribed atomic.Bool
	closing    bool   // after this reply
	afterReply func() // to run in the background once this reply is out
}

// An operation appends the content of its reply to out.
type operation struct {
	run        func(s *session, ctx context.Context, in input, out []byte) ([]byte, error)
	writes     bool
	parameters string
	// namespaces are its own. The drafts' examples use NETCONF's for theirs, so that always does too.
	namespaces []string
}

var operations = map[string]operation{
	"get":             {run: (*session).get, parameters: "filter with-defaults with-config-state"},
	"get-config":      {run: (*session).getConfig, parameters: "source filter with-defaults with-config-state"},
	"copy-config":     {run: (*session).copyConfig, writes: true, parameters: "target source with-defaults sync-behavior"},
	"delete-config":   {run: (*session).deleteConfig, writes: true, parameters: "target with-config-state"},
	"lock":            {run: (*session).lock, writes: true, parameters: "target"},
	"unlock":          {run: (*session).unlock, writes: true, parameters: "target"},
	"validate":        {run: (*session).validate, writes: true, parameters: "source"},
	"commit":          {run: (*session).commit, writes: true, parameters: "confirmed confirm-timeout persist persist-id sync-behavior"},
	"cancel-commit":   {run: (*session).cancelCommit, writes: true, parameters: "persist-id"},
	"discard-changes": {run: (*session).discardChanges, writes: true},
	"close-session":   {run: (*session).closeSession},
	"kill-session":    {run: (*session).killSession, writes: true, parameters: "session-id"},
	"edit-config": {
		run: (*session).editConfig, writes: true,
		parameters: "target default-operation test-option error-option config sync-behavior with-config-state",
	},
	"get-data": {
		run: (*session).getData, namespaces: []string{nmdaModule.Namespace},
		parameters: "datastore subtree-filter xpath-filter config-filter origin-filter negated-origin-filter max-depth with-origin with-defaults",
	},
	"edit-data": {run: (*session).editData, writes: true, namespaces: []string{nmdaModule.Namespace}, parameters: "datastore default-operation config"},
	"compare": {
		run: (*session).compare, namespaces: []string{compareModule.Namespace},
		parameters: "source target all report-origin subtree-filter xpath-filter",
	},
	"get-schema": {run: (*session).getSchema, namespaces: []string{monitoringModule.Namespace}, parameters: "identifier version format"},
	"get-diff":   {run: (*session).getDiff, namespaces: []string{notify.OpstateModule.Namespace}, parameters: "format source1 source2"},
	"get-state": {
		run: (*session).getState, namespaces: []string{notify.OpstateModule.Namespace, "urn:example:ietf-netconf-get-state"},
		parameters: "applied derived filter with-defaults",
	},
	"create-subscription": {
		run: (*session).createSubscription, namespaces: []string{notificationNamespace}, parameters: "stream filter startTime stopTime",
	},
}

// run returns nil if the client closes the session in good order.
func (s *session) run(ctx context.Context) error {
	silent := time.AfterFunc(greetingTimeout, s.end)
	err := s.greet()
	silent.Stop()
	if err != nil {
		s.server.badHellos.Add(1)
		return err
	}
	s.server.inSessions.Add(1)
	for err == nil && !s.closing {
		err = s.exchange(ctx)
	}
	if err != nil && ctx.Err() == nil {
		s.server.dropped.Add(1)
	}
	return err
}

// exchange answers one message. An error ends the session.
func (s *session) exchange(ctx context.Context) error {
	message, err := s.framer.read()
	if err != nil {
		s.explain(message, err)
		return err
	}
	if err := ctx.Err(); err != nil {
		return err // a session that was killed does nothing that it had sent ahead
	}
	err = s.framer.write(s.answer(ctx, message))
	if s.afterReply != nil {
		s.background.Go(s.afterReply)
		s.afterReply = nil
	}
	return err
}

// explain tells the client why the session ends, if the reason is what it sent.
func (s *session) explain(start []byte, err error) {
	switch {
	case errors.Is(err, errFraming):
		err = refusal("malformed-message", "", "%v", err)
	case fault.Is(err, fault.Exhausted):
		err = refusal("too-big", "", "%v", err)
	default:
		return
	}
	s.count(func(c *counters) { c.badRPCs.Add(1) })
	_ = s.framer.write(closeReply(s.appendError(openReply(start, false), err))) // the session ends either way
}

func (s *session) answer(ctx context.Context, message []byte) []byte {
	rpc, err := xmlwire.Parse(message, s.server.limits)
	reply := openReply(message, err == nil)
	if err == nil {
		err = checkEnvelope(rpc)
	}
	if err != nil {
		s.count(func(c *counters) { c.badRPCs.Add(1) })
		return closeReply(s.appendError(reply, err))
	}
	s.count(func(c *counters) { c.rpcs.Add(1) })
	out, err := s.perform(ctx, rpc.Children[0], reply)
	if err != nil {
		out = s.appendError(reply, err)
	}
	return closeReply(out)
}

func checkEnvelope(rpc *xmlwire.Element) error {
	_, numbered := rpc.Attr(xmlwire.NetconfNamespace, "message-id")
	var err *xmlwire.Error
	switch {
	case rpc.Name.Local != "rpc":
		err = refusal("unknown-element", rpc.Name.Local, "a request is an <rpc>, not <%.80s>", rpc.Name.Local)
	case rpc.Name.Space != xmlwire.NetconfNamespace:
		err = refusal("unknown-namespace", "rpc", "the namespace of <rpc> is %s", xmlwire.NetconfNamespace)
		err.BadNamespace = rpc.Name.Space
	case !numbered:
		err = refusal("missing-attribute", "rpc", "<rpc> has no message-id")
		err.BadAttribute = "message-id"
	case len(rpc.Children) == 0:
		err = refusal("missing-element", "rpc", "<rpc> holds no operation")
	case len(rpc.Children) > 1:
		err = refusal("unknown-element", rpc.Children[1].Name.Local, "<rpc> holds more than one operation")
	default:
		return nil
	}
	return envelopeError{err}
}

func (s *session) perform(ctx context.Context, e *xmlwire.Element, out []byte) (_ []byte, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.server.log.Error("a NETCONF operation panicked", "operation", e.Name.Local, "cause", fmt.Sprint(cause), "stack", string(debug.Stack()))
			err = fault.New(fault.Internal, "an internal error; the server's log has more")
		}
	}()
	op, known := operations[e.Name.Local]
	if space := e.Name.Space; !known || (space != "" && space != xmlwire.NetconfNamespace && !slices.Contains(op.namespaces, space)) {
		return nil, fault.New(fault.Unsupported, "there is no operation %.80s in namespace %.200s", e.Name.Local, space)
	}
	if op.writes {
		if err := s.user.CheckWrite(s.target.Name()); err != nil {
			return nil, err
		}
	}
	in := input{e}
	if err := in.check(strings.Fields(op.parameters)); err != nil {
		return nil, err
	}
	return op.run(s, ctx, in, out)
}

func (s *session) count(add func(*counters)) {
	add(&s.counters)
	add(&s.server.counters)
}

func (s *session) caller() change.Caller {
	return change.Caller{User: s.user.User, Host: s.user.Host, Session: s.id}
}

// release gives up the session's locks and its unconfirmed commit.
func (s *session) release() {
	s.server.unregister(s)
	s.target.EndSession(s.id)
}

func (s *session) closeSession(_ context.Context, _ input, out []byte) ([]byte, error) {
	s.release()
	s.closing = true
	return ok(out, nil)
}

func (s *session) killSession(_ context.Context, in input, out []byte) ([]byte, error) {
	if _, err := in.required("session-id"); err != nil {
		return nil, err
	}
	id, err := in.number("session-id", 32)
	if err != nil {
		return nil, err
	}
	victim := s.peer(id)
	if victim == nil {
		return nil, refusal("invalid-value", "session-id", "there is no other session %d with this target", id)
	}
	victim.end()
	victim.release()
	return ok(out, nil)
}
