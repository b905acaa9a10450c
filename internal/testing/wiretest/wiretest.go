// Package wiretest owns what the tests of the wire formats share: a model with
// a node of every shape, and random configurations of it.
package wiretest

import (
	_ "embed"
	"strings"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

var (
	//go:embed yang/shop.yang
	shop string
	//go:embed yang/shop-annex.yang
	annex string

	compiled = sync.OnceValues(func() (*schema.Schema, error) { return schema.Compile(YANG()...) })
)

// YANG returns the texts of the model.
func YANG() []string { return []string{shop, annex} }

// Schema returns the model.
func Schema(t testing.TB) *schema.Schema {
	t.Helper()
	s, err := compiled()
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// samples are few for each type, so that two random trees have much in common.
var samples = map[schema.Base][]string{
	schema.TypeInt8:        {"-128", "0", "7"},
	schema.TypeInt64:       {"-9223372036854775808", "9007199254740993"},
	schema.TypeUint8:       {"0", "1", "2", "3", "255"},
	schema.TypeUint16:      {"1", "500"},
	schema.TypeUint64:      {"0", "18446744073709551615"},
	schema.TypeDecimal64:   {"-0.05", "3", "1234567.89"},
	schema.TypeString:      {"a", "b", "", "x/y,z=%2F [1]\\", "<é&\"😀\">\ttwo\nlines"},
	schema.TypeBoolean:     {"true", "false"},
	schema.TypeEmpty:       {""},
	schema.TypeEnumeration: {"small", "large"},
	schema.TypeBits:        {"", "back", "back front"},
	schema.TypeBinary:      {"", "AP8+/w=="},
	schema.TypeIdentityref: {"shop:red", "shop:teal", "shop-annex:teal", "shop-annex:gold"},
	schema.TypeUnion:       {"5", "five"},
}

// Config draws a valid configuration of Schema, without anydata.
func Config(t *rapid.T, s *schema.Schema) *tree.Node {
	e := tree.NewEditor()
	root, err := tree.Apply(nil, tree.Edit{Op: tree.Replace, Node: fill(t, e, e.New(s.Root))})
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func fill(t *rapid.T, e tree.Editor, n *tree.Node) *tree.Node {
	var chosen *schema.Node
	for _, s := range n.Schema().Children {
		if !s.Config || s.Identifies || (chosen != nil && s.Excludes(chosen)) || (s.Parent.Parent != nil && rapid.IntRange(0, 2).Draw(t, "skip") == 0) {
			continue
		}
		if s.Case != nil {
			chosen = s
		}
		switch s.Kind {
		case schema.Container:
			n = e.SetChild(n, s, fill(t, e, e.New(s)))
		case schema.List:
			n = e.SetChild(n, s, list(t, e, s))
		case schema.Leaf:
			n = e.SetValue(n, s, value(s).Draw(t, s.Name), 0)
		case schema.LeafList:
			n = e.SetValue(n, s, schema.Pack(rapid.SliceOfNDistinct(value(s), 0, 4, rapid.ID).Draw(t, s.Name)), 0)
		case schema.Anydata:
		}
	}
	return n
}

func list(t *rapid.T, e tree.Editor, s *schema.Node) *tree.Node {
	n := e.NewList(s)
	for range rapid.IntRange(0, 5).Draw(t, "entries") {
		var texts []string
		for _, key := range s.Keys {
			texts = append(texts, value(key).Draw(t, key.Name).String())
		}
		key := tree.NewKey(texts...)
		n = e.SetEntry(n, key, fill(t, e, e.NewEntry(s, key)))
	}
	return n
}

func value(s *schema.Node) *rapid.Generator[schema.Value] {
	base := s.Type.Base
	if base == schema.TypeLeafref {
		base = s.Type.Leafref.Target.Type.Base
	}
	return rapid.Custom(func(t *rapid.T) schema.Value {
		v, err := s.Parse(rapid.SampledFrom(samples[base]).Draw(t, "text"))
		if err != nil {
			t.Fatal(err)
		}
		return v
	})
}

// Differences describes how got differs from want, order included, or is empty.
func Differences(got, want *tree.Node) string {
	var paths []string
	for _, ed := range tree.Diff(got, want) {
		paths = append(paths, ed.Path.String())
	}
	return strings.Join(paths, "\n")
}
