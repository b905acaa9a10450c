// Package jsonwire owns the JSON of RFC 7951: it reads bytes straight into
// trees, and writes trees straight into bytes, led by the schema.
//
// It may import schema and tree, and knows no protocol.
package jsonwire

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Options say how Decode reads.
type Options struct {
	// State accepts config false nodes.
	State bool
	// Wrapped expects the value in an object under its own name, as RESTCONF
	// has it: an entry is an array of one, and the root is ietf-restconf:data.
	Wrapped bool
	// ConfigState accepts the with-config-state form too: a leaf's value may be
	// in a cfg-intended member, and entries and presence containers may have an empty one.
	ConfigState bool
	// MaxDepth limits the nesting of objects and arrays. Zero only guards the stack.
	MaxDepth int
	// Skip, if set, is told of each unknown member and bad value within the
	// value, which is then left out. Broken JSON still ends the decode.
	Skip func(*fault.Error)
	// SkippedEntries, if set, is also told how many entries Skip has cost a list. The fault says only where that is.
	SkippedEntries func(list *fault.Error, n int)
	// Respelt, if set, keeps strings as they are written. It is called for each that is not in canonical form.
	Respelt func()
	// Reported also reads the shapes and the prefixes that devices use in place of RFC 7951's.
	Reported bool
	// Stored reads what Format.Stored has written, perhaps for other models. Nothing is then read leniently.
	Stored bool
	// Time is given to every leaf.
	Time int64
}

const (
	safeDepth = 10_000
	// large is the size from which it pays to share equal strings, and to grow a buffer ahead.
	large = 4 << 10
	// fileHeader is what SR Linux writes at the top of a saved configuration: its release, and when it was saved.
	fileHeader = "_preamble"
	rootName   = "ietf-restconf:data"
)

// Decode reads the JSON value of the node at p, and returns it as a Merge.
// Module names may be left out. Annotations are refused, but for opstate's own and those beside state. The result shares no
// memory with data, and any error is a *fault.Error.
//
// A whole list is an array, or an object that holds one under the list's name.
// A leaf-list that is addressed directly may be one bare value.
func Decode(root *schema.Node, p tree.Path, data []byte, o Options) (tree.Edit, error) {
	d := decoder{
		scanner: scanner{data: data, maxDepth: cmp.Or(o.MaxDepth, safeDepth)},
		Options: o, editor: tree.NewEditor(), top: p,
	}
	if len(data) >= large {
		d.recent = new(recentStrings)
	}
	m, err := d.document(root)
	if err == nil {
		d.end()
	}
	if err = cmp.Or(d.broken, err); err != nil {
		return tree.Edit{}, err.At(p.String())
	}
	return tree.Edit{Op: tree.Merge, Path: p, Value: m.value, Node: m.node}, nil
}

type decoder struct {
	scanner
	Options
	editor  tree.Editor
	recent  *recentStrings
	top     tree.Path
	trail   []place  // from top to what is being read
	members []member // of all the objects that are open
}

// member is what was read for one schema node: a value, a node, or nothing.
type member struct {
	schema *schema.Node
	value  schema.Value
	node   *tree.Node
}

func (d *decoder) document(root *schema.Node) (member, *fault.Error) {
	step := tree.Step{Schema: root}
	if len(d.top) > 0 {
		step = d.top.Last()
		if err := d.admit(step.Schema); err != nil {
			return member{}, err
		}
	}
	s := step.Schema
	switch {
	case d.Wrapped, s.Kind == schema.List && !step.Keyed && !d.Stored && !d.Reported && d.peek() == '{':
		return d.wrapped(step)
	case step.Keyed:
		return d.topEntry(step)
	case s.Kind == schema.LeafList && !d.Stored && d.peek() != '[' && d.peek() != '{':
		v, err := d.scalar(s)
		return member{value: schema.Pack([]schema.Value{v})}, err
	}
	return d.value(s)
}

