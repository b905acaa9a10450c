package translate_test

import (
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/encoding/prototext"

	"github.com/opstate/opstate/translate"
)

func TestParseSyncComplete(t *testing.T) {
	n := &gnmi.Notification{}
	err := prototext.Unmarshal([]byte(`timestamp: 5 atomic: true
		update {path {elem {name: "result"}}        val {json_ietf_val: '"rpc-error"'}}
		update {path {elem {name: "rolled-back"}}   val {bool_val: true}}
		update {path {elem {name: "app-tag"}}       val {string_val: '"quoted"'}}
		update {path {elem {name: "error-message"}} val {json_val: '"too\\nlarge"'}}`), n)
	if err != nil {
		t.Fatal(err)
	}
	n.Prefix = translate.SyncCompletePath("a/b")
	n.Prefix.Target = "leaf1"
	want := translate.SyncComplete{
		Target: "leaf1", Time: time.Unix(0, 5).UTC(), SyncID: "a/b", Result: translate.ResultRPCError,
		RolledBack: true, AppTag: `"quoted"`, ErrorMessage: "too\nlarge",
	}
	if got, ok := translate.ParseSyncComplete(n); !ok || got != want {
		t.Errorf("got %+v, %v; want %+v", got, ok, want)
	}

	n.Prefix.Origin = translate.OriginRunning
	for _, other := range []*gnmi.Notification{n, nil, {Delete: []*gnmi.Path{translate.SyncCompletePath("a")}}} {
		if got, ok := translate.ParseSyncComplete(other); ok {
			t.Errorf("%v was read as %+v", other, got)
		}
	}
}
