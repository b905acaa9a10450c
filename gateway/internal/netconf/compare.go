package netconf

import (
	"cmp"
	"context"

	"github.com/opstate/opstate/gateway/internal/notify"
	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/wire/patch"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// difference is what turns one datastore into another. Its secrets are masked.
type difference struct {
	id       string
	from, to view.Spec
	snapshot *feed.Snapshot
	before   *tree.Node
	edits    []patch.Edit
	nothing  bool // the filter selects nothing on either side
}

// differ compares what is written in the datastores that two parameters name, within the request's filter.
func (s *session) differ(in input, fromName, toName string) (*difference, error) {
	from, errFrom := in.datastore(fromName)
	to, errTo := in.datastore(toName)
	f, errFilter := readFilter(in, s.server.limits)
	if err := cmp.Or(errFrom, errTo, errFilter); err != nil {
		return nil, err
	}
	// A filter could test guesses at a secret, so for those who may not read one it sees none.
	spec := view.Spec{Content: view.Config, Defaults: view.Explicit, Masked: f.given() && s.user.Masked(s.target.Name())}
	if in.has("all") {
		spec.Content = view.All
	}
	d := &difference{id: string(from) + "-to-" + string(to), from: spec, to: spec, snapshot: s.target.Snapshot()}
	d.from.Origin = view.Origin(from)
	d.to.Origin = view.Origin(to)
	side := func(spec view.Spec) (*tree.Node, error) {
		return f.apply(source{s.target.Schema().Root, func() *tree.Node { return s.target.Views.Read(d.snapshot, spec) }}, cut{})
	}
	before, errBefore := side(d.from)
	after, errAfter := side(d.to)
	d.before = s.target.Masking().Of(before)
	d.nothing = f.given() && before == nil && after == nil
	d.edits = patch.FromDiff(d.before, s.target.MaskEdits(tree.Diff(before, after)))
	return d, cmp.Or(errBefore, errAfter)
}

func (s *session) getDiff(_ context.Context, in input, out []byte) ([]byte, error) {
	format, errFormat := in.enum("format", "yang-patch", "edit-config")
	d, err := s.differ(in, "source1", "source2")
	if err := cmp.Or(errFormat, err); err != nil {
		return nil, err
	}
	if format == "edit-config" {
		out, err = xmlwire.AppendEditConfig(open(out, "data", notify.OpstateModule.Namespace), s.target.Schema().Root, d.edits)
		return append(out, "</data>"...), err
	}
	out = xmlwire.AppendPatch(open(out, "yang-patch", notify.OpstateModule.Namespace), d.id, d.edits, nil)
	return append(out, "</yang-patch>"...), nil
}

// compare is the operation of RFC 9144.
func (s *session) compare(_ context.Context, in input, out []byte) ([]byte, error) {
	d, err := s.differ(in, "source", "target")
	if err != nil {
		return nil, err
	}
	if d.nothing {
		return append(open(out, "no-matches", compareModule.Namespace), "</no-matches>"...), nil
	}
	appendValue := func(out []byte, name string, spec view.Spec, ed patch.Edit) []byte {
		f := xmlwire.Format{Path: ed.Path, Annotate: view.Annotations(s.target.Target, d.snapshot, spec, in.has("report-origin"))}
		if out = append(out, "<"+name+">"...); ed.Path.AtValue() {
			out = xmlwire.AppendValue(out, ed.Path.Last().Schema, ed.Value, f)
		} else {
			out = xmlwire.Append(out, ed.Node, f)
		}
		return append(out, "</"+name+">"...)
	}
	out = append(open(out, "differences", compareModule.Namespace), "<yang-patch>"...)
	out = xmlwire.AppendPatch(out, d.id, d.edits, func(out []byte, ed patch.Edit) []byte {
		if ed.HasValue() {
			out = appendValue(out, "value", d.to, ed)
		}
		if was, had := d.inSource(ed); had {
			out = appendValue(out, "source-value", d.from, was)
		}
		return out
	})
	return append(out, "</yang-patch></differences>"...), nil
}

// inSource returns an edit with what the source has at its target.
func (d *difference) inSource(ed patch.Edit) (was patch.Edit, had bool) {
	switch {
	case ed.Operation == "create" || ed.Operation == "insert" || !d.before.Contains(ed.Path):
		return ed, false
	case !ed.Path.AtValue():
		ed.Node = d.before.At(ed.Path)
	case ed.Path.Last().Schema.Kind != schema.LeafList: // whose edits are of one value, which they carry
		ed.Value = d.before.LeafAt(ed.Path).Value
	}
	return ed, true
}
