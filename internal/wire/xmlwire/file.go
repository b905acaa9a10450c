package xmlwire

import (
	"bytes"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// envelopes are the elements that a saved configuration may be in, and the child of each that leads to it, if only one does.
var envelopes = map[string]string{"rpc": "", "rpc-reply": "", "data": "", "config": "", "edit-config": "config", "edit-data": "config"}

// usualParameters are those of an edit that ask for no more than a file does: to be merged into running.
var usualParameters = map[string][]string{
	"target": {"running"}, "datastore": {"running"}, "default-operation": {"merge"},
	"test-option": {"test-then-set", "set"}, "error-option": {"rollback-on-error"},
}

// endOfMessage follows a message that was copied from a NETCONF session.
const endOfMessage = "]]>]]>"

// Use is what a file is read for.
type Use uint8

// The uses. What NETCONF says beside the data matters only to a write.
const (
	ToWrite Use = iota
	ToValidate
)

// DecodeFile is Decode for XML as people keep it. At the root that is any number of
// top-level nodes, side by side or in the elements of a NETCONF message.
func DecodeFile(root *schema.Node, p tree.Path, text []byte, l limits.Limits, o Options, use Use) (tree.Edit, error) {
	holder, err := parse(bytes.TrimSuffix(bytes.TrimRight(text, " \t\r\n"), []byte(endOfMessage)), l, true)
	if err == nil {
		err = checkDirectives(holder, use)
	}
	if err != nil {
		return tree.Edit{}, err
	}
	if len(p) > 0 {
		if len(holder.Children) > 1 {
			return tree.Edit{}, fault.New(fault.Invalid, "the XML has several elements, and the path names one node").
				WithFix("put them in their container, and name that").At(p.String())
		}
		return Decode(root, p, holder.Children[0], o)
	}
	if holder, err = unwrap(root, holder, use); err != nil {
		return tree.Edit{}, err
	}
	return Decode(root, nil, holder, o)
}

// unwrap returns the element that holds the top-level nodes.
func unwrap(root *schema.Node, holder *Element, use Use) (*Element, error) {
	for len(holder.Children) == 1 && holder.Children[0].In(root) == nil {
		e := holder.Children[0]
		inner, isEnvelope := envelopes[e.Name.Local]
		if !isEnvelope {
			break
		}
		isMessage := e.Name.Local != "data" && e.Name.Local != "config"
		if isMessage && (len(e.Children) == 0 || (inner != "" && e.Child(inner) == nil)) {
			return nil, fault.New(fault.Invalid, "the <%s> holds no configuration", e.Name.Local).WithFix("write <config/> for an empty one")
		}
		if holder = e; inner == "" {
			continue
		}
		holder = e.Child(inner)
		for _, parameter := range e.Children {
			if value := parameterValue(parameter); parameter != holder && use == ToWrite && !slices.Contains(usualParameters[parameter.Name.Local], value) {
				return nil, errNotData("the <%s> has the %.80s %.80q", e.Name.Local, parameter.Name.Local, value)
			}
		}
	}
	return holder, nil
}

func parameterValue(e *Element) string {
	if len(e.Children) > 0 {
		return e.Children[0].Name.Local
	}
	value := strings.TrimSpace(e.Value())
	return value[strings.IndexByte(value, ':')+1:]
}

func errNotData(format string, args ...any) error {
	return fault.New(fault.Invalid, format+", and a file holds only data", args...).WithFix("take it out, or send the file as a NETCONF edit-config")
}

func checkDirectives(e *Element, use Use) error {
	for _, a := range e.Attrs {
		// Each of these makes its data of nothing.
		isHarmless := a.Name.Local == "operation" && (a.Value == "merge" || (use == ToValidate && (a.Value == "create" || a.Value == "replace")))
		if space, directs := directives[a.Name.Local]; directs && (a.Name.Space == space || a.Name.Space == "") && !isHarmless {
			return errNotData("<%.80s> has the attribute %s=%.80q", e.Name.Local, a.Name.Local, a.Value)
		}
	}
	for _, child := range e.Children {
		if err := checkDirectives(child, use); err != nil {
			return err
		}
	}
	return nil
}
