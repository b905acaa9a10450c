package view

import (
	"github.com/opstate/opstate/internal/core"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/yang/tree"
)

// An Annotator gives the metadata of the node at a path.
type Annotator = func(tree.Path) []tree.Annotation

// Annotations returns the metadata that goes with a read, or nil if none does.
// withOrigin asks where each configuration node of operational came from.
func Annotations(t *core.Target, s *feed.Snapshot, spec Spec, withOrigin bool) Annotator {
	switch {
	case spec.Origin.ConfigState() && spec.Metadata:
		return func(p tree.Path) []tree.Annotation { return statusAnnotations(t, s, spec, p) }
	case withOrigin && spec.Origin == Origin(datastore.Operational):
		return func(p tree.Path) []tree.Annotation { return originAnnotations(s, p) }
	}
	return nil
}

func originAnnotations(s *feed.Snapshot, p tree.Path) []tree.Annotation {
	if len(p) == 0 || !p.Last().Schema.Config {
		return nil
	}
	origin := "default"
	switch {
	case s.IsFromIntent(p):
		origin = "intended"
	case s.Learned.Contains(p) && !s.Builtin.Contains(p):
		origin = "learned"
	case s.Effective.Contains(p) || s.State.Contains(p):
		origin = "system"
	}
	return []tree.Annotation{{
		Module: "ietf-origin", Namespace: "urn:ietf:params:xml:ns:yang:ietf-origin", Prefix: "or",
		Name: "origin", Value: origin, ValueIsIdentity: true,
	}}
}

func statusAnnotations(t *core.Target, s *feed.Snapshot, spec Spec, p tree.Path) []tree.Annotation {
	verdict := s.Unapplied().At(p)
	if !verdict.Exists() {
		return nil
	}
	var all []tree.Annotation
	add := func(name, value string) {
		all = append(all, tree.Annotation{
			Module: "ietf-netconf-with-config-state", Namespace: "urn:ietf:params:xml:ns:yang:ietf-netconf-with-config-state",
			Prefix: "wcs", Name: name, Value: value,
		})
	}
	switch {
	case !s.Intended.Contains(p):
		// Also if the device has never shown it (G4).
		add("cfg-changing", "deleting")
	case !s.Applied.Contains(p):
		add("cfg-changing", "creating")
	default:
		add("cfg-changing", "changing")
	}
	// The node shows one side, and the annotation gives the other.
	name := "old-value"
	other := s.Applied
	if spec.Origin == AppliedCfgOnly {
		name = "new-value"
		other = s.Intended
	}
	// The key of an entry that is out of order has a verdict, and no other value.
	misplaced := p.AtValue() && p.Last().Schema.IsKey() && s.Intended.Contains(p) && s.Applied.Contains(p)
	if p.AtValue() && other.Contains(p) && !misplaced {
		if spec.Masked {
			other = t.Masking().Of(other.Select(p))
		}
		add(name, other.LeafAt(p).String())
	}
	if verdict.Cause.Status() != status.InProgress {
		add("cfg-status", verdict.Cause.Status().String())
	}
	if verdict.Cause.Status() == status.Failed {
		add("failure-reason", verdict.Reason)
	}
	return all
}
