package netconf

import (
	"cmp"
	"context"
	"slices"

	"github.com/opstate/opstate/gateway/internal/notify"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/tree"
)

// reading is a request for data.
type reading struct {
	snapshot  *feed.Snapshot
	spec      view.Spec
	cut       cut
	annotate  view.Annotator
	namespace string // of the reply's data element
	// own adds the server's own state: the YANG library, the sessions and the streams.
	own bool
}

func (s *session) get(_ context.Context, in input, out []byte) ([]byte, error) {
	mode, err := configStateMode(in)
	if err != nil {
		return nil, err
	}
	return s.read(out, in, reading{spec: view.Spec{Origin: mode, WithState: mode != ""}, own: true})
}

func (s *session) getConfig(_ context.Context, in input, out []byte) ([]byte, error) {
	origin, err := configStateMode(in)
	switch {
	case err != nil:
	case origin == "":
		var ds datastore.Name
		ds, err = in.datastore("source")
		origin = view.Origin(ds)
	case in.has("source"):
		_, err = in.datastore("source", datastore.Running, datastore.Intended, datastore.Applied)
	}
	if err != nil {
		return nil, err
	}
	return s.read(out, in, reading{spec: view.Spec{Origin: origin, Content: view.Config}})
}

func (s *session) getState(_ context.Context, in input, out []byte) ([]byte, error) {
	if err := in.exclusive("applied", "derived"); err != nil {
		return nil, err
	}
	ds := datastore.Operational
	if in.has("applied") {
		ds = datastore.Applied
	} else if in.has("derived") {
		ds = datastore.Derived
	}
	return s.read(out, in, reading{spec: view.Spec{Origin: view.Origin(ds)}, namespace: notify.OpstateModule.Namespace, own: ds != datastore.Applied})
}

func (s *session) getData(_ context.Context, in input, out []byte) ([]byte, error) {
	ds, errDatastore := in.datastore("datastore")
	config, errConfig := in.enum("config-filter", "true", "false")
	depth, errDepth := in.number("max-depth", 16)
	if in.Child("max-depth").Value() == "unbounded" {
		errDepth = nil
	}
	if err := cmp.Or(errDatastore, errConfig, errDepth, in.exclusive("origin-filter", "negated-origin-filter")); err != nil {
		return nil, err
	}
	for _, name := range []string{"with-origin", "origin-filter", "negated-origin-filter"} {
		if in.has(name) && ds != datastore.Operational {
			return nil, refusal("invalid-value", name, "<%s> is only for the operational datastore", name)
		}
	}
	r := reading{
		snapshot: s.target.Snapshot(), spec: view.Spec{Origin: view.Origin(ds)}, cut: cut{depth: int(depth)},
		namespace: nmdaModule.Namespace, own: ds == datastore.Operational,
	}
	origins := view.Annotations(s.target.Target, r.snapshot, r.spec, true)
	if in.has("with-origin") {
		r.annotate = origins
	}
	var err error
	if r.cut.keep, err = dataFilter(in, config, origins); err != nil {
		return nil, err
	}
	return s.read(out, in, r)
}

// dataFilter returns the test that config-filter and the origin filters make, or nil if there are none.
func dataFilter(in input, config string, origins view.Annotator) (func(tree.Path) bool, error) {
	var named []string
	for _, p := range in.Children {
		if name := p.Name.Local; name == "origin-filter" || name == "negated-origin-filter" {
			origin := localName(p.Value())
			if known := []string{"intended", "dynamic", "system", "learned", "default", "unknown"}; !slices.Contains(known, origin) {
				return nil, refusal("invalid-value", name, "%.80q is not an origin; use one of %s", origin, listed(known))
			}
			named = append(named, origin)
		}
	}
	var keep func(tree.Path) bool
	if wanted := in.has("origin-filter"); config != "" || named != nil {
		keep = func(p tree.Path) bool {
			if !p.Last().Schema.Config {
				return config != "true"
			}
			return config != "false" && (named == nil || slices.Contains(named, origins(p)[0].Value) == wanted)
		}
	}
	return keep, nil
}

// configStateMode returns the with-config-state mode, or "".
func configStateMode(in input) (view.Origin, error) {
	// The draft also spells the modes without their last word.
	if mode := view.Origin(in.Child("with-config-state").Value() + "-only"); mode.ConfigState() {
		return mode, nil
	}
	mode, err := in.enum("with-config-state", string(view.AllCfg), string(view.IntendedCfgOnly), string(view.AppliedCfgOnly), string(view.DiffCfgOnly))
	return view.Origin(mode), err
}

func withDefaults(in input) (view.Defaults, error) {
	mode, err := in.enum("with-defaults", "explicit", "trim", "report-all")
	return map[string]view.Defaults{"explicit": view.Explicit, "trim": view.Trim, "report-all": view.ReportAll}[mode], err
}

// read appends a data element with what the request's filter selects.
func (s *session) read(out []byte, in input, r reading) ([]byte, error) {
	f, errFilter := readFilter(in, s.server.limits)
	defaults, errDefaults := withDefaults(in)
	root, errRoot := view.Root(s.target.Target, r.spec)
	if err := cmp.Or(errFilter, errDefaults, errRoot); err != nil {
		return nil, err
	}
	r.spec.Defaults = defaults
	r.spec.Masked = s.user.Masked(s.target.Name())
	sources := []source{{root, func() *tree.Node { return s.target.Views.Read(cmp.Or(r.snapshot, s.target.Snapshot()), r.spec) }}}
	if r.own && f.given() {
		sources = append(sources, s.ownState()...)
	}
	out = open(out, "data", cmp.Or(r.namespace, xmlwire.NetconfNamespace))
	for _, src := range sources {
		selected, err := f.apply(src, r.cut)
		if err != nil {
			return nil, err
		}
		out = xmlwire.Append(out, selected, xmlwire.Format{Annotate: r.annotate})
	}
	return append(out, "</data>"...), nil
}
