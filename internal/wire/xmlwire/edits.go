package xmlwire

import (
	"slices"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// directives are the attributes that steer an edit, with their namespaces.
var directives = map[string]string{
	"operation": NetconfNamespace, "insert": yangNamespace, "key": yangNamespace, "value": yangNamespace,
}

var (
	operations = map[string]tree.Op{
		"merge": tree.Merge, "replace": tree.Replace, "create": tree.Create, "delete": tree.Delete, "remove": tree.Remove,
	}
	// Under "none" a node changes nothing and has to exist, as one that is moved nowhere does.
	defaultOperations = map[string]tree.Op{"": tree.Merge, "merge": tree.Merge, "replace": tree.Replace, "none": tree.Move}
	places            = map[string]tree.Where{"first": tree.First, "last": tree.Last, "before": tree.Before, "after": tree.After}
	// An operation on one value of a leaf-list leaves the others alone.
	itemOperations = map[tree.Op]tree.Op{
		tree.Merge: tree.Merge, tree.Replace: tree.Merge, tree.Create: tree.Create,
		tree.Delete: tree.DeleteItems, tree.Remove: tree.RemoveItems, tree.Move: tree.Move,
	}
)

// Edits returns what the config element of edit-config or edit-data asks for,
// in order. The default operation is merge (or empty), replace or none. Its
// errors are *Error.
func Edits(root *schema.Node, config *Element, defaultOperation string, o Options) ([]tree.Edit, error) {
	op, ok := defaultOperations[defaultOperation]
	if !ok {
		cause := fault.New(fault.Invalid, "%.80q is not a default operation", defaultOperation).WithFix("use merge, replace or none")
		return nil, &Error{Fault: cause, BadElement: "default-operation"}
	}
	r := editReader{decoder: newDecoder(root, nil, o), directed: map[*Element]bool{}}
	r.findDirectives(config)
	err := r.inner(root, config, tree.Edit{Op: op}, false)
	return r.edits, err
}

type editReader struct {
	*decoder
	directed map[*Element]bool // the elements that have a directive beneath them
	edits    []tree.Edit
}

func (r *editReader) findDirectives(e *Element) bool {
	for _, child := range e.Children {
		if r.findDirectives(child) {
			r.directed[e] = true
		}
	}
	for _, a := range e.Attrs {
		if directives[a.Name.Local] != "" {
			return true
		}
	}
	return r.directed[e]
}

func (r *editReader) emit(ed tree.Edit) {
	ed.Path = slices.Clone(r.path)
	r.edits = append(r.edits, ed)
}

// inner reads a container or an entry, to which ed is to be done. Within
// something that is replaced, nothing is left of what was there.
func (r *editReader) inner(s *schema.Node, e *Element, ed tree.Edit, replaced bool) (err error) {
	switch {
	case ed.Op == tree.Delete || ed.Op == tree.Remove:
		r.emit(ed)
		return nil
	case ed.Writes() && !r.directed[e]:
		if s.Kind == schema.List {
			ed.Node, err = r.entry(s, r.path.Last().Key, e)
		} else {
			ed.Node, err = r.node(s, e)
		}
		r.emit(ed)
		return err
	}
	// The node comes first, bare, and then its children one by one, in their order.
	if s.Kind == schema.List && ed.Writes() {
		ed.Node = r.editor.NewEntry(s, r.path.Last().Key)
	} else if s.Presence && ed.Writes() {
		ed.Node = r.editor.New(s)
	}
	if s.Kind == schema.List || s.Presence || ed.Op == tree.Replace || ed.Op == tree.Create {
		r.emit(ed)
	}
	inherited := tree.Merge
	if ed.Op == tree.Move {
		inherited = tree.Move
	}
	for _, child := range e.Children {
		if err := r.child(s, child, inherited, replaced || ed.Op == tree.Replace); err != nil {
			return err
		}
	}
	return r.noText(e)
}

func (r *editReader) child(parent *schema.Node, e *Element, inherited tree.Op, replaced bool) error {
	s, err := r.enter(parent, e)
	if s == nil || err != nil {
		return err
	}
	defer r.leave()
	if s.Kind == schema.List {
		key, err := r.key(s, e)
		if err != nil {
			return err
		}
		r.pick(key)
	}
	ed := tree.Edit{Op: inherited}
	if err := r.direct(&ed, s, e); err != nil {
		return err
	}
	if replaced && ed.Op == tree.Delete {
		ed.Op = tree.Remove
	}
	if s.HoldsValue() {
		return r.leaf(s, e, ed)
	}
	return r.inner(s, e, ed, replaced)
}

func (r *editReader) leaf(s *schema.Node, e *Element, ed tree.Edit) error {
	removes := ed.Op == tree.Delete || ed.Op == tree.Remove
	values, err := r.appendValues(nil, s, e)
	switch {
	case removes && (s.Kind != schema.LeafList || (err != nil && e.Text == "")):
	case err != nil:
		return err
	case s.IsKey(), ed.Op == tree.Move && ed.Insert.Where == tree.InPlace:
		return nil
	case s.Kind == schema.LeafList:
		ed.Op = itemOperations[ed.Op]
		ed.Value = schema.Pack(values)
	default:
		// Creating an entry has already made the leaf that repeats its key.
		if ed.Value = values[0]; s.Identifies {
			ed.Op = tree.Merge
		}
	}
	r.emit(ed)
	return nil
}

// direct applies an element's operation and insert attributes to its edit.
func (r *editReader) direct(ed *tree.Edit, s *schema.Node, e *Element) error {
	name, ok := e.Attr(NetconfNamespace, "operation")
	if !ok && r.ConfigState && s.HoldsValue() && len(e.Children) == 1 {
		name, ok = e.Children[0].Attr(NetconfNamespace, "operation")
	}
	if ok {
		if ed.Op, ok = operations[name]; !ok {
			return r.refuseAttribute(e, "bad-attribute", "operation",
				fault.New(fault.Invalid, "%.80q is not an operation", name).WithFix("use merge, replace, create, delete or remove"))
		}
	}
	place, ok := e.Attr(yangNamespace, "insert")
	if !ok {
		return nil
	}
	if !s.UserOrdered {
		return r.refuseAttribute(e, "unknown-attribute", "insert", fault.New(fault.Invalid, "only what is ordered by the user takes insert"))
	}
	var err error
	switch ed.Insert.Where = places[place]; ed.Insert.Where {
	case tree.InPlace:
		return r.refuseAttribute(e, "bad-attribute", "insert",
			fault.New(fault.Invalid, "%.80q is not a place", place).WithFix("use first, last, before or after"))
	case tree.Before, tree.After:
		ed.Insert.Point, err = r.point(s, e)
	}
	return err
}

func (r *editReader) point(s *schema.Node, e *Element) (tree.Key, error) {
	name := "key"
	if s.Kind == schema.LeafList {
		name = "value"
	}
	text, ok := e.Attr(yangNamespace, name)
	if !ok {
		return "", r.refuseAttribute(e, "missing-attribute", name, fault.New(fault.Invalid, "before and after need the %s attribute", name))
	}
	var values []schema.Value
	var err error
	if s.Kind == schema.LeafList {
		values = make([]schema.Value, 1)
		values[0], err = s.Accept(schema.Input{Text: text, Prefix: e.Prefixes(r.schema)})
	} else {
		values, err = s.ParseKeys(text, e.Prefixes(r.schema))
	}
	if err != nil {
		return "", r.refuseAttribute(e, "bad-attribute", name, fault.New(fault.Invalid, "the %s attribute is not valid: %v", name, err))
	}
	texts := make([]string, len(values))
	for i, v := range values {
		texts[i] = v.String()
	}
	return tree.NewKey(texts...), nil
}
