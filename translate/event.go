package translate

import (
	"encoding/json"
	"strconv"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
)

// SyncComplete is the event that ends every change, exactly once.
type SyncComplete struct {
	Target       string    `json:"target,omitempty"` // empty if the subscription named none
	Time         time.Time `json:"time"`
	SyncID       string    `json:"sync-id"`
	Result       string    `json:"result"` // ResultOK, ResultApplyWarning or ResultRPCError
	RolledBack   bool      `json:"rolled-back"`
	AppTag       string    `json:"app-tag,omitempty"`
	ErrorTag     string    `json:"error-tag,omitempty"`
	ErrorPath    string    `json:"error-path,omitempty"`
	ErrorMessage string    `json:"error-message,omitempty"`
}

// SyncCompletePath returns the path to subscribe to for one change's event, or
// with "*" for all of them. Events are retained, so a late subscriber gets its own.
func SyncCompletePath(syncID string) *gnmi.Path {
	return &gnmi.Path{Origin: OriginOpstate, Elem: []*gnmi.PathElem{
		{Name: "events"},
		{Name: "sync-complete", Key: map[string]string{"sync-id": syncID}},
	}}
}

// ParseSyncComplete reads the event in a notification from Subscribe, in any
// encoding. It reports false for any other notification, such as the delete of
// an event that is no longer retained.
func ParseSyncComplete(n *gnmi.Notification) (SyncComplete, bool) {
	event := SyncComplete{Target: n.GetPrefix().GetTarget(), Time: time.Unix(0, n.GetTimestamp()).UTC()}
	for _, u := range n.GetUpdate() {
		path := JoinPath(n.GetPrefix(), u.GetPath())
		elems := path.GetElem()
		if path.GetOrigin() != OriginOpstate || len(elems) != 3 || elems[1].GetName() != "sync-complete" {
			continue
		}
		event.SyncID = elems[1].GetKey()["sync-id"]
		switch value := scalarText(u.GetVal()); elems[2].GetName() {
		case "result":
			event.Result = value
		case "rolled-back":
			event.RolledBack = value == "true"
		case "app-tag":
			event.AppTag = value
		case "error-tag":
			event.ErrorTag = value
		case "error-path":
			event.ErrorPath = value
		case "error-message":
			event.ErrorMessage = value
		}
	}
	return event, event.Result != ""
}

// scalarText returns a string or a boolean as text.
func scalarText(v *gnmi.TypedValue) string {
	var raw []byte
	switch v := v.GetValue().(type) {
	case *gnmi.TypedValue_StringVal:
		return v.StringVal
	case *gnmi.TypedValue_BoolVal:
		return strconv.FormatBool(v.BoolVal)
	case *gnmi.TypedValue_JsonVal:
		raw = v.JsonVal
	case *gnmi.TypedValue_JsonIetfVal:
		raw = v.JsonIetfVal
	}
	var text string
	if json.Unmarshal(raw, &text) != nil {
		return string(raw)
	}
	return text
}
