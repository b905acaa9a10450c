package netconf

import (
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/xpath"
)

// maxSteps bounds the work of a filter: a few passes over a million leaves.
const maxSteps = 20_000_000

// filter is a subtree filter or an XPath one. The zero filter selects everything.
type filter struct {
	element *xmlwire.Element
	isXPath bool
	xpath   string
}

// source is a tree to filter, which is made only if the filter can select from it.
type source struct {
	root *schema.Node
	data func() *tree.Node
}

// readFilter reads the filter parameter of RFC 6241, or one of the two of RFC 8526.
func readFilter(in input, l limits.Limits) (filter, error) {
	f := filter{element: in.Child("subtree-filter")}
	if e := in.Child("xpath-filter"); e != nil {
		return filter{e, true, e.Value()}, in.exclusive("subtree-filter", "xpath-filter")
	}
	if e := in.Child("filter"); e != nil {
		kind, _ := e.Attr(e.Name.Space, "type")
		if qualified, ok := e.Attr(xmlwire.NetconfNamespace, "type"); ok {
			kind = qualified
		}
		switch f.element = e; kind {
		case "", "subtree":
		case "xpath":
			if text, ok := e.Attr(xmlwire.NetconfNamespace, "select"); ok {
				return filter{e, true, text}, nil
			}
			err := refusal("missing-attribute", "filter", "an XPath filter needs a select attribute")
			err.BadAttribute = "select"
			return f, err
		default:
			err := refusal("bad-attribute", "filter", "%.80q is not a type of filter; use subtree or xpath", kind)
			err.BadAttribute = "type"
			return f, err
		}
	}
	if !f.given() {
		return f, nil
	}
	return f, l.CheckPaths(tips(f.element))
}

func (f filter) given() bool { return f.element != nil }

// tips counts the paths in a subtree filter.
func tips(e *xmlwire.Element) int {
	n := 0
	for _, child := range e.Children {
		n += tips(child)
	}
	return max(n, 1)
}

// apply returns what the filter selects, with the ancestors and their keys.
func (f filter) apply(src source, c cut) (*tree.Node, error) {
	c.editor = tree.NewEditor()
	switch {
	case !f.given():
		return c.whole(nil, src.data()), nil
	case f.isXPath:
		items, err := f.find(f.xpath, src)
		if len(items) == 0 {
			return nil, err
		}
		return c.found(nil, items[0].Above(0), items), nil
	}
	sel := newSelector(src.root, f.element)
	if len(sel.children) == 0 {
		return nil, nil
	}
	selected := c.selected(nil, src.data(), []*selector{sel})
	if c.steps > maxSteps {
		return nil, fault.New(fault.Exhausted, "the subtree filter takes more than %d steps", maxSteps).WithFix("give the keys of its entries")
	}
	return selected, nil
}

// admits reports whether a notification passes the filter.
func (f filter) admits(src source) (bool, error) {
	if f.isXPath {
		items, err := f.find("/self::node()[boolean("+f.xpath+")]", src)
		return len(items) > 0, err
	}
	selected, err := f.apply(src, cut{})
	return selected != nil, err
}

func (f filter) find(text string, src source) ([]*xpath.Item, error) {
	models := src.root.Schema()
	x, err := xpath.Compile(text, func(prefix string) *schema.Module {
		namespace := f.element.Namespace(prefix)
		if namespace == "" {
			return nil
		}
		if m := models.ModuleByNamespace(namespace); m != nil {
			return m
		}
		return &schema.Module{Name: namespace} // it has no nodes here
	})
	if err != nil {
		return nil, err
	}
	return x.Select(src.root, src.data(), maxSteps)
}

// found returns what lies at or beneath at of the items, which are in document order.
func (c *cut) found(p tree.Path, at *xpath.Item, items []*xpath.Item) *tree.Node {
	if items[0].Depth == at.Depth {
		return c.whole(p, at.Node)
	}
	var out *tree.Node
	for len(items) > 0 {
		child := items[0].Above(at.Depth + 1)
		n := 0
		s := child.Schema
		var values []schema.Value
		for ; n < len(items); n++ {
			next := items[n].Above(child.Depth)
			if next.Schema != s || next.Key != child.Key {
				break
			}
			if n == 0 || next.Value != values[len(values)-1] {
				values = append(values, next.Value)
			}
		}
		below := append(p, tree.Step{Schema: s, Key: child.Key, Keyed: s.Kind == schema.List})
		if s.HoldsValue() {
			out = c.addLeaf(out, at.Node, below, valueOf(s, values))
		} else {
			out = c.addNode(out, at.Node, below, c.found(below, child, items[:n]))
		}
		items = items[n:]
	}
	return out
}

// valueOf returns the value of a leaf or leaf-list that has these items.
func valueOf(s *schema.Node, items []schema.Value) schema.Value {
	if s.Kind == schema.LeafList {
		return schema.Pack(items)
	}
	return items[0]
}
