package netconf

import (
	"context"
	"embed"
	"encoding/xml"
	"io/fs"
	"strconv"
	"sync"
	"time"

	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

//go:embed yang
var shapes embed.FS

// ownSchema has the shapes of the server's own state and of its notifications, for filters to work on.
var ownSchema = sync.OnceValue(func() *schema.Schema {
	names, _ := fs.Glob(shapes, "yang/*") // fails only on a malformed pattern
	var sources []string
	for _, name := range names {
		data, _ := shapes.ReadFile(name) // it was just listed
		sources = append(sources, string(data))
	}
	s, err := schema.Compile(sources...)
	if err != nil {
		panic(err) // the text is part of the binary, and tested
	}
	return s
})

// planted returns the children of an element as a tree of ownSchema.
func planted(top func() *xmlwire.Element) source {
	root := ownSchema().Root
	return source{root, func() *tree.Node { return plant(tree.NewEditor(), root, top()) }}
}

// plant returns an element as a node whose values are all text, less what its schema lacks.
func plant(e tree.Editor, s *schema.Node, element *xmlwire.Element) *tree.Node {
	n := e.New(s)
	for _, child := range element.Children {
		switch below := s.Child(child.Name.Local); {
		case below == nil:
		case below.HoldsValue():
			n = e.SetLeaf(n, below, tree.Leaf{Value: valueOf(below, append(n.Leaf(below).Items(), schema.Text(child.Text)))})
		case below.Kind == schema.Container:
			n = e.SetChild(n, below, plant(e, below, child))
		default:
			list := n.Child(below)
			entry := plant(e, below, child)
			if list == nil {
				list = e.NewList(below)
			}
			key, _ := tree.KeyOf(entry)
			n = e.SetChild(n, below, e.SetEntry(list, key, entry))
		}
	}
	return n
}

func group(name string, children ...*xmlwire.Element) *xmlwire.Element {
	return &xmlwire.Element{Name: xml.Name{Local: name}, Children: children}
}

func leaf(name, text string) *xmlwire.Element {
	return &xmlwire.Element{Name: xml.Name{Local: name}, Text: text}
}

func numberLeaf(name string, n uint32) *xmlwire.Element {
	return leaf(name, strconv.FormatUint(uint64(n), 10))
}

func timeLeaf(name string, t time.Time) *xmlwire.Element {
	return leaf(name, t.UTC().Format(time.RFC3339))
}

// ownState returns the YANG library, and the state of RFC 6022 and RFC 5277, as far as they concern the session's target.
func (s *session) ownState() []source {
	library := s.catalog.Tree
	return []source{{library.Schema(), func() *tree.Node { return library }}, planted(func() *xmlwire.Element {
		capabilities := group("capabilities")
		for _, uri := range s.catalog.capabilities {
			capabilities.Children = append(capabilities.Children, leaf("capability", uri))
		}
		stream := group("stream", leaf("name", streamName), leaf("description", "The target's events."), leaf("replaySupport", "true"),
			timeLeaf("replayLogCreationTime", s.oldestEvent()))
		return group("",
			group("netconf-state", capabilities, s.datastores(), s.catalog.schemas(), s.sessions(), s.server.statistics()),
			group("netconf", group("streams", stream)))
	})}
}

func (s *session) oldestEvent() time.Time {
	oldest := s.server.started
	if completed := s.target.Snapshot().Completed; len(completed) > 0 && completed[0].Received < oldest.UnixNano() {
		oldest = time.Unix(0, completed[0].Received)
	}
	return oldest
}

func (s *session) datastores() *xmlwire.Element {
	all := group("datastores")
	locks := s.target.Snapshot().Locks
	for _, ds := range []datastore.Name{datastore.Running, datastore.Candidate, datastore.Startup} {
		entry := group("datastore", leaf("name", string(ds)))
		if lock, locked := locks[ds]; locked {
			entry.Children = append(entry.Children,
				group("locks", group("global-lock", numberLeaf("locked-by-session", lock.Holder.Session), timeLeaf("locked-time", lock.Since))))
		}
		all.Children = append(all.Children, entry)
	}
	return all
}

// schemas lists the texts that get-schema has.
func (c *catalog) schemas() *xmlwire.Element {
	all := group("schemas")
	for _, m := range c.Modules {
		for _, f := range append([]*schema.Submodule{{Name: m.Name, Revision: m.Revision, Source: m.Source}}, m.Submodules...) {
			if f.Source != nil {
				all.Children = append(all.Children, group("schema", leaf("identifier", f.Name), leaf("version", f.Revision),
					leaf("format", "yang"), leaf("namespace", m.Namespace), leaf("location", "NETCONF")))
			}
		}
	}
	return all
}

func (s *session) sessions() *xmlwire.Element {
	all := group("sessions")
	s.server.mu.Lock()
	defer s.server.mu.Unlock()
	for _, other := range s.server.sessions {
		if other.target == s.target {
			all.Children = append(all.Children, group("session", append(other.leaves(),
				numberLeaf("session-id", other.id), leaf("transport", "netconf-ssh"), leaf("username", other.user.User),
				leaf("source-host", other.user.Host), timeLeaf("login-time", other.began))...))
		}
	}
	return all
}

func (srv *Server) statistics() *xmlwire.Element {
	return group("statistics", append(srv.leaves(),
		timeLeaf("netconf-start-time", srv.started), numberLeaf("in-bad-hellos", srv.badHellos.Load()),
		numberLeaf("in-sessions", srv.inSessions.Load()), numberLeaf("dropped-sessions", srv.dropped.Load()))...)
}

func (c *counters) leaves() []*xmlwire.Element {
	return []*xmlwire.Element{
		numberLeaf("in-rpcs", c.rpcs.Load()), numberLeaf("in-bad-rpcs", c.badRPCs.Load()),
		numberLeaf("out-rpc-errors", c.errors.Load()), numberLeaf("out-notifications", c.notifications.Load()),
	}
}

func (s *session) getSchema(_ context.Context, in input, out []byte) ([]byte, error) {
	name, err := in.required("identifier")
	if err != nil {
		return nil, err
	}
	if format := in.Child("format"); format != nil && localName(format.Value()) != "yang" {
		return nil, refusal("invalid-value", "format", "the only format is yang")
	}
	source := s.catalog.Source(name.Value(), in.Child("version").Value())
	if source == nil {
		return nil, refusal("invalid-value", "identifier", "there is no text of %.80q in that version; /netconf-state/schemas lists what there is", name.Value())
	}
	text, err := source.Text()
	if err != nil {
		return nil, err
	}
	return append(xmlwire.AppendText(open(out, "data", monitoringModule.Namespace), string(text)), "</data>"...), nil
}
