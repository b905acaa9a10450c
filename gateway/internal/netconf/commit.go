package netconf

import (
	"cmp"
	"context"
	"time"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
)

// confirmingGrace is the least time that a confirming commit's own edits get before the timer can undo them.
const confirmingGrace = time.Minute

func (s *session) commit(ctx context.Context, in input, out []byte) ([]byte, error) {
	o, errOptions := s.options(in, datastore.Running)
	seconds, errTimeout := in.number("confirm-timeout", 32)
	pending, errPending := s.pending(in)
	if err := cmp.Or(errOptions, errTimeout, errPending); err != nil {
		return nil, err
	}
	follows := in.Child("persist-id").Value()
	confirmed := in.has("confirmed")
	switch {
	case confirmed:
		o.Confirm = &change.Confirmation{
			ID: in.Child("persist").Value(), Persist: in.has("persist"), Timeout: time.Duration(seconds) * time.Second, Follows: &follows,
		}
	case in.has("confirm-timeout") || in.has("persist"):
		// Ignoring them would make final what was meant to be tried.
		return nil, refusal("missing-element", "confirmed", "<confirm-timeout> and <persist> go with <confirmed/>")
	case pending != nil:
		// The candidate's edits join the pending commit, which is confirmed unless they are refused.
		o.Confirm = &change.Confirmation{
			ID: pending.ID, Persist: pending.Persist, Timeout: max(time.Until(pending.Deadline), confirmingGrace), Follows: &follows,
			Final: true,
		}
	}
	outcome, err := s.target.Commit(ctx, o)
	return written(out, in, outcome, err)
}

// pending returns the confirmed commit that is pending, if any. A persist-id has to name it.
func (s *session) pending(in input) (*change.Confirming, error) {
	pending := s.target.Snapshot().Confirming
	if id := in.Child("persist-id"); id != nil && (pending == nil || !pending.Persist || pending.ID != id.Value()) {
		return nil, refusal("invalid-value", "persist-id", "no confirmed commit with that persist-id is pending")
	}
	return pending, nil
}

func (s *session) cancelCommit(ctx context.Context, in input, out []byte) ([]byte, error) {
	_, err := s.pending(in)
	if err == nil {
		_, err = s.target.Cancel(ctx, s.caller(), in.Child("persist-id").Value())
	}
	return ok(out, err)
}

func (s *session) discardChanges(_ context.Context, _ input, out []byte) ([]byte, error) {
	return ok(out, s.target.Discard(s.caller()))
}
