package rpc

import (
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

const (
	// maxReply bounds the memory of one Get, whose paths may all ask for everything.
	maxReply = 1 << 30
	// updateSize is about what an update takes, besides its JSON.
	updateSize = 256
)

// answer gathers the notifications for one path of a Get, on one target. There
// is one, but for atomic containers.
type answer struct {
	*get
	*source
	origin   string
	time     int64
	root     *tree.Node
	annotate view.Annotator
	// events are atomic so that a stream keeps each whole. In a Get they are one list like any other.
	events bool

	notifications []*gnmi.Notification
	byPrefix      map[string]*gnmi.Notification
	sent          map[string]bool // if not nil, paths may come twice, and these have
	// annotated holds, by path, the parents that stand in for annotated leaves.
	annotated map[string]*standIn
	// Neighbouring updates share the elements that their paths have in common.
	lastPath  tree.Path
	lastElems []*gnmi.PathElem
}

type standIn struct {
	node   *tree.Node
	update *gnmi.Update
}

// from sets the tree that add reads.
func (a *answer) from(spec view.Spec) {
	a.root = a.Views.Read(a.snapshot, spec)
	a.events = spec.Origin == view.Events
	if a.encoding != gnmi.Encoding_PROTO {
		a.annotate = view.Annotations(a.Target.Target, a.snapshot, spec, a.WithOrigin)
	}
}

// add takes patterns in schema order.
func (a *answer) add(patterns ...tree.Path) {
	for len(patterns) > 0 {
		pattern := patterns[0]
		n := 1
		switch i := slices.IndexFunc(pattern, func(step tree.Step) bool { return keyless(step.Schema) }); {
		case len(pattern) == 0:
			a.node(nil, a.models.Prune(a.root, a.depth))
		case i < 0:
			a.matches(a.root, pattern)
		default:
			// No path can name an entry of a list without keys, so all that is asked of them goes as one array.
			list := pattern[:i+1]
			for n < len(patterns) && list.Covers(patterns[n]) {
				n++
			}
			a.matches(a.root.Select(patterns[:n]...), list)
		}
		patterns = patterns[n:]
	}
}

func (a *answer) matches(root *tree.Node, pattern tree.Path) {
	root.Match(pattern.Instances(), func(p tree.Path, n *tree.Node, leaf tree.Leaf) {
		if a.sent != nil {
			if a.sent[p.String()] {
				return
			}
			a.sent[p.String()] = true
		}
		if n == nil {
			a.leaf(p, a.models.Value(p.Last().Schema, leaf.Value))
		} else if n = a.models.Prune(n, 0); n != nil {
			a.node(p, gnmiwire.Models(nil).Prune(n, a.depth))
		}
	})
}

func keyless(s *schema.Node) bool { return s.Kind == schema.List && len(s.Keys) == 0 }

func (a *answer) node(p tree.Path, n *tree.Node) {
	to := a.notification(p)
	if a.encoding == gnmi.Encoding_PROTO {
		a.leaves(to, slices.Clone(p), n)
	} else {
		a.update(to, p, a.json(p, n))
	}
}

func (a *answer) json(p tree.Path, n *tree.Node) *gnmi.TypedValue {
	data := jsonwire.Append(nil, n, jsonwire.Format{IETF: a.encoding != gnmi.Encoding_JSON, Path: p, Annotate: a.annotate})
	a.size += len(data)
	return gnmiwire.JSON(data, a.encoding)
}

// leaves adds an update for each leaf at or under n.
func (a *answer) leaves(to *gnmi.Notification, p tree.Path, n *tree.Node) {
	switch {
	case a.size > maxReply:
	case n.IsList() && keyless(n.Schema()):
		a.update(to, p, a.json(p, n))
	case n.IsList():
		for key, entry := range n.Entries() {
			a.leaves(to, append(p.Parent(), tree.Step{Schema: n.Schema(), Key: key, Keyed: true}), entry)
		}
	default:
		for s, leaf := range n.Leaves() {
			if leaf.Kind != schema.Withheld {
				a.update(to, append(p, tree.Step{Schema: s}), gnmiwire.Value(s, leaf.Value, a.encoding))
			}
		}
		for child := range n.Children() {
			a.leaves(to, append(p, tree.Step{Schema: child.Schema()}), child)
		}
	}
}

func (a *answer) leaf(p tree.Path, v schema.Value) {
	switch {
	case !v.Exists():
	case a.annotate != nil && len(a.annotate(p)) > 0:
		a.annotatedLeaf(p, v)
	case v.Kind != schema.Withheld:
		a.size += len(v.Str)
		a.update(a.notification(p), p, gnmiwire.Value(p.Last().Schema, v, a.encoding))
	}
}

// annotatedLeaf sends a leaf inside its parent, since a bare value has no room for annotations.
func (a *answer) annotatedLeaf(p tree.Path, v schema.Value) {
	e := tree.NewEditor()
	s := p.Last().Schema
	at := p.Parent().String()
	parent := a.annotated[at]
	if parent == nil {
		if a.annotated == nil {
			a.annotated = make(map[string]*standIn)
		}
		parent = &standIn{e.New(s.Parent), a.update(a.notification(p), p.Parent(), nil)}
		a.annotated[at] = parent
	}
	parent.node = e.SetValue(parent.node, s, v, 0)
	parent.update.Val = a.json(p.Parent(), parent.node)
}

// notification returns the one that takes what is at p.
func (a *answer) notification(p tree.Path) *gnmi.Notification {
	atomic := slices.IndexFunc(p, func(step tree.Step) bool { return step.Schema.Atomic && !a.events })
	p = p[:atomic+1]
	id := p.String()
	if n := a.byPrefix[id]; n != nil {
		return n
	}
	n := &gnmi.Notification{Timestamp: a.time, Atomic: len(p) > 0}
	// The origin goes back where the client put it, unless the prefix has elements and so must carry it.
	if n.GetAtomic() || a.prefix.GetOrigin() != "" {
		n.Prefix = &gnmi.Path{Target: a.label, Origin: a.origin, Elem: gnmiwire.Elems(p)}
	} else if a.label != "" {
		n.Prefix = &gnmi.Path{Target: a.label}
	}
	if a.byPrefix == nil {
		a.byPrefix = make(map[string]*gnmi.Notification)
	}
	a.byPrefix[id] = n
	a.notifications = append(a.notifications, n)
	return n
}

func (a *answer) update(to *gnmi.Notification, p tree.Path, val *gnmi.TypedValue) *gnmi.Update {
	shared := 0
	for shared < len(p) && shared < len(a.lastPath) && p[shared] == a.lastPath[shared] {
		shared++
	}
	a.lastPath = append(a.lastPath[:shared], p[shared:]...)
	a.lastElems = slices.Concat(a.lastElems[:shared], gnmiwire.Elems(p[shared:]))

	u := &gnmi.Update{Path: &gnmi.Path{Elem: a.lastElems[len(to.GetPrefix().GetElem()):]}, Val: val}
	if to.GetPrefix().GetOrigin() == "" {
		u.Path.Origin = a.origin
	}
	to.Update = append(to.Update, u)
	a.size += updateSize
	return u
}
