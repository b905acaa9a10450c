package lifecycle

import (
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/intent"
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/tree"
)

// CopyEdits returns the edits that copy a datastore. From system they add and do
// not replace, since that is how a device's own configuration is adopted.
func (s *State) CopyEdits(src datastore.Name) ([]tree.Edit, error) {
	if !src.Reported() {
		return intent.ReplaceAll(s.Intent.Written(src, &s.Device)), nil
	}
	view := s.View()
	if !view.Link.Up {
		return nil, fault.New(fault.Unavailable, "%s", s.Device.Unreachable()).WithFix("copy from %s when it is back", src)
	}
	if unread := s.Device.FirstUnread(); unread != nil && src != datastore.System {
		// The copy would lack it, and unknown is not absent.
		return nil, fault.New(fault.Unavailable, "what target %s has there has not been read", s.settings.Target).
			At(unread.String()).WithFix("copy from %s once it has; its status says why not", src)
	}
	// Where someone else has set a secret, the device shows only a hash or a mask of it (G3).
	applied := leafset.Of(view.Sides.Applied)
	hidden := s.settings.Secrets.ConcealedIn(applied.Unlike(s.Intent.Intended))
	applied = applied.Minus(hidden).Union(hidden.ValuesIn(s.Intent.Intended))
	if src == datastore.Applied {
		return intent.ReplaceAll(applied.Tree()), nil
	}
	own := s.Device.OwnConfig(view.System)
	if src == datastore.System {
		return []tree.Edit{{Op: tree.Merge, Node: own.Minus(leafset.Of(s.Intent.Intended)).Tree()}}, nil
	}
	// Taken from effective once more, the entries are in the device's order.
	all := applied.Union(own)
	return intent.ReplaceAll(all.ValuesIn(view.Effective).Union(all).Tree()), nil
}

// Stage adds a caller's edits, if any, to the candidate.
func (s *State) Stage(edits []tree.Edit, caller change.Caller) error {
	if len(edits) == 0 {
		return nil
	}
	if err := s.Admission.CheckLock(datastore.Candidate, caller); err != nil {
		return err
	}
	return s.Intent.Stage(edits, &s.Device)
}

// Overwrite makes the edits by which src is copied to the candidate or to startup.
func (s *State) Overwrite(src, dst datastore.Name, edits []tree.Edit) error {
	switch {
	case dst == datastore.Startup:
		return s.Intent.SaveStartup(src, edits, &s.Device)
	case src == datastore.Running:
		s.Intent.Discard()
		return nil
	default:
		return s.Intent.Stage(edits, &s.Device)
	}
}
