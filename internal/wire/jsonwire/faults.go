package jsonwire

import (
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A reader that returns a fault has passed over the whole of its value, unless
// the fault is fatal. That is what lets Options.Skip go on with the next.

// fatal reports whether err ends the decode, and otherwise hands it to Skip.
func (d *decoder) fatal(err *fault.Error) bool {
	if err == nil {
		return false
	}
	if d.Skip == nil || d.broken != nil {
		return true
	}
	d.Skip(err)
	return false
}

// refuse passes over the value that err is about.
func (d *decoder) refuse(err *fault.Error) *fault.Error {
	d.skip()
	return d.locate(err)
}

// misfit passes over a value of the wrong shape.
func (d *decoder) misfit(want string) *fault.Error {
	got := d.skip()
	err := fault.New(fault.Invalid, "it takes %s, not %s", want, got)
	if got == "null" {
		err = err.WithFix("to remove a node, delete it")
	}
	return d.locate(err)
}

func (d *decoder) unknown(parent *schema.Node, name string) *fault.Error {
	err := fault.New(fault.Invalid, "unknown member %.80q", name)
	err.Tag = "unknown-element"
	err.Member = name
	err.Fix = Suggest(parent, name)
	return err
}

// ReadOnly returns the fault for a write to the config false node s.
func ReadOnly(s *schema.Node) *fault.Error {
	err := fault.New(fault.Invalid, "it is read-only state (config false)")
	if s.MirrorOf != nil {
		return err.WithFix("write %s instead", s.MirrorOf)
	}
	for _, name := range []string{schema.CfgIntended, "config"} {
		if sibling := s.Parent.Child(name); sibling != nil && (name != "config" || s.Name == "state") {
			return err.WithFix("write %s instead", sibling)
		}
	}
	return err.WithFix("write only configuration nodes")
}

// Suggest says what to write in place of a name that parent lacks.
func Suggest(parent *schema.Node, name string) string {
	const most = 12
	bare := name[strings.IndexByte(name, ':')+1:]
	if s := parent.Child(bare); s != nil {
		return "it belongs to another module: write " + s.Module.Name + ":" + s.Name
	}
	if namesake := namesakeWith(parent, name); namesake != nil {
		return "another module has it: write " + namesake.Module.Name + ":" + namesake.Name + " in place of " + namesake.Name
	}
	if len(parent.Children) == 0 {
		return "nothing lies under " + parent.String()
	}
	var names []string
	for _, s := range parent.Children[:min(most, len(parent.Children))] {
		names = append(names, s.PathName())
	}
	if len(parent.Children) > most {
		names = append(names, "…")
	}
	return "the model has " + strings.Join(names, ", ")
}

// namesakeWith returns a node of another module that is named as one on the way to parent, and under which parent's place has such a child.
func namesakeWith(parent *schema.Node, child string) *schema.Node {
	below := []string{child}
	for s := parent; s.Parent != nil; s = s.Parent {
		for _, other := range s.Parent.Children {
			if other != s && other.Name == s.Name && leadsTo(other, below) {
				return other
			}
		}
		below = slices.Insert(below, 0, s.Name)
	}
	return nil
}

func leadsTo(s *schema.Node, names []string) bool {
	for _, name := range names {
		if s = s.Child(name); s == nil {
			return false
		}
	}
	return true
}

// place is a step towards what is being read.
type place struct {
	tree.Step
	// entryAt is where the entry's object begins, until its key was looked for.
	entryAt int
}

// locate gives err the path of what is being read.
func (d *decoder) locate(err *fault.Error) *fault.Error {
	if d.broken != nil {
		return d.broken
	}
	p := slices.Clone(d.top)
	for i := range d.trail {
		at := &d.trail[i]
		if at.entryAt > 0 {
			at.Key, at.Keyed = d.keyAhead(at.Schema, at.entryAt)
			at.entryAt = 0
		}
		p = append(p, at.Step)
	}
	return err.At(p.String())
}

// keyAhead finds an entry's key, which may come after the fault.
func (d *decoder) keyAhead(list *schema.Node, entryAt int) (tree.Key, bool) {
	s := scanner{data: d.data, pos: entryAt, maxDepth: d.maxDepth}
	if s.peek() != '{' {
		return "", false
	}
	texts := make([]string, len(list.Keys))
	found := 0
	for more := s.open('}'); more && found < len(texts); more = s.more('}') {
		i := slices.Index(list.Keys, list.Child(string(s.name())))
		c := s.peek()
		switch start := s.pos; {
		case i < 0 || c == '{' || c == '[':
			s.skip()
		case c == '"':
			texts[i] = string(s.text())
			found++
		default:
			if s.skip(); s.broken == nil {
				texts[i] = string(s.data[start:s.pos])
				found++
			}
		}
	}
	return tree.NewKey(texts...), found == len(texts)
}
