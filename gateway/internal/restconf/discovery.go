package restconf

import (
	"cmp"
	_ "embed"
	"net/http"
	"strings"
	"sync"

	"github.com/opstate/opstate/gateway/internal/document"
	"github.com/opstate/opstate/gateway/internal/notify"
	"github.com/opstate/opstate/gateway/internal/yanglib"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

const hostMetaPath = "/.well-known/host-meta"

var (
	restconfModule = notify.IETFModule("ietf-restconf", "2017-01-26")
	patchModule    = notify.IETFModule("ietf-yang-patch", "2017-02-22")
	netconfModule  = &schema.Module{Name: "ietf-netconf", Namespace: xmlwire.NetconfNamespace, Revision: "2011-06-01", Features: []string{"candidate"}}

	//go:embed monitoring.yang
	monitoringSource string
	monitoring       = sync.OnceValue(func() *schema.Schema {
		s, err := schema.Compile(monitoringSource)
		if err != nil {
			panic(err) // the text is part of the binary, and tested
		}
		return s
	})

	capabilities = []string{
		"defaults:1.0?basic-mode=report-all", "with-defaults:1.0", "with-operational-defaults:1.0", "with-origin:1.0",
		"depth:1.0", "fields:1.0", "replay:1.0", "yang-patch:1.0", "applied:1.0",
	}
)

const configStateCapability = "urn:ietf:params:netconf:capability:with-config-state:1.0" +
	"?also-supported=intended-cfg-only,applied-cfg-only,diff-cfg-only"

// readOnly admits a request for a resource that can only be read, with those parameters.
func (x *exchange) readOnly(parameters ...string) (bool, error) {
	if ok, err := x.allow(http.MethodGet, http.MethodHead); !ok {
		return false, err
	}
	err := x.query.only(parameters...)
	return err == nil, err
}

func (x *exchange) hostMeta() error {
	if ok, err := x.readOnly(); !ok {
		return err
	}
	switch x.r.URL.Path {
	case hostMetaPath:
		x.send(http.StatusOK, "application/xrd+xml",
			[]byte(`<XRD xmlns="http://docs.oasis-open.org/ns/xri/xrd-1.0"><Link rel="restconf" href="/restconf"/></XRD>`+"\n"))
	case hostMetaPath + ".json":
		x.send(http.StatusOK, "application/json", []byte(`{"links":[{"rel":"restconf","href":"/restconf"}]}`+"\n"))
	default:
		return x.notFound()
	}
	return nil
}

func (x *exchange) apiResource() error {
	const versionLeaf = "yang-library-version"
	if x.rest != "" && x.rest != versionLeaf {
		return x.notFound()
	}
	if ok, err := x.readOnly("applied", "depth"); !ok {
		return err
	}
	depth, err := x.query.depth()
	if err := cmp.Or(err, x.checkAcceptable()); err != nil {
		return err
	}
	version := document.Text(versionLeaf, yanglib.Revision)
	reply := document.Group("restconf", document.Group("data"), document.Group("operations"), version)
	if x.rest == versionLeaf {
		reply = version
	} else if depth == 1 {
		reply = document.Group("restconf")
	}
	x.sendDocument(http.StatusOK, reply.In(restconfModule))
	return nil
}

// catalogs keeps the YANG library of each schema, whose making hashes all its text.
type catalogs struct {
	mu       sync.Mutex
	bySchema map[*schema.Schema]*yanglib.Library
}

func (c *catalogs) of(s *schema.Schema) *yanglib.Library {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.bySchema == nil {
		c.bySchema = map[*schema.Schema]*yanglib.Library{}
	}
	if c.bySchema[s] == nil {
		c.bySchema[s] = yanglib.New(s, []*schema.Module{
			restconfModule, monitoring().Modules[0], patchModule, netconfModule, notify.IETFModule("ietf-origin", "2018-02-14"),
			notify.OpstateModule, notify.NotificationsModule,
		})
	}
	return c.bySchema[s]
}

// ownData returns the tree of the protocol's own state that a path leads into, or nil.
// At a datastore's root, the first of the fields leads the way.
func (x *exchange) ownData(store storeResource, path string) *tree.Node {
	if store != unified && store.origin != view.Origin(datastore.Operational) {
		return nil
	}
	top, _ := firstSegment(path)
	if top == "" {
		top = firstName(x.query["fields"])
	}
	switch top {
	case "ietf-yang-library:yang-library", "ietf-yang-library:modules-state":
		return x.catalogs.of(x.target.Schema()).Located(func(name, revision string) string {
			return x.absolute("/yang/" + strings.TrimSuffix(name+"@"+revision, "@"))
		})
	case "ietf-restconf-monitoring:restconf-state":
		return x.restconfState()
	}
	return nil
}

func (x *exchange) restconfState() *tree.Node {
	e := tree.NewEditor()
	state := monitoring().Root.Child("restconf-state")
	down := func(p tree.Path, name string) tree.Path { return p.Child(p.Last().Schema.Child(name)) }
	uris := []schema.Value{schema.Text(configStateCapability)}
	for _, name := range capabilities {
		uris = append(uris, schema.Text("urn:ietf:params:restconf:capability:"+name))
	}
	top := tree.Path{}.Child(state)
	root := e.Put(nil, down(down(top, "capabilities"), "capability"), schema.Pack(uris), 0)

	stream := down(down(top, "streams"), "stream").Entry(streamName)
	root = e.Put(root, down(stream, "description"), schema.Text("sync-complete and intent-configuration-updated"), 0)
	root = e.Put(root, down(stream, "replay-support"), schema.Boolean(true), 0)
	for _, encoding := range []string{"json", "xml"} {
		location := down(down(stream, "access").Entry(tree.NewKey(encoding)), "location")
		root = e.Put(root, location, schema.Text(x.absolute("/streams/"+streamName+"/"+encoding)), 0)
	}
	return root
}

// source serves the text of a module, as NAME or NAME@REVISION.
func (x *exchange) source(path string) error {
	if ok, err := x.readOnly(); !ok {
		return err
	}
	file, rest := firstSegment(path)
	name, revision, _ := strings.Cut(strings.TrimSuffix(file, ".yang"), "@")
	source := x.catalogs.of(x.target.Schema()).Source(name, revision)
	if source == nil || rest != "" {
		return fault.New(fault.NotFound, "there is no text of module %.80q", file).WithFix("the YANG library lists those that there are")
	}
	text, err := source.Text()
	if err == nil {
		x.send(http.StatusOK, "application/yang", text)
	}
	return err
}
