package rpc

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/fleet"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/patch"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/tree"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
	"github.com/opstate/opstate/translate/request"
)

// comparison is two datastores of one snapshot, and the edits between them. All their secrets are masked.
type comparison struct {
	src, dst      datastore.Name
	scope         []tree.Path
	before, after *tree.Node
	edits         []tree.Edit
}

// Diff implements the Opstate service.
func (s *Opstate) Diff(ctx context.Context, req *opstatev1.DiffRequest) (*opstatev1.DiffResponse, error) {
	reply, err := s.diff(ctx, req)
	return reply, gnmiwire.Status(err)
}

func (s *Opstate) diff(ctx context.Context, req *opstatev1.DiffRequest) (*opstatev1.DiffResponse, error) {
	t, err := s.readable(ctx, req.GetTarget())
	if err != nil {
		return nil, err
	}
	c, err := s.compare(t, req)
	if err != nil {
		return nil, err
	}
	reply := &opstatev1.DiffResponse{Different: len(c.edits) > 0}
	var document []byte
	switch req.GetFormat() {
	case opstatev1.DiffFormat_DIFF_FORMAT_UNSPECIFIED, opstatev1.DiffFormat_DIFF_FORMAT_GNMI:
		reply.SetRequest = gnmiwire.SetRequest(c.edits, c.after, gnmi.Encoding_JSON_IETF)
		err = gnmiwire.CheckKeys(c.edits)
	case opstatev1.DiffFormat_DIFF_FORMAT_YANG_PATCH:
		document, err = patch.JSON(fmt.Sprintf("%s-to-%s", c.src, c.dst), patch.FromDiff(c.before, c.edits))
		reply.YangPatch = string(document)
	case opstatev1.DiffFormat_DIFF_FORMAT_EDIT_CONFIG:
		document, err = xmlwire.AppendEditConfig(nil, t.Schema().Root, patch.FromDiff(c.before, c.edits))
		reply.EditConfig = c.editConfig(document)
	case opstatev1.DiffFormat_DIFF_FORMAT_LEAVES:
		reply.Leaves, err = c.leaves()
	default:
		err = fault.New(fault.Invalid, "%d is not a diff format", req.GetFormat())
	}
	return reply, err
}

func (s *Opstate) compare(t *fleet.Target, req *opstatev1.DiffRequest) (c comparison, err error) {
	if c.src, c.dst, err = datastores(req.GetSource(), req.GetDestination()); err != nil {
		return c, err
	}
	full, err := request.FullPath(s.limits, nil, req.GetPath())
	if err != nil {
		return c, err
	}
	if origin, err := view.ParseOrigin(t.Schema(), full.GetOrigin()); err != nil || origin != view.Default {
		return c, fault.New(fault.Invalid, "the path of a diff is in both datastores, and takes no origin such as %.80q", full.GetOrigin())
	}
	if c.scope, err = gnmiwire.Patterns(t.Schema().Root, full); err != nil {
		return c, err
	}
	snapshot := t.Snapshot()
	read := func(ds datastore.Name) *tree.Node {
		spec := view.Spec{Origin: view.Origin(ds), Content: view.Config, Defaults: view.Explicit}
		if c.src == datastore.Derived || c.dst == datastore.Derived {
			spec.Content = view.All
		}
		return t.Views.Read(snapshot, spec)
	}
	before := read(c.src)
	after := transplant(before, read(c.dst), c.scope)
	// Secrets are masked after the comparison, so that one that changed still shows.
	if c.edits = t.MaskEdits(tree.Diff(before, after)); len(c.edits) > 0 {
		var masked tree.Memo
		c.before = masked.Of(t.Masking(), before)
		c.after = masked.Of(t.Masking(), after)
	}
	return c, nil
}

// transplant returns into with what from has at the patterns. Its diff from
// into touches nothing outside them, as one between two selections would.
func transplant(into, from *tree.Node, patterns []tree.Path) *tree.Node {
	out := into
	e := tree.NewEditor()
	for _, pattern := range patterns {
		into.Match(pattern, func(p tree.Path, n *tree.Node, _ tree.Leaf) {
			if !from.Contains(p) && (n != nil || !p.Last().Schema.Identifies) {
				out = e.Remove(out, p)
			}
		})
		from.Match(pattern, func(p tree.Path, n *tree.Node, leaf tree.Leaf) {
			if n == nil {
				out = e.Put(out, p, leaf.Value, 0)
			} else {
				out = e.Graft(out, p, n)
			}
		})
	}
	return out
}

func (c comparison) editConfig(content []byte) string {
	target := datastore.Running
	if c.src == datastore.Candidate {
		target = c.src
	}
	return fmt.Sprintf("<edit-config xmlns=%q><target><%s/></target><config>%s</config></edit-config>\n", xmlwire.NetconfNamespace, target, content)
}

func (c comparison) leaves() ([]*opstatev1.LeafDiff, error) {
	var all []*opstatev1.LeafDiff
	add := func(p tree.Path, old, now *gnmi.TypedValue) {
		if tree.Covered(c.scope, p) {
			all = append(all, &opstatev1.LeafDiff{Path: gnmiwire.Path(p), OldValue: old, NewValue: now})
		}
	}
	for _, ed := range c.edits {
		switch p := slices.Clone(ed.Path); {
		case ed.Op == tree.Reorder:
			old, err := order(c.before.At(p))
			if err != nil {
				return nil, err
			}
			now, err := order(c.after.At(p))
			if err != nil {
				return nil, err
			}
			add(p, old, now)
		case p.AtValue():
			add(p, leafValue(p, c.before.LeafAt(p)), leafValue(p, c.after.LeafAt(p)))
		case ed.Op == tree.Remove:
			eachValue(p, c.before.At(p), func(p tree.Path, v *gnmi.TypedValue) { add(p, v, nil) })
		default:
			eachValue(p, ed.Node, func(p tree.Path, v *gnmi.TypedValue) { add(p, nil, v) })
		}
	}
	return all, nil
}

func leafValue(p tree.Path, leaf tree.Leaf) *gnmi.TypedValue {
	if !leaf.Exists() {
		return nil
	}
	return gnmiwire.Value(p.Last().Schema, leaf.Value, gnmi.Encoding_JSON_IETF)
}

// eachValue visits the leaves under n, and the presence containers that hold nothing.
func eachValue(p tree.Path, n *tree.Node, visit func(tree.Path, *gnmi.TypedValue)) {
	empty := !n.IsList()
	for s, leaf := range n.Leaves() {
		empty = false
		visit(p.Child(s), leafValue(p.Child(s), leaf))
	}
	for child := range n.Children() {
		empty = false
		eachValue(p.Child(child.Schema()), child, visit)
	}
	for key, entry := range n.Entries() {
		eachValue(p.Entry(key), entry, visit)
	}
	if empty {
		visit(p, gnmiwire.Subtree(nil, gnmi.Encoding_JSON_IETF))
	}
}

// order returns a list's keys as an array of strings, with a space between the keys of one entry.
func order(list *tree.Node) (*gnmi.TypedValue, error) {
	var entries []string
	for key := range list.Entries() {
		texts := make([]string, len(list.Schema().Keys))
		for i := range texts {
			texts[i] = key.Text(i)
		}
		entries = append(entries, strings.Join(texts, " "))
	}
	data, err := json.Marshal(entries)
	return gnmiwire.JSON(data, gnmi.Encoding_JSON_IETF), err
}
