package restconf

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/wire/patch"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/translate/request"
)

// A storeResource is the datastore that a data resource belongs to.
type storeResource struct {
	path   string // under the API resource
	origin view.Origin
	writes datastore.Name // empty if it is read-only
}

// unified is /restconf/data, the default view.
var unified = storeResource{"/data", view.Default, datastore.Running}

func parseDatastore(identity string) (storeResource, error) {
	ds, err := datastore.Parse(strings.TrimPrefix(strings.TrimPrefix(identity, "ietf-datastores:"), "opstate:"))
	if err != nil {
		return storeResource{}, fault.New(fault.NotFound, "there is no datastore %.80q", identity).
			WithFix("use one of %s", strings.Join(datastore.Names, ", "))
	}
	store := storeResource{path: "/ds/" + identity, origin: view.Origin(ds)}
	if ds == datastore.Running || ds == datastore.Candidate || ds == datastore.Ephemeral {
		store.writes = ds
	}
	return store, nil
}

// config returns the configuration whose versions the datastore's entity-tags
// follow, if it has any.
func (d storeResource) config(s *feed.Snapshot) (root *tree.Node, versioned bool) {
	switch ds := datastore.Name(d.origin); ds {
	case datastore.Running, datastore.Candidate, datastore.Ephemeral, datastore.Intended, datastore.Startup:
		return s.Written(ds), true
	}
	if s.Held != nil {
		return s.Held.Intended, d == unified
	}
	return s.Intended, d == unified
}

func (x *exchange) data(store storeResource, path string) error {
	if err := x.config.Limits.CheckDepth(strings.Count(path, "/") + 1); err != nil {
		return err
	}
	if x.r.Method == http.MethodGet || x.r.Method == http.MethodHead {
		return x.read(store, path)
	}
	return x.write(store, path)
}

// reading is what a GET asks for.
type reading struct {
	spec       view.Spec
	withOrigin bool
	depth      int
}

func (x *exchange) parseReading(store storeResource) (r reading, err error) {
	q := x.query
	names := []string{"content", "depth", "fields", "with-defaults"}
	switch datastore.Name(store.origin) {
	case datastore.Name(view.Default):
		names = append(names, "applied", "with-config-state")
	case datastore.Running, datastore.Intended:
		names = append(names, "with-config-state")
	case datastore.Operational:
		names = append(names, "with-origin")
	}
	content, contentErr := choose(q, "content", contents)
	defaults, defaultsErr := choose(q, "with-defaults", defaultsModes)
	mode, modeErr := choose(q, "with-config-state", configStateModes)
	applied, appliedErr := q.flag("applied")
	withOrigin, originErr := q.flag("with-origin")
	depth, depthErr := q.depth()
	headers, headerErr := request.ParseReadOptions(x.metadata())
	if err := cmp.Or(q.only(names...), headerErr, contentErr, defaultsErr, modeErr, appliedErr, originErr, depthErr); err != nil {
		return r, err
	}
	spec := view.Spec{Origin: store.origin, Content: content, Defaults: cmp.Or(defaults, headers.Defaults), Masked: x.caller.Masked(x.targetName)}
	switch {
	case applied && mode != "":
		return r, badRequest("applied and with-config-state exclude each other; try with-config-state=applied-cfg-only")
	case applied:
		spec.Origin = view.Origin(datastore.Applied)
	case mode != "":
		spec.Origin = mode
		spec.WithState = store == unified && mode != view.DiffCfgOnly
		spec.Metadata = headers.Metadata
	}
	return reading{spec, withOrigin || headers.WithOrigin, depth}, nil
}

