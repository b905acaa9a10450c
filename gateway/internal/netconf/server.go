// Package netconf owns NETCONF: the SSH transport, both framings, and the
// operations, each of which it turns into a call on a target or its views.
//
// It is a wire form only: locks, confirmed commits and all other rules are the
// core's. It may import fleet and all below it.
package netconf

import (
	"context"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/limits"
)

// Server serves sessions with the targets that are open in this process.
type Server struct {
	fleet   *fleet.Fleet
	limits  limits.Limits
	log     *slog.Logger
	started time.Time

	counters
	inSessions, badHellos, dropped atomic.Uint32

	mu       sync.Mutex // guards the fields below, and each session's locks
	lastID   uint32
	sessions map[uint32]*session
	catalogs map[string]*catalog // by target
}

// counters are those that RFC 6022 has for each session and for all.
type counters struct {
	rpcs, badRPCs, errors, notifications atomic.Uint32
}

// NewServer returns a server with no sessions.
func NewServer(f *fleet.Fleet, l limits.Limits, log *slog.Logger) *Server {
	return &Server{fleet: f, limits: l, log: log, started: time.Now(), sessions: map[uint32]*session{}, catalogs: map[string]*catalog{}}
}

// Serve holds one session, from the hellos on, for a user who has logged in.
// It closes rw and returns when the client, the target or ctx ends it.
func (srv *Server) Serve(ctx context.Context, id access.Identity, target string, rw io.ReadWriteCloser) {
	defer rw.Close()
	t, err := srv.fleet.Lookup(target)
	if err == nil {
		err = id.CheckRead(t.Name())
	}
	if err != nil {
		srv.log.Warn("NETCONF session refused", "user", id.User, "from", id.Host, "error", err)
		return
	}
	s := &session{server: srv, user: id, target: t, framer: newFramer(rw, srv.limits), began: time.Now()}
	ctx, s.end = context.WithCancel(ctx)
	srv.register(s)
	defer s.background.Wait()
	defer s.end()
	defer s.release()
	s.background.Go(func() {
		select {
		case <-ctx.Done():
		case <-t.Done():
		}
		rw.Close()
	})

	log := srv.log.With("session", s.id, "user", id.User, "from", id.Host, "target", t.Name())
	log.Debug("NETCONF session began")
	if err := s.run(ctx); err != nil && ctx.Err() == nil {
		log.Info("NETCONF session dropped", "error", err)
	}
}

func (srv *Server) register(s *session) {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	for s.id == 0 || srv.sessions[s.id] != nil { // the numbers wrap around
		srv.lastID++
		s.id = srv.lastID
	}
	srv.sessions[s.id] = s
	name := s.target.Name()
	model := s.target.Schema()
	if c := srv.catalogs[name]; c == nil || c.schema != model {
		srv.catalogs[name] = newCatalog(model)
	}
	s.catalog = srv.catalogs[name]
}

func (srv *Server) unregister(s *session) {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	if srv.sessions[s.id] == s {
		delete(srv.sessions, s.id)
	}
}

// peer returns another session with the same target, or nil.
func (s *session) peer(id uint32) *session {
	s.server.mu.Lock()
	defer s.server.mu.Unlock()
	if other := s.server.sessions[id]; other != nil && other != s && other.target == s.target {
		return other
	}
	return nil
}
