package netconf

import (
	"maps"
	"slices"

	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// selector is an element of a subtree filter (RFC 6241, section 6), bound to a schema node.
type selector struct {
	node *schema.Node
	// content says that this is a content match node, which needs a leaf with the text want.
	content bool
	want    string

	children []*selector
	partial  bool // it names children to select, and so does not select all
	never    bool // one of its content match nodes cannot match
}

func newSelector(s *schema.Node, e *xmlwire.Element) *selector {
	sel := &selector{node: s}
	if isContentMatch(e) && s.Parent != nil {
		sel.content = true
		sel.want = canonical(s, e)
	}
	for _, child := range e.Children {
		known := len(sel.children)
		for _, below := range s.Children {
			if standsFor(child, below) {
				sel.children = append(sel.children, newSelector(below, child))
			}
		}
		sel.partial = sel.partial || !isContentMatch(child)
		sel.never = sel.never || (isContentMatch(child) && len(sel.children) == known)
	}
	return sel
}

func isContentMatch(e *xmlwire.Element) bool { return len(e.Children) == 0 && e.Value() != "" }

// standsFor takes NETCONF's own namespace for none, which matches all. Data has no attributes to match.
func standsFor(e *xmlwire.Element, s *schema.Node) bool {
	space := e.Name.Space
	return e.Name.Local == s.Name && len(e.Attrs) == 0 && (space == s.Module.Namespace || space == "" || space == xmlwire.NetconfNamespace)
}

// isStatusNode reports whether s is a leaf in the with-config-state form, which holds the values beneath it.
func isStatusNode(s *schema.Node) bool {
	return !s.HoldsValue() && s.Plain != nil && s.Plain.HoldsValue()
}

func canonical(s *schema.Node, e *xmlwire.Element) string {
	if isStatusNode(s) {
		s = s.Plain
	}
	if s.Type != nil {
		if v, err := s.Accept(schema.Input{Text: e.Value(), Prefix: e.Prefixes(s.Schema())}); err == nil {
			return v.String()
		}
	}
	return e.Value()
}

// matches reports whether all the selector's content match nodes hold in n.
func (sel *selector) matches(n *tree.Node) bool {
	return !sel.never && !slices.ContainsFunc(sel.children, func(child *selector) bool { return child.content && !child.holds(n) })
}

func (sel *selector) holds(parent *tree.Node) bool {
	if s := sel.node; isStatusNode(s) {
		n := parent.Child(s)
		return sel.among(n.Leaf(s.Child(schema.CfgIntended))) || sel.among(n.Leaf(s.Child(schema.CfgApplied)))
	}
	return sel.node.HoldsValue() && sel.among(parent.Leaf(sel.node))
}

func (sel *selector) among(leaf tree.Leaf) bool { return slices.ContainsFunc(leaf.Items(), sel.takes) }

func (sel *selector) takes(v schema.Value) bool {
	return !sel.partial && !sel.never && (!sel.content || v.String() == sel.want)
}

// key returns the one entry that the selector can match, if it gives all the keys.
func (sel *selector) key() (tree.Key, bool) {
	var texts []string
	for _, key := range sel.node.Keys {
		i := slices.IndexFunc(sel.children, func(child *selector) bool { return child.content && child.node.Pos == key.Pos })
		if i < 0 {
			return "", false
		}
		texts = append(texts, sel.children[i].want)
	}
	return tree.NewKey(texts...), texts != nil
}

// selected returns what any of the selectors select of the container or entry n, which is at p.
func (c *cut) selected(p tree.Path, n *tree.Node, selectors []*selector) (out *tree.Node) {
	if n == nil {
		return nil
	}
	var children []*selector
	for _, sel := range selectors {
		switch c.steps += 1 + len(sel.children); {
		case !sel.matches(n):
		case !sel.partial:
			return c.whole(p, n)
		default:
			children = append(children, sel.children...)
		}
	}
	slices.SortStableFunc(children, func(a, b *selector) int { return a.node.Pos - b.node.Pos })
	for len(children) > 0 {
		s := children[0].node
		count := 1
		for count < len(children) && children[count].node == s {
			count++
		}
		out = c.addSelected(out, n, append(p, tree.Step{Schema: s}), children[:count])
		children = children[count:]
	}
	return out
}

// addSelected gives out what the selectors, which are all for the child of n at p, select.
func (c *cut) addSelected(out, n *tree.Node, p tree.Path, selectors []*selector) *tree.Node {
	s := p.Last().Schema
	switch {
	case s.HoldsValue():
		items := slices.DeleteFunc(n.Leaf(s).Items(), func(v schema.Value) bool {
			return !slices.ContainsFunc(selectors, func(sel *selector) bool { return sel.takes(v) })
		})
		if len(items) == 0 {
			return out
		}
		return c.addLeaf(out, n, p, valueOf(s, items))
	case s.Kind == schema.Container:
		return c.addNode(out, n, p, c.selected(p, n.Child(s), selectors))
	}
	list := n.Child(s)
	byKey := map[tree.Key][]*selector{}
	var anyKey []*selector
	for _, sel := range selectors {
		if key, ok := sel.key(); ok {
			byKey[key] = append(byKey[key], sel)
		} else {
			anyKey = append(anyKey, sel)
		}
	}
	keys := slices.Collect(maps.Keys(byKey))
	if len(anyKey) > 0 || (s.UserOrdered && len(keys) > 1) {
		keys = list.Keys()
	}
	for _, key := range keys {
		if c.steps > maxSteps {
			break
		}
		at := p.Entry(key)
		out = c.addNode(out, n, at, c.selected(at, list.Entry(key), append(byKey[key], anyKey...)))
	}
	return out
}
