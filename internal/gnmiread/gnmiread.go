// Package gnmiread owns what Get and Subscribe ask alike: it turns read headers
// and a path's origin into a view, and the path into patterns of that view.
package gnmiread

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/metadata"

	"github.com/opstate/opstate/internal/core"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/translate"
)

// Options are what a Get or a subscription asks of all its paths.
type Options struct {
	Content     view.Content
	Defaults    view.Defaults
	WithOrigin  bool
	WithRelated bool
	Metadata    bool
}

var (
	booleans = map[string]bool{"true": true, "false": false}
	forms    = map[string]bool{"nodes": false, "metadata": true}
	defaults = map[string]view.Defaults{"explicit": view.Explicit, "trim": view.Trim, "report-all": view.ReportAll}
)

// ParseHeaders reads the headers of a Get or a subscription. Content is left to the caller.
func ParseHeaders(md metadata.MD) (Options, error) {
	var o Options
	err := cmp.Or(
		header(md, translate.HeaderWithDefaults, defaults, &o.Defaults),
		header(md, translate.HeaderWithOrigin, booleans, &o.WithOrigin),
		header(md, translate.HeaderWithRelated, booleans, &o.WithRelated),
		header(md, translate.HeaderConfigState, forms, &o.Metadata),
	)
	return o, err
}

func header[T any](md metadata.MD, name string, choices map[string]T, into *T) error {
	for _, text := range md[name] {
		choice, known := choices[text]
		if !known {
			return fault.New(fault.Invalid, "%s: %.80q is not one of %s", name, text, strings.Join(slices.Sorted(maps.Keys(choices)), ", "))
		}
		if first := md[name][0]; text != first {
			return fault.New(fault.Invalid, "%s is given as both %q and %q", name, first, text).WithFix("give it once")
		}
		*into = choice
	}
	return nil
}

// A Selection is one path of a read, resolved for one target.
type Selection struct {
	Origin   string // as the client spelt it
	Spec     view.Spec
	Patterns []tree.Path
}

// Select resolves a path from gnmiwire.Join. masked hides the target's secrets.
func (o Options) Select(t *core.Target, masked bool, full *gnmi.Path) (Selection, error) {
	origin, err := view.ParseOrigin(t.Schema(), full.GetOrigin())
	if err != nil {
		return Selection{}, err
	}
	s := Selection{Origin: full.GetOrigin(), Spec: view.Spec{
		Origin: origin, Content: o.Content, Defaults: o.Defaults, Masked: masked, Metadata: o.Metadata && origin.ConfigState(),
	}}
	root, err := view.Root(t, s.Spec)
	if err == nil {
		s.Patterns, err = gnmiwire.Patterns(root, full)
	}
	return s, err
}
