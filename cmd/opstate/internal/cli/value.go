package cli

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/translate"
)

// valueJSON returns v as JSON, and nil for no value.
func valueJSON(v *gnmi.TypedValue) json.RawMessage {
	switch v := v.GetValue().(type) {
	case *gnmi.TypedValue_JsonIetfVal:
		return v.JsonIetfVal
	case *gnmi.TypedValue_JsonVal:
		return v.JsonVal
	case *gnmi.TypedValue_StringVal:
		return quote(v.StringVal)
	case *gnmi.TypedValue_BytesVal:
		return quote(base64.StdEncoding.EncodeToString(v.BytesVal))
	case *gnmi.TypedValue_BoolVal:
		return strconv.AppendBool(nil, v.BoolVal)
	case *gnmi.TypedValue_IntVal:
		return strconv.AppendInt(nil, v.IntVal, 10)
	case *gnmi.TypedValue_UintVal:
		return strconv.AppendUint(nil, v.UintVal, 10)
	case *gnmi.TypedValue_DoubleVal:
		return strconv.AppendFloat(nil, v.DoubleVal, 'f', -1, 64)
	case *gnmi.TypedValue_LeaflistVal:
		var items [][]byte
		for _, item := range v.LeaflistVal.GetElement() {
			items = append(items, valueJSON(item))
		}
		return fmt.Appendf(nil, "[%s]", bytes.Join(items, []byte(",")))
	}
	return nil
}

// quote returns text as a JSON string.
func quote(text string) json.RawMessage {
	var b bytes.Buffer
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	_ = enc.Encode(text) // any string can be encoded
	return bytes.TrimSpace(b.Bytes())
}

// unquote returns the text of a JSON string, and any other value as it is.
func unquote(value json.RawMessage) string {
	var text string
	if json.Unmarshal(value, &text) != nil {
		return string(value)
	}
	return text
}

// A reading is one update or delete of a notification, under its full path.
type reading struct {
	Time    time.Time       `json:"time"`
	Target  string          `json:"target,omitempty"`
	Path    string          `json:"path"`
	Value   json.RawMessage `json:"value,omitempty"`
	Deleted bool            `json:"deleted,omitempty"`
}

func readings(n *gnmi.Notification) []reading {
	all := make([]reading, 0, len(n.GetDelete())+len(n.GetUpdate()))
	add := func(path *gnmi.Path, value json.RawMessage) {
		all = append(all, reading{
			Time: time.Unix(0, n.GetTimestamp()), Target: n.GetPrefix().GetTarget(),
			Path: translate.PathString(translate.JoinPath(n.GetPrefix(), path)), Value: value, Deleted: value == nil,
		})
	}
	for _, path := range n.GetDelete() {
		add(path, nil)
	}
	for _, u := range n.GetUpdate() {
		add(u.GetPath(), valueJSON(u.GetVal()))
	}
	return all
}

// text names the target only where a reply may mix several.
func (r reading) text(asked string) string {
	line := r.Path + " = " + string(r.Value)
	if r.Deleted {
		line = r.Path + " deleted"
	}
	if asked == allTargets {
		return r.Target + " " + line
	}
	return line
}

const allTargets = "*"
