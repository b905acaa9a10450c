// Package gnmiwire owns gNMI's wire forms: it turns paths, values, extensions
// and read headers into trees, edits and view specs, and those and faults back.
//
// Its functions are pure, and its errors are *fault.Error.
package gnmiwire

import (
	"maps"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/translate"
)

// The wildcards of a path.
const (
	anyOne    = "*"
	anyLevels = "..."
)

// Join returns the full path that a request names by a prefix and a path, once
// their origins, targets and elements are where they belong.
func Join(prefix, path *gnmi.Path) (*gnmi.Path, error) {
	full := translate.JoinPath(prefix, path)
	var err *fault.Error
	switch {
	case onlyElement(prefix) || onlyElement(path):
		return nil, fault.New(fault.Invalid, "a path uses the deprecated field element").WithFix("use elem")
	case path.GetTarget() != "":
		err = fault.New(fault.Invalid, "the target is in a path").WithFix("name it in the prefix")
	case path.GetOrigin() != "" && prefix.GetOrigin() != "":
		err = fault.New(fault.Invalid, "both the prefix and the path have an origin").WithFix("give it in one of them")
	case path.GetOrigin() != "" && len(prefix.GetElem()) > 0:
		err = fault.New(fault.Invalid, "the path has an origin, and the prefix has elements").WithFix("move the origin to the prefix")
	default:
		return full, nil
	}
	return nil, at(full, err)
}

func onlyElement(p *gnmi.Path) bool {
	return len(p.GetElem()) == 0 && len(p.GetElement()) > 0 //nolint:staticcheck // read only to refuse it
}

func at(full *gnmi.Path, err *fault.Error) *fault.Error {
	const longest = 1000
	text := translate.PathString(full)
	if len(text) > longest {
		text = strings.ToValidUTF8(text[:longest], "") + "…"
	}
	return err.At(text)
}

// Exact resolves a full path that names one node, or a whole list, as a write
// does. A name that the schema lacks is fault.UnknownPath.
func Exact(root *schema.Node, full *gnmi.Path) (tree.Path, error) {
	elems := full.GetElem()
	if err := checkNames(elems); err != nil {
		return nil, at(full, err)
	}
	p, err := follow(root, full)
	if hasWildName(elems) || (err == nil && (p.Wild() || hasWildKey(elems))) {
		err = fault.New(fault.Invalid, "a write needs one node").WithFix("give every key of every list in the path, and no wildcard")
	}
	if err != nil {
		return nil, at(full, err)
	}
	return p, nil
}

// Patterns resolves a full path that may have wildcards and omitted keys. It
// gives one pattern for each schema node that matches, in schema order, and
// none that another covers. No match is fault.UnknownPath.
func Patterns(root *schema.Node, full *gnmi.Path) ([]tree.Path, error) {
	err := checkNames(full.GetElem())
	var found []tree.Path
	switch {
	case err != nil:
	case hasWildName(full.GetElem()):
		found, err = search(root, full)
	default:
		found = make([]tree.Path, 1)
		found[0], err = follow(root, full)
	}
	if err != nil {
		return nil, at(full, err)
	}
	return found, nil
}

func checkNames(elems []*gnmi.PathElem) *fault.Error {
	for i, elem := range elems {
		if elem.GetName() == "" {
			return fault.New(fault.Invalid, "element %d has no name", i+1).WithFix("the root is a path with no elements")
		}
		if isWildName(elem) && len(elem.GetKey()) > 0 {
			return fault.New(fault.Invalid, "the wildcard %s has keys", elem.GetName()).WithFix("name the list")
		}
	}
	return nil
}

func isWildName(e *gnmi.PathElem) bool { return e.GetName() == anyOne || e.GetName() == anyLevels }

func hasWildName(elems []*gnmi.PathElem) bool { return slices.ContainsFunc(elems, isWildName) }

func hasWildKey(elems []*gnmi.PathElem) bool {
	for _, elem := range elems {
		for _, text := range elem.GetKey() {
			if text == anyOne {
				return true
			}
		}
	}
	return false
}

