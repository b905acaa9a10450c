// Package rpc owns the gRPC services: gNMI's Capabilities, Get and Set, and the
// Opstate service. It checks the caller's rights and builds the replies. Package
// request translates, the rules are the core's, and subscriptions are package subscribe's.
package rpc

import (
	"cmp"
	"context"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/schema"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate/request"
)

// Config is what both services work on. Each call's context must carry an access.Identity.
type Config struct {
	Fleet  *fleet.Fleet
	Limits limits.Limits
}

// GNMI is the gNMI service.
type GNMI struct {
	gnmi.UnimplementedGNMIServer
	targets
	subscribe func(gnmi.GNMI_SubscribeServer) error
}

// NewGNMI returns a gNMI service that hands its subscriptions to subscribe.
func NewGNMI(c Config, subscribe func(gnmi.GNMI_SubscribeServer) error) *GNMI {
	return &GNMI{targets: targets{c.Fleet, c.Limits}, subscribe: subscribe}
}

// Opstate is the Opstate service, less Backup and Purge: whoever has the store adds those.
type Opstate struct {
	opstatev1.UnimplementedOpstateServer
	targets
}

// NewOpstate returns the Opstate service.
func NewOpstate(c Config) *Opstate { return &Opstate{targets: targets{c.Fleet, c.Limits}} }

// targets is the only way from a request to a target, so that none is reached unchecked.
type targets struct {
	fleet  *fleet.Fleet
	limits limits.Limits
}

func (ts targets) readable(ctx context.Context, name string) (*fleet.Target, error) {
	return ts.lookup(name, access.FromContext(ctx).CheckRead)
}

func (ts targets) writable(ctx context.Context, name string) (*fleet.Target, error) {
	return ts.lookup(name, access.FromContext(ctx).CheckWrite)
}

func (ts targets) lookup(name string, check func(target string) error) (*fleet.Target, error) {
	name, _, err := ts.resolve(name, check)
	if err != nil {
		return nil, err
	}
	return ts.fleet.Lookup(name)
}

func (ts targets) resolve(name string, check func(target string) error) (string, *schema.Schema, error) {
	name, s, err := ts.fleet.Resolve(name)
	if err == nil {
		err = check(name)
	}
	return name, s, err
}

// allReadable returns the open targets that the caller may read, and refuses one who may read none.
func (ts targets) allReadable(ctx context.Context) ([]*fleet.Target, error) {
	return request.Targets(ts.fleet, access.FromContext(ctx), request.AllTargets)
}

// options returns the options of a write, from the call's headers and its message.
func options(ctx context.Context, message *opstatev1.Options) (o change.Options, given bool, err error) {
	md, _ := metadata.FromIncomingContext(ctx)
	return request.ParseWriteOptions(ctx, md, message)
}

// Subscribe implements gNMI's Subscribe.
func (s *GNMI) Subscribe(stream gnmi.GNMI_SubscribeServer) error { return s.subscribe(stream) }

// Capabilities implements gNMI's Capabilities. The request names no target, so
// it lists the models of all that the caller may read.
func (s *GNMI) Capabilities(ctx context.Context, req *gnmi.CapabilityRequest) (*gnmi.CapabilityResponse, error) {
	if _, err := gnmiwire.ParseExtensions(gnmiwire.Capabilities, req.GetExtension()); err != nil {
		return nil, gnmiwire.Status(err)
	}
	schemas := []*schema.Schema{view.EventSchema()}
	for _, name := range s.fleet.Names() {
		if _, models, err := s.resolve(name, access.FromContext(ctx).CheckRead); err == nil && !slices.Contains(schemas, models) {
			schemas = append(schemas, models)
		}
	}
	version, _ := proto.GetExtension(gnmi.File_github_com_openconfig_gnmi_proto_gnmi_gnmi_proto.Options(), gnmi.E_GnmiService).(string)
	return &gnmi.CapabilityResponse{SupportedModels: served(schemas), SupportedEncodings: gnmiwire.Encodings(), GNMIVersion: version}, nil
}

func served(schemas []*schema.Schema) []*gnmi.ModelData {
	var models []*gnmi.ModelData
	for _, s := range schemas {
		for _, m := range s.Modules {
			if m.Served {
				models = append(models, &gnmi.ModelData{Name: m.Name, Organization: m.Organization, Version: m.Version})
			}
		}
	}
	order := func(a, b *gnmi.ModelData) int {
		return cmp.Or(cmp.Compare(a.GetName(), b.GetName()), cmp.Compare(a.GetVersion(), b.GetVersion()))
	}
	slices.SortFunc(models, order)
	return slices.CompactFunc(models, func(a, b *gnmi.ModelData) bool { return order(a, b) == 0 })
}
