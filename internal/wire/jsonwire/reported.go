package jsonwire

import (
	"strings"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// This file reads the shapes that devices send in place of RFC 7951's.

// objectInParts reads an array that stands for one container or entry.
func (d *decoder) objectInParts(s *schema.Node) (*tree.Node, *fault.Error) {
	whole := d.editor.New(s)
	var failure *fault.Error
	for more := d.open(']'); more; more = d.more(']') {
		part, err := d.object(s)
		if d.broken != nil {
			return nil, d.broken
		}
		wholeKey, _ := tree.KeyOf(whole)
		switch {
		case err != nil:
			failure = err
		case wholeKey != "" && hasOtherKey(part, wholeKey):
			failure = d.locate(fault.New(fault.Invalid, "the array holds other entries than the one that the path names"))
		default:
			whole = d.withMembers(whole, part)
		}
	}
	return whole, failure
}

func hasOtherKey(entry *tree.Node, key tree.Key) bool {
	own, missing := tree.KeyOf(entry)
	return missing == nil && own != key
}

func (d *decoder) withMembers(whole, part *tree.Node) *tree.Node {
	for s, leaf := range part.Leaves() {
		whole = d.editor.SetLeaf(whole, s, leaf)
	}
	for child := range part.Children() {
		whole = d.editor.SetChild(whole, child.Schema(), tree.Overlay.Of(whole.Child(child.Schema()), child))
	}
	return whole
}

// listAsObject reads an object that is the only entry of a list, or has each entry under its key.
func (d *decoder) listAsObject(s *schema.Node) (list *tree.Node, err *fault.Error) {
	list = d.editor.NewList(s)
	here := &d.trail[len(d.trail)-1]
	if d.isEntry(s) {
		*here = place{Step: tree.Step{Schema: s}, entryAt: d.pos}
		return d.entry(list, "")
	}
	for more := d.open('}'); more; more = d.more('}') {
		name := string(d.name())
		d.peek()
		d.trail[len(d.trail)-1] = place{Step: tree.Step{Schema: s}, entryAt: d.pos}
		if list, err = d.entry(list, name); d.fatal(err) {
			return nil, err
		}
	}
	if list.Len() == 0 {
		return nil, nil
	}
	return list, nil
}

// isEntry reports whether the object ahead is an entry of a list. A map's members are
// all objects, and an entry has a key or another leaf, or else only its own containers.
func (d *decoder) isEntry(list *schema.Node) bool {
	ahead := scanner{data: d.data, pos: d.pos, maxDepth: d.maxDepth}
	members := 0
	containers := 0
	for more := ahead.open('}'); more; more = ahead.more('}') {
		child := list.ChildByPrefix(string(ahead.name()))
		if ahead.peek() != '{' {
			return true
		}
		if members++; child != nil && !child.HoldsValue() {
			containers++
		}
		ahead.skip()
	}
	return members > 0 && containers == members
}

// withKeysIn takes the keys that an entry lacks from its name in a map, which has spaces between several.
func (d *decoder) withKeysIn(name string, entry *tree.Node) *tree.Node {
	keys := entry.Schema().Keys
	texts := strings.SplitN(name, " ", len(keys))
	if name == "" || len(texts) != len(keys) {
		return entry
	}
	for i, key := range keys {
		if v, err := key.AcceptReported(schema.Input{Text: texts[i]}); err == nil && !entry.Has(key) {
			if d.Respelt != nil && v.Kind.CanBeRespelt() && v.Str != texts[i] {
				d.Respelt()
				v.Str = texts[i]
			}
			entry = d.editor.SetValue(entry, key, v, d.Time)
		}
	}
	return entry
}
