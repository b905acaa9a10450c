package gnmiwire

import (
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi_ext"

	"github.com/opstate/opstate/internal/fault"
)

// RPC is the name of a gNMI call.
type RPC string

// The calls that may carry extensions.
const (
	Capabilities RPC = "Capabilities"
	Get          RPC = "Get"
	Set          RPC = "Set"
	Subscribe    RPC = "Subscribe"
)

// Extensions holds the well-known extensions of one request. Those that it lacks are zero.
type Extensions struct {
	Depth              int
	Arbitration        *gnmi_ext.MasterArbitration
	Commit             *gnmi_ext.Commit
	History            *gnmi_ext.History
	ConfigSubscription *gnmi_ext.ConfigSubscription
}

// ParseExtensions refuses a well-known extension that is repeated or on the
// wrong call, and one that it does not know. It passes over registered ones.
func ParseExtensions(rpc RPC, all []*gnmi_ext.Extension) (Extensions, error) {
	var out Extensions
	var seen []string
	for _, extension := range all {
		var name string
		calls := []RPC{Set}
		switch e := extension.GetExt().(type) {
		case *gnmi_ext.Extension_RegisteredExt:
			continue
		case *gnmi_ext.Extension_MasterArbitration:
			name = "master arbitration"
			out.Arbitration = e.MasterArbitration
		case *gnmi_ext.Extension_Commit:
			name = "commit"
			out.Commit = e.Commit
		case *gnmi_ext.Extension_Depth:
			name = "depth"
			calls = []RPC{Get, Subscribe}
			out.Depth = int(e.Depth.GetLevel())
		case *gnmi_ext.Extension_History:
			name = "history"
			calls = []RPC{Subscribe}
			out.History = e.History
		case *gnmi_ext.Extension_ConfigSubscription:
			name = "config subscription"
			calls = []RPC{Subscribe}
			out.ConfigSubscription = e.ConfigSubscription
		default:
			if extension == nil || len(extension.ProtoReflect().GetUnknown()) == 0 {
				continue
			}
			return out, fault.New(fault.Unsupported, "the request has a well-known extension that is not supported")
		}
		if !slices.Contains(calls, rpc) {
			return out, fault.New(fault.Invalid, "the %s extension does not apply to %s", name, rpc)
		}
		if slices.Contains(seen, name) {
			return out, fault.New(fault.Invalid, "the %s extension is given twice", name)
		}
		seen = append(seen, name)
	}
	return out, nil
}
