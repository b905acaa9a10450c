// Package subscribe owns gNMI Subscribe.
//
// Everything that a subscriber is sent is the difference between two trees of
// a view, encoded straight into protobuf bytes. For ON_CHANGE, each target has
// a hub that finds whose paths a revision touched, encodes the step once for
// all who asked the same, and adds it to their backlogs. A subscriber whose
// backlog is full keeps only the trees where it stopped, and later goes from
// those to the newest in one step.
//
// It may import fleet, view and the wire packages. The gRPC server has to use gnmibytes.Codec.
package subscribe

import (
	"errors"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
)

// Config is what a Service works with.
type Config struct {
	Fleet   *fleet.Fleet
	Limits  limits.Limits
	Streams *limits.Streams // shared with the other protocols
	Log     *slog.Logger
}

// Service answers Subscribe. It has goroutines only while it has streams.
type Service struct {
	config    Config
	coalesced atomic.Uint64

	mu       sync.Mutex // guards the fields below; never held with a hub's
	hubs     map[*fleet.Target]*hub
	backlogs map[*backlog]struct{}
}

// New returns a Service.
func New(c Config) *Service {
	return &Service{config: c, hubs: map[*fleet.Target]*hub{}, backlogs: map[*backlog]struct{}{}}
}

// Subscribe serves one RPC. Its error is a gRPC status.
func (s *Service) Subscribe(rpc gnmi.GNMI_SubscribeServer) error {
	return gnmiwire.ReadStatus(s.subscribe(rpc))
}

func (s *Service) subscribe(rpc gnmi.GNMI_SubscribeServer) error {
	if err := s.config.Streams.Open(); err != nil {
		return err
	}
	defer s.config.Streams.Close()
	first, err := rpc.Recv()
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	r, err := parseRequest(rpc.Context(), first, s.config.Limits)
	if err != nil {
		return err
	}
	ss := newSession(s, rpc, r)
	defer ss.close()
	return ss.run()
}

// Stats describes the subscribers.
type Stats struct {
	Streams   int    // open Subscribe RPCs
	MaxLag    int    // the most steps that one has yet to send
	Coalesced uint64 // how often one has fallen behind and skipped to the newest values
}

// Stats returns the present figures.
func (s *Service) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := Stats{Streams: len(s.backlogs), Coalesced: s.coalesced.Load()}
	for b := range s.backlogs {
		stats.MaxLag = max(stats.MaxLag, b.len())
	}
	return stats
}

func (s *Service) openBacklog() *backlog {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := newBacklog()
	s.backlogs[b] = struct{}{}
	return b
}

func (s *Service) closeBacklog(b *backlog) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.backlogs, b)
}

// acquireHub returns a target's hub, which runs until its last user releases it.
func (s *Service) acquireHub(target *fleet.Target) *hub {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.hubs[target] == nil {
		s.hubs[target] = startHub(target, s.config.Log)
	}
	s.hubs[target].users++
	return s.hubs[target]
}

func (s *Service) releaseHub(h *hub) {
	s.mu.Lock()
	h.users--
	last := h.users == 0
	if last {
		delete(s.hubs, h.target)
	}
	s.mu.Unlock()
	if last {
		h.stop()
	}
}
