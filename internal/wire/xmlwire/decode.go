package xmlwire

import (
	"slices"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Options say how elements are read as data.
type Options struct {
	// State accepts config false nodes.
	State bool
	// ConfigState accepts the with-config-state form too: a leaf's value may be
	// in a cfg-intended element, and entries may have an empty one.
	ConfigState bool
	// Skip, if set, is told of each unknown element and bad value, which is then left out.
	Skip func(*fault.Error)
}

// Error is a fault with what NETCONF's error-info says of it. fault.From finds
// the fault inside.
type Error struct {
	Fault                                  *fault.Error
	BadElement, BadAttribute, BadNamespace string
}

func (e *Error) Error() string { return e.Fault.Error() }
func (e *Error) Unwrap() error { return e.Fault }

// Decode reads e as the node at p, and returns it as a Merge. For the root, e
// is whatever element holds the top-level nodes. For a whole list or a
// leaf-list it is one entry or value. Its errors are *Error.
func Decode(root *schema.Node, p tree.Path, e *Element, o Options) (tree.Edit, error) {
	d := newDecoder(root, p, o)
	ed := tree.Edit{Op: tree.Merge, Path: p}
	if len(p) == 0 {
		var err error
		ed.Node, err = d.node(root, e)
		return ed, err
	}
	last := p.Last()
	isIntended := o.ConfigState && p.AtValue() && e.Name.Local == schema.CfgIntended
	if e.In(last.Schema.Parent) != last.Schema && !isIntended {
		return ed, d.refuse(e, "unknown-element", fault.New(fault.Invalid, "the value is <%.80s>, which is not what the path names", e.Name.Local).
			WithFix("send <%s xmlns=%q>", last.Schema.Name, last.Schema.Module.Namespace))
	}
	if err := d.admit(last.Schema, e); err != nil {
		return ed, err
	}
	if last.Keyed {
		var err error
		ed.Node, err = d.entry(last.Schema, last.Key, e)
		return ed, err
	}
	m := member{schema: last.Schema}
	if err := d.add(&m, e); err != nil {
		return ed, err
	}
	ed.Node = m.node
	var err error
	ed.Value, err = d.value(m)
	return ed, err
}

type decoder struct {
	Options
	schema *schema.Schema
	editor tree.Editor
	path   tree.Path // of what is being read
}

func newDecoder(in *schema.Node, p tree.Path, o Options) *decoder {
	return &decoder{Options: o, schema: in.Schema(), editor: tree.NewEditor(), path: slices.Clone(p)}
}

// member gathers the elements of one schema node, which need not be adjacent.
type member struct {
	schema *schema.Node
	seen   bool
	values []schema.Value
	node   *tree.Node
}

func (d *decoder) refuse(e *Element, tag string, cause *fault.Error) *Error {
	located := cause.At(d.path.String())
	if tag != "" {
		located.Tag = tag
	}
	return &Error{Fault: located, BadElement: e.Name.Local}
}

func (d *decoder) refuseAttribute(e *Element, tag, name string, cause *fault.Error) *Error {
	err := d.refuse(e, tag, cause)
	err.BadAttribute = name
	return err
}

// enter steps down to the child that e stands for. It returns nil, and stays,
// for the cfg-intended that only marks an entry.
func (d *decoder) enter(parent *schema.Node, e *Element) (*schema.Node, error) {
	s := e.In(parent)
	switch {
	case s != nil:
		d.path = append(d.path, tree.Step{Schema: s})
		return s, d.admit(s, e)
	case d.ConfigState && e.Name.Local == schema.CfgIntended:
		return nil, nil
	}
	cause := fault.New(fault.Invalid, "unknown element <%.80s>", e.Name.Local).WithFix("%s", jsonwire.Suggest(parent, e.Name.Local))
	if s := parent.Child(e.Name.Local); s != nil {
		cause = cause.WithFix("its namespace is %s", s.Module.Namespace)
	}
	if e.unqualified() || d.schema.ModuleByNamespace(e.Name.Space) != nil {
		return nil, d.refuse(e, "unknown-element", cause)
	}
	err := d.refuse(e, "unknown-namespace", cause)
	err.BadNamespace = e.Name.Space
	return nil, err
}

func (d *decoder) leave() { d.path = d.path.Parent() }

// admit lets no attribute pass that was meant to do or say something, but those that steer an edit.
func (d *decoder) admit(s *schema.Node, e *Element) error {
	if !s.Config && !d.State {
		return d.refuse(e, "", jsonwire.ReadOnly(s))
	}
	for _, a := range e.Attrs {
		switch space, directs := directives[a.Name.Local]; {
		case directs && (a.Name.Space == "" || a.Name.Space == space):
		case directs || a.Name.Space == "":
			return d.refuseAttribute(e, "unknown-attribute", a.Name.Local,
				fault.New(fault.Invalid, "unknown attribute %.80q in namespace %.80q", a.Name.Local, a.Name.Space))
		case d.State, a.Name.Space == xmlNamespace, a.Name.Space == instanceNamespace, tree.IsOwnAnnotation(a.Name.Space):
		default:
			return d.refuseAttribute(e, "", a.Name.Local, jsonwire.UnkeptAnnotation(a.Name.Local))
		}
	}
	return nil
}

// node reads a container or an entry.
func (d *decoder) node(s *schema.Node, e *Element) (*tree.Node, error) {
	if err := d.noText(e); err != nil {
		return nil, err
	}
	var members []member
	depth := len(d.path)
	for _, child := range e.Children {
		err := d.child(&members, s, child)
		d.path = d.path[:depth]
		if err != nil && d.Skip == nil {
			return nil, err
		} else if err != nil {
			d.Skip(fault.From(err))
		}
	}
	return d.build(s, members)
}

// child steps down to what e stands for, and adds that to the members of parent.
func (d *decoder) child(members *[]member, parent *schema.Node, e *Element) error {
	s, err := d.enter(parent, e)
	if s == nil || err != nil {
		return err
	}
	i := slices.IndexFunc(*members, func(m member) bool { return m.schema == s })
	if i < 0 {
		i = len(*members)
		*members = append(*members, member{schema: s})
	}
	// What has been read so far stays, if this one is skipped.
	m := (*members)[i]
	if err := d.add(&m, e); err != nil {
		return err
	}
	(*members)[i] = m
	return nil
}

func (d *decoder) noText(e *Element) error {
	if e.Value() != "" {
		return d.refuse(e, "bad-element", fault.New(fault.Invalid, "it takes elements, not text"))
	}
	return nil
}

func (d *decoder) build(s *schema.Node, members []member) (*tree.Node, error) {
	n := d.editor.New(s)
	holds := false
	for _, m := range members {
		d.path = append(d.path, tree.Step{Schema: m.schema})
		v, err := d.value(m)
		if err != nil {
			return nil, err
		}
		if d.leave(); v.Exists() {
			n = d.editor.SetValue(n, m.schema, v, 0)
			holds = true
		} else if m.node != nil {
			n = d.editor.SetChild(n, m.schema, m.node)
			holds = true
		}
	}
	if !holds && !n.IsEntryOrPresence() {
		return nil, nil
	}
	return n, nil
}

func (d *decoder) value(m member) (schema.Value, error) {
	switch {
	case m.values == nil:
		return schema.Value{}, nil
	case m.schema.Kind != schema.LeafList:
		return m.values[0], nil
	}
	v, err := jsonwire.LeafList(m.schema, m.values)
	if err != nil {
		return v, &Error{Fault: err.At(d.path.String()), BadElement: m.schema.Name}
	}
	return v, nil
}

func (d *decoder) add(m *member, e *Element) (err error) {
	s := m.schema
	if m.seen && s.Kind != schema.List && s.Kind != schema.LeafList {
		return d.twice(e)
	}
	switch m.seen = true; s.Kind {
	case schema.Container:
		m.node, err = d.node(s, e)
	case schema.List:
		m.node, err = d.addEntry(m.node, s, e)
	default:
		m.values, err = d.appendValues(m.values, s, e)
	}
	return err
}

func (d *decoder) twice(e *Element) error {
	return d.refuse(e, "bad-element", fault.New(fault.Invalid, "it is given twice").WithFix("give it once"))
}

func (d *decoder) addEntry(list *tree.Node, s *schema.Node, e *Element) (*tree.Node, error) {
	key := tree.PositionKey(list.Len())
	if len(s.Keys) > 0 {
		var err error
		if key, err = d.key(s, e); err != nil {
			return nil, err
		}
	}
	if d.pick(key); list.Entry(key) != nil {
		return nil, d.twice(e)
	}
	entry, err := d.entry(s, key, e)
	if err != nil {
		return nil, err
	}
	if list == nil {
		list = d.editor.NewList(s)
	}
	return d.editor.SetEntry(list, key, entry), nil
}

// pick narrows the path from a list to one entry.
func (d *decoder) pick(key tree.Key) {
	last := &d.path[len(d.path)-1]
	last.Key = key
	last.Keyed = true
}

// entry reads an entry, which need not repeat the key that is known already.
func (d *decoder) entry(s *schema.Node, key tree.Key, e *Element) (*tree.Node, error) {
	entry, err := d.node(s, e)
	if err != nil {
		return nil, err
	}
	if _, missing := tree.KeyOf(entry); missing != nil {
		for s, leaf := range d.editor.NewEntry(s, key).Leaves() {
			if !entry.Has(s) {
				entry = d.editor.SetValue(entry, s, leaf.Value, 0)
			}
		}
	}
	return entry, nil
}

// key reads an entry's keys, or else the config leaves that they refer to.
func (d *decoder) key(list *schema.Node, entry *Element) (tree.Key, error) {
	texts := make([]string, len(list.Keys))
	for i, key := range list.Keys {
		e := entry.Child(key.Name)
		if source := key.KeySource; e == nil && source != nil {
			e = entry.Child(source.Parent.Name).Child(source.Name)
		}
		if e == nil {
			err := d.refuse(entry, "missing-element", fault.New(fault.Invalid, "an entry lacks its key %s", key.Name).
				WithFix("give every entry all its keys"))
			err.BadElement = key.Name
			return "", err
		}
		d.path = append(d.path, tree.Step{Schema: key})
		values, err := d.appendValues(nil, key, e)
		if err != nil {
			return "", err
		}
		d.leave()
		texts[i] = values[0].String()
	}
	return tree.NewKey(texts...), nil
}

// appendValues reads one value, or in the with-config-state form all of a leaf-list's.
func (d *decoder) appendValues(values []schema.Value, s *schema.Node, e *Element) ([]schema.Value, error) {
	holders := []*Element{e}
	isOther := func(child *Element) bool { return child.Name.Local != schema.CfgIntended }
	if d.ConfigState && !slices.ContainsFunc(e.Children, isOther) && (len(e.Children) == 1 || (len(e.Children) > 1 && s.Kind == schema.LeafList)) {
		holders = e.Children
	}
	for _, holder := range holders {
		if s.Kind == schema.Anydata {
			v, err := anydataValue(holder, s)
			if err != nil {
				return nil, d.refuse(e, "", err)
			}
			return append(values, v), nil
		}
		if len(holder.Children) > 0 {
			return nil, d.refuse(holder.Children[0], "unknown-element",
				fault.New(fault.Invalid, "it takes a value, not the element <%.80s>", holder.Children[0].Name.Local))
		}
		v, err := s.Accept(schema.Input{Text: holder.Text, Prefix: holder.Prefixes(d.schema)})
		if err != nil {
			return nil, d.refuse(e, "", fault.From(err))
		}
		values = append(values, v)
	}
	return values, nil
}