// follow resolves a path that has no wildcard for a name.
func follow(parent *schema.Node, full *gnmi.Path) (tree.Path, *fault.Error) {
	p := make(tree.Path, 0, len(full.GetElem()))
	for _, elem := range full.GetElem() {
		s := child(parent, full.GetOrigin(), elem.GetName())
		if s == nil {
			return nil, fault.New(fault.UnknownPath, "the model has no %.80q under %s", elem.GetName(), parent).
				WithFix("%s", jsonwire.Suggest(parent, elem.GetName()))
		}
		step, err := stepTo(s, elem.GetKey())
		if err != nil {
			return nil, err
		}
		p = append(p, step)
		parent = s
	}
	return p, nil
}

// child lets an origin that is a module's name choose among top-level nodes of one name.
func child(parent *schema.Node, origin, name string) *schema.Node {
	if parent.Parent == nil && origin != "" {
		if s := parent.Child(origin + ":" + name); s != nil {
			return s
		}
	}
	return parent.Child(name)
}

func stepTo(s *schema.Node, keys map[string]string) (tree.Step, *fault.Error) {
	step := tree.Step{Schema: s}
	if len(keys) == 0 {
		return step, nil
	}
	texts := make([]string, len(s.Keys))
	known := 0
	for i, key := range s.Keys {
		text, given := keys[key.Name]
		if !given {
			text, given = keys[key.Module.Name+":"+key.Name]
		}
		if texts[i] = tree.AnyKey; given {
			known++
		}
		if !given || text == anyOne {
			continue
		}
		v, err := key.ParseKey(text)
		if err != nil {
			f := *fault.From(err)
			f.Path = ""
			f.Problem = "key " + key.Name + ": " + f.Problem
			return step, &f
		}
		texts[i] = v.String()
		step.Keyed = true
	}
	if known < len(keys) {
		return step, wrongKeys(s, keys)
	}
	if step.Keyed {
		step.Key = tree.NewKey(texts...)
	}
	return step, nil
}

func wrongKeys(s *schema.Node, given map[string]string) *fault.Error {
	if len(s.Keys) == 0 {
		return fault.New(fault.Invalid, "%s takes no keys", s.Name).WithFix("leave them out")
	}
	var names []string
	for _, key := range s.Keys {
		names = append(names, key.Name)
	}
	return fault.New(fault.Invalid, "%s is not keyed by %.80q", s.Name, strings.Join(slices.Sorted(maps.Keys(given)), ", ")).
		WithFix("its keys are %s", strings.Join(names, ", "))
}

// Elems returns the elements of p, with bare names wherever those are unambiguous.
func Elems(p tree.Path) []*gnmi.PathElem {
	elems := make([]*gnmi.PathElem, len(p))
	all := make([]gnmi.PathElem, len(p))
	for i, step := range p {
		elem := &all[i]
		elem.Name = step.Schema.PathName()
		elems[i] = elem
		if step.Keyed && len(step.Schema.Keys) > 0 {
			elem.Key = make(map[string]string, len(step.Schema.Keys))
			for k, key := range step.Schema.Keys {
				elem.Key[key.Name] = KeyText(step, k)
			}
		}
	}
	return elems
}

// Path returns p as a gNMI path with no origin.
func Path(p tree.Path) *gnmi.Path { return &gnmi.Path{Elem: Elems(p)} }

// KeyText returns an entry's i-th key as paths carry it: an identity is bare.
func KeyText(step tree.Step, i int) string {
	key := step.Schema.Keys[i]
	text := step.Key.Text(i)
	if text == tree.AnyKey {
		return anyOne
	}
	if key.Type != nil && takesIdentity(key.Type) {
		if v, err := key.Parse(text); err == nil && v.Kind == schema.Identity {
			return jsonwire.ShortIdentity(key, v)
		}
	}
	return text
}

func takesIdentity(t *schema.Type) bool {
	if t.Base == schema.TypeLeafref {
		return takesIdentity(t.Leafref.Target.Type)
	}
	return t.Base == schema.TypeIdentityref || slices.ContainsFunc(t.Members, takesIdentity)
}