func (d *decoder) wrapped(step tree.Step) (m member, err *fault.Error) {
	s := step.Schema
	want := rootName
	if s.Parent != nil {
		want = s.Module.Name + ":" + s.Name
	}
	misfit := fault.New(fault.Invalid, "the value must be an object whose only member is %q", want)
	if d.peek() != '{' {
		d.skip()
		return m, misfit
	}
	found := false
	for more := d.open('}'); more; more = d.more('}') {
		switch name := string(d.name()); {
		case len(name) > 0 && name[0] == '@':
			if err := d.annotations(); err != nil {
				return m, err
			}
			continue
		case !found && s.HoldsValue() && d.isIntended(name):
			m, err = d.plainValue(s)
		case found || (name != want && name != cmp.Or(s.Name, "data") && (!d.Reported || s.Parent == nil || s.Parent.ChildByPrefix(name) != s)):
			return m, misfit
		case step.Keyed:
			m, err = d.onlyEntry(step)
		default:
			m, err = d.value(s)
		}
		if found = true; err != nil {
			return m, err
		}
	}
	if !found {
		return m, misfit
	}
	return m, nil
}

// onlyEntry reads an array of one entry, or leniently the entry itself.
func (d *decoder) onlyEntry(step tree.Step) (member, *fault.Error) {
	if d.peek() != '[' {
		return d.topEntry(step)
	}
	if d.open(']') {
		if m, err := d.topEntry(step); err != nil || !d.more(']') {
			return m, err
		}
	}
	return member{}, fault.New(fault.Invalid, "the array must hold exactly the one entry that the path names")
}

// topEntry reads the entry that the path names, which need not repeat its keys.
func (d *decoder) topEntry(step tree.Step) (member, *fault.Error) {
	entry, err := d.object(step.Schema)
	if err != nil {
		return member{}, err
	}
	if _, missing := tree.KeyOf(entry); missing != nil && !d.Stored {
		for key, leaf := range d.editor.NewEntry(step.Schema, step.Key).Leaves() {
			if !entry.Has(key) {
				entry = d.editor.SetValue(entry, key, leaf.Value, d.Time)
			}
		}
	}
	return member{node: entry}, nil
}

func (d *decoder) admit(s *schema.Node) *fault.Error {
	if s.Config || d.State {
		return nil
	}
	return d.locate(ReadOnly(s))
}

func (d *decoder) isIntended(name string) bool {
	return d.ConfigState && (name == schema.CfgIntended || strings.HasSuffix(name, ":"+schema.CfgIntended))
}

func (d *decoder) value(s *schema.Node) (member, *fault.Error) {
	if !d.ConfigState || !s.HoldsValue() || d.peek() != '{' {
		return d.plainValue(s)
	}
	if d.open('}') && d.isIntended(string(d.name())) {
		if m, err := d.plainValue(s); err != nil || !d.more('}') {
			return m, err
		}
	}
	d.stop(d.locate(fault.New(fault.Invalid, "of the cfg- leaves, only %s can be written", schema.CfgIntended)))
	return member{}, d.broken
}

func (d *decoder) plainValue(s *schema.Node) (m member, err *fault.Error) {
	switch m.schema = s; s.Kind {
	case schema.Container:
		start := d.pos
		if m.node, err = d.object(s); s.Presence || !isEmpty(m.node) {
			break
		}
		m.node = nil
		if d.Stored && err == nil && s.Parent != nil && string(d.data[start:d.pos]) == "{}" {
			err = d.locate(fault.New(fault.Invalid, "it is no longer a presence container, so it cannot be empty"))
		}
	case schema.List:
		m.node, err = d.list(s)
	case schema.Leaf:
		m.value, err = d.scalar(s)
	case schema.LeafList:
		m.value, err = d.leafList(s)
	case schema.Anydata:
		m.value, err = d.anydata()
	}
	return m, err
}

func isEmpty(n *tree.Node) bool {
	for range n.Leaves() {
		return false
	}
	for range n.Children() {
		return false
	}
	return true
}

func (d *decoder) object(s *schema.Node) (*tree.Node, *fault.Error) {
	if d.Reported && d.peek() == '[' {
		return d.objectInParts(s)
	}
	if d.peek() != '{' {
		return nil, d.misfit("an object")
	}
	first := len(d.members)
	for more := d.open('}'); more; more = d.more('}') {
		start := d.pos
		if err := d.member(s, first); d.fatal(err) {
			return nil, err
		} else if err != nil {
			d.loseList(err, start)
		}
	}
	n := d.build(s, d.members[first:])
	d.members = d.members[:first]
	return n, nil
}

