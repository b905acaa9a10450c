package tree

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	"pgregory.net/rapid"

	"github.com/opstate/opstate/internal/yang/schema"
)

var testSchema = sync.OnceValue(func() *schema.Node {
	s, err := schema.Compile(`module m { namespace "urn:m"; prefix m;
		container top {
			leaf a { type string; }
			leaf b { type string; }
			container on { presence "on"; leaf c { type string; } }
			list item { key k; leaf k { type string; } leaf v { type string; }
				container box { leaf w { type string; } }
				list step { key n; ordered-by user; leaf n { type string; } leaf v { type string; } }
			}
			list rule { key n; ordered-by user; leaf n { type string; } leaf v { type string; } }
		}
		container other {
			list port { key name; leaf name { type leafref { path "../config/name"; } }
				container config { leaf name { type string; } leaf mtu { type uint16; } } }
			leaf-list tags { type string; ordered-by user; }
			choice how { leaf x { type string; } container y { leaf y1 { type string; } leaf y2 { type string; } } }
		}
	}`)
	if err != nil {
		panic(err)
	}
	return s.Root
})

// path reads "top/item=3/v".
func path(text string) Path {
	var p Path
	s := testSchema()
	for part := range strings.SplitSeq(text, "/") {
		name, key, keyed := strings.Cut(part, "=")
		s = s.Child(name)
		p = append(p, Step{s, Key(key), keyed})
	}
	return p
}

func write(op Op, text, value string) Edit {
	return Edit{Op: op, Path: path(text), Value: schema.Text(value)}
}

// naive is the model: a map from path to value, in which entries and presence
// containers have a line of their own, and the keys of each ordered list.
type naive struct {
	lines map[string]string
	order map[string][]Key
}

func newNaive() naive { return naive{map[string]string{}, map[string][]Key{}} }

func (m naive) clone() naive {
	c := naive{maps.Clone(m.lines), map[string][]Key{}}
	for list, keys := range m.order {
		c.order[list] = slices.Clone(keys)
	}
	return c
}

func listOf(entry Path) string { return entry.Parent().Child(entry.Last().Schema).String() }

func (m naive) put(p Path, value string) {
	for i, step := range p {
		at := p[:i+1]
		if _, has := m.lines[at.String()]; has || !step.Keyed && !step.Schema.Presence {
			continue
		}
		m.lines[at.String()] = ""
		if step.Keyed {
			m.lines[at.Child(step.Schema.Keys[0]).String()] = string(step.Key)
		}
		if step.Schema.UserOrdered {
			m.order[listOf(at)] = append(m.order[listOf(at)], step.Key)
		}
	}
	m.lines[p.String()] = value
}

func (m naive) remove(p Path) {
	under := func(line string) bool {
		rest, ok := strings.CutPrefix(line, p.String())
		return ok && (rest == "" || rest[0] == '/' || rest[0] == '[')
	}
	maps.DeleteFunc(m.lines, func(line, _ string) bool { return under(line) })
	if p.Last().Keyed && p.Last().Schema.UserOrdered {
		m.order[listOf(p)] = slices.DeleteFunc(m.order[listOf(p)], func(k Key) bool { return k == p.Last().Key })
	}
	maps.DeleteFunc(m.order, func(list string, keys []Key) bool { return under(list) || len(keys) == 0 })
}

func flatten(n *Node) naive {
	m := newNaive()
	var walk func(Path, *Node)
	walk = func(p Path, n *Node) {
		if n.IsEntryOrPresence() {
			m.lines[p.String()] = ""
		} else if n != nil && n.empty() {
			m.lines[p.String()] = "empty, and yet there"
		}
		for s, leaf := range n.Leaves() {
			m.lines[p.Child(s).String()] = leaf.String()
		}
		for child := range n.Children() {
			walk(p.Child(child.schema), child)
		}
		if n.IsList() && n.schema.UserOrdered {
			m.order[p.String()] = n.Keys()
		}
		if len(n.Keys()) != n.Len() {
			m.lines[p.String()] = "miscounted"
		}
		for key, entry := range n.Entries() {
			walk(p.Entry(key), entry)
		}
	}
	walk(nil, n)
	return m
}

func (m naive) mustEqual(t *rapid.T, n *Node, what string) {
	got := flatten(n)
	if !maps.Equal(got.lines, m.lines) || !maps.EqualFunc(got.order, m.order, slices.Equal) {
		t.Fatalf("%s:\n got %v\nwant %v", what, got, m)
	}
}

func drawPath(t *rapid.T, shapes ...string) Path {
	shape := rapid.SampledFrom(shapes).Draw(t, "shape")
	shape = strings.Replace(shape, "#", strconv.Itoa(rapid.IntRange(0, 24).Draw(t, "key")), 1)
	return path(strings.Replace(shape, "%", strconv.Itoa(rapid.IntRange(0, 4).Draw(t, "ordered key")), 1))
}

// mutate makes a few random edits, in one batch, to a tree and to its model.
func mutate(t *rapid.T, n *Node, m naive) *Node {
	var edits []Edit
	for range rapid.IntRange(1, 8).Draw(t, "edits") {
		switch rapid.IntRange(0, 9).Draw(t, "kind") {
		case 0, 1:
			p := drawPath(t, "top/a", "top/on", "top/on/c", "top/item=#", "top/item=#", "top/item=#/box", "top/item=#/step=%", "top/rule=%", "top/rule")
			m.remove(p)
			edits = append(edits, Edit{Op: Remove, Path: p})
		case 2:
			p := drawPath(t, "top/rule=%")
			if keys := m.order[listOf(p)]; slices.Contains(keys, p.Last().Key) {
				keys = slices.DeleteFunc(keys, func(k Key) bool { return k == p.Last().Key })
				m.order[listOf(p)] = slices.Insert(keys, 0, p.Last().Key)
				edits = append(edits, Edit{Op: Move, Path: p, Insert: Insert{Where: First}})
			}
		default:
			p := drawPath(t, "top/a", "top/b", "top/on/c", "top/item=#/v", "top/item=#/box/w", "top/item=#/step=%/v", "top/rule=%/v")
			v := rapid.SampledFrom([]string{"x", "y", "z"}).Draw(t, "value")
			m.put(p, v)
			edits = append(edits, Edit{Op: Merge, Path: p, Value: schema.Text(v)})
		}
	}
	n, err := Apply(n, edits...)
	if err != nil {
		t.Fatal(err)
	}
	return n
}
