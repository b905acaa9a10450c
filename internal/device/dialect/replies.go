package dialect

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/translate"
)

// ModuleOf returns the module that an entry of Capabilities stands for. Some
// devices put a namespace before its name, or a revision after it.
func ModuleOf(model *gnmi.ModelData) string {
	name, _, _ := strings.Cut(model.GetName(), "@")
	return name[strings.LastIndexAny(name, ":/")+1:]
}

// usual is the top-level nodes that most devices have, in OpenConfig and in their own models.
var usual = []string{
	"interfaces", "interface", "system", "network-instances", "network-instance", "components", "lldp", "routing-policy", "acl", "lacp", "qos",
}

// Rank is the lower, the more devices have a path.
func Rank(p *gnmi.Path) int {
	if len(p.GetElem()) > 0 {
		if i := slices.Index(usual, p.GetElem()[0].GetName()); i >= 0 {
			return i
		}
	}
	return len(usual)
}

// IsUsual reports whether most devices have a path.
func IsUsual(p *gnmi.Path) bool { return Rank(p) < len(usual) }

// UsualFirst returns some paths by their Rank.
func UsualFirst(paths []*gnmi.Path) []*gnmi.Path {
	return slices.SortedStableFunc(slices.Values(paths), func(a, b *gnmi.Path) int { return cmp.Compare(Rank(a), Rank(b)) })
}

// TopsIn returns the top-level nodes of a model at which an answer has anything.
func TopsIn(root *schema.Node, answer []*gnmi.Notification) map[*schema.Node]bool {
	tops := map[*schema.Node]bool{}
	if root == nil {
		return tops
	}
	for _, n := range answer {
		for _, u := range n.GetUpdate() {
			if full := FullPath(root, n.GetPrefix(), u.GetPath()); len(full.GetElem()) > 0 {
				tops[Top(root, full)] = true
				continue
			}
			// What is no object has no top-level nodes.
			var members map[string]ignored
			_ = json.Unmarshal(slices.Concat(u.GetVal().GetJsonIetfVal(), u.GetVal().GetJsonVal()), &members)
			for name := range members {
				tops[root.ChildByPrefix(name)] = true
			}
		}
	}
	delete(tops, nil)
	return tops
}

type ignored struct{}

func (*ignored) UnmarshalJSON([]byte) error { return nil }

// Attributed returns the answer to a Get under a top-level node, with that node's module
// named wherever the bare name would be taken for that of a namesake.
func Attributed(answer []*gnmi.Notification, top *schema.Node) []*gnmi.Notification {
	if top == nil || !top.Shadowed {
		return answer
	}
	attribute := func(p *gnmi.Path) {
		if elems := p.GetElem(); len(elems) > 0 && elems[0].GetName() == top.Name {
			elems[0].Name = top.PathName()
		}
	}
	for _, n := range answer {
		attribute(n.GetPrefix())
		for _, u := range n.GetUpdate() {
			if len(n.GetPrefix().GetElem()) == 0 {
				attribute(u.GetPath())
			}
		}
	}
	return answer
}

// FullPath returns the path that a device means by a prefix and a path. It reads the
// old field element, and a YANG prefix in place of a module's name, also in a key.
func FullPath(root *schema.Node, prefix, path *gnmi.Path) *gnmi.Path {
	full := translate.JoinPath(withElems(prefix), withElems(path))
	if !slices.ContainsFunc(full.GetElem(), hasColon) {
		return full
	}
	parent := root
	for i, elem := range full.GetElem() {
		s := parent.ChildByPrefix(elem.GetName())
		if s == nil {
			break
		}
		mended := &gnmi.PathElem{Name: elem.GetName(), Key: withModuleNames(s, elem.GetKey())}
		if parent.Child(elem.GetName()) == nil {
			mended.Name = s.PathName()
		}
		full.Elem[i] = mended
		parent = s
	}
	return full
}

func hasColon(elem *gnmi.PathElem) bool {
	for name, text := range elem.GetKey() {
		if strings.Contains(name, ":") || strings.Contains(text, ":") {
			return true
		}
	}
	return strings.Contains(elem.GetName(), ":")
}

func withModuleNames(list *schema.Node, keys map[string]string) map[string]string {
	if len(keys) == 0 {
		return nil
	}
	mended := make(map[string]string, len(keys))
	for name, text := range keys {
		if key := list.ChildByPrefix(name); key != nil && key.IsKey() {
			name = key.Name
			if v, err := key.AcceptReported(schema.Input{Text: text}); err == nil && v.Kind == schema.Identity {
				text = v.Str
			}
		}
		mended[name] = text
	}
	return mended
}

//nolint:staticcheck // gNMI deprecates element, and older devices still send it
func withElems(p *gnmi.Path) *gnmi.Path {
	if len(p.GetElem()) > 0 || len(p.GetElement()) == 0 {
		return p
	}
	text := "/" + strings.Join(p.GetElement(), "/")
	parsed, err := translate.ParsePath(text)
	if err != nil {
		// No model has that, and it must not be taken for the root.
		parsed = &gnmi.Path{Elem: []*gnmi.PathElem{{Name: text}}}
	}
	parsed.Origin = p.GetOrigin()
	return parsed
}
