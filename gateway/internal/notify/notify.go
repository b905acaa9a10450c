// Package notify owns a target's events as NETCONF and RESTCONF carry them: the
// notifications sync-complete and intent-configuration-updated, in order.
package notify

import (
	"strconv"
	"time"

	"github.com/opstate/opstate/gateway/internal/document"
	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/patch"
	"github.com/opstate/opstate/internal/yang/schema"
)

// The modules that define the notifications, and what those refer to.
var (
	OpstateModule       = IETFModule("ietf-netconf-opstate", "2016-02-02", "async", "sync")
	NotificationsModule = IETFModule("ietf-nmda-notifications", "2019-06-19", "error-info")

	datastoresModule = IETFModule("ietf-datastores", "2018-02-14")
	restconfModule   = IETFModule("ietf-restconf", "2017-01-26")
	netconfEnvelope  = &schema.Module{Namespace: "urn:ietf:params:xml:ns:netconf:notification:1.0"}
)

// IETFModule describes a module whose namespace is the usual one for its name.
func IETFModule(name, revision string, features ...string) *schema.Module {
	return &schema.Module{Name: name, Namespace: "urn:ietf:params:xml:ns:yang:" + name, Revision: revision, Features: features}
}

// Notification is one event.
type Notification struct {
	Time time.Time
	Body document.Node
}

// XML returns the notification element of RFC 5277.
func (n Notification) XML() []byte { return n.envelope().In(netconfEnvelope).AppendXML(nil) }

// JSON returns the notification of RFC 8040, section 6.4.
func (n Notification) JSON() []byte { return n.envelope().In(restconfModule).AppendJSON(nil) }

func (n Notification) envelope() document.Node {
	return document.Group("notification", document.Text("eventTime", n.Time.UTC().Format(time.RFC3339Nano)), n.Body)
}

func syncComplete(root *schema.Node, r *change.Record) Notification {
	response := document.Empty(string(r.Result))
	if r.Result == change.ResultError {
		tag, appTag, path, message := document.ErrorFields(root, &fault.Error{Tag: r.ErrorTag, Path: r.ErrorPath, Problem: r.ErrorMessage})
		response = document.Group("rpc-error",
			document.Text("error-type", "application"), tag, document.Text("error-severity", "error"), appTag, path, message)
	}
	return Notification{
		Time: time.Unix(0, r.Completed),
		Body: document.Group("sync-complete", document.Text("sync-id", r.SyncID), response).In(OpstateModule),
	}
}

func configurationUpdated(root *schema.Node, a *change.Attempt) Notification {
	fields := []document.Node{
		document.Text("username", a.Caller.User),
		document.Text("source-host", a.Caller.Host),
		document.Number("session-id", a.Caller.Session),
		document.Text("app-tag", a.AppTag),
		datastoreIdentity("src-ds", a.Source),
		datastoreIdentity("dst-ds", a.Destination),
		document.Text("apply-result", string(a.Result)),
	}
	for i, o := range a.Objects {
		fields = append(fields, failedObject(root, strconv.Itoa(i+1), o))
	}
	return Notification{
		Time: time.Unix(0, a.Time),
		Body: document.Group("intent-configuration-updated", fields...).In(NotificationsModule),
	}
}

// datastoreIdentity gives the nearest identity of RFC 8342, which has fewer datastores than opstate.
func datastoreIdentity(name string, ds datastore.Name) document.Node {
	switch ds {
	case "":
		return document.Node{}
	case datastore.Ephemeral:
		ds = "dynamic"
	case datastore.Applied, datastore.System, datastore.Derived:
		ds = datastore.Operational
	}
	return document.Identity(name, datastoresModule, string(ds))
}

func failedObject(root *schema.Node, id string, o change.Object) document.Node {
	p := document.Resolve(root, o.Path)
	var value document.Node
	if p.AtValue() && p.Last().Schema.Kind == schema.Leaf && o.Value != "" {
		if v, err := p.Last().Schema.Parse(o.Value); err == nil {
			value = document.Value("value", p, v)
		}
	}
	return document.Entry("fail-applied-object",
		document.Text("edit-id", id),
		document.Text("operation", o.Operation),
		document.Text("target", patch.Resource{Path: p}.String()),
		value,
		document.Errors(root, "application", &fault.Error{Tag: o.ErrorTag(), Path: o.Path, Problem: o.Reason}),
	)
}
