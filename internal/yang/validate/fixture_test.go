package validate_test

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/testing/need"
	"github.com/opstate/opstate/internal/testing/seeded"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/validate"
)

type fixture struct {
	*schema.Schema
	*validate.Model
	dir string
}

var fixtures sync.Map

func load(t testing.TB, dir string, modules ...string) fixture {
	t.Helper()
	if f, ok := fixtures.Load(dir); ok {
		return f.(fixture)
	}
	s, err := schema.Load(schema.Options{Dirs: []string{dir}, Modules: modules})
	f := fixture{s, newModel(t, s, err), dir}
	fixtures.Store(dir, f)
	return f
}

func compile(t testing.TB, sources ...string) fixture {
	t.Helper()
	s, err := schema.Compile(sources...)
	return fixture{Schema: s, Model: newModel(t, s, err)}
}

func newModel(t testing.TB, s *schema.Schema, err error) *validate.Model {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	m, warnings := validate.New(s)
	if warnings != nil {
		t.Fatal(warnings)
	}
	return m
}

func rules(t testing.TB) fixture { return load(t, "testdata/yang") }

func published(t testing.TB, folder string, modules ...string) fixture {
	t.Helper()
	dir := need.Models(t)
	return load(t, filepath.Join(dir, folder), modules...)
}

func (f fixture) tree(t testing.TB, json string) *tree.Node {
	t.Helper()
	if json == "" {
		return nil
	}
	ed, err := jsonwire.Decode(f.Root, nil, []byte(json), jsonwire.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return apply(t, nil, ed)
}

func (f fixture) file(t testing.TB, name string) *tree.Node {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	return f.tree(t, string(data))
}

func (f fixture) path(t testing.TB, path string) tree.Path {
	t.Helper()
	return devicetest.Path(t, f.Schema, path)
}

func (f fixture) merge(t testing.TB, path, json string) tree.Edit {
	t.Helper()
	return devicetest.Merge(t, f.Schema, path, json)
}

func apply(t testing.TB, root *tree.Node, edits ...tree.Edit) *tree.Node {
	t.Helper()
	root, err := tree.Apply(root, edits...)
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func text(n *tree.Node) string { return string(jsonwire.Append(nil, n, jsonwire.Format{})) }

// mutator makes random edits that suit the types of a schema, whatever its other constraints.
type mutator struct {
	*rand.Rand
	root *schema.Node
	// local keeps the edits near the data, as a large schema needs.
	local bool
	// shun names the nodes never to write.
	shun func(*schema.Node) bool
}

// newMutator makes other edits for each run within a test.
func newMutator(t *testing.T, f fixture, run uint64) *mutator {
	return &mutator{Rand: rand.New(rand.NewPCG(seeded.Seed(t), run)), root: f.Root, local: len(f.Modules) > 10}
}

func pick[T any](m *mutator, from []T) T { return from[m.IntN(len(from))] }

// mutate returns root after a few edits.
func (m *mutator) mutate(root *tree.Node) *tree.Node {
	for left := 1 + m.IntN(3); left > 0; {
		if ed, ok := m.edit(root); ok {
			if next, err := tree.Apply(root, ed); err == nil {
				root, left = next, left-1
			}
		}
	}
	return root
}

func (m *mutator) edit(root *tree.Node) (tree.Edit, bool) {
	var p tree.Path
	for s, n := m.root, root; ; {
		if s = m.child(s, n); s == nil {
			return tree.Edit{}, false
		}
		p, n = p.Child(s), n.Child(s)
		if s.HoldsValue() {
			return m.leafEdit(p, root.Contains(p))
		}
		if s.UserOrdered && n != nil && m.IntN(5) == 0 {
			return tree.Edit{Op: tree.Reorder, Path: p, Order: []tree.Key{pick(m, n.Keys())}}, true
		}
		if s.Kind == schema.List {
			key, ok := m.key(s, n)
			if !ok {
				return tree.Edit{}, false
			}
			p, n = p.Entry(key), n.Entry(key)
		}
		if n != nil && m.IntN(40) < len(p) {
			return tree.Edit{Op: tree.Remove, Path: p}, true
		}
	}
}

func (m *mutator) child(s *schema.Node, n *tree.Node) *schema.Node {
	existing := m.local && n != nil && (s.Parent == nil || m.IntN(4) > 0)
	choices := slices.DeleteFunc(slices.Clone(s.Children), func(c *schema.Node) bool {
		return !c.Config || existing && !n.Has(c) || m.shun != nil && m.shun(c)
	})
	if len(choices) == 0 {
		return nil
	}
	return pick(m, choices)
}

func (m *mutator) key(s *schema.Node, list *tree.Node) (tree.Key, bool) {
	if list != nil && m.IntN(4) > 0 {
		return pick(m, list.Keys()), true
	}
	var texts []string
	for _, key := range s.Keys {
		v := m.value(key)
		if !v.Exists() {
			return "", false
		}
		texts = append(texts, v.String())
	}
	return tree.NewKey(texts...), true
}

func (m *mutator) leafEdit(p tree.Path, exists bool) (tree.Edit, bool) {
	s := p.Last().Schema
	if exists && m.IntN(3) == 0 {
		return tree.Edit{Op: tree.Remove, Path: p}, true
	}
	v := m.value(s)
	if !v.Exists() {
		return tree.Edit{}, false
	}
	if s.Kind == schema.LeafList {
		return tree.Edit{Op: pick(m, []tree.Op{tree.Merge, tree.Merge, tree.Replace}), Path: p, Value: schema.Pack([]schema.Value{v})}, true
	}
	return tree.Edit{Op: tree.Replace, Path: p, Value: v}, true
}

var words = []string{"1", "2", "3", "4", "a", "b", "c", "true", "false", "100", "eth0", "eth1", "192.0.2.1", "192.0.2.0/24"}

// value returns a value of a leaf's type, or none.
func (m *mutator) value(s *schema.Node) schema.Value {
	if s.Type == nil {
		return schema.Value{}
	}
	texts := words
	switch t := pick(m, s.Type.Concrete()); t.Base {
	case schema.TypeEmpty:
		texts = []string{""}
	case schema.TypeEnumeration, schema.TypeBits:
		texts = []string{pick(m, t.Enums).Name}
	case schema.TypeIdentityref:
		texts = identities
	case schema.TypeInstanceID:
		texts = []string{"/rules:ports/port[name='a']/speed", "/rules:global/tuning/level", "/rules:global/tags[.='b']"}
	default:
	}
	for _, i := range m.Perm(len(texts)) {
		if v, err := s.Parse(texts[i]); err == nil {
			return v
		}
	}
	return schema.Value{}
}

var identities = []string{
	"copper", "fibre", "dark-fibre", "ethernetCsmacd", "ieee8023adLag", "l3ipvlan", "softwareLoopback", "L3VRF", "L2VSI",
	"DEFAULT_INSTANCE", "BGP", "STATIC", "ISIS", "IPV4_UNICAST", "IPV6_UNICAST", "ACL_IPV4", "ACL_L2", "ACCEPT", "IPV4", "TACACS", "RADIUS",
}