func (x *exchange) read(store storeResource, path string) error {
	asked, err := x.parseReading(store)
	if err := cmp.Or(err, x.checkAcceptable()); err != nil {
		return err
	}
	snapshot := x.target.Snapshot()
	root, data, err := x.tree(store, path, snapshot, asked.spec)
	if err != nil {
		return err
	}
	resource, err := patch.ParseResource(root, nil, path)
	if fault.Is(err, fault.UnknownPath) {
		return protocolError{http.StatusNotFound, notFoundAt(fault.From(err))}
	} else if err != nil {
		return err
	}
	if !has(data, resource) {
		return errNoData(resource)
	}
	if config, ok := store.config(snapshot); ok && asked.spec.Origin == store.origin && asked.spec.Content != view.State &&
		root == x.target.Schema().Root && nodeAt(root, resource.Path).Config {
		v := x.version(snapshot, config, resource.Path)
		if x.announce(v); store == unified && asked.spec.Content == view.All {
			// The tag follows configuration alone, so a cache would keep stale state.
			x.w.Header().Add("Cache-Control", "no-store")
		}
		if x.clientHas(v) {
			x.w.WriteHeader(http.StatusNotModified)
			return nil
		}
	}
	out := encoding{root: root, resource: resource, annotate: view.Annotations(x.target.Target, snapshot, asked.spec, asked.withOrigin)}
	return x.sendResource(out, data, asked.depth)
}

// tree returns the tree that a path leads into, and its schema.
func (x *exchange) tree(store storeResource, path string, s *feed.Snapshot, spec view.Spec) (*schema.Node, *tree.Node, error) {
	if own := x.ownData(store, path); own != nil {
		if spec.Content == view.Config || spec.Origin != store.origin {
			return own.Schema(), nil, nil
		}
		return own.Schema(), own, nil
	}
	root, err := view.Root(x.target.Target, spec)
	if err != nil {
		return nil, nil, err
	}
	return root, x.target.Views.Read(s, spec), nil
}

// notFoundAt turns a name that the model lacks into a resource that does not exist.
func notFoundAt(f *fault.Error) *fault.Error {
	return &fault.Error{Code: fault.NotFound, Path: f.Path, Problem: f.Problem, Fix: f.Fix}
}

func errNoData(r patch.Resource) error {
	return fault.New(fault.NotFound, "it does not exist").At(r.Path.String())
}

func has(root *tree.Node, r patch.Resource) bool {
	if !r.Item.Exists() {
		return len(r.Path) == 0 || root.Contains(r.Path)
	}
	for _, item := range root.LeafAt(r.Path).Items() {
		if item.String() == r.Item.String() {
			return true
		}
	}
	return false
}

// encoding is how one resource is written.
type encoding struct {
	root     *schema.Node
	resource patch.Resource
	annotate view.Annotator
	shallow  func(*schema.Node) bool
}

func (x *exchange) sendResource(e encoding, data *tree.Node, depth int) error {
	p := e.resource.Path
	s := nodeAt(e.root, p)
	n := data.At(p)
	v := e.resource.Item
	if v = schema.Pack(v.Items()); p.AtValue() && !v.Exists() {
		v = data.LeafAt(p).Value
	}
	if x.media.isXML() && ((n.IsList() && n.Len() > 1) || len(v.Items()) > 1) {
		return badRequest("%s has several entries, and an XML document has one root; name one, read its parent, or ask for JSON", p)
	}
	var fields []tree.Path
	if x.query.has("fields") {
		var err error
		if fields, err = parseFields(e.root, p, x.query["fields"], x.config.Limits); err != nil {
			return err
		}
		if selected := data.Select(fields...).At(p); selected != nil {
			n = selected
		} else {
			depth = 1
			fields = nil
		}
	}
	e.shallow = shallow(depth, s, fields)
	if x.media.isXML() {
		x.sendData(http.StatusOK, e.xml(n, v))
	} else {
		x.sendData(http.StatusOK, e.json(n, v))
	}
	return nil
}

func (e encoding) json(n *tree.Node, v schema.Value) []byte {
	p := e.resource.Path
	f := jsonwire.Format{IETF: true, Wrapped: true, Path: p, Annotate: e.annotate, Shallow: e.shallow}
	if p.AtValue() {
		return jsonwire.AppendValue(nil, p.Last().Schema, v, f)
	}
	return jsonwire.Append(nil, n, f)
}

func (e encoding) xml(n *tree.Node, v schema.Value) []byte {
	p := e.resource.Path
	f := xmlwire.Format{Path: p, Annotate: e.annotate, Shallow: e.shallow}
	switch {
	case p.AtValue():
		return xmlwire.AppendValue(nil, p.Last().Schema, v, f)
	case len(p) > 0:
		return xmlwire.Append(nil, n, f)
	}
	return append(xmlwire.Append([]byte(`<data xmlns="`+xmlwire.RestconfNamespace+`">`), n, f), "</data>"...)
}
