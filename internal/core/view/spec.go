// Package view owns what each origin shows. It turns a snapshot into a
// plain tree, with defaults, mirrors, status and secrets as the reader should
// see them, so that a protocol only has to encode a tree or diff two.
//
// A view is derived when it is first read and from then on only where its
// inputs changed, so an origin that nobody reads costs nothing.
//
// It may import core and below, and knows no wire format.
package view

import (
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/core"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
)

// Origin names a tree: one of the constants, or an datastore.Name.
type Origin string

// The origins that are not datastores.
const (
	Default         Origin = ""
	AllCfg          Origin = "all-cfg"
	IntendedCfgOnly Origin = "intended-cfg-only"
	AppliedCfgOnly  Origin = "applied-cfg-only"
	DiffCfgOnly     Origin = "diff-cfg-only"
	Events          Origin = "opstate"
	Sim             Origin = "sim"
	SimHardware     Origin = "sim-hardware"
)

var named = []Origin{AllCfg, IntendedCfgOnly, AppliedCfgOnly, DiffCfgOnly, Events, Sim, SimHardware}

// ParseOrigin returns the origin that a client means by name.
func ParseOrigin(s *schema.Schema, name string) (Origin, error) {
	if name == "" || name == "openconfig" || name == "rfc7951" {
		return Default, nil
	}
	if ds, err := datastore.Parse(name); err == nil {
		return Origin(ds), nil
	}
	if slices.Contains(named, Origin(name)) {
		return Origin(name), nil
	}
	if m := s.ModuleByName(name); m != nil && m.Served {
		return Default, nil
	}
	known := slices.Concat([]string{"openconfig", "rfc7951"}, datastore.Names)
	for _, o := range named {
		known = append(known, string(o))
	}
	return "", fault.New(fault.Unsupported, "there is no origin %q", name).
		WithFix("use none, a served module's name, or one of %s", strings.Join(known, ", "))
}

// ConfigState reports whether o is one of the four with-config-state modes.
func (o Origin) ConfigState() bool { return slices.Contains(named[:4], o) }

// Content selects the kinds of node.
type Content uint8

// The contents. Derived is State less the mirrors.
const (
	All Content = iota
	Config
	State
	Derived
)

// Defaults is a mode of RFC 6243.
type Defaults uint8

// The modes. Usual is whichever the origin has by itself.
const (
	Usual Defaults = iota
	Explicit
	Trim
	ReportAll
)

// Spec says which tree to read. It is comparable.
type Spec struct {
	Origin   Origin
	Content  Content
	Defaults Defaults
	// Masked hides the values of secrets.
	Masked bool
	// Metadata chooses the annotation form of a with-config-state mode, whose
	// tree has the plain schema and wants an Annotator.
	Metadata bool
	// WithState adds the config false nodes to a with-config-state mode.
	WithState bool
}

// Root returns the schema of the tree that spec reads from a target.
func Root(t *core.Target, spec Spec) (*schema.Node, error) {
	switch o := spec.Origin; {
	case (o == Sim || o == SimHardware) && t.Controls() == nil:
		return nil, fault.New(fault.Unsupported, "target %s is not simulated, so it has no origin %s", t.Name(), o)
	case o == Sim:
		return t.Controls().Root, nil
	case o == Events:
		return EventSchema().Root, nil
	case o.ConfigState() && !spec.Metadata:
		return t.Schema().ConfigState(), nil
	}
	return t.Schema().Root, nil
}

// OfDevice reports whether the tree shows what the device said, and so goes stale while that is away.
func (s Spec) OfDevice() bool {
	if s.Origin == Default {
		return s.Content != Config
	}
	return s.Origin == AppliedCfgOnly || datastore.Name(s.Origin).Reported()
}

// filled reports whether the tree shows the defaults that are in use.
func (s Spec) filled() bool {
	if s.Defaults != Usual {
		return s.Defaults == ReportAll
	}
	return s.Origin == Default || datastore.Name(s.Origin).Reported()
}
