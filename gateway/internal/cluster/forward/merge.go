package forward

import (
	"context"
	"errors"
	"io"
	"sync"

	"google.golang.org/grpc"

	"github.com/opstate/opstate/internal/wire/gnmibytes"
)

// A merger passes several streams on as one, with one sync_response for one from each.
type merger struct {
	client  grpc.ServerStream
	sources int

	mu      sync.Mutex // held while sending, so a slow client slows only its own sources
	waiting int
	synced  chan struct{} // closed, and replaced, when a sync_response is sent
}

func (m *merger) pass(ctx context.Context, source grpc.ClientStream) error {
	for {
		response := new(opaque)
		if err := source.RecvMsg(response); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		synced, err := m.send(response)
		if err != nil {
			return err
		}
		if synced != nil {
			select {
			case <-synced:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
}

// send returns what to wait for, if the response is a sync_response that the other sources have yet to match.
func (m *merger) send(response *opaque) (<-chan struct{}, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if gnmibytes.IsSync(response.ProtoReflect().GetUnknown()) {
		if m.waiting++; m.waiting < m.sources {
			return m.synced, nil
		}
		close(m.synced)
		m.waiting = 0
		m.synced = make(chan struct{})
	}
	return nil, m.client.SendMsg(response)
}
