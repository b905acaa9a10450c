package netconf

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/limits"
)

const (
	// greetingTimeout is how long a client has to log in and start a session, and then to say hello.
	greetingTimeout = 2 * time.Minute
	// partingTimeout is how long it has to close its end of a channel.
	partingTimeout = 5 * time.Second
	acceptPause    = 100 * time.Millisecond
)

// SSH logs clients in, and hands on their netconf subsystems. All its fields are required.
type SSH struct {
	HostKey ssh.Signer
	Guard   *access.Guard
	Fleet   *fleet.Fleet
	Streams *limits.Streams
	Log     *slog.Logger
	// Session serves one session with a declared target that the user may read.
	// It is Server.Serve, or what carries the session to another node's.
	Session func(ctx context.Context, id access.Identity, target string, rw io.ReadWriteCloser)
}

// Serve takes connections until ctx ends or the listener is closed. It then
// closes them all, and returns when their sessions have ended.
func (s *SSH) Serve(ctx context.Context, l net.Listener) {
	var connections sync.WaitGroup
	defer connections.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { l.Close() })
	for {
		conn, err := l.Accept()
		switch {
		case err == nil:
			connections.Go(func() { s.connection(ctx, conn) })
		case errors.Is(err, net.ErrClosed):
			return
		default: // out of file descriptors, most likely, which passes
			s.Log.Warn("NETCONF cannot accept a connection", "error", err)
			time.Sleep(acceptPause)
		}
	}
}

// splitLogin reads "user" or "user@target", where the user may have an @ too.
func splitLogin(login string) (user, target string) {
	if at := strings.LastIndexByte(login, '@'); at >= 0 {
		return login[:at], login[at+1:]
	}
	return login, ""
}

type identityKey struct{}

func (s *SSH) config(ctx context.Context) *ssh.ServerConfig {
	grant := func(id access.Identity, err error) (*ssh.Permissions, error) {
		if err != nil {
			return nil, err
		}
		return &ssh.Permissions{ExtraData: map[any]any{identityKey{}: id}}, nil
	}
	byPassword := func(c ssh.ConnMetadata, password []byte) (*ssh.Permissions, error) {
		user, _ := splitLogin(c.User())
		return grant(s.Guard.Authenticate(ctx, access.Credentials{Addr: c.RemoteAddr().String(), User: user, Password: string(password)}))
	}
	config := &ssh.ServerConfig{
		ServerVersion:    "SSH-2.0-opstate",
		PasswordCallback: byPassword,
		PublicKeyCallback: func(c ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
			user, _ := splitLogin(c.User())
			return grant(s.Guard.AuthenticateKey(c.RemoteAddr().String(), user, key))
		},
	}
	config.AddHostKey(s.HostKey)
	return config
}

func (s *SSH) connection(ctx context.Context, tcp net.Conn) {
	var channels sync.WaitGroup
	defer channels.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { tcp.Close() })
	idle := time.AfterFunc(greetingTimeout, cancel)
	defer idle.Stop()

	conn, offers, requests, err := ssh.NewServerConn(tcp, s.config(ctx))
	if err != nil {
		s.Log.Debug("NETCONF login failed", "from", tcp.RemoteAddr().String(), "error", err)
		return
	}
	channels.Go(func() { ssh.DiscardRequests(requests) })
	id, _ := conn.Permissions.ExtraData[identityKey{}].(access.Identity)
	for offer := range offers {
		target, reason, err := s.admit(offer, id, conn.User())
		if err != nil {
			s.Log.Warn("NETCONF session refused", "user", id.User, "from", id.Host, "error", err)
			_ = offer.Reject(reason, err.Error()) // fails only if the client has gone
			continue
		}
		channels.Go(func() {
			defer s.Streams.Close()
			runSubsystem(offer, cancel, func(rw io.ReadWriteCloser) {
				idle.Stop()
				s.Session(ctx, id, target, rw)
			})
		})
	}
}

// admit returns the target that a channel is for, and takes a stream for it.
func (s *SSH) admit(offer ssh.NewChannel, id access.Identity, login string) (string, ssh.RejectionReason, error) {
	if offer.ChannelType() != "session" {
		return "", ssh.UnknownChannelType, errors.New("only the netconf subsystem is served")
	}
	_, asked := splitLogin(login)
	target, _, err := s.Fleet.Resolve(asked)
	if err != nil {
		return "", ssh.ConnectionFailed, fmt.Errorf("%w (log in as USER@TARGET)", err)
	}
	if err := id.CheckRead(target); err != nil {
		return "", ssh.Prohibited, err
	}
	return target, ssh.ResourceShortage, s.Streams.Open()
}

// runSubsystem accepts a channel, and calls serve once it asks for the netconf subsystem.
func runSubsystem(offer ssh.NewChannel, disconnect func(), serve func(io.ReadWriteCloser)) {
	raw, requests, err := offer.Accept()
	if err != nil {
		return
	}
	ch := &channel{Channel: raw, closed: make(chan struct{}), disconnect: disconnect}
	var serving sync.WaitGroup
	defer serving.Wait()
	defer close(ch.closed)
	started := false
	for r := range requests {
		var subsystem struct{ Name string }
		ok := !started && r.Type == "subsystem" && ssh.Unmarshal(r.Payload, &subsystem) == nil && subsystem.Name == "netconf"
		_ = r.Reply(ok, nil) // fails only if the client has gone
		if ok {
			started = true
			serving.Go(func() {
				defer ch.Close()
				serve(ch)
			})
		}
	}
}

// channel is an SSH channel whose Close ends its reads and writes, even if the client plays no part.
type channel struct {
	ssh.Channel
	closed     chan struct{} // by the client
	disconnect func()
	once       sync.Once
}

func (c *channel) Close() error {
	c.once.Do(func() {
		stubborn := time.AfterFunc(partingTimeout, c.disconnect)
		defer stubborn.Stop()
		// Both fail only if the client has gone.
		_, _ = c.SendRequest("exit-status", false, ssh.Marshal(struct{ Status uint32 }{}))
		_ = c.Channel.Close()
		<-c.closed
	})
	return nil
}
