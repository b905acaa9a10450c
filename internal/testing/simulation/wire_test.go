package simulation

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
)

// gnmiPaths has every path that a device sends, by its text.
var gnmiPaths = func() map[string]*gnmi.Path {
	element := regexp.MustCompile(`/([^/\[]+)(?:\[(\w+)=([^\]]+)\])?`)
	paths := map[string]*gnmi.Path{}
	for _, n := range nodes {
		for _, wire := range []string{n.wire, n.mirror, n.keyWire, n.wire + "/state"} {
			path := &gnmi.Path{}
			for _, m := range element.FindAllStringSubmatch(wire, -1) {
				elem := &gnmi.PathElem{Name: m[1]}
				if m[2] != "" {
					elem.Key = map[string]string{m[2]: m[3]}
				}
				path.Elem = append(path.Elem, elem)
			}
			paths[wire] = path
		}
	}
	return paths
}()

// wireText leaves out module names and wildcard keys. The root is "".
func wireText(paths ...*gnmi.Path) string {
	var b strings.Builder
	for _, path := range paths {
		for _, elem := range path.GetElem() {
			b.WriteString("/" + withoutModule(elem.GetName()))
			for name, value := range elem.GetKey() {
				if value != "*" {
					b.WriteString("[" + name + "=" + value + "]")
				}
			}
		}
	}
	return b.String()
}

func withoutModule(name string) string { return name[strings.Index(name, ":")+1:] }

// update returns the update that shows a node's value at wire.
func update(n *node, wire, value string) *gnmi.Update {
	text := func(s string) *gnmi.TypedValue {
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: s}}
	}
	u := &gnmi.Update{Path: gnmiPaths[wire]}
	switch {
	case n.kind == entryNode:
		u.Val = text(n.key)
	case n.kind == presenceNode:
		u.Val = &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: []byte("{}")}}
	case n.path == serversPath:
		items := &gnmi.ScalarArray{}
		for item := range strings.SplitSeq(value, itemJoiner) {
			items.Element = append(items.Element, text(item))
		}
		u.Val = &gnmi.TypedValue{Value: &gnmi.TypedValue_LeaflistVal{LeaflistVal: items}}
	default:
		u.Val = text(value)
	}
	return u
}

// decodeSet returns a SetRequest as deletes and merges.
func decodeSet(request *gnmi.SetRequest) ([]edit, error) {
	var s setDecoder
	for _, path := range request.GetDelete() {
		s.remove(wireText(request.GetPrefix(), path))
	}
	for i, u := range slices.Concat(request.GetReplace(), request.GetUpdate()) {
		wire := wireText(request.GetPrefix(), u.GetPath())
		if n := nodeOnWire[wire]; i < len(request.GetReplace()) && (n == nil || n.isHolder()) {
			s.remove(wire)
		}
		s.typed(wire, u.GetVal())
	}
	return s.edits, s.err
}

type setDecoder struct {
	edits []edit
	err   error
}

func (s *setDecoder) remove(wire string) {
	last := ""
	for _, n := range nodes {
		if underWire(n.wire, wire) && (last == "" || !under(n.path, last)) {
			last = n.path
			s.edits = append(s.edits, edit{op: deleteOp, path: n.path})
		}
	}
	if last == "" {
		s.err = fmt.Errorf("%s cannot be deleted", wire)
	}
}

func (s *setDecoder) typed(wire string, val *gnmi.TypedValue) {
	switch v := val.GetValue().(type) {
	case *gnmi.TypedValue_StringVal:
		s.leaf(wire, v.StringVal)
	case *gnmi.TypedValue_LeaflistVal:
		var items []string
		for _, item := range v.LeaflistVal.GetElement() {
			items = append(items, item.GetStringVal())
		}
		s.leaf(wire, strings.Join(items, itemJoiner))
	case *gnmi.TypedValue_JsonIetfVal:
		s.json(wire, v.JsonIetfVal)
	case *gnmi.TypedValue_JsonVal:
		s.json(wire, v.JsonVal)
	default:
		s.err = fmt.Errorf("%s cannot take %v", wire, val)
	}
}

func (s *setDecoder) leaf(wire, value string) {
	if n := nodeOnWire[wire]; n != nil {
		s.edits = append(s.edits, edit{path: n.path, value: value})
		return
	}
	entry, rest, _ := strings.Cut(wire, "]")
	if n := nodeOnWire[entry+"]"]; n != nil && (rest == "/id" || rest == "/name" || rest == "/config/name") {
		s.edits = append(s.edits, edit{path: n.path, value: present})
		return
	}
	s.err = fmt.Errorf("there is no leaf %s", wire)
}

func (s *setDecoder) json(wire string, text json.RawMessage) {
	decode := func(into any) {
		if err := json.Unmarshal(text, into); err != nil {
			s.err = fmt.Errorf("%s: %w", wire, err)
		}
	}
	switch {
	case bytes.HasPrefix(text, []byte("{")):
		var members map[string]json.RawMessage
		decode(&members)
		s.object(wire, members)
	case wire == wireOf(serversPath):
		var items []string
		decode(&items)
		s.leaf(wire, strings.Join(items, itemJoiner))
	case bytes.HasPrefix(text, []byte("[")):
		var entries []map[string]json.RawMessage
		decode(&entries)
		key := "name"
		if underWire(wire, "/acl") {
			key = "id"
		}
		for _, members := range entries {
			s.object(wire+"["+key+"="+strings.Trim(string(members[key]), `"`)+"]", members)
		}
	default:
		var value string
		decode(&value)
		s.leaf(wire, value)
	}
}

func (s *setDecoder) object(wire string, members map[string]json.RawMessage) {
	if nodeOnWire[wire] != nil {
		s.leaf(wire, present)
	}
	for _, name := range slices.Sorted(maps.Keys(members)) {
		s.json(wire+"/"+withoutModule(name), members[name])
	}
}
