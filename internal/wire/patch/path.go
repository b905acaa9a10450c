package patch

import (
	"net/url"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Resource is what a RESTCONF path names: a node, or one value of a leaf-list.
type Resource struct {
	Path tree.Path
	Item schema.Value
}

// String returns r in the form of RFC 8040, section 3.5.3, such as
// /example:ports/port=eth0%2F1/mtu.
func (r Resource) String() string {
	if len(r.Path) == 0 {
		return "/"
	}
	var b strings.Builder
	for _, step := range r.Path {
		s := step.Schema
		b.WriteByte('/')
		if s.Module != s.Parent.Module || s.Shadowed {
			b.WriteString(s.Module.Name + ":")
		}
		b.WriteString(s.Name)
		for i, separator := 0, "="; step.Keyed && i < len(s.Keys); i, separator = i+1, "," {
			b.WriteString(separator + escape(step.Key.Text(i)))
		}
	}
	if r.Item.Exists() {
		b.WriteString("=" + escape(r.Item.String()))
	}
	return b.String()
}

// escape leaves only the unreserved characters of RFC 3986 as they are.
func escape(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }

// ParseResource reads a path, still percent-encoded, that goes on from base.
// Module names may be left out, and only the last step may be a whole list.
// Its errors are *fault.Error, and fault.UnknownPath for a name that the schema lacks.
func ParseResource(root *schema.Node, base tree.Path, text string) (Resource, error) {
	r := Resource{Path: slices.Clone(base)}
	text = strings.TrimSuffix(strings.TrimPrefix(text, "/"), "/")
	if text == "" {
		return r, nil
	}
	for segment := range strings.SplitSeq(text, "/") {
		if err := r.extend(root, segment); err != nil {
			return Resource{}, err.At(r.Path.String())
		}
	}
	return r, nil
}

func (r *Resource) extend(parent *schema.Node, segment string) *fault.Error {
	if len(r.Path) > 0 {
		if parent = r.Path.Last().Schema; parent.Kind == schema.List && !r.Path.Last().Keyed {
			return fault.New(fault.Invalid, "the path goes through a list without naming an entry").WithFix("write %s=KEY", parent.Name)
		}
	}
	escaped, keys, keyed := strings.Cut(segment, "=")
	name, err := url.PathUnescape(escaped)
	if err != nil || name == "" {
		return fault.New(fault.Invalid, "%.80q is not the name of a node", escaped)
	}
	s := parent.Child(name)
	if s == nil {
		return fault.New(fault.UnknownPath, "the model has no %.80q here", name).WithFix("%s", jsonwire.Suggest(parent, name))
	}
	r.Path = append(r.Path, tree.Step{Schema: s})
	if !keyed {
		return nil
	}
	return r.identify(s, strings.Split(keys, ","))
}

// identify makes the last step one entry of the list s, or one value of the leaf-list.
func (r *Resource) identify(s *schema.Node, texts []string) *fault.Error {
	keys := s.Keys
	if s.Kind == schema.LeafList {
		keys = []*schema.Node{s}
	}
	if len(texts) != len(keys) {
		return fault.New(fault.Invalid, "it takes %d keys, and the path gives %d", len(keys), len(texts)).
			WithFix("part keys with commas, and write a comma inside one as %%2C")
	}
	var v schema.Value
	for i, key := range keys {
		text, err := url.PathUnescape(texts[i])
		if err != nil {
			return fault.New(fault.Invalid, "key %s: %v", key.Name, err)
		}
		if v, err = key.ParseKey(text); err != nil {
			return fault.From(err)
		}
		texts[i] = v.String()
	}
	if s.Kind == schema.LeafList {
		r.Item = v
	} else {
		r.Path = r.Path.Entry(tree.NewKey(texts...))
	}
	return nil
}
