package request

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

// ReadOptions are what a Get or a subscription asks of all its paths.
type ReadOptions struct {
	Content     view.Content
	Defaults    view.Defaults
	WithOrigin  bool
	WithRelated bool
	Metadata    bool // with-config-state comes as annotations, not as nodes
}

var (
	booleans = map[string]bool{"true": true, "false": false}
	forms    = map[string]bool{"nodes": false, "metadata": true}
	defaults = map[string]view.Defaults{"explicit": view.Explicit, "trim": view.Trim, "report-all": view.ReportAll}
)

// ParseReadOptions reads the headers of a Get or a subscription. Content is left to the caller.
func ParseReadOptions(md metadata.MD) (ReadOptions, error) {
	var o ReadOptions
	err := cmp.Or(
		parseChoice(md, translate.HeaderWithDefaults, defaults, &o.Defaults),
		parseChoice(md, translate.HeaderWithOrigin, booleans, &o.WithOrigin),
		parseChoice(md, translate.HeaderWithRelated, booleans, &o.WithRelated),
		parseChoice(md, translate.HeaderConfigState, forms, &o.Metadata),
	)
	return o, err
}

// parseChoice reads a header that has a fixed set of values, if it is given.
func parseChoice[T any](md metadata.MD, name string, choices map[string]T, into *T) error {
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

// Select resolves a path from FullPath. masked hides the target's secrets.
func (o ReadOptions) Select(t *core.Target, masked bool, full *gnmi.Path) (Selection, error) {
	origin, err := view.ParseOrigin(t.Schema(), full.GetOrigin())
	if err != nil {
		return Selection{}, err
	}
	s := Selection{Origin: full.GetOrigin(), Spec: view.Spec{
		Origin:   origin,
		Content:  o.Content,
		Defaults: o.Defaults,
		Masked:   masked,
		Metadata: o.Metadata && origin.ConfigState(),
	}}
	root, err := view.Root(t, s.Spec)
	if err == nil {
		s.Patterns, err = gnmiwire.Patterns(root, full)
	}
	return s, err
}