// member reads one member of an object whose others begin at d.members[first].
func (d *decoder) member(parent *schema.Node, first int) *fault.Error {
	name := d.name()
	s := parent.Child(d.recent.of(name))
	if s == nil && d.Reported {
		s = parent.ChildByPrefix(string(name))
	}
	if s == nil {
		if bytes.HasPrefix(name, []byte("@")) {
			return d.annotations()
		}
		if (d.isIntended(string(name)) && (parent.Presence || parent.Kind == schema.List)) || (parent.Parent == nil && string(name) == fileHeader) {
			d.skip()
			return nil
		}
		return d.refuse(d.unknown(parent, string(name)))
	}
	d.trail = append(d.trail, place{Step: tree.Step{Schema: s}})
	defer func() { d.trail = d.trail[:len(d.trail)-1] }()
	if err := d.admit(s); err != nil {
		return d.refuse(err)
	}
	for i := first; i < len(d.members); i++ {
		if d.members[i].schema == s {
			return d.refuse(fault.New(fault.Invalid, "it is given twice").WithFix("give it once"))
		}
	}
	m, err := d.value(s)
	if err == nil {
		d.members = append(d.members, m)
	}
	return err
}

func (d *decoder) build(s *schema.Node, members []member) *tree.Node {
	leaves := 0
	children := 0
	for i := range members {
		if members[i].node != nil {
			children++
		} else if members[i].value.Exists() {
			leaves++
		}
	}
	n := d.editor.NewSized(s, leaves, children)
	for i := range members {
		if m := &members[i]; m.node != nil {
			n = d.editor.SetChild(n, m.schema, m.node)
		} else if m.value.Exists() {
			n = d.editor.SetLeaf(n, m.schema, tree.Leaf{Value: m.value, Time: d.Time, Version: 1})
		}
	}
	return n
}

func (d *decoder) list(s *schema.Node) (*tree.Node, *fault.Error) {
	isObject := d.Reported && d.peek() == '{'
	if d.peek() != '[' && !isObject {
		return nil, d.misfit("an array of entries")
	}
	if len(d.trail) == 0 {
		// The entries take the place of the path's last step.
		d.top = d.top.Parent()
		d.trail = append(d.trail, place{})
	}
	if isObject {
		return d.listAsObject(s)
	}
	list := d.editor.NewList(s)
	for more := d.open(']'); more; more = d.more(']') {
		d.peek()
		d.trail[len(d.trail)-1] = place{Step: tree.Step{Schema: s}, entryAt: d.pos}
		var err *fault.Error
		if list, err = d.entry(list, ""); d.fatal(err) {
			return nil, err
		} else if err != nil {
			d.loseEntry(s)
		}
	}
	if list.Len() == 0 {
		return nil, nil
	}
	return list, nil
}

// entry adds an entry to a list. name is that of its member, if the list is a map.
func (d *decoder) entry(list *tree.Node, name string) (*tree.Node, *fault.Error) {
	s := list.Schema()
	entry, err := d.object(s)
	if err != nil {
		return list, err
	}
	key, missing := tree.KeyOf(entry)
	if missing != nil {
		entry = d.withKeysIn(name, d.withImpliedKeys(entry))
		key, missing = tree.KeyOf(entry)
	}
	switch {
	case missing != nil:
		return list, d.locate(&fault.Error{
			Code: fault.Invalid, Tag: "missing-element",
			Problem: "an entry lacks its key " + missing.Name, Fix: "give every entry all its keys",
		})
	case len(s.Keys) == 0:
		key = tree.PositionKey(list.Len())
	case list.Entry(key) != nil:
		return list, d.locate(fault.New(fault.Invalid, "the entry is given twice").WithFix("give it once"))
	}
	return d.editor.SetEntry(list, key, entry), nil
}

// withImpliedKeys takes the keys that an entry lacks from the leaves that repeat them.
func (d *decoder) withImpliedKeys(entry *tree.Node) *tree.Node {
	for _, key := range entry.Schema().Keys {
		for s := key.KeySource; s != nil && !entry.Has(key); s = s.Mirror {
			entry = d.editor.SetLeaf(entry, key, entry.Child(s.Parent).Leaf(s))
		}
	}
	return entry
}
