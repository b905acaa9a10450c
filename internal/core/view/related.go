package view

import (
	"slices"

	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/core/feed"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Relative is a pattern for nodes that are tied to the ones asked for, and the view that has them.
type Relative struct {
	Spec Spec
	Path tree.Path
}

// Related returns what related-state and related-config tie to the nodes at and
// under a pattern of spec's tree, less what the pattern reads already. A tie
// that goes by a leaf other than a key is followed with the value that s has.
func Related(r *Reader, s *feed.Snapshot, spec Spec, asked tree.Path) []Relative {
	root, err := Root(r.target, spec)
	if err != nil || root != r.target.Schema().Root {
		return nil
	}
	var found []Relative
	seen := map[string]bool{}
	eachRelation(root, asked, func(from tree.Path, rel *schema.Relation) {
		data := func() *tree.Node { return r.Read(s, spec.having(from.Last().Schema)) }
		for _, p := range follow(from, rel, data) {
			other := spec.having(rel.Other)
			if name := p.String(); !seen[name] && (other != spec || !asked.Covers(p)) {
				seen[name] = true
				found = append(found, Relative{other, p})
			}
		}
	})
	return found
}

// having returns the view nearest to s that has nodes of n's kind.
func (s Spec) having(n *schema.Node) Spec {
	whole := s.Origin == Default || s.Origin == Origin(datastore.Operational)
	switch derived := s.Origin == Origin(datastore.Derived); {
	case whole && s.Content != All && (s.Content == Config) != n.Config:
		s.Content = All
	case !whole && derived == n.Config:
		s.Origin = Origin(datastore.Operational)
		s.Content = All
	}
	return s
}

func eachRelation(root *schema.Node, p tree.Path, visit func(tree.Path, *schema.Relation)) {
	n := root
	if len(p) > 0 {
		n = p.Last().Schema
	}
	for _, rel := range n.Related {
		visit(slices.Clone(p), rel)
	}
	for _, child := range n.Children {
		eachRelation(root, append(slices.Clip(p), tree.Step{Schema: child}), visit)
	}
}

// follow returns the patterns at the other end of a relation from the nodes that a pattern matches.
func follow(from tree.Path, rel *schema.Relation, data func() *tree.Node) []tree.Path {
	if p, ok := otherEnd(rel, func(source *schema.Node) (string, bool) { return keyIn(from, source) }); ok {
		return []tree.Path{p}
	}
	var all []tree.Path
	root := data()
	instances := func(visit func(tree.Path)) {
		root.Match(from, func(at tree.Path, n *tree.Node, _ tree.Leaf) {
			if !n.IsList() {
				visit(at)
				return
			}
			for key := range n.Entries() {
				visit(at.Entry(key))
			}
		})
	}
	instances(func(at tree.Path) {
		if p, ok := otherEnd(rel, func(source *schema.Node) (string, bool) {
			leaf := root.LeafAt(nearest(at, source))
			return leaf.String(), leaf.Exists()
		}); ok {
			all = append(all, p)
		}
	})
	return all
}

// otherEnd returns the pattern for rel.Other, if value knows each leaf that gives it a key.
func otherEnd(rel *schema.Relation, value func(source *schema.Node) (string, bool)) (tree.Path, bool) {
	p := nearest(nil, rel.Other)
	for i, step := range p {
		texts := make([]string, len(step.Schema.Keys))
		for k, key := range step.Schema.Keys {
			texts[k] = tree.AnyKey
			if source := rel.Source(key); source != nil {
				text, known := value(source)
				if !known {
					return nil, false
				}
				texts[k] = text
			}
		}
		p[i].Key = tree.NewKey(texts...)
		p[i].Keyed = len(texts) > 0
	}
	return p, true
}

// keyIn returns the text that a pattern gives a key, which may be AnyKey.
func keyIn(p tree.Path, leaf *schema.Node) (string, bool) {
	for _, step := range p {
		for i, key := range step.Schema.Keys {
			switch {
			case leaf != key && leaf != key.KeySource:
			case step.Keyed:
				return step.Key.Text(i), true
			default:
				return tree.AnyKey, true
			}
		}
	}
	return "", false
}

// nearest returns the path to s that has at's keys as far as the two run together.
func nearest(at tree.Path, s *schema.Node) tree.Path {
	if s.Parent == nil {
		return nil
	}
	p := nearest(at, s.Parent)
	if len(p) < len(at) && at[len(p)].Schema == s {
		return append(p, at[len(p)])
	}
	return append(p, tree.Step{Schema: s})
}
