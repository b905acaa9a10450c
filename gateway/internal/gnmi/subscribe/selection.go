package subscribe

import (
	"slices"
	"sync"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmibytes"
	"github.com/opstate/opstate/internal/yang/tree"
)

// selection is paths of one target, and the form in which they are sent.
type selection struct {
	format
	parts
}

type parts []*part

// part is the paths of a selection that have one origin.
type part struct {
	origin string // as the client spelt it
	spec   view.Spec
	paths  []tree.Path
	trie   patterns
}

// position is a revision, with the tree of each of a selection's parts.
type position struct {
	*feed.Snapshot
	roots []*tree.Node
}

func (p position) root(i int) *tree.Node {
	if p.roots == nil {
		return nil
	}
	return p.roots[i]
}

// sink takes the responses for a stream. Its error ends the walk that calls it.
type sink = func(*gnmibytes.Frame) error

func (ps parts) with(origin string, spec view.Spec, paths []tree.Path) parts {
	i := slices.IndexFunc(ps, func(p *part) bool { return p.origin == origin && p.spec == spec })
	if i < 0 {
		i = len(ps)
		ps = append(ps, &part{origin: origin, spec: spec})
	}
	ps[i].paths = append(ps[i].paths, paths...)
	for _, p := range paths {
		ps[i].trie.add(p, struct{}{})
	}
	return ps
}

func (ps parts) at(views *view.Reader, s *feed.Snapshot) position {
	roots := make([]*tree.Node, len(ps))
	for i, part := range ps {
		roots[i] = views.Read(s, part.spec)
	}
	return position{s, roots}
}

// Walkers are pooled so that an idle stream holds no buffers.
var walkers = sync.Pool{New: func() any { return new(walker) }}

// report sends the difference between two positions. From the zero position, that is everything.
func (sel selection) report(send sink, from, to position, how pass) error {
	w := walkers.Get().(*walker)
	w.format = sel.format
	w.pass = how
	w.out.Emit = send
	w.out.Target = sel.label
	for i, part := range sel.parts {
		w.out.Origin = part.origin
		w.hasEvents = part.spec.Origin == view.Events
		w.walk(&part.trie, from.root(i), to.root(i))
		w.out.Flush()
	}
	err := w.finish()
	walkers.Put(w) // not deferred: one that panicked is left in the middle of a walk
	return err
}

// changes sends what an ON_CHANGE subscriber is told of a later revision.
func (sel selection) changes(send sink, from, to position, coalesced bool) error {
	if sel.missesEvents(from.Snapshot, to.Snapshot) {
		return fault.New(fault.Exhausted, "the subscriber fell so far behind that it would miss an event").
			WithFix("read faster, or subscribe to the events on a stream of their own")
	}
	return sel.report(send, from, to, pass{clock: clock{now: to.Time}, coalesced: coalesced})
}

func (sel selection) missesEvents(from, to *feed.Snapshot) bool {
	missed := view.MissedEvents(from, to)
	for _, part := range sel.parts {
		if part.spec.Origin != view.Events {
			continue
		}
		for _, list := range missed {
			if slices.ContainsFunc(part.paths, func(p tree.Path) bool { return p.Covers(list) || list.Covers(p) }) {
				return true
			}
		}
	}
	return false
}

func sendSync(send sink) error {
	return sendMessage(send, &gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_SyncResponse{SyncResponse: true}})
}

// sendSyncDone tells a config subscriber that it has all of the snapshot's last commit.
func sendSyncDone(send sink, s *feed.Snapshot) error {
	done := &gnmi_ext.ConfigSubscriptionSyncDone{Done: true, ServerCommitId: s.LastCommit.SyncID, CommitConfirmId: s.LastCommit.ConfirmID}
	return sendMessage(send, &gnmi.SubscribeResponse{Extension: []*gnmi_ext.Extension{{
		Ext: &gnmi_ext.Extension_ConfigSubscription{ConfigSubscription: &gnmi_ext.ConfigSubscription{
			Action: &gnmi_ext.ConfigSubscription_SyncDone{SyncDone: done},
		}},
	}}})
}

func sendMessage(send sink, response *gnmi.SubscribeResponse) error {
	encoded, err := proto.Marshal(response)
	if err != nil {
		return err
	}
	return send(gnmibytes.NewFrame(encoded))
}
