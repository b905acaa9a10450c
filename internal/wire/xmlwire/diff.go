package xmlwire

import (
	"slices"

	"github.com/opstate/opstate/internal/wire/patch"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// AppendEditConfig appends the content of a config element that does what the
// edits of patch.FromDiff do, under the default operation merge.
func AppendEditConfig(dst []byte, root *schema.Node, edits []patch.Edit) ([]byte, error) {
	var top outline
	for _, ed := range edits {
		if err := top.add(root, ed); err != nil {
			return nil, err
		}
	}
	e := newEncoder(dst, Format{})
	e.outlines(top.children, nil)
	return e.out, nil
}

// outline is an element of an edit-config, which may be there only to hold others.
type outline struct {
	place
	operation    string
	node         *tree.Node
	value        schema.Value
	where        string
	point        patch.Resource
	order        int // among its siblings
	children     []*outline
	index        map[place]*outline
	nextPosition int
}

// place tells an element from its siblings.
type place struct {
	tree.Step
	item schema.Value // of a leaf-list
}

func (o *outline) child(at place) *outline {
	if o.index == nil {
		o.index = map[place]*outline{}
	}
	if o.index[at] == nil {
		o.index[at] = &outline{place: at, value: at.item}
		o.children = append(o.children, o.index[at])
		o.putLast(o.index[at])
	}
	return o.index[at]
}

func (o *outline) putLast(child *outline) {
	child.order = o.nextPosition
	o.nextPosition++
}

func (o *outline) add(root *schema.Node, ed patch.Edit) error {
	target, err := patch.ParseResource(root, nil, ed.Target)
	if err != nil {
		return err
	}
	if len(ed.Path) == 0 {
		return nil // a diff never names the root, and no element stands for it
	}
	for _, step := range ed.Path.Parent() {
		o = o.child(place{Step: step})
	}
	last := o.child(place{ed.Path.Last(), target.Item})
	if ed.Operation == "move" {
		// What it is placed after has to come first in the document.
		o.putLast(last)
		last.where = ed.Where
		last.point, err = patch.ParseResource(root, nil, ed.Point)
		return err
	}
	if last.operation, last.node = ed.Operation, ed.Node; !target.Item.Exists() {
		last.value = ed.Value
	}
	return nil
}

func (e *encoder) outlines(all []*outline, outer *schema.Module) {
	slices.SortFunc(all, func(a, b *outline) int { return a.order - b.order })
	for _, o := range all {
		e.directives(o)
		switch s := o.Schema; {
		case o.node != nil:
			e.node(o.node, outer)
		case o.value.Exists():
			e.leaf(s, o.value, outer)
		default:
			e.open(s, outer)
			e.out = append(e.out, '>')
			start := len(e.out)
			for i, v := range InstanceSteps(tree.Path{o.Step})[0].Values {
				e.leaf(s.Keys[i], v, s.Module)
			}
			e.outlines(o.children, s.Module)
			e.out = closeTag(e.out, s.Name, start)
		}
	}
}

func (e *encoder) directives(o *outline) {
	if o.operation != "" {
		e.attr("nc", NetconfNamespace, "operation", o.operation)
	}
	if o.where != "" {
		e.attr("yang", yangNamespace, "insert", o.where)
	}
	switch point := o.point; {
	case point.Item.Exists():
		e.attr("yang", yangNamespace, "value", e.prefixes.text(o.Schema, point.Item))
	case len(point.Path) > 0:
		e.attr("yang", yangNamespace, "key", e.prefixes.predicates(InstanceSteps(tree.Path{point.Path.Last()})[0]))
	}
}
